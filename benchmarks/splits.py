"""`select --split`: how many images move when a dataset grows, and its time on 2 million rows beside --near-distinct.

The table is that of `duplicates_scale`. DUPLICATES_SHARE=0.1 runs it on a tenth as many rows.
"""

from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks import photos
from benchmarks.duplicates_scale import COPY, EDITED, LOGO, SHARE, _path, _write_table
from benchmarks.harness import WORK, figure, fresh, qa_udfs
from qa_udfs.curation.selection.splits.balance import FREE
from qa_udfs.curation.selection.splits.placing import place_groups
from qa_udfs.curation.selection.splits.shares import Shares
from qa_udfs.features.pictures import SIGNATURE_VERSION

ROWS = round(2_000_000 * SHARE)


def run() -> None:
    for shares in ("80,10,10", "80,20", "70,15,15", "60,20,20"):
        for size in (10, 30, 100):
            moved = np.mean([moved_by_growth(size, 100, shares, seed) for seed in range(20)])
            figure(f"--split {shares}, classes of {size}: % moved by a tenth more", 100 * moved, most=3)
    _time()


def split_of(images: pd.DataFrame, shares: str = "80,10,10", seed: int = 0) -> np.ndarray:
    """Without Spark, the number of each row's split. A row has a `group`, and may have `label`, `given` and `size`."""
    counts = pd.DataFrame({"label": None, "given": FREE, "kept": True, "images": 1, "size": 1}, images.index)
    counts = counts.assign(**{"lead": images["group"], **images})
    table = pa.Table.from_pandas(counts.astype({"label": "string", "given": "int8"}), preserve_index=False)
    placed = place_groups(table.to_batches(), shares=Shares.parse(shares), seed=seed, by_folder=False)
    return pa.Table.from_batches(placed)["split"].to_numpy()


def moved_by_growth(size: int, classes: int, shares: str, seed: int) -> float:
    """The share of the images that change their split when a tenth more are added, each to any of the classes."""
    old, random = size * classes, np.random.default_rng(seed)
    labels = np.concatenate([np.arange(old) % classes, random.integers(classes, size=old // 10)])
    images = pd.DataFrame({"group": random.integers(2**62, size=len(labels)), "label": labels})
    return float(np.mean(split_of(images[:old], shares, seed) != split_of(images, shares, seed)[:old]))


def _time() -> None:
    table = photos.kept(f"rows-{SIGNATURE_VERSION}-{EDITED}-{ROWS}", partial(_write_table, rows=ROWS))
    distinct, split = (
        qa_udfs("select", table, fresh("splits"), *options, SPARK_DRIVER_MEMORY="2g").seconds
        for options in (["--near-distinct"], ["--split", "80,10,10"])
    )
    note = f"{split:.0f} s, {distinct:.0f} s"
    figure(f"{ROWS:,} rows: --split over --near-distinct", split / distinct, most=1.3, note=note)
    splits = pd.read_parquet(WORK / "splits", columns=["path", "split"]).set_index("path")["split"]
    copies, originals = (splits[list(map(_path, range(first, ROWS, 100)))].to_numpy() for first in (COPY, COPY - 1))
    logos = splits[list(map(_path, range(LOGO, ROWS, 100)))]
    figure("planted close copies that cross a split", (copies != originals).sum(), most=0)
    figure("splits that hold the logo", logos.nunique(), most=1)
    figure("% of the rows in val", 100 * (splits == "val").mean(), least=9, most=11)
