"""The real images behind `overlay` and `resolution`, with what is known of each."""

import csv
import hashlib
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import cv2
import numpy as np

from models.recipe.sources import biq_sources, web_sources
from qa_udfs.imaging.decode import decode

LABELS = Path(__file__).parent / "overlay" / "labels.csv"
ANYWHERE = "123456789"
_STAMPED_FROM = 0.2  # a correlation


class Labelled(NamedTuple):
    """`overlay` and `collage` are None where they are not known."""

    path: Path
    group: str  # its folder, or its source
    overlay: bool | None = False
    collage: bool | None = False
    places: str = ANYWHERE  # the ninths of the frame that hold the overlay, numbered in reading order
    marks: str = ""  # their kinds, with spaces between
    kind: str = "photo"

    @property
    def is_plain(self) -> bool:
        return self.overlay is False and self.collage is False and self.kind == "photo"

    def pixels(self, kept: Path) -> np.ndarray:
        """As scoring decodes them. Those of a large file are kept in the folder `kept`."""
        file = kept / f"{hashlib.sha256(bytes(self.path)).hexdigest()[:20]}.npy"
        if file.exists():
            return np.load(file)
        rgb = decode(data := self.path.read_bytes()).rgb
        if len(data) > 80_000:
            np.save(draft := file.with_suffix(f".{id(rgb)}.npy"), rgb)
            draft.replace(file)  # another fold may be reading it
        return rgb


def scrape(folder: Path) -> list[Labelled]:
    """The sports scrape below `folder`, with the labels that we made for it."""
    with LABELS.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    known = {"0": False, "1": True, "": None}
    return [
        Labelled(
            folder / row["path"],
            Path(row["path"]).parent.name,
            known[row["overlay"]],
            known[row["collage"]],
            row["places"] or ANYWHERE,
            row["marks"],
            row["kind"],
        )
        for row in rows
    ]


def shop(folder: Path) -> Iterator[Labelled]:
    """Digikala's product photos. A file that it repeats comes once, and one that has both labels not at all."""
    labels: dict[bytes, dict[bool, Path]] = {}
    for name, marked in (("negative", False), ("positive", True)):
        for path in sorted((folder / "dataset/train" / name).iterdir()):
            labels.setdefault(hashlib.sha256(path.read_bytes()).digest(), {})[marked] = path
    for found in labels.values():
        if len(found) == 1:
            ((marked, path),) = found.items()
            yield Labelled(path, "shop", marked, None if marked else False)


def everyday(folder: Path) -> list[Labelled]:
    """BIQ2021's training half. It is taken to be plain, but for the photos on which a phone has stamped its name.

    Those are in its first part. The stamp never moves, so it shows in the mean of that part's lower left corners.
    """
    paths = [each.path for each in biq_sources(folder, "Train")]
    first_part = [path for path in paths if path.name.lower().startswith("ss01")]
    corners = np.array([_corner_edges(path) for path in first_part])
    stamp = corners.mean(axis=0) / np.linalg.norm(corners.mean(axis=0))
    stamped = {path for path, likeness in zip(first_part, corners @ stamp, strict=True) if likeness > _STAMPED_FROM}
    return [Labelled(path, "biq", True, places="7") if path in stamped else Labelled(path, "biq") for path in paths]


def _corner_edges(path: Path) -> np.ndarray:
    grey = cv2.cvtColor(decode(path.read_bytes()).rgb[-72:, :96], cv2.COLOR_RGB2GRAY)
    edges = cv2.Laplacian(grey, cv2.CV_32F).ravel()
    return edges / (np.linalg.norm(edges) + 1)


def web(folder: Path, *, held_out: bool) -> list[Labelled]:
    """The clean web images. A third of their repositories, and all screenshots, are held out to measure on."""
    return [
        Labelled(each.path, each.group, kind=each.kind)
        for each in web_sources(folder)
        if held_out == (each.kind == "screenshot" or zlib.crc32(each.group.encode()) % 3 == 0)
    ]


def pick(rng: np.random.Generator, choices: Any) -> Any:
    """One of `choices`, which may be of any type. `rng.choice` would turn them into an array."""
    return choices[rng.integers(len(choices))]
