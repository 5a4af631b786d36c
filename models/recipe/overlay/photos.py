"""The real images behind `overlay`, with what is known of each."""

import csv
import hashlib
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from models.recipe.sources import biq_sources, web_sources
from qa_udfs.imaging.decode import decode

LABELS = Path(__file__).with_name("labels.csv")
ANYWHERE = "123456789"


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
    """BIQ2021's training half, which is taken to be plain."""
    return [Labelled(each.path, "biq") for each in biq_sources(folder, "Train")]


def web(folder: Path, *, held_out: bool) -> list[Labelled]:
    """The clean web images. A third of their repositories, and all screenshots, are held out to measure on."""
    return [
        Labelled(each.path, each.group, kind=each.kind)
        for each in web_sources(folder)
        if held_out == (each.kind == "screenshot" or zlib.crc32(each.group.encode()) % 3 == 0)
    ]
