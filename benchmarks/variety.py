"""`select --top 10% --diverse`: a probe trained on what it keeps, beside a random tenth, and its time as rows grow.

It chooses from four folds by `semantic` and `quality_fast`, and the probe is tested on the fifth.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import qa_udfs
from benchmarks import harness, photos
from benchmarks.duplicates_scale import SHARE
from benchmarks.harness import figure, fresh
from benchmarks.recipes import _by_path, _error, _test_folds
from benchmarks.recipes_sets import SETS
from benchmarks.semantic_probe import images_of, probe
from qa_udfs.curation.selection.variety import rounds
from qa_udfs.features.packing import packed
from qa_udfs.scoring.registry import SEMANTIC
from qa_udfs.spark.session import spark_session

ROWS = round(400_000 * SHARE)
# With the second, the sets are divided in two or three rounds, as a table of a million rows is.
CELLS = {"as shipped": rounds.CELL_ROWS, "in cells of 128": 128}
RANDOM_DRAWS = 5


def run() -> None:
    with spark_session():
        accuracy()
    timing()


def accuracy() -> None:
    gains: dict[str, list[float]] = {way: [] for way in CELLS}
    for name in SETS:
        images = images_of(name)
        images["quality"] = np.load(photos.kept(f"quality-{name}", partial(_score, images.path)) / "scores.npy")
        tests = list(_test_folds(images, images.group))
        pools = [images.drop(test.index) for test in tests]
        at_random = np.array([_at_random(pool, test) for pool, test in zip(pools, tests, strict=True)])
        figure(f"{name}: balanced accuracy of a random tenth", at_random.mean(), note=f"of {len(images):,} images")
        best = [pool.nlargest(_tenth(pool), "quality") for pool in pools]
        figure("  gain by --top alone", (np.array([*map(probe, best, tests)]) - at_random).mean())
        for way, rows in CELLS.items():
            with patch.object(rounds, "CELL_ROWS", rows):
                chosen = list(_diverse(pools))
            gain = np.array([*map(probe, chosen, tests)]) - at_random
            better = pd.concat(chosen).quality.mean() - images.quality.mean()
            note = f"± {_error(gain):.3f}; quality {better:+.1f}"
            figure(f"  gain by --diverse, {way}", gain.mean(), least=0, note=note)
            gains[way].append(gain.mean())
    for way, each in gains.items():
        figure(f"mean gain by --diverse, {way}", float(np.mean(each)), least=0.03)


def _score(paths: pd.Series, folder: Path) -> None:
    np.save(folder / "scores.npy", [qa_udfs.score_image(path, "quality_fast")["quality_fast"] for path in paths])


def _tenth(pool: pd.DataFrame) -> int:
    return -(-len(pool) // 10)


def _at_random(pool: pd.DataFrame, test: pd.DataFrame) -> float:
    return float(np.mean([probe(pool.sample(_tenth(pool), random_state=seed), test) for seed in range(RANDOM_DRAWS)]))


def _diverse(pools: list[pd.DataFrame]) -> Iterator[pd.DataFrame]:
    """One selection, in which each pool is a group."""
    rows = pd.concat(pool[["status", "quality", SEMANTIC.column]].assign(pool=n) for n, pool in enumerate(pools))
    rows = rows.assign(name=rows.index, path=rows.pool.astype(str) + pd.concat(pools).path.to_numpy())
    kept = _by_path(qa_udfs.select(rows, top="10%", per=["pool"], diverse=True).kept, "pool", "name")
    return (pool[pool.index.isin(kept.name[kept.pool == n])] for n, pool in enumerate(pools))


def timing() -> None:
    def seconds(rows: int, *options: str) -> float:
        table = photos.kept(f"variety-{rows}", partial(write_table, rows=rows))
        return harness.qa_udfs("select", table, fresh("variety"), "--top", "10%", *options).seconds

    few, many = (seconds(rows, "--diverse") for rows in (ROWS // 10, ROWS))
    figure(f"{ROWS:,} rows over a tenth as many", many / few, most=10, note=f"{many:.0f} s, {few:.0f} s")
    figure("  in groups of four, over one group", seconds(ROWS, "--diverse", "--per", "album") / many, most=2)
    figure("  over --top alone", many / seconds(ROWS))


def write_table(folder: Path, rows: int) -> None:
    """Vectors around 1,000 subjects of unequal size. A tenth are near copies of one image, and a tenth exact ones."""
    random = np.random.default_rng(0)
    subjects = random.normal(size=(1000, SEMANTIC.length)) + random.normal(size=SEMANTIC.length)
    for first in range(0, rows, 20_000):
        numbers = np.arange(first, min(first + 20_000, rows))
        kind = (numbers % 10).clip(max=2)
        subject = np.where(kind < 2, kind, len(subjects) * random.random(len(numbers)) ** 2).astype(int)
        noise = np.array([0, 0.15, 0.7])[kind, None] * random.normal(size=(len(numbers), SEMANTIC.length))
        columns = {
            "path": [f"photos/{number}.jpg" for number in numbers],
            "status": ["ok"] * len(numbers),
            "album": numbers // 4,
            "quality": random.uniform(0, 100, len(numbers)),
            SEMANTIC.column: [*map(packed, subjects[subject] + noise)],
        }
        pq.write_table(pa.table(columns), folder / f"{first}.parquet")
