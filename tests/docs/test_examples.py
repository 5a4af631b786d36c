"""Runs the examples of every page as they are printed. Each page needs only what the README's first commands make."""

import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest

from tests.annotated import yolo
from tests.docs.pages import OUTPUT, PAGES, RUNNABLE, assert_printed, run_python, sections, working_in
from tests.photos import write_files

QUICK_START = sections("README.md")[0]


def is_run(example):
    return example.language in RUNNABLE and not example.note


@pytest.fixture(scope="module")
def follow(cli, spark, tmp_path_factory, tiny_semantic):
    """Runs examples in one folder, which has what the pages ask the reader to bring."""
    home = tmp_path_factory.mktemp("reader")

    def command(program, *arguments):
        if program == "python":
            return subprocess.check_output([sys.executable, *arguments], text=True)
        assert program == "qa-udfs", "mark this example as slow"
        result = cli(*arguments)
        assert result.out.strip()
        return result.out + result.err

    def run(examples):
        printed, variables = None, {}
        with working_in(home, spark), pytest.MonkeyPatch.context() as patch:
            patch.setattr("waitress.server.BaseWSGIServer.run", lambda _: None)  # as if Ctrl-C came at once
            patch.setattr("webbrowser.open", print)
            for example in examples:
                if example.note == OUTPUT:
                    assert_printed(example.code, printed)
                elif is_run(example) and example.language == "python":
                    run_python(example.code, variables)
                elif is_run(example) and example.language == "sql":
                    assert len(cli("sql", "scores", example.code, "--format", "csv").out.splitlines()) > 1
                elif is_run(example):
                    for words in commands(example.code):
                        printed = command(*words)

    run(QUICK_START)
    write_readers_files(home)
    return run


def commands(script):
    """The words of each command. One goes on past a line's end after a backslash, or inside quotation marks."""
    pending = ""
    for line in script.replace("\\\n", "").splitlines(keepends=True):
        pending += line
        if pending.count('"') % 2 == 0:
            yield shlex.split(pending, comments=True)
            pending = ""


def write_readers_files(home):
    names = pd.Series(sorted(path.name for path in home.glob("photos/*/*") if "truncated" not in path.name))
    is_clean = names.str.contains(r"\d")
    ratings = pd.DataFrame({"file": names, "mos": 1 + 3 * is_clean + names.index / len(names)})
    ratings.to_csv(home / "ratings.csv", index=False)
    labels = pd.DataFrame({"file": names, "label": names.str.startswith("desert").map({True: "drop", False: "keep"})})
    labels.to_csv(home / "labels.csv", index=False)
    (decisions,) = (each.code for each in examples_of("docs/filtering.md") if each.language == "csv")
    (home / "mine.csv").write_text(decisions)
    write_files(home / "dataset", yolo())
    (home / "test-photos").mkdir()
    shutil.copy(home / "photos/coast/coast-2.jpg", home / "test-photos")


def examples_of(page):
    return [example for section in sections(page) if section != QUICK_START for example in section]


@pytest.mark.parametrize("page", [page for page in PAGES if any(map(is_run, examples_of(page)))])
def test_the_examples_run_and_print_what_the_page_shows(follow, page):
    follow(examples_of(page))


@pytest.mark.parametrize(
    "printed", ["Kept 8 in /a/train 50.0", "Kept 9 in /a/test 50.0", "Kept 9 in /train 51", "Kept"]
)
def test_other_output_than_a_page_shows_is_noticed(printed):
    assert_printed("Kept 9 in .../train 50.2", "Kept  9 in /a/train\n50")
    with pytest.raises(AssertionError):
        assert_printed("Kept 9 in .../train 50.2", printed)
