"""Follows the README's first commands and the slow examples in real shells, in a copy of the repository."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.docs.pages import OUTPUT, PAGES, ROOT, SLOW, assert_printed, sections
from tests.photos import read_table

SECTIONS = [section for page in PAGES for section in sections(page) if any(each.note == SLOW for each in section)]
_ACTIVATE = "[ ! -d .venv ] || source .venv/bin/activate\n"


def shell(clone, script):
    environment = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "MAKELEVEL")}
    environment["SPARK_LOCAL_IP"] = "127.0.0.1"
    done = subprocess.run(
        ["bash", "-ec", _ACTIVATE + script], cwd=clone, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    for name in subprocess.check_output(["git", "ls-files"], cwd=ROOT, text=True).splitlines():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    yield folder
    subprocess.run([ROOT / "scripts/cluster.sh", "stop", folder / "out/cluster"], check=True)
    shutil.rmtree(folder)  # the environments take gigabytes


def test_a_new_user_can_follow_them_in_order(clone):
    printed = ""
    for section in SECTIONS:
        for example in section:
            if example.note == OUTPUT:
                assert_printed(example.code, printed[printed.index(example.code.split()[0]) :])
            elif example.language == "sh" and (example.note == SLOW or section is SECTIONS[0]):
                printed = shell(clone, example.code)
        if program := "".join(each.code for each in section if each.language == "python"):
            Path(clone, "example.py").write_text(program)
            # Spark's download of jars fails on what Maven leaves in the real home folder; docs/sql.md says so.
            shell(clone, f"SPARK_SUBMIT_OPTS=-Duser.home={clone}/home python example.py")

    expected = read_table(clone / "scores")
    for name in ("delta-scores", "cluster-scores"):
        assert read_table(clone / name)[["path", "quality"]].equals(expected[["path", "quality"]])
    assert len(read_table(clone / "streamed")) == len(list(clone.glob("photos/desert/*")))
    assert "out/demo-kept" in shell(clone, "make run")
