"""Whole commands on a Parquet file with one row group of 20,000 images, and on the same in groups of 500."""

from functools import partial
from pathlib import Path

import pyarrow.parquet as pq

from benchmarks import photos
from benchmarks.harness import Run, compare_runs, fresh, qa_udfs

IMAGES, GROUP_ROWS = 20_000, 500


def run() -> None:
    one = photos.collection("parquet", IMAGES)

    def regroup(root: Path) -> None:
        pq.write_table(pq.read_table(one), root / "photos.parquet", row_group_size=GROUP_ROWS)

    inputs = {"one": one, "many": photos.kept(f"groups-{IMAGES}-{GROUP_ROWS}", regroup)}
    tables = {name: fresh(f"scores-{name}") for name in inputs}

    def score(name: str) -> Run:
        return qa_udfs("score", inputs[name], fresh(tables[name].name), "--models", "nrsl")

    def export(name: str) -> Run:
        return qa_udfs("select", tables[name], fresh("selected"), "--top", "50%", "--format", "webdataset")

    for command in (score, export):
        runs = (partial(command, name) for name in inputs)
        compare_runs(f"{command.__name__}: one row group / groups of {GROUP_ROWS}", *runs, most=1.3)
