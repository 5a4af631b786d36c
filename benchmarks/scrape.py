"""Whole commands on 5,000 small scraped images: `score` beside CleanVision, and `select` beside version 0.3.

It needs the sports scrape in SOURCES.
"""

import io
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path

from PIL import Image

from benchmarks import photos
from benchmarks.harness import PEER, PEER_PYTHON, Run, compare_runs, fresh, qa_udfs, watch
from benchmarks.recipes_sets import SOURCES

IMAGES, SIDE = 5000, 300
_TWO_SELECTS = """
import sys, time, qa_udfs
from qa_udfs.spark.session import spark_session
with spark_session(light=True):
    for top in ("40%", "50%"):
        started = time.perf_counter()
        qa_udfs.select(sys.argv[1], sys.argv[2], top=top, overwrite=True)
print(time.perf_counter() - started)
"""


def run() -> None:
    folder = photos.folder(f"scrape-{IMAGES}-{SIDE}", islice(_shrunken(), IMAGES))
    theirs = partial(watch, PEER_PYTHON, PEER, "whole", folder)
    compare_runs("score / CleanVision", lambda: qa_udfs("score", folder, fresh("scores")), theirs, most=1)
    _selects(folder)


def _selects(folder: Path) -> None:
    table = photos.kept("scrape-scores", lambda root: qa_udfs("score", folder, root, "--models", "quality@2"))
    listed = fresh("selected").with_suffix(".csv")
    to_list = partial(qa_udfs, "select", table, listed, "--top", "50%", "--overwrite")

    def to_folder(**version: str) -> Run:
        return qa_udfs(
            "select", table, fresh("selected"), "--near-distinct", "--format", "folder", until=None, **version
        )

    if release := photos.release_environment():
        compare_runs("select --top 50% to a list / version 0.3", to_list, partial(to_list, **release), most=0.65)
        compare_runs(
            "select --near-distinct to a folder / version 0.3", to_folder, partial(to_folder, **release), most=0.65
        )

    def second() -> Run:
        return Run(float(watch(sys.executable, "-c", _TWO_SELECTS, table, listed).output.split()[-1]))

    compare_runs("a second qa_udfs.select / the command", second, to_list, most=0.25)


def _shrunken() -> Iterator[tuple[str, bytes]]:
    """The classes take turns."""
    for path in sorted((SOURCES / "Sports-Type-Classifier/data").glob("*/*"), key=lambda each: (each.name, each)):
        with suppress(OSError), Image.open(path) as image:
            (small := image.convert("RGB")).thumbnail((SIDE, SIDE))
            small.save(file := io.BytesIO(), "JPEG", quality=90)
            yield f"{path.parent.name}/{path.name}.jpg", file.getvalue()
