"""Memory on the inputs that strain it, and the size of a score table."""

import os
import re
import sys
from pathlib import Path

import cv2
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import photos
from benchmarks.harness import WORK, figure, fresh, qa_udfs, watch

LARGE_PHOTOS = DISTINCT_PHOTOS = int(os.environ.get("BENCH_TABLE_PHOTOS", 2000))
FILES = int(os.environ.get("BENCH_FILES", 1_000_000))
_PEAK_OF_ONE_PHOTO = """
import re, sys, qa_udfs
assert qa_udfs.score_image(*sys.argv[1:])["status"] == "ok"
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def run() -> None:
    for progressive in (0, 1):
        path = photos.kept(f"200mp-{progressive}", lambda root, p=progressive: _write_200_megapixels(root, p))  # type: ignore[misc]
        for models in ("quality", "quality,overlay,resolution"):
            peak = int(watch(sys.executable, "-c", _PEAK_OF_ONE_PHOTO, path / "photo.jpg", models).output.split()[-1])
            figure(
                f"200 MP {'progressive' if progressive else 'baseline'} JPEG, peak MB",
                peak / 1024,
                most=1536,
                note=models,
            )

    job = qa_udfs("score", photos.kept("large-table", _write_large_table), fresh("scores"), "--models", "nrsl")
    size = (WORK / "large-table/photos.parquet").stat().st_size / LARGE_PHOTOS / 1e6
    scored = int(re.findall(r"^ok +(\d+)", job.output, re.MULTILINE)[0])
    note = f"{job.seconds:.0f} s; JVM {job.jvm:.0f} MB; scoring process {job.scorer:.0f} MB"
    figure(f"photos of {size:.1f} MB scored on a 1 GB heap", scored, least=LARGE_PHOTOS, note=note)
    fresh("large-table")

    few, many = (
        qa_udfs("score", _empty_files(count), fresh("scores"), "--models", "nrsl", until="Committed")
        for count in (FILES // 10, FILES)
    )
    note = f"Python {few.driver:.0f} and {many.driver:.0f} MB; JVM {few.jvm:.0f} and {many.jvm:.0f} MB"
    figure(
        f"driver bytes a file, from {FILES // 10:,} to {FILES:,}",
        (many.driver - few.driver) * 2**20 / (0.9 * FILES),
        most=60,
        note=note,
    )
    figure(f"{FILES:,} files to the first commit, s", many.seconds)

    # The usual collection repeats 300 photos, whose scores would compress too well.
    distinct = photos.folder(
        f"distinct-{DISTINCT_PHOTOS}", ((f"0/{n}.jpg", photos.jpeg(n)) for n in range(DISTINCT_PHOTOS))
    )
    for model in ("nrsl", "quality"):
        qa_udfs("score", distinct, table := fresh("scores"), "--models", model)
        figure(f"{model}: table bytes a row", sum(p.stat().st_size for p in table.glob("*.parquet")) / DISTINCT_PHOTOS)


def _write_200_megapixels(root: Path, progressive: int) -> None:
    cv2.imwrite(str(root / "photo.jpg"), photos.photo(0, 16320, 12240), [cv2.IMWRITE_JPEG_PROGRESSIVE, progressive])


def _write_large_table(root: Path) -> None:
    """One file, in row groups of 1 GB."""
    content = next(data for quality in range(90, 101) if len(data := photos.jpeg(0, 4000, 3000, quality)) > 5e6)
    with pq.ParquetWriter(root / "photos.parquet", photos.SCHEMA, use_dictionary=False, write_batch_size=4) as writer:
        for first in range(0, LARGE_PHOTOS, 200):
            names = [f"{number}.jpg" for number in range(first, first + 200)]
            writer.write_table(pa.table([names, [content] * len(names)], schema=photos.SCHEMA))


def _empty_files(count: int) -> Path:
    def make(root: Path) -> None:
        for number in range(count):
            os.mknod(f"{root}/{number}.jpg")

    return photos.kept(f"empty-{count}", make)
