"""The real images that `semantic` is measured on, with their classes, and their vectors, which are kept between runs.

The model may have seen Caltech 101, CIFAR-10 and Flickr8k in training.
"""

import csv
from pathlib import Path

import numpy as np

from benchmarks import photos
from benchmarks.harness import DATA, ROOT
from benchmarks.recipes_sets import SOURCES
from qa_udfs import extract_features

FLICKR = SOURCES / "flickr8k"


def images(name: str) -> tuple[list[Path], np.ndarray]:
    """The files of the set "sports", "caltech", "cifar", "web" or "flickr", and the name of each one's folder."""
    if name == "sports":
        with (ROOT / "models/recipe/overlay/labels.csv").open() as file:
            paths = [SOURCES / "Sports-Type-Classifier/data" / row["path"] for row in csv.DictReader(file)]
    else:
        folders = {"caltech": SOURCES / "caltech101", "cifar": SOURCES / "cifar10n", "web": DATA / "web"}
        paths = sorted((folders | {"flickr": FLICKR})[name].glob("*/*"))
    if not paths:
        raise FileNotFoundError(f"the set {name} is not under {SOURCES}; docs/data.md says where it comes from")
    return paths, np.array([path.parent.name for path in paths], object)


def vectors(name: str, feature_set: str = "semantic") -> np.ndarray:
    """A row for each of the set's `images`."""

    def compute(folder: Path) -> None:
        np.save(folder / "vectors.npy", [extract_features(path, feature_set) for path in images(name)[0]])

    return np.load(photos.kept(f"{feature_set}-{name}", compute) / "vectors.npy")
