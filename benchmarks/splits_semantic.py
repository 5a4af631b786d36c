"""`select --split` with `semantic` vectors and without: the deep crops that cross a split, the shares, and the time.

The constants were chosen on caltech and web. DUPLICATES_SHARE=0.1 times it on a tenth as many rows.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import qa_udfs
from benchmarks import harness, photos, splits_crops
from benchmarks.duplicates_scale import SHARE, _write_table
from benchmarks.harness import figure, fresh
from benchmarks.recipes import _by_path
from qa_udfs.features.packing import packed
from qa_udfs.scoring.registry import SEMANTIC
from qa_udfs.spark.session import spark_session

ROWS, SUBJECTS = round(100_000 * SHARE), 1000
PLANTED = 100  # one row in this many is another shot of the row before it


def run() -> None:
    with spark_session():
        for name in splits_crops.CROPS:
            crops(name)
    timing()


def crops(name: str) -> None:
    """The splits are thirds, so two in three of the crops that nothing holds will cross."""
    rows = splits_crops.table(name)
    is_crop, crossing, errors = rows.original >= 0, [], []
    for table in (rows, rows.drop(columns=SEMANTIC.column)):
        split = _by_path(qa_udfs.select(table, split="1,1,1").kept, "split").split[rows.path].to_numpy()
        crossing.append(100 * np.mean(split[is_crop] != split[rows.original[is_crop]]))
        errors.append(100 * (pd.crosstab(rows.label, split, normalize="index") - 1 / 3).abs().max(axis=None))
    figure(f"{name}: % of {is_crop.sum()} deep crops that cross", crossing[0], note=f"without: {crossing[1]:.0f}")
    figure("  worst share of a class, points off", errors[0], note=f"without: {errors[1]:.1f}")


def timing() -> None:
    plain = photos.kept(f"splits-plain-{ROWS}", partial(_write_table, rows=ROWS))
    tables = plain, photos.kept(f"splits-semantic-{ROWS}", partial(_write_with_vectors, plain))
    output = fresh("splits")
    without, ours = (harness.qa_udfs("select", each, output, "--split", "1,1,1", "--overwrite") for each in tables)
    note = f"{ours.seconds:.0f} s, {without.seconds:.0f} s"
    figure(f"{ROWS:,} rows: --split with vectors over without", ours.seconds / without.seconds, note=note)
    pairs = pd.read_parquet(output, columns=["pair", "split"]).dropna().groupby("pair").split.nunique()
    figure(f"% of {len(pairs):,} planted pairs that cross", 100 * (pairs > 1).mean())


def _write_with_vectors(plain: Path, folder: Path) -> None:
    """Two rows of a subject have a cosine of 0.8, and the two of a `pair` one of 0.9."""
    random = np.random.default_rng(0)
    subjects = random.normal(size=(SUBJECTS, SEMANTIC.length)) + random.normal(size=SEMANTIC.length)
    for file in plain.glob("part-*.parquet"):
        rows = pd.read_parquet(file)
        subject, noise = random.integers(SUBJECTS, size=len(rows)), random.normal(size=(len(rows), SEMANTIC.length))
        second = np.arange(PLANTED // 2, len(rows), PLANTED)
        subject[second], noise[second] = subject[second - 1], (noise[second - 1] + 3**0.5 * noise[second]) / 2
        rows.loc[second, "pair"] = rows.loc[second - 1, "pair"] = rows.path[second].to_numpy()
        rows[SEMANTIC.column] = [*map(packed, subjects[subject] + 0.5**0.5 * noise)]
        rows.to_parquet(folder / file.name)
