"""The Spark job against a bare pool of processes that runs the same code."""

import os
import time
from functools import cache, partial
from itertools import chain
from multiprocessing import get_context
from pathlib import Path

import cv2

from benchmarks import photos
from benchmarks.harness import Run, figure, fresh, qa_udfs
from qa_udfs.scoring.analysis import Batch
from qa_udfs.scoring.extract import extractor
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.parent import BATCH_ROWS
from qa_udfs.scoring.workload import Workload

PHOTOS = int(os.environ.get("BENCH_PHOTOS", 20_000))
MODELS = os.environ.get("BENCH_MODELS", "nrsl,quality").split(",")


def run() -> None:
    for model in MODELS:
        pool = _pool_seconds(photos.collection("folder", PHOTOS), model)
        figure(f"{model}: pool, photos a second", PHOTOS / pool)
        for kind in ("folder", "parquet", "delta"):
            full = _score(kind, PHOTOS, model)
            seconds = full.seconds - _start_up(kind, model)
            note = f"{PHOTOS / seconds:.0f} photos a second; {_balance(full)}"
            figure(f"{model}: Spark from {kind} / pool", pool / seconds, least=0.8, note=note)
            if kind == "folder":
                core_hours = seconds * (os.cpu_count() or 1) / 3600
                figure(f"{model}: core-hours a million photos", core_hours * 1e6 / PHOTOS)
                if model == MODELS[0]:
                    _growth(model, full)
    _mixed_sizes()


def _score(kind: str, count: int, model: str) -> Run:
    format = "delta" if kind == "delta" else "parquet"
    return qa_udfs("score", photos.collection(kind, count), fresh("scores"), "--models", model, "--format", format)


@cache
def _start_up(kind: str, model: str) -> float:
    return _score(kind, 10, model).seconds


def _balance(run: Run) -> str:
    first, second = sorted([0.0, *run.scorer_seconds.values()], reverse=True)[:2]
    return f"second worker's CPU {second / first:.0%} of the first's"


def _growth(model: str, full: Run) -> None:
    tenth = _score("folder", PHOTOS // 10, model)
    figure(f"{model}: time for ten times the photos / time", full.seconds / tenth.seconds, most=10)
    note = f"{tenth.peak:.0f} MB, {full.peak:.0f} MB"
    figure(f"{model}: peak memory for ten times the photos / peak", full.peak / tenth.peak, most=1.2, note=note)


def _mixed_sizes() -> None:
    tiny = ((f"a/{n}.jpg", photos.jpeg(n % 50, 64, 64)) for n in range(3000))
    huge = ((f"b/{n}.jpg", photos.jpeg(n % 3, 6000, 4000)) for n in range(300))
    folder = photos.folder("mixed", chain(tiny, huge))
    job = qa_udfs("score", folder, fresh("scores"), "--models", "nrsl")
    ratio = _pool_seconds(folder, "nrsl") / (job.seconds - _start_up("folder", "nrsl"))
    figure("tiny and 24 MP photos: Spark / pool", ratio, note=_balance(job))


def _pool_seconds(folder: Path, model: str) -> float:
    paths = sorted(folder.rglob("*.jpg"))
    batches = [paths[first : first + BATCH_ROWS] for first in range(0, len(paths), BATCH_ROWS)]
    with get_context("spawn").Pool(os.cpu_count()) as pool:
        pool.map(partial(_score_batch, model), batches[: 2 * (os.cpu_count() or 1)], chunksize=1)  # start-up
        started = time.perf_counter()
        scored = sum(pool.imap_unordered(partial(_score_batch, model), batches))
        assert scored == len(paths)
        return time.perf_counter() - started


@cache
def _workload(model: str) -> Workload:
    cv2.setNumThreads(0)
    workload = Workload(models=tuple(load_models(model)))
    extractor(workload.models[0].method.features)
    return workload


def _score_batch(model: str, paths: list[Path]) -> int:
    batch = Batch(_workload(model))
    for path in paths:
        batch.add(path.read_bytes())
    return sum(row["status"] == "ok" for row in batch.finish())
