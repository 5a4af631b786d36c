"""The commands that work with ratings and models."""

from pathlib import Path
from typing import Any

import click

from qa_udfs.cli.options import COUNT, POSITIVE, SIZE, overwrite, pick, reading, serving, together
from qa_udfs.imaging.status import ANALYSIS_SIZE, DEFAULT_LIMITS, Limits
from qa_udfs.scoring.registry import CLASSIFIERS, SIMILARITIES, TRAINABLE

_FILE = click.Path(path_type=Path)
_features = click.option(
    "--features",
    type=click.Choice(list(CLASSIFIERS)),
    help="What the classifier learns from.  [default: semantic if the table has it, or else embedding]",
)

_labelled = together(
    click.argument("input"),
    click.option("--labels", required=True, metavar="FILE", help="CSV, TSV, xlsx or Parquet of names and labels."),
    click.option("--name-col", metavar="COLUMN", help="The label file's column of photo names."),
    click.option("--score-col", "--label-col", metavar="COLUMN", help="The label file's column of ratings or classes."),
    click.option(
        "--higher-is-better/--lower-is-better",
        default=None,
        help="The direction of the ratings.  [default: lower is better only under the header dmos]",
    ),
    click.option("--encoding", help="The label file's code page, such as cp1251."),
    click.option(
        "--references", metavar="FOLDER", help="Undistorted images, which nss_ts and nss_ts_svm learn as a class."
    ),
    _features,
    click.option("--size", type=SIZE, help="Shrink larger photos to this short side.  [default: 512]"),
    click.option("--sample", type=COUNT, metavar="N", help="Use a random N of the labelled photos."),
    click.option("--seed", type=click.IntRange(0), default=0, help="The random seed of the sample and the splits."),
    overwrite,
    reading,
)


@click.command()
@click.argument("scores")
@click.argument("labels", metavar="LABELS.csv")
@click.option(
    "--classes",
    metavar="NAMES",
    help="The classes to offer, separated by commas.  [default: as last time, or keep,drop]",
)
@click.option("--ratings", is_flag=True, help="Ask for ratings of 1 to 5 instead.")
@_features
@click.option("--sample", type=click.IntRange(20), metavar="N", help="Choose among about N rows.  [default: 10000]")
@click.option("--seed", type=click.IntRange(0), default=0, help="The random seed of the sample.")
@serving
def label(scores: str, labels: str, **options: Any) -> None:
    """Label a score table's images in the browser, for `train`.

    The page shows what a model is least sure of. In a table with semantic vectors, it also looks for each class by its
    name. Every click is saved at once, and a second start resumes.
    """
    from qa_udfs.commands import label as command

    command.label(scores, labels, **options)


@click.command()
@click.option("--method", metavar="NAME", help=f"One of: {', '.join(TRAINABLE)}.")
@click.option(
    "--out",
    required=True,
    type=_FILE,
    metavar="MODEL_FILE",
    help="The file to write. The model's column is named after it.",
)
@click.option("--extend", metavar="MODEL", help="Add the photos to this srnss model, without retraining.")
@click.option("--scale", type=(float, float), metavar="WORST BEST", help="The ratings that become 0 and 100.")
@_labelled
def train(method: str | None, out: Path, extend: str | None, scale: tuple[float, float] | None, **options: Any) -> None:
    """Fit a method to your ratings, or `classifier` to your classes.

    INPUT is photos, a score table or a features table. `qa-udfs models` lists each learner's limit on rows.
    """
    from qa_udfs.commands import train as command

    command.train(method, out, _options(options), extend=extend, scale=scale)


@click.command()
@click.option("--methods", "--method", metavar="NAMES", help="Methods to train and test on the same splits, or `all`.")
@click.option("--models", metavar="NAMES", help="Shipped models or model files to test without retraining.")
@click.option("--splits", type=COUNT, default=100, help="How many random splits.")
@click.option(
    "--train-share",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.8,
    help="The share of the scenes that each split trains on.",
)
@click.option(
    "--split-by",
    type=click.Choice(["reference", "photo"]),
    default="reference",
    help="`photo`, as in the BOSS paper, lets a scene lie on both sides, which flatters every method.",
)
@click.option("--leave-one-out", is_flag=True, help="Instead of random splits, test each reference in turn.")
@click.option("--test", metavar="INPUT", help="Train on all of INPUT and test on this set instead of splitting.")
@click.option("--test-labels", metavar="FILE", help="The ratings of the --test set.")
@click.option(
    "--test-higher-is-better/--test-lower-is-better", default=None, help="The direction of the --test set's ratings."
)
@click.option("--json", "json_file", type=_FILE, metavar="FILE", help="Write every figure here too.")
@click.option(
    "--plot", type=_FILE, metavar="FILE", help="Draw scatter plots and a box plot of SRCC, as PNG, SVG or PDF."
)
@click.option("--jobs", type=COUNT, help="How many splits to train at once.  [default: one for each core]")
@_labelled
def evaluate(json_file: Path | None, plot: Path | None, jobs: int | None, **options: Any) -> None:
    """Measure agreement with ratings: SRCC, KRCC, PLCC, RMSE and MAE.

    A classifier gets balanced accuracy, precision, recall and the confusion matrix, from one round of cross-validation.
    """
    from qa_udfs.commands import evaluate as command

    experiment = pick(command.Experiment, options, protocol=pick(command.Protocol, options), jobs=jobs or -1)
    command.evaluate(experiment, _options(options), json_file=json_file, plot=plot)


@click.command()
@click.argument("name", required=False)
def models(name: str | None) -> None:
    """List the shipped models, or describe the model or model file NAME."""
    from qa_udfs.commands.models import describe_model, list_models

    describe_model(name) if name else list_models()


@click.command()
@click.argument("photo")
@click.argument("output", type=_FILE)
@click.option("--similarity", type=click.Choice(SIMILARITIES), default="ssim", help="How the copies are compared.")
@click.option("--size", type=SIZE, default=ANALYSIS_SIZE, help="Shrink a larger photo to this short side.")
@click.option("--max-megapixels", type=POSITIVE, default=DEFAULT_LIMITS.max_megapixels, help="Refuse a larger photo.")
@overwrite
def maps(photo: str, output: Path, similarity: str, size: int, max_megapixels: float, overwrite: bool) -> None:
    """Show where one photo is damaged: SOS's eight similarity maps.

    OUTPUT is a PNG, JPEG, SVG or PDF. Each map compares PHOTO with a shifted or a smoothed copy of itself.
    """
    from qa_udfs.commands.maps import draw_maps

    limits = Limits(max_megapixels=max_megapixels)
    draw_maps(photo, output, similarity=similarity, size=size, limits=limits, overwrite=overwrite)


def _options(options: dict[str, Any]) -> Any:
    from qa_udfs.commands.labelled import Options
    from qa_udfs.inputs.dataset import InputOptions
    from qa_udfs.labels.reader import LabelOptions

    how_to_read = pick(InputOptions, options, format=options["input_format"])
    return pick(
        Options, options, reading=how_to_read, labelling=pick(LabelOptions, options), limits=pick(Limits, options)
    )


COMMANDS = (label, train, evaluate, models, maps)
