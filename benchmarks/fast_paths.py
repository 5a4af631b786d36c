"""What each second, faster path saves of a user's wait. One that saves less than a fifth should be removed."""

import io
import shutil
import statistics
import struct
import sys
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import cv2
import numpy as np
from PIL import Image

from benchmarks import vectors
from benchmarks.harness import figure, fresh, qa_udfs, watch
from benchmarks.photos import collection, photo
from benchmarks.startup import score_table
from qa_udfs.curation.duplicates.distributed import DEFAULT_SIZES
from qa_udfs.curation.duplicates.frames import find_groups
from qa_udfs.curation.duplicates.labels import labelled_images
from qa_udfs.curation.duplicates.threshold import DEFAULT_THRESHOLD
from qa_udfs.imaging import png
from qa_udfs.imaging.colour import Conversion
from qa_udfs.imaging.profiles import profile_of_code_points
from qa_udfs.scoring.analysis import Batch
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.workload import Workload
from qa_udfs.spark.session import spark_session
from qa_udfs.tables.scores import Scores

LEAST_SAVING = 0.2
# Enough rows that start-up is a small part of the wait, as it is for users' tables.
VECTOR_ROWS = 40_000
_AS_A_LARGE_TABLE = "from qa_udfs.tables import scores; scores.SMALL_ROWS = 0; from qa_udfs.cli import main; main()"
_IN_TWO_REWRITES = """
from qa_udfs.cli import main
from qa_udfs.tables.formats.base import Table
reshape = Table.reshape
Table.reshape = lambda table, schema, filled_from, edit=None: reshape(table, schema, filled_from)
main()
"""


def run() -> None:
    _decoding()
    table = score_table()
    _small_table(table)
    _search(table)
    _one_rewrite()


def _saving(name: str, fast: Callable[[], object], plain: Callable[[], object], pairs: int) -> None:
    """The two take turns. The first pair loads what they need, and does not count."""

    def seconds(function: Callable[[], object]) -> float:
        started = time.perf_counter()
        function()
        return time.perf_counter() - started

    timed = [(seconds(fast), seconds(plain)) for _ in range(pairs + 1)][1:]
    note = "{:.2f} s, {:.2f} s".format(*map(statistics.median, zip(*timed, strict=True)))
    figure(name, statistics.median(1 - ours / theirs for ours, theirs in timed), least=LEAST_SAVING, note=note)


def _decoding() -> None:
    """The wait is from a file's bytes to its row, with `quality` and the signature."""
    cv2.setNumThreads(0)
    workload = Workload(models=tuple(load_models("quality")), signature=True)

    def score(data: bytes, *plain: AbstractContextManager[Any]) -> None:
        with ExitStack() as stack:
            for each in plain:
                stack.enter_context(each)
            batch = Batch(workload)
            batch.add(data)
            assert batch.finish()[0]["status"] == "ok"

    width, height = 4032, 3024
    header = {b"IHDR": struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0)}
    by_libpng = patch.object(png, "unfilter", lambda rows, *_: png._by_libpng(header, rows).ravel())
    data = _png(width, height)
    _saving("our PNG row filters, 12 megapixels", partial(score, data), partial(score, data, by_libpng), 9)

    data = _png(1920, 1080, icc_profile=profile_of_code_points(12, 13))
    by_little_cms = patch.object(Conversion, "from_8_bits", Conversion._by_little_cms)
    _saving("colour look-ups, 2 megapixels in Display P3", partial(score, data), partial(score, data, by_little_cms), 9)


def _png(width: int, height: int, **options: Any) -> bytes:
    # With a sensor's noise, since a mirrored scene alone would compress as no photo does.
    noise, file = np.random.default_rng(0).integers(0, 5, (height, width, 3), np.uint8), io.BytesIO()
    Image.fromarray(cv2.add(photo(0, width, height), noise)).save(file, "PNG", compress_level=4, **options)
    return file.getvalue()


def _small_table(table: Path) -> None:
    """The wait is the whole command."""
    arguments = ("select", table, fresh("selected"), "--top", "50%", "--overwrite")
    as_large = partial(watch, sys.executable, "-c", _AS_A_LARGE_TABLE, *arguments)
    _saving("a small table as one task, select --top", partial(qa_udfs, *arguments), as_large, 3)


def _one_rewrite() -> None:
    """The wait is the whole command that applies a classifier to a Parquet table's stored vectors."""
    folder, model = collection("folder", VECTOR_ROWS), vectors.classifier()
    table = vectors.embedding_table(VECTOR_ROWS)

    def score(*program: str) -> None:
        watch(sys.executable, *program, "score", folder, shutil.copytree(table, fresh("scores")), "--models", model)

    fast, plain = partial(score, "-m", "qa_udfs"), partial(score, "-c", _IN_TWO_REWRITES)
    _saving("a new column filled in the rewrite that adds it", fast, plain, 3)


def _search(table: Path) -> None:
    """The wait is that of `qa_udfs.duplicates` in a session that is running."""
    with spark_session() as spark:
        rows = labelled_images(Scores(spark.read.parquet(str(table)), str(table)))
        in_stages = replace(DEFAULT_SIZES, whole_search=0)
        fast, plain = (
            (lambda: find_groups(rows, DEFAULT_THRESHOLD).unpersist()),
            (lambda: find_groups(rows, DEFAULT_THRESHOLD, sizes=in_stages).unpersist()),
        )
        _saving("the search for near-duplicates as one task", fast, plain, 3)
