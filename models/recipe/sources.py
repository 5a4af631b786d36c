"""The images behind the shipped `quality` models: three rated sets on one scale, clean web images and mock-ups."""

import csv
from pathlib import Path
from typing import NamedTuple

import numpy as np

from models.recipe.mockups import MOCKUPS
from models.recipe.rated import REAL, Rated
from qa_udfs.labels.reader import read_labels
from qa_udfs.learners.samples import PRISTINE

# BIQ2021's 0-1 ratings, stretched over the part of our scale that LIVE In the Wild's photos cover.
BIQ_WORST, BIQ_BEST = 10, 85


class Source(NamedTuple):
    """Images of one `group` never lie on both sides of a fold."""

    path: Path
    collection: str  # clive, live, biq, web or mockup
    group: str
    rating: float = float("nan")
    kind: str = "photo"
    distortion: str = REAL


def live_sources(rated: Rated) -> list[Source]:
    return [
        Source(path, "clive" if distortion == REAL else "live", str(scene), float(score), distortion=str(distortion))
        for path, score, scene, distortion in zip(
            rated.paths, rated.scores, rated.scenes, rated.distortions, strict=True
        )
    ]


def biq_sources(folder: Path, half: str) -> list[Source]:
    """`half` is Train or Test. The label files spell some names in another case than the folder does."""
    paths = {path.name.lower(): path for path in (folder / "Images").iterdir()}
    return [
        Source(paths[label.name.lower()], "biq", label.name.lower(), BIQ_WORST + (BIQ_BEST - BIQ_WORST) * label.rating)
        for label in read_labels(folder / f"{half} (Images and MOS).csv")[0].rows
    ]


def web_sources(folder: Path) -> list[Source]:
    with (folder / "index.csv").open(newline="", encoding="utf-8") as index:
        rows = list(csv.DictReader(index))
    return [Source(folder / row["file"], "web", row["repo"], kind=row["kind"], distortion=PRISTINE) for row in rows]


def mockup_sources(folder: Path) -> list[Source]:
    """Those that `folder` lacks are drawn into it."""
    folder.mkdir(parents=True, exist_ok=True)
    sources: list[Source] = []
    for draw, (kind, count) in MOCKUPS.items():
        for number in range(count):
            if not (path := folder / f"{draw.__name__}-{number}.png").exists():
                draw(np.random.default_rng(len(sources))).save(path, compress_level=1)
            sources.append(Source(path, "mockup", path.name, kind=kind, distortion=PRISTINE))
    return sources
