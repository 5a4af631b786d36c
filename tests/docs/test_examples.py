"""Runs the commands and the Python of the README and of the guides, as they are printed."""

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from qa_udfs.demo import make_demo
from qa_udfs.scoring.registry import METHODS
from tests.classes import tinted_files
from tests.photos import write_files

ROOT = Path(__file__).parent.parent
RATINGS = {"original": 4.8, "dark": 2.5, "overexposed": 2.2, "noisy": 2.8, "compressed": 1.9, "blurred": 1.3}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """What the pages assume: `photos/` with a folder for each class, `ratings.csv` and `labels.csv`."""
    home, ratings = tmp_path_factory.mktemp("docs"), {}
    make_demo(home / "photos")
    for path in list((home / "photos").iterdir()):
        scene, fault = path.stem.split("-")
        (path.parent / scene).mkdir(exist_ok=True)
        path.rename(path.parent / scene / path.name)
        if fault in RATINGS:
            ratings[path.name] = RATINGS[fault]
    pd.Series(ratings, name="mos").rename_axis("file").to_csv(home / "ratings.csv")
    files = tinted_files(10)
    write_files(home / "photos/tinted", files)
    labels = {name: "keep" if name.startswith("red") else "drop" for name in files}
    pd.Series(labels, name="label").rename_axis("file").to_csv(home / "labels.csv")
    return home


@pytest.mark.parametrize(
    "page", ["README.md", *(f"docs/{name}.md" for name in ("filtering", "sql", "training", "labelling"))]
)
def test_the_page_works(page, home, cli, spark, monkeypatch):
    monkeypatch.chdir(home)
    monkeypatch.setattr("waitress.server.BaseWSGIServer.run", lambda _: None)  # as if the user pressed Ctrl-C at once
    monkeypatch.setattr("webbrowser.open", print)
    if not (home / "scores").exists() and page == "docs/sql.md":
        cli("score", "photos", "scores", "--models", "quality,nrsl,overlay,resolution")
    ran = 0
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        commands = [
            shlex.split(line, comments=True) for line in block.replace("\\\n", "").splitlines() if language == "sh"
        ]
        commands = [words[1:] for words in commands if words[:1] == ["qa-udfs"]]
        for arguments in [["sql", "scores", block]] if language == "sql" else commands:
            assert cli(*arguments).out.strip()
            ran += 1
        if language == "python":
            # The shared JVM cannot follow this process into `home`.
            exec(block.replace('load("photos")', f'load("{home}/photos")'), {"spark": spark})
    assert ran


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("models/*.md")):
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_accuracy_page_names_every_method():
    assert all(f"`{name}`" in (ROOT / "docs/accuracy.md").read_text() for name in METHODS)
