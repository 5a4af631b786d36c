"""Rebuild the shipped models that give a score: python -m models.recipe.build WORK DATA BIQ2021 [NAME...]

WORK holds the unpacked clive/ and live/, and keeps the features. DATA holds web/ and live/references/.
"""

from functools import cache, partial
from pathlib import Path

import click
import numpy as np
from threadpoolctl import threadpool_limits

from models.recipe import quality_check, quality_classes, quality_edits, quality_fit
from models.recipe.copies import DECENT
from models.recipe.examples import ORIGINAL, Examples, originals, with_copies
from models.recipe.rated import REAL, Rated, load_rated
from models.recipe.sources import biq_sources, live_sources, mockup_sources, web_sources
from models.recipe.writing import FOLDER, write_model
from qa_udfs.learners.samples import Arrays
from qa_udfs.scoring.model import fit
from qa_udfs.scoring.registry import METHODS, SHIPPED_SCORERS, Method, split_names

QUALITY = {"quality": METHODS["quality_v3"], "quality_fast": METHODS["quality_fast"]}

_TITLES = {
    "clive": "LIVE In the Wild (subset)",
    "live": "LIVE release 2 (subset)",
    "biq": "BIQ2021 (training half)",
    "web": "clean web images (model-labelled)",
    "mockup": "drawn mock-ups",
}


@click.command()
@click.argument("work", type=FOLDER)
@click.argument("data", type=FOLDER)
@click.argument("biq", type=FOLDER)
@click.argument("names", nargs=-1)
def build(work: Path, data: Path, biq: Path, names: tuple[str, ...]) -> None:
    wanted = split_names(names or "all", SHIPPED_SCORERS)
    if unknown := set(wanted) - set(SHIPPED_SCORERS):
        raise click.UsageError(f"no shipped model that gives a score is called {', '.join(sorted(unknown))}")
    if set(wanted) & set(QUALITY) and not (biq / "Images").is_dir():
        raise click.UsageError(f"{biq} does not hold BIQ2021; clone github.com/nisarahmedrana/BIQ2021 and set BIQ")
    rated = load_rated(work, data / "live/references")
    samples_of = cache(rated.samples)
    for name in wanted:
        if name in QUALITY:
            _build_quality(name, rated, data / "web", biq, work)
            continue
        method = METHODS[name]
        simulated_only = method.learner.names_distortions
        rows = np.flatnonzero((rated.distortions != REAL) | (not simulated_only))
        sets = ["LIVE release 2"] if simulated_only else ["LIVE In the Wild", "LIVE release 2"]
        training = {" and ".join(sets) + " (subsets)": len(rows)}
        write_model(name, method, fit(method, samples_of(method.features.name).take(rows)), training)


def _build_quality(name: str, rated: Rated, web: Path, biq: Path, work: Path) -> None:
    method, kept = QUALITY[name], work / "features"
    real = [*web_sources(web), *live_sources(rated), *biq_sources(biq, "Train")]
    examples = with_copies([*real, *mockup_sources(work / "mockups")], kept)
    counts = examples.table.collection[examples.table.family == ORIGINAL].value_counts()
    training = {title: int(counts[each]) for each, title in _TITLES.items()}
    arrays = fit_quality(method, examples, np.ones(len(examples.table), bool))
    classifiers = {"classifiers": ["kind", "fault"]} if method.features.measured else {}
    model = write_model(name, method, arrays, training, **classifiers)

    unseen = quality_check.out_of_fold(method, examples, partial(fit_quality, method, examples))
    quality_check.show_scores(unseen)
    if method.features.measured:
        quality_check.show_classes(unseen)
    test = originals(biq_sources(biq, "Test"), kept)
    tested = test.table.join(quality_check.judged(method, arrays, test.vectors[method.features.name]))
    recurring = tested.group.str.startswith("ss02")
    click.echo(
        f"BIQ2021's test half: SRCC {quality_check.agreement(tested):.3f};"
        f" without subset 2, whose scenes recur in training, {quality_check.agreement(tested[~recurring]):.3f}"
    )
    quality_edits.show_edits(model, list(tested.path[tested.rating >= DECENT]))


def fit_quality(method: Method, examples: Examples, rows: np.ndarray) -> Arrays:
    table, vectors = examples.table, examples.vectors[method.features.name]
    with threadpool_limits(1):  # threads add in another order each time, and so give another file
        settings = quality_fit.Settings()
        if method.name == "quality_fast":
            settings, rows = quality_fit.FAST, rows & (table.family != "small").to_numpy()
        arrays = quality_fit.fit(method, table, vectors, rows, settings)
        return arrays | (quality_classes.fit(table, vectors, rows) if method.features.measured else {})


if __name__ == "__main__":
    build()
