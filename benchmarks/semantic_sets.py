"""The real images that `semantic` is measured on, with their classes, and their vectors, which are kept between runs.

The model may have seen Caltech 101, CIFAR-10 and Flickr8k in training.
"""

import csv
import hashlib
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import photos
from benchmarks.harness import DATA, ROOT
from benchmarks.recipes_sets import SOURCES
from qa_udfs import extract_features
from qa_udfs.features.packing import packed
from qa_udfs.features.signature import signature
from qa_udfs.imaging.decode import decode
from qa_udfs.scoring.registry import SEMANTIC

FLICKR = SOURCES / "flickr8k"
_FILES = {
    "caltech": (SOURCES / "caltech101", "*/*"),
    "clutter": (SOURCES / "caltech101-background", "*"),
    "cifar": (SOURCES / "cifar10n", "*/*"),
    "web": (DATA / "web", "*/*"),
    "flickr": (FLICKR, "images/*"),
    "bccd": (SOURCES / "BCCD_Dataset", "BCCD/JPEGImages/*.jpg"),
}


def images(name: str) -> tuple[list[Path], np.ndarray]:
    """The files of the set "sports" or of one of _FILES, and the name of each one's folder."""
    if name == "sports":
        with (ROOT / "models/recipe/overlay/labels.csv").open() as file:
            paths = [SOURCES / "Sports-Type-Classifier/data" / row["path"] for row in csv.DictReader(file)]
    else:
        paths = sorted(_FILES[name][0].glob(_FILES[name][1]))
    if not paths:
        raise FileNotFoundError(f"the set {name} is not under {SOURCES}; docs/data.md says where it comes from")
    return paths, np.array([path.parent.name for path in paths], object)


def vectors(name: str, feature_set: str = "semantic") -> np.ndarray:
    """A row for each of the set's `images`."""

    def compute(folder: Path) -> None:
        np.save(folder / "vectors.npy", [extract_features(path, feature_set) for path in images(name)[0]])

    return np.load(photos.kept(f"{feature_set}-{name}", compute) / "vectors.npy")


def table(name: str) -> pd.DataFrame:
    """The set's `images` as the columns of a score table, with their folder as `label`."""

    def write(folder: Path) -> None:
        pd.DataFrame([*map(row, *images(name), vectors(name))]).to_parquet(folder / "rows.parquet")

    return pd.read_parquet(photos.kept(f"table-{name}", write) / "rows.parquet")


def row(path: Path, label: str, vector: np.ndarray) -> dict:
    content = path.read_bytes()
    named = {"path": str(path), "status": "ok", "label": label, "sha256": hashlib.sha256(content).hexdigest()}
    return named | {"signature": signature(decode(content)), SEMANTIC.column: packed(vector)}


def true_labels(name: str) -> np.ndarray:
    """For CIFAR-10N those of CIFAR-10, and else the folders."""
    paths, labels = images(name)
    if name != "cifar":
        return labels
    truth = pd.read_csv(_FILES[name][0] / "truth.csv", index_col="path").clean_label
    return truth[[f"{path.parent.name}/{path.name}" for path in paths]].to_numpy()
