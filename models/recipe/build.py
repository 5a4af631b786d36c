"""Rebuild the shipped models: python -m models.recipe.build DATA REFERENCES [NAME...]"""

from functools import cache
from pathlib import Path

import click
import numpy as np

from models.recipe import quality_check, quality_fit
from models.recipe.rated import REAL, load_rated
from qa_udfs.imaging.status import ANALYSIS_SIZE
from qa_udfs.scoring.model import Model, fit
from qa_udfs.scoring.registry import methods

MODELS = Path(__file__).parent.parent


@click.command()
@click.argument("data", type=click.Path(exists=True, path_type=Path))
@click.argument("references", type=click.Path(exists=True, path_type=Path))
@click.argument("names", nargs=-1)
def build(data: Path, references: Path, names: tuple[str, ...]) -> None:
    rated = load_rated(data, references)
    samples_of = cache(rated.samples)
    for method in methods(names or "all"):
        samples = samples_of(method.features.name)
        simulated_only = method.learner.names_distortions
        rows = np.flatnonzero((rated.distortions != REAL) | (not simulated_only))
        if method.name == "quality":
            copies = quality_fit.make_copies(rated, samples)
            arrays = quality_fit.fit(samples, copies, rows, quality_fit.Settings())
            quality_check.check(samples, copies)
        else:
            arrays = fit(method, samples.take(rows))
        sets = ["LIVE release 2"] if simulated_only else ["LIVE In the Wild", "LIVE release 2"]
        training = [{"data": " and ".join(sets) + " (subsets)", "photos": len(rows)}]
        scores = {"worst": 0, "best": 100}
        model = Model.build(method.name, method, arrays, size=ANALYSIS_SIZE, training=training, scores=scores)
        (MODELS / f"{method.name}.npz").write_bytes(model.data)
        click.echo(f"{method.name}: {len(rows)} photos, {len(model.data) / 1e6:.1f} MB")


if __name__ == "__main__":
    build()
