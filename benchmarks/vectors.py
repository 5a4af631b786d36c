"""The cost of `embedding`, and of applying a model to stored vectors."""

import io
import shutil
import time
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path

import cv2
import pandas as pd

from benchmarks import photos
from benchmarks.harness import brisque, figure, fresh, median_seconds, ratio_figure
from qa_udfs import cli
from qa_udfs.imaging.decode import decode
from qa_udfs.scoring.computed import extractor
from qa_udfs.scoring.registry import FEATURE_SETS
from qa_udfs.spark.session import spark_session

ROWS, QUALITY_ROWS, FEW, LABELS = 10_000, 1_000, 64, 300


def run() -> None:
    cv2.setNumThreads(0)
    extract, folder, times = extractor(FEATURE_SETS["embedding"]), photos.collection("folder", 200), []
    with brisque() as seconds_of:
        for path in (folder / f"0/{number}.jpg" for number in range(18)):
            times.append((median_seconds(partial(extract, decode(path.read_bytes()))), seconds_of(path)))
    ratio_figure("embedding, from decoded pixels / BRISQUE", times, most=1)
    with spark_session(light=True):
        _stored_vectors()


def classifier() -> Path:
    """A model file that works on the `embedding`."""

    def make(work: Path) -> None:
        table, file = work / "t", work / "labels.csv"
        labels = {f"{number}.jpg": f"scene {number % 3}" for number in range(LABELS)}
        pd.Series(labels, name="label").rename_axis("file").to_csv(file)
        # By their signatures, the photos are copies of too few images to train on.
        _seconds("score", photos.collection("folder", LABELS), table, "--features", "embedding", "--no-signature")
        _seconds("train", table, "--labels", file, "--method", "classifier", "--out", work / "m.npz")

    return photos.kept("classifier", make) / "m.npz"


def _stored_vectors() -> None:
    """A run on a few rows stands for the start-up, and is taken off."""
    model = classifier()

    def stored(rows: int) -> float:
        table = shutil.copytree(embedding_table(rows), fresh("scores"))
        return _seconds("score", photos.collection("folder", rows), table, "--models", model)

    def quality(rows: int) -> float:
        return _seconds("score", photos.collection("folder", rows), fresh("scores"), "--no-signature")

    def each_row(seconds: Callable[[int], float], rows: int) -> float:
        seconds(FEW)  # which starts the workers
        return (seconds(rows) - seconds(FEW)) / (rows - FEW)

    fast, slow = each_row(stored, ROWS), each_row(quality, QUALITY_ROWS)
    note = f"{1e3 * fast:.2f} and {1e3 * slow:.1f} ms a row"
    figure("scoring with quality / a classifier on stored vectors", slow / fast, least=20, note=note)


def embedding_table(rows: int) -> Path:
    def make(folder: Path) -> None:
        _seconds("score", photos.collection("folder", rows), folder, "--models", "nrsl", "--features", "embedding")

    return photos.kept(f"embedding-table-{rows}", make)


def _seconds(*arguments: object) -> float:
    started = time.perf_counter()
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()) as said:
        code = cli.run(list(map(str, arguments)))
    if code:
        raise RuntimeError(said.getvalue())
    return time.perf_counter() - started
