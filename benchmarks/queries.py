"""`select` and `report` on generated score tables with a folder for every ten rows, and a 2 GB driver."""

import hashlib
import os
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import photos
from benchmarks.harness import WORK, figure, fresh, qa_udfs
from qa_udfs.scoring.registry import MEASURES

ROWS = int(os.environ.get("BENCH_QUERY_ROWS", 10_000_000))
ROWS_A_FILE = min(250_000, ROWS // 10)
SPOILED = 100  # the first rows share a folder, and all score badly


def run() -> None:
    seconds: dict[str, list[float]] = {}
    page = WORK / "report.html"
    for rows in (ROWS // 10, ROWS):
        table = photos.kept(f"scores-in-folders-{rows}", partial(_write_scores, rows=rows))
        commands = {
            "select --top 50%": ("select", table, fresh("kept"), "--top", "50%"),
            "select --top 10% --per label --distinct": (
                *("select", table, fresh("kept-2"), "--top", "10%", "--per", "label", "--distinct"),
            ),
            "report": ("report", table, page, "--overwrite"),
        }
        for name, arguments in commands.items():
            done = qa_udfs(*arguments, SPARK_DRIVER_MEMORY="2g")
            seconds.setdefault(name, []).append(done.seconds)
            if name == "select --top 50%":
                assert done.output.count("warning:") == done.output.count("/photos/spoiled") == 1, done.output
        assert "% of folder \\u0027/photos/spoiled" in page.read_text()
        assert sum(pq.read_metadata(part).num_rows for part in (WORK / "kept").glob("*.parquet")) == rows // 2
    for name, (small, large) in seconds.items():
        figure(
            f"{name}: {ROWS / 1e6:g}M / {ROWS / 1e7:g}M rows",
            large / small,
            most=10,
            note=f"{small:.0f} s, {large:.0f} s",
        )
    figure(f"report on {ROWS / 1e6:g}M rows, MB", page.stat().st_size / 1e6, most=10)


def _write_scores(root: Path, rows: int) -> None:
    """Every row's bytes are one of 500 real files, so that the report has thumbnails to make."""
    folder = photos.collection("folder", 500)
    sources = np.array([f'{{"file":"{path}"}}' for path in sorted(folder.rglob("*.jpg"))], object)
    real = [hashlib.sha256(path.read_bytes()).hexdigest() for path in sorted(folder.rglob("*.jpg"))]
    for first in range(0, rows, ROWS_A_FILE):
        random, numbers = np.random.default_rng(first), np.arange(first, first + ROWS_A_FILE)
        quality = random.normal(55, 15, ROWS_A_FILE).clip(0, 100).round(4)
        quality[numbers < SPOILED] /= 4
        hashes = [os.urandom(32).hex() for _ in numbers]
        for row in np.flatnonzero((np.abs(quality - quality.round()) < 0.001) | (numbers % 100 == 0)):
            hashes[row] = real[numbers[row] % len(real)]  # the rows that a report samples, and some copies
        columns = {
            "path": [f"/photos/{'spoiled' if n < SPOILED else n // 10}/{n}.jpg" for n in numbers],
            "status": ["ok"] * ROWS_A_FILE,
            "sha256": hashes,
            "quality": quality,
            "nrsl": (quality + random.normal(0, 12, ROWS_A_FILE)).clip(0, 100).round(4),
            **{name: random.gamma(2, 5, ROWS_A_FILE).round(4) for name in MEASURES},
            "kind": random.choice(["photo", "product", "graphic"], ROWS_A_FILE),
            "fault": np.where(quality < 45, random.choice(["blur", "noise", "dark"], ROWS_A_FILE), "none"),
            "label": random.zipf(1.5, ROWS_A_FILE) % 1000,
            "_source": sources[numbers % len(sources)],
        }
        pq.write_table(pa.table(columns), root / f"part-{first}.parquet", row_group_size=125_000)
