"""Rebuild `overlay`: python -m models.recipe.overlay.build WORK DATA BIQ2021 SPORTS DIGIKALA FONTS

WORK holds the unpacked clive/, and keeps each stage's network; delete one to train it again. DATA holds web/.
The model's card says where the other folders come from.
"""

import zlib
from functools import partial
from pathlib import Path

import click
import pandas as pd
from joblib import Parallel, delayed

from models.recipe import photos
from models.recipe.overlay import check, fit
from models.recipe.overlay.examples import Examples
from models.recipe.overlay.lettering import Fonts
from models.recipe.writing import FOLDER, kept_arrays, write_model
from qa_udfs.learners.samples import Arrays, nest
from qa_udfs.scoring.registry import DETECTORS

FOLDS = 2
# The examples in each round of training. That on the whole scrape starts from the folds' mean.
FOLD_ROUNDS, LAST_ROUNDS = (13_000, 24_000), (36_000, 20_000)


@click.command()
@click.argument("work", type=FOLDER)
@click.argument("data", type=FOLDER)
@click.argument("biq", type=FOLDER)
@click.argument("sports", type=FOLDER)
@click.argument("digikala", type=FOLDER)
@click.argument("font_folder", metavar="FONTS", type=FOLDER)
def build(work: Path, data: Path, biq: Path, sports: Path, digikala: Path, font_folder: Path) -> None:
    kept, fonts, scrape = work / "overlay", Fonts(font_folder), photos.scrape(sports)
    kept.mkdir(parents=True, exist_ok=True)
    others = fit.Others(photos.everyday(biq), list(photos.shop(digikala)), photos.web(data / "web", held_out=False))
    start = kept_arrays(kept / "pretrained.npz", lambda: fit.pretrained(Examples(0, fonts, kept), others))
    folders = sorted({each.group for each in scrape})

    def tuned(name: str, network: Arrays, images: list[photos.Labelled], rounds: tuple[int, ...]) -> Arrays:
        for number, count in enumerate(rounds):
            examples = Examples(zlib.crc32(f"{name}-{number}".encode()), fonts, kept)
            network = kept_arrays(
                kept / f"{name}-{number}.npz", partial(fit.tuned, network, examples, others, images, count)
            )
        return network

    def fold(number: int) -> tuple[Arrays, pd.DataFrame]:
        held_out = folders[number::FOLDS]
        network = tuned(f"fold-{number}", start, [each for each in scrape if each.group not in held_out], FOLD_ROUNDS)
        tested = [each for each in scrape if each.group in held_out]
        return network, check.tabled(
            tested, kept_arrays(kept / f"evidence-{number}.npz", lambda: check.judged(network, tested))
        )

    networks, tables = map(list, zip(*Parallel(FOLDS)(delayed(fold)(number) for number in range(FOLDS)), strict=True))
    check.show_cross_validation(tables)

    last = tuned("last", fit.averaged(networks), scrape, LAST_ROUNDS)
    plain = [each for each in scrape if each.is_plain][::8]
    learned = [
        check.judged(network, [each for each in plain if each.group not in folders[number::FOLDS]])
        for number, network in enumerate(networks)
    ]
    cuts = check.carried_over(check.calibration(pd.concat(tables)), learned, check.judged(last, plain))
    training = {
        "a sports scrape (model-labelled)": len(scrape),
        "Digikala product photos": len(others.shop),
        "BIQ2021 (training half)": len(others.everyday),
        "clean web images (model-labelled)": len(others.web),
    }
    write_model("overlay", DETECTORS["overlay"], nest("network", last) | cuts, training)

    clive = [photos.Labelled(path, "clive", kind="clive") for path in sorted((work / "clive/images").iterdir())]
    unseen = [*clive, *photos.web(data / "web", held_out=True)]
    check.show_flagged(check.calibrated(check.tabled(unseen, check.judged(last, unseen)), cuts), "kind")


if __name__ == "__main__":
    build()
