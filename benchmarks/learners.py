"""Each learner's time and peak memory on many labelled rows, in a process of its own."""

import sys
import time

import cv2
import numpy as np

from benchmarks import photos
from benchmarks.harness import figure, watch
from qa_udfs import extract_features
from qa_udfs.learners.samples import Samples
from qa_udfs.scoring.model import fit
from qa_udfs.scoring.registry import METHODS

ROWS = {"nrsl": 10_000, "nss_gs_svm": 10_000, "boss": 10_000, "nss_gs": 2_000, "nss_ts": 2_000}


def run() -> None:
    for name, rows in ROWS.items():
        job = watch(sys.executable, "-m", "benchmarks.learners", name)
        note = f"fitted in {float(job.output.split()[-1]):.0f} s"
        figure(f"{METHODS[name].learner.title} ({name}), {rows:,} rows: peak MB", job.peak, most=8192, note=note)


def _fit(name: str) -> None:
    """On small crops with a random amount of blur or noise, which stands in for a rating."""
    cv2.setNumThreads(0)
    method, random = METHODS[name], np.random.default_rng(0)
    amounts, kinds = random.random(ROWS[name]), random.choice(["blur", "noise"], ROWS[name])
    scenes, vectors = [photos.photo(number)[..., 1] for number in range(6)], []
    for amount, kind in zip(amounts, kinds, strict=True):
        top, left = random.integers(300, size=2)
        crop = scenes[random.integers(6)][top : top + 64, left : left + 64]
        noisy = np.clip(crop + random.normal(0, 40 * amount, crop.shape), 0, 255).astype(np.uint8)
        degraded = noisy if kind == "noise" else cv2.GaussianBlur(crop, (0, 0), 0.1 + 3 * amount)
        vectors.append(extract_features(degraded, method.features.name))
    scores = 90 - 80 * amounts + random.normal(0, 5, len(amounts))
    started = time.perf_counter()
    fit(method, Samples(np.array(vectors), scores, np.arange(len(scores)), kinds))
    print(time.perf_counter() - started)


if __name__ == "__main__":
    _fit(sys.argv[1])
