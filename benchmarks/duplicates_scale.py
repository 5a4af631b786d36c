"""`duplicates` on generated tables of 200,000 and 2 million rows, with a 2 GB driver.

DUPLICATES_SHARE=0.1 runs it on tables a tenth as large.
"""

import hashlib
import os
from functools import cache, partial
from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from PIL import Image

from benchmarks import photos
from benchmarks.duplicates_edits import EDITS, clouds, copy, saved
from benchmarks.harness import figure, fresh, qa_udfs
from qa_udfs.features.signature import SIGNATURE_BYTES, SIGNATURE_VERSION, as_records, signature
from qa_udfs.imaging.decode import decode

SHARE = float(os.environ.get("DUPLICATES_SHARE", 1))
ROWS_A_FILE = 50_000
EDITED = round(100 * SHARE)  # scenes that are planted with a real copy of every kind
# Of every hundred rows, one is a blank frame, one the same logo, and one a copy of the row before it.
BLANK, LOGO, COPY = 0, 1, 3


def run() -> None:
    seconds = []
    for rows in (round(200_000 * SHARE), round(2_000_000 * SHARE)):
        table = photos.kept(f"signatures-{SIGNATURE_VERSION}-{EDITED}-{rows}", partial(_write_table, rows=rows))
        output = fresh("duplicates")
        seconds.append(qa_udfs("duplicates", table, output, SPARK_DRIVER_MEMORY="2g").seconds)
        _check(pd.read_parquet(output).set_index("path").group, rows)
    figure(
        "duplicates: ten times the rows", seconds[1] / seconds[0], most=13, note="{:.0f} s, {:.0f} s".format(*seconds)
    )


def _check(groups: pd.Series, rows: int) -> None:
    def together(pairs: list[tuple[str, str]]) -> float:
        return float(np.mean([first in groups and groups[first] == groups.get(second) for first, second in pairs]))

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
        records["coarse"][COPY::100] ^= random.integers(2, size=records["coarse"][COPY::100].shape, dtype=np.uint8)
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
