"""Try the choices that NRSL's paper leaves open: python -m scripts.nrsl_choices FOLDER [CHOICE...]

FOLDER holds images/ and labels.csv. Each choice is tuned and tested on the same splits.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import click
import cv2
import numpy as np
from PIL import Image
from scipy.stats import spearmanr

from qa_udfs.console import say, show_table
from qa_udfs.evaluation.significance import across_splits
from qa_udfs.evaluation.trials import random_splits
from qa_udfs.features import nrsl
from qa_udfs.features.planes import Plane, Vector, centred, gaussian, pyramid
from qa_udfs.imaging.decode import decode
from qa_udfs.labels.reader import read_labels
from qa_udfs.labels.scale import Scale
from qa_udfs.learners import svr
from qa_udfs.learners.samples import Samples


def _means(plane: Plane) -> Plane:
    return list(pyramid(plane, levels=2))[-1]


def _bicubic(plane: Plane) -> Plane:
    size = (plane.shape[1] + 1) // 2, (plane.shape[0] + 1) // 2
    return np.array(Image.fromarray(plane).resize(size, Image.Resampling.BICUBIC))


@dataclass(frozen=True)
class Choice:
    magnitude_range: float | None = nrsl.MAGNITUDE_RANGE  # None for each image's own
    window_sigma: float = nrsl.WINDOW_SIGMA
    window_radius: int = nrsl.WINDOW_RADIUS
    halve: Callable[[Plane], Plane] = _means
    gammas: svr.Grid = svr.GAMMAS
    costs: svr.Grid = svr.REGRESSION_COSTS
    kept: float = 1.0  # the share of each training set that is used


CHOICES = {
    "released": Choice(),
    "wide-grid": Choice(gammas=(0.02, 0.06, 0.2, 0.6, 2, 6), costs=(2.5, 10, 40, 160, 640)),
    "range-1": Choice(magnitude_range=1),
    "range-3": Choice(magnitude_range=3),
    "own-range": Choice(magnitude_range=None),
    "window-5": Choice(window_sigma=5 / 6, window_radius=2),
    "window-11": Choice(window_sigma=11 / 6, window_radius=5),
    "bicubic": Choice(halve=_bicubic),
    "gaussian": Choice(halve=cv2.pyrDown),
    "range-1-bicubic": Choice(magnitude_range=1, halve=_bicubic),
    "fewer-photos": Choice(kept=0.8),
}


def features(luma: Plane, choice: Choice) -> Vector:
    return np.concatenate(list(_histograms(centred(luma), choice))).astype(np.float32)


def _histograms(plane: Plane, choice: Choice) -> Iterator[Vector]:
    for _ in range(nrsl.SCALES):
        mean, power = (gaussian(each, choice.window_sigma, radius=choice.window_radius) for each in (plane, plane**2))
        normalized = (plane - mean) / (np.sqrt(np.maximum(power - mean**2, 0)) + nrsl.STABILIZER)
        magnitudes = np.abs(normalized).ravel()
        scale = nrsl.BINS / (choice.magnitude_range or max(magnitudes.max(), 1e-6))
        yield nrsl.uniform_lbp_histogram(normalized)
        yield (
            np.bincount(np.minimum(magnitudes * scale, nrsl.BINS - 1).astype(np.uint8), minlength=nrsl.BINS)
            / plane.size
        )
        plane = choice.halve(plane)


def srcc_by_split(samples: Samples, choice: Choice, splits: int) -> np.ndarray:
    found = []
    for train, test in random_splits(samples.groups, count=splits):
        kept = np.sort(np.random.default_rng(0).permutation(train)[: round(choice.kept * len(train))])
        arrays = svr.fit(samples.take(kept), gammas=choice.gammas, costs=choice.costs)
        found.append(spearmanr(svr.predict(arrays, samples.features[test]).scores, samples.scores[test]).statistic)
    return np.array(found)


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("names", nargs=-1, type=click.Choice(list(CHOICES)))
@click.option("--splits", type=click.IntRange(2), default=5, show_default=True)
def main(folder: Path, names: tuple[str, ...], splits: int) -> None:
    cv2.setNumThreads(0)
    labels = read_labels(folder / "labels.csv")[0]
    lumas = [decode((folder / "images" / row.name).read_bytes()).luma for row in labels.rows]
    ratings = np.array([row.rating for row in labels.rows])
    scores = Scale.of(ratings, labels.higher_is_better).to_scores(ratings)
    groups = np.array([row.reference or row.name for row in labels.rows])
    scenes, srcc, rows = len(set(groups)), {}, []

    @cache
    def vectors(choice: Choice) -> np.ndarray:
        return np.array([features(luma, choice) for luma in lumas])

    for name in dict.fromkeys(["released", *(names or CHOICES)]):
        of_features = replace(CHOICES[name], gammas=(), costs=(), kept=1.0)
        srcc[name] = srcc_by_split(Samples(vectors(of_features), scores, groups), CHOICES[name], splits)
        say(f"{name}: {srcc[name].round(3)}")
        gains = srcc[name] - srcc["released"]
        p = across_splits(gains, tested=round(0.2 * scenes), scenes=scenes)["p"]
        rows.append([name, float(np.median(srcc[name])), float(gains.mean()), p])
    show_table(["choice", "median SRCC", "mean gain", "p"], rows, number=".4f")


if __name__ == "__main__":
    main()
