"""What pip would do beside this Spark."""

import json
import subprocess
import sys
import tomllib
from importlib.metadata import distributions
from pathlib import Path

from packaging.requirements import Requirement

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]


def test_installing_replaces_neither_spark_nor_delta():
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--dry-run", "--no-index", "--report", "-"]
    assert json.loads(subprocess.check_output([*command, *PROJECT["dependencies"]]))["install"] == []


def test_nothing_that_we_bring_narrows_the_choice_of_spark():
    ours = {Requirement(each).name for each in PROJECT["dependencies"]}
    theirs = [Requirement(need) for each in distributions() if each.name in ours for need in each.requires or ()]
    assert "delta-spark" not in ours
    assert [need for need in theirs if need.name in ("pyspark", "delta-spark") and not need.marker] == []
