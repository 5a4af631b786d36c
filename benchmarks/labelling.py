"""A simulated user of `label` on real images, against labels chosen at random; and the page's speed.

The user knows each image's class, labels whole pages, and never asks for "more like this". The classifier is then
tested on images that `label` was not given.
"""

import time
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import cv2
import numpy as np
import pandas as pd

from benchmarks import semantic_sets
from benchmarks.harness import ROOT, figure, fresh
from qa_udfs.commands.label_sample import ROWS
from qa_udfs.evaluation.classification import Examples, figures, trained_on
from qa_udfs.labelling.label_file import Entry, LabelFile
from qa_udfs.labelling.names import name_vectors
from qa_udfs.labelling.sample import Sample
from qa_udfs.labelling.session import PAGE, Session
from qa_udfs.labels.reader import RANDOM

INDOORS = ["badminton", "basketball", "boxing", "chess", "fencing", "gymnastics"]
# The use of names was tuned on the other sports but fencing, on the other half of Caltech's classes, and on CIFAR-10.
UNTUNED_SPORTS = ["baseball", "boxing", "chess", "football", "formula1", "gymnastics"]
COUNTS, RUNS, TESTED_SHARE = (50, 100, 200), 20, 0.4
TARGET = 0.92


class Task(NamedTuple):
    name: str
    images: Examples
    target: float | None = TARGET


def run() -> None:
    cv2.setNumThreads(0)
    for features in ("embedding", "semantic"):
        for task in _tasks(features):
            print(f"{task.name}, on {features}: {len(task.images.names):,} images, {RUNS} runs")
            means = _means([task.images], features, RUNS, COUNTS)
            for count, row in means.iterrows():
                least = task.target if count == COUNTS[-1] else None
                note = f"at random: {row.random:.3f}"
                figure(f"  balanced accuracy, {count} labels", row.ours, least=least, note=note)
                figure("    less that at random", row.ours - row.random, least=0 if count != COUNTS[0] else None)
            figure("  calibration error", row.calibration, note=f"at random: {row.random_calibration:.3f}")
            figure("  what the page showed, less the tested accuracy", row.shown - row.ours)
        _page_speed(task.images, features)
    _rare_classes()


def _rare_classes() -> None:
    sports, caltech = _examples("sports", "semantic"), _examples("caltech", "semantic")
    print("A rare class on semantic: balanced accuracy after 100 labels")
    for name, tasks, runs, least in (
        ("fencing,other", [_rare(sports, "fencing")], RUNS, TARGET),
        ("fencing as keep,drop", [_rare(sports, "fencing", "drop", "keep")], RUNS, None),
        ("fencing under the false name boxing", [_rare(sports, "fencing", "boxing")], RUNS, None),
        ("six other sports, by name", [_rare(sports, each) for each in UNTUNED_SPORTS], 3, None),
        (
            "22 of Caltech's classes, by name",
            [_rare(caltech, each) for each in np.unique(caltech.names)[1::2]],
            1,
            None,
        ),
    ):
        row = _means(tasks, "semantic", runs, [100]).iloc[0]
        note = (
            f"at random: {row.random:.3f}; on the first page: {row.first_page:.1f}; calibration error:"
            f" {row.calibration:.3f}; the page showed {row.shown:.3f}"
        )
        figure(f"  {name}", row.ours, least=least, note=note)


def _tasks(features: str) -> Iterator[Task]:
    yield Task("five kinds of web image", _examples("web", features))
    labels, sports = pd.read_csv(ROOT / "models/recipe/overlay/labels.csv"), _examples("sports", features)
    yield Task("indoor and outdoor sports", _named(sports, np.isin(sports.names, INDOORS), "indoor", "outdoor"))
    yield Task("fencing, 1 in 50", _rare(sports, "fencing"))
    # These two show its limits.
    yield Task("graphics among photos", _named(sports, labels.kind == "graphic", "graphic", "photo"), None)
    yield Task("watermarks and logos", _named(sports, labels.overlay == 1, "watermark", "clean"), None)


def _examples(name: str, features: str) -> Examples:
    groups = np.unique(semantic_sets.vectors(name, "embedding"), axis=0, return_inverse=True)[1]
    return Examples(semantic_sets.vectors(name, features), semantic_sets.images(name)[1], groups, groups >= 0)


def _named(images: Examples, is_first: np.ndarray, first: str, second: str) -> Examples:
    return images._replace(names=np.where(is_first, first, second).astype(object))


def _rare(images: Examples, rare: str, called: str = "", rest: str = "other") -> Examples:
    """The class `rare` as one image in 50 at most, and all others as one class."""
    is_rare = images.names == rare
    rows = np.r_[np.flatnonzero(~is_rare), np.random.default_rng(0).permutation(np.flatnonzero(is_rare))]
    return _named(images, is_rare, called or rare, rest).take(rows[: (~is_rare).sum() * 50 // 49])


def _means(tasks: Sequence[Examples], features: str, runs: int, counts: Sequence[int]) -> pd.DataFrame:
    rows = [row for images in tasks for seed in range(runs) for row in _simulate(images, features, seed, counts)]
    return pd.DataFrame(rows).groupby("count").mean()


_name_vectors = cache(name_vectors)


def _session(images: Examples, features: str, seed: int) -> Session:
    rows, folder, classes = len(images.names), fresh("labelling"), tuple(sorted(set(images.names)))
    folder.mkdir()
    sample = Sample([f"{row}.jpg" for row in range(rows)], list(map(str, images.groups)), images.vectors, rows, rows)
    words = _name_vectors(classes) if features == "semantic" else None
    return Session(sample, LabelFile(folder / "labels.csv", ratings=False), classes, words=words, seed=seed)


def _simulate(images: Examples, features: str, seed: int, counts: Sequence[int]) -> Iterator[dict[str, float]]:
    rng = np.random.default_rng(seed)
    is_tested = rng.random(images.groups.max() + 1)[images.groups] < TESTED_SHARE
    pool, test = images.take(rng.permutation(np.flatnonzero(~is_tested))), images.take(np.flatnonzero(is_tested))
    session, order = _session(pool, features, seed), list[int]()
    while len(order) < counts[-1]:
        order += (page := [each["row"] for each in session.state()["page"]])
        session.set_labels({row: pool.names[row] for row in page})
        session.turn_page()
    measured = session.estimate and session.estimate.summary["measured"]
    entries, rarest = session.file.entries(), pd.Series(pool.names).value_counts().idxmin()
    labelled = pool.take(np.array(order))._replace(is_random=np.array([entries[row].chosen == RANDOM for row in order]))
    for count in counts:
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
            "first_page": (labelled.names[:PAGE] == rarest).sum(),
        }


def _page_speed(images: Examples, features: str) -> None:
    """On a sample of the default size. The images themselves are not counted."""
    images = images.take(np.arange(ROWS) % len(images.names))._replace(groups=np.arange(ROWS))
    session = _session(images, features, 0)
    for count in (200, 2000):
        session.file.change({row: Entry(images.names[row], RANDOM) for row in range(count)})
        started = time.perf_counter()
        session.turn_page()
        page, turned = session.state()["page"], time.perf_counter()
        session.set_labels({page[0]["row"]: images.names[0]})
        session.state()
        note = f"a click: {time.perf_counter() - turned:.3f} s"
        figure(f"seconds to the next page, with {count:,} labels", turned - started, most=1, note=note)
