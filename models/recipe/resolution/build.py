"""Rebuild `resolution`: python -m models.recipe.resolution.build WORK DATA BIQ2021 SPORTS MTRBLUR POLYU

WORK holds the unpacked clive/, and keeps the features. DATA holds web/ and live/references/. The model's card says
where the other folders come from.
"""

from collections.abc import Iterable
from pathlib import Path

import click
import numpy as np
from joblib import Parallel, delayed

from models.recipe import photos
from models.recipe.resolution import check, fit
from models.recipe.sources import biq_sources
from models.recipe.writing import FOLDER, kept_arrays, write_model
from qa_udfs.imaging.decode import decode
from qa_udfs.labels.reader import read_labels
from qa_udfs.learners.samples import Arrays
from qa_udfs.scoring.registry import DETECTORS

BEST_RATED, MEASURED = 2200, 100  # photos


@click.command()
@click.argument("work", type=FOLDER)
@click.argument("data", type=FOLDER)
@click.argument("biq", type=FOLDER)
@click.argument("sports", type=FOLDER)
@click.argument("mtrblur", type=FOLDER)
@click.argument("polyu", type=FOLDER)
def build(work: Path, data: Path, biq: Path, sports: Path, mtrblur: Path, polyu: Path) -> None:
    plain = [each for each in photos.scrape(sports) if each.is_plain]
    sources = {
        "BIQ2021 (the best rated of the training half)": _best_of_biq(biq, "Train", BEST_RATED),
        "a sports scrape": [each.path for each in plain if each.group < "football"][::3],
        "clean web images (model-labelled)": [each.path for each in photos.web(data / "web", held_out=False)],
    }

    def samples() -> Arrays:
        paths = enumerate(path for each in sources.values() for path in each)
        found = [row for rows in Parallel(-1)(delayed(fit.samples)(path, seed) for seed, path in paths) for row in rows]
        vectors, factors = zip(*found, *fit.featureless_samples(), strict=True)
        return {"vectors": np.array(vectors, np.float32), "factors": np.array(factors)}

    arrays = fit.fit(**kept_arrays(work / "resolution.npz", samples))
    model = write_model("resolution", DETECTORS["resolution"], arrays, {name: len(of) for name, of in sources.items()})

    clive = sorted(read_labels(work / "clive/labels.csv")[0].rows, key=lambda label: -label.rating)[:MEASURED]
    noisy = sorted((polyu / "OriginalImages").glob("*_[Rr]eal.JPG"))
    sets = {
        "BIQ2021's test half": _pixels(_best_of_biq(biq, "Test", MEASURED)),
        "clive": _pixels(work / "clive/images" / Path(label.name).name for label in clive),
        "live": _pixels(sorted((data / "live/references").iterdir())),
        "other sports": _pixels([each.path for each in plain if each.group >= "football"][::20][:MEASURED]),
        "PolyU at 750": _pixels(noisy, 750),
    }
    check.show_enlargements(model, sets)
    check.show_edits(model, sets["live"] + sets["other sports"])
    blurred = sorted((mtrblur / "MTRBlur-F/input").glob("*.jpg"))
    check.show_pairs(model, "in focus, and out", ((path.parents[1] / "target" / path.name, path) for path in blurred))
    averaged = ((path, path.with_name(f"{path.stem[:-4]}mean.JPG")) for path in noisy)
    check.show_pairs(model, "one noisy frame, and the mean of many", (pair for pair in averaged if pair[1].exists()))


def _best_of_biq(folder: Path, half: str, count: int) -> list[Path]:
    return [each.path for each in sorted(biq_sources(folder, half), key=lambda each: -each.rating)[:count]]


def _pixels(paths: Iterable[Path], size: int = 2000) -> list[np.ndarray]:
    return [decode(path.read_bytes(), size=size).rgb for path in paths]


if __name__ == "__main__":
    build()
