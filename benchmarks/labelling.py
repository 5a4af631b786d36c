"""A simulated user of `label` on real images, against labels chosen at random; and the page's speed.

The user knows each image's class, labels whole pages, and never asks for "more like this". The classifier is then
tested on images that `label` was not given.
"""

import os
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np
import pandas as pd

from benchmarks import photos
from benchmarks.harness import DATA, ROOT, figure, fresh
from qa_udfs import extract_features
from qa_udfs.commands.label_sample import ROWS
from qa_udfs.evaluation.classification import Examples, figures, trained_on
from qa_udfs.labelling.label_file import Entry, LabelFile
from qa_udfs.labelling.sample import Sample
from qa_udfs.labelling.session import Session
from qa_udfs.labels.reader import RANDOM

SPORTS = Path(os.environ.get("SOURCES", ROOT / "out/sources")) / "Sports-Type-Classifier/data"
INDOORS = ["badminton", "basketball", "boxing", "chess", "fencing", "gymnastics"]
COUNTS, RUNS, TESTED_SHARE = (50, 100, 200), 20, 0.4


class Task(NamedTuple):
    name: str
    images: Examples
    target: float | None = 0.92


def run() -> None:
    cv2.setNumThreads(0)
    for task in _tasks():
        print(f"{task.name}: {len(task.images.names):,} images, {RUNS} runs")
        runs = pd.DataFrame([row for seed in range(RUNS) for row in _simulate(task.images, seed)])
        for count, row in runs.groupby("count").mean().iterrows():
            least = task.target if count == COUNTS[-1] else None
            figure(f"  balanced accuracy, {count} labels", row.ours, least=least, note=f"at random: {row.random:.3f}")
            figure("    less that at random", row.ours - row.random, least=0 if count != COUNTS[0] else None)
        figure("  calibration error", row.calibration, note=f"at random: {row.random_calibration:.3f}")
        figure("  what the page showed, less the tested accuracy", row.shown - row.ours)
    _page_speed(task.images)


def _tasks() -> Iterator[Task]:
    web = sorted((DATA / "web").glob("*/*"))
    yield Task("five kinds of web image", _examples("web", web, [path.parent.name for path in web]))
    labels = pd.read_csv(ROOT / "models/recipe/overlay/labels.csv")
    sports = _examples("sports", [SPORTS / path for path in labels.path], list(labels.path.str.partition("/")[0]))
    yield Task("indoor and outdoor sports", _named(sports, np.isin(sports.names, INDOORS)))
    is_rare = sports.names == "fencing"
    rows = np.r_[np.flatnonzero(~is_rare), np.random.default_rng(0).permutation(np.flatnonzero(is_rare))]
    yield Task("fencing, 1 in 50", _named(sports, is_rare).take(rows[: (~is_rare).sum() * 50 // 49]))
    # These two show its limits.
    yield Task("graphics among photos", _named(sports, (labels.kind == "graphic").to_numpy()), None)
    yield Task("watermarks and logos", _named(sports, (labels.overlay == 1).to_numpy()), None)


def _examples(name: str, paths: list[Path], classes: list[str]) -> Examples:
    def compute(folder: Path) -> None:
        np.save(folder / "vectors.npy", [extract_features(path, "embedding") for path in paths])

    vectors = np.load(photos.kept(f"embedding-{name}", compute) / "vectors.npy")
    groups = np.unique(vectors, axis=0, return_inverse=True)[1]
    return Examples(vectors, np.array(classes, object), groups, np.ones(len(paths), bool))


def _named(images: Examples, is_dropped: np.ndarray) -> Examples:
    return images._replace(names=np.array(["keep", "drop"], object)[is_dropped.astype(int)])


def _session(images: Examples, seed: int) -> Session:
    rows, folder = len(images.names), fresh("labelling")
    folder.mkdir()
    sample = Sample([f"{row}.jpg" for row in range(rows)], list(map(str, images.groups)), images.vectors, rows, rows)
    return Session(sample, LabelFile(folder / "labels.csv", ratings=False), sorted(set(images.names)), seed=seed)


def _simulate(images: Examples, seed: int) -> Iterator[dict[str, float]]:
    rng = np.random.default_rng(seed)
    is_tested = rng.random(images.groups.max() + 1)[images.groups] < TESTED_SHARE
    pool, test = images.take(rng.permutation(np.flatnonzero(~is_tested))), images.take(np.flatnonzero(is_tested))
    session, order = _session(pool, seed), list[int]()
    while len(order) < COUNTS[-1]:
        order += (page := [each["row"] for each in session.state()["page"]])
        session.set_labels({row: pool.names[row] for row in page})
        session.turn_page()
    measured = session.estimate and session.estimate.summary["measured"]
    entries = session.file.entries()
    labelled = pool.take(np.array(order))._replace(is_random=np.array([entries[row].chosen == RANDOM for row in order]))
    for count in COUNTS:
        ours, random = (
            figures(test.names, *trained_on(each.take(np.arange(count)), test.vectors)) for each in (labelled, pool)
        )
        yield {
            "count": count,
            "ours": ours["balanced_accuracy"],
            "random": random["balanced_accuracy"],
            "calibration": ours["calibration_error"],
            "random_calibration": random["calibration_error"],
            "shown": measured["balanced_accuracy"] if measured else np.nan,
        }


def _page_speed(images: Examples) -> None:
    """On a sample of the default size. The images themselves are not counted."""
    images = images.take(np.arange(ROWS) % len(images.names))._replace(groups=np.arange(ROWS))
    session = _session(images, 0)
    for count in (200, 2000):
        session.file.change({row: Entry(images.names[row], RANDOM) for row in range(count)})
        started = time.perf_counter()
        session.turn_page()
        page, turned = session.state()["page"], time.perf_counter()
        session.set_labels({page[0]["row"]: "keep"})
        session.state()
        note = f"a click: {time.perf_counter() - turned:.3f} s"
        figure(f"seconds to the next page, with {count:,} labels", turned - started, most=1, note=note)
