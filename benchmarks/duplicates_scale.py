"""`duplicates` on 200,000 and 2 million rows, and of 10,000 and 100,000 frames, with a 2 GB driver.

The tables are generated. DUPLICATES_SHARE=0.1 runs it on tables a tenth as large.
"""

import hashlib
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean

import cv2
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from PIL import Image

from benchmarks import photos
from benchmarks.duplicates_edits import EDITS, clouds, copy, saved, with_object
from benchmarks.harness import figure, fresh, qa_udfs
from qa_udfs.features.pictures import SIGNATURE_BYTES, SIGNATURE_VERSION, as_records
from qa_udfs.features.signature import signature
from qa_udfs.imaging.decode import decode

SHARE = float(os.environ.get("DUPLICATES_SHARE", 1))
ROWS_A_FILE = 50_000
EDITED = round(100 * SHARE)  # scenes that are planted with a real copy of every kind
# Of every hundred rows, one is a blank frame, one the same logo, and one a copy of the row before it.
BLANK, LOGO, COPY = 0, 1, 3


def run() -> None:
    table, seconds = _ten_times("rows", 200_000, _write_table, _check)
    if release := photos.release_environment():
        earlier = qa_udfs("duplicates", table, fresh("duplicates"), until=None, SPARK_DRIVER_MEMORY="2g", **release)
        figure("duplicates on the larger table / version 0.3", seconds / earlier.seconds, most=0.6)
    _ten_times("frames", 10_000, _write_frames, _check_frames)


def _ten_times(
    name: str, fewer: int, write: Callable[..., None], check: Callable[[pd.Series, int], None]
) -> tuple[Path, float]:
    """Returns the larger table, and the seconds that it took."""
    seconds = []
    for rows in (round(fewer * SHARE), round(10 * fewer * SHARE)):
        table = photos.kept(f"{name}-{SIGNATURE_VERSION}-{EDITED}-{rows}", partial(write, rows=rows))
        output = fresh("duplicates")
        seconds.append(qa_udfs("duplicates", table, output, SPARK_DRIVER_MEMORY="2g").seconds)
        check(pd.read_parquet(output).set_index("path").group, rows)
    note = "{:.0f} s, {:.0f} s".format(*seconds)
    figure(f"duplicates: ten times the {name}", seconds[1] / seconds[0], most=13, note=note)
    return table, seconds[1]


def _together(groups: pd.Series, pairs: list[tuple[str, str]]) -> float:
    return float(np.mean([first in groups and groups[first] == groups.get(second) for first, second in pairs]))


def _check_frames(groups: pd.Series, rows: int) -> None:
    copies = [(_path(number - 1), _path(number)) for number in range(COPY, rows, 100)]
    figure(f"{rows:,} frames: planted copies found", _together(groups, copies))
    others = groups.drop([path for pair in copies for path in pair], errors="ignore")
    figure(f"{rows:,} frames: % of the others in a group", 100 * len(others) / (rows - 2 * len(copies)), most=0.2)


def _write_frames(root: Path, rows: int) -> None:
    with ProcessPoolExecutor(None, get_context("spawn"), cv2.setNumThreads, (1,)) as pool:
        signatures = pool.map(_signed_frame, range(rows), chunksize=500)
        _write_rows(root / "frames.parquet", dict(zip(map(_path, range(rows)), signatures, strict=True)))


def _signed_frame(number: int) -> bytes:
    """One scene with two objects. A copy is the frame before it, compressed harder."""
    is_copy = number % 100 == COPY
    number -= is_copy
    frame = with_object(with_object(_scene(), 2 * number, 0.06), 2 * number + 1, 0.09)
    return _signed(saved(frame, 70 if is_copy else 90))


@cache
def _scene() -> Image.Image:
    return clouds(0)


def _check(groups: pd.Series, rows: int) -> None:
    together = partial(_together, groups)
    edited = {edit: [(f"edited/{n}/original", f"edited/{n}/{edit}") for n in range(EDITED)] for edit in EDITS}
    figure(f"{rows:,} rows: planted crops found", together(edited.pop("cropped")), least=0.6)
    figure(f"{rows:,} rows: other planted edits found", fmean(map(together, edited.values())), least=0.96)
    close = [(_path(number - 1), _path(number)) for number in range(COPY, rows, 100)]
    figure(f"{rows:,} rows: planted close copies found", together(close), least=0.99)
    logos = [(_path(LOGO), _path(number)) for number in range(LOGO, rows, 100)]
    figure(f"{rows:,} rows: logos in one group", together(logos), least=0.99)
    numbers = np.array([int(path.rpartition("/")[2]) for path in groups.index if path.startswith("photos/")])
    figure(
        f"{rows:,} rows: others in a group", np.isin(numbers % 100, (LOGO, COPY - 1, COPY), invert=True).sum(), most=0
    )


def _write_table(root: Path, rows: int) -> None:
    """Most signatures are random pictures, among which fewer look alike than among photos."""
    models = as_records(list(_edited().values()))
    blank = as_records([_signed(saved(Image.new("RGB", (64, 64), "white"), 90))])
    logo = clouds(10**6)
    logos = as_records([_signed(saved(logo.resize((100 + n, 75 + 3 * n // 4)), 90)) for n in range(3 * EDITED)])
    for first in range(0, rows, ROWS_A_FILE):
        random, numbers = np.random.default_rng(first), np.arange(first, min(rows, first + ROWS_A_FILE))
        records = models.take(random.integers(len(models), size=len(numbers)))
        records["fine"] = random.normal(0, 45, records["fine"].shape).clip(-127, 127)
        nibbles = random.normal(8, 3, (2, *records["coarse"].shape)).clip(0, 15).astype(np.uint8)
        records["coarse"] = nibbles[0] << 4 | nibbles[1]
        records[BLANK::100] = blank
        records[LOGO::100] = logos.take(numbers[LOGO::100] // 100 % len(logos))
        records[COPY::100] = records[COPY - 1 :: 100]
        changes = random.integers(256, size=records["refinement"][COPY::100].shape, dtype=np.uint8)
        records["refinement"][COPY::100] ^= changes & 0b00010001  # half of the coefficients may move by a step
        signatures = records.view(f"V{SIGNATURE_BYTES}").tolist()
        _write_rows(root / f"part-{first}.parquet", dict(zip(map(_path, numbers.tolist()), signatures, strict=True)))
    _write_rows(root / "edited.parquet", _edited())


@cache
def _edited() -> dict[str, bytes]:
    signatures: dict[str, bytes] = {}
    for number in range(EDITED):
        image, random = clouds(number, 320, 240), np.random.default_rng(number)
        files = {"original": saved(image, 90), **{edit: copy(image, edit, random) for edit in EDITS}}
        signatures |= {f"edited/{number}/{edit}": _signed(data) for edit, data in files.items()}
    return signatures


def _write_rows(file: Path, signatures: dict[str, bytes]) -> None:
    hashes = [hashlib.sha256(path.encode()).hexdigest() for path in signatures]
    columns = {"path": list(signatures), "status": ["ok"] * len(hashes), "sha256": hashes}
    pq.write_table(pa.table(columns | {"signature": list(signatures.values())}), file)


def _signed(data: bytes) -> bytes:
    return signature(decode(data))


def _path(number: int) -> str:
    return f"photos/{number // 1000}/{number}"
