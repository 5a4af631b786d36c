"""The Spark job against a bare pool of processes that runs the same code."""

import os
import statistics
import time
from functools import cache, partial
from itertools import chain
from multiprocessing import get_context
from pathlib import Path

import cv2

from benchmarks import photos
from benchmarks.harness import ROUNDS, Run, figure, fresh, qa_udfs
from qa_udfs.scoring.analysis import Batch
from qa_udfs.scoring.computed import extractor
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.parent import BATCH_ROWS
from qa_udfs.scoring.workload import Workload

PHOTOS = int(os.environ.get("BENCH_PHOTOS", 20_000))
# The cheapest model shows Spark's own cost most, so it reads every kind of input. The others get as many
# photos as take about as long.
RUNS = {
    "nrsl": (PHOTOS, ("folder", "parquet", "delta")),
    "quality_fast": (PHOTOS // 4, ("folder",)),
    "quality": (PHOTOS // 8, ("folder",)),
}


def run() -> None:
    for model, (count, kinds) in RUNS.items():
        if model not in os.environ.get("BENCH_MODELS", model).split():
            continue
        folder = photos.collection("folder", count)
        pools = [_pool_seconds(folder, model)]
        for kind in kinds:
            ratios, durations = [], []
            for _ in range(ROUNDS):
                # The pool runs before and after the job, since the host's load drifts.
                start_up, full = (_score(kind, each, model) for each in (10, count))
                pools.append(_pool_seconds(folder, model))
                durations.append(full.seconds - start_up.seconds)
                ratios.append(statistics.mean(pools[-2:]) / durations[-1])
            seconds = statistics.median(durations)
            note = f"{count / seconds:.0f} photos a second; {_balance(full)}; {_busy(start_up, full)}"
            figure(f"{model}: Spark from {kind} / pool", statistics.median(ratios), least=0.9, note=note)
            if kind == "folder":
                figure(f"{model}: core-hours a million photos", seconds * (os.cpu_count() or 1) / 3600 * 1e6 / count)
                if model == "nrsl":
                    _growth(model, full)
                    _mixed_sizes(start_up)
        note = f"{count:,} photos; from {count / max(pools):.0f} to {count / min(pools):.0f}"
        figure(f"{model}: pool, photos a second", count / statistics.median(pools), note=note)


def _score(kind: str, count: int, model: str) -> Run:
    options = "--models", model, "--format", "delta" if kind == "delta" else "parquet"
    return qa_udfs("score", photos.collection(kind, count), fresh("scores"), *options, until=None)


def _busy(start_up: Run, full: Run) -> str:
    """The share of the cores' time that the scoring processes had."""
    scoring = sum(full.scorer_seconds.values()) - sum(start_up.scorer_seconds.values())
    return f"scoring {scoring / (full.seconds - start_up.seconds) / (os.cpu_count() or 1):.0%} of the time"


def _balance(run: Run) -> str:
    first, second = sorted([0.0, *run.scorer_seconds.values()], reverse=True)[:2]
    return f"second worker's CPU {second / first:.0%} of the first's"


def _growth(model: str, full: Run) -> None:
    tenth = _score("folder", PHOTOS // 10, model)
    figure(f"{model}: time for ten times the photos / time", full.seconds / tenth.seconds, most=10)
    note = f"{tenth.peak:.0f} MB, {full.peak:.0f} MB"
    figure(f"{model}: peak memory for ten times the photos / peak", full.peak / tenth.peak, most=1.2, note=note)


def _mixed_sizes(start_up: Run) -> None:
    tiny = ((f"a/{n}.jpg", photos.jpeg(n % 50, 64, 64)) for n in range(PHOTOS // 8))
    huge = ((f"b/{n}.jpg", photos.jpeg(n % 3, 6000, 4000)) for n in range(PHOTOS // 80))
    folder = photos.folder(f"mixed-{PHOTOS}", chain(tiny, huge))
    job = qa_udfs("score", folder, fresh("scores"), "--models", "nrsl")
    ratio = _pool_seconds(folder, "nrsl") / (job.seconds - start_up.seconds)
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
    workload = Workload(models=tuple(load_models(model)), signature=True)
    extractor(workload.models[0].method.features)
    return workload


def _score_batch(model: str, paths: list[Path]) -> int:
    batch = Batch(_workload(model))
    for path in paths:
        batch.add(path.read_bytes())
    return sum(row["status"] == "ok" for row in batch.finish())
