"""The commands that write one row for each photo."""

from typing import Any

import click
from click.core import ParameterSource

from qa_udfs.cli.options import POSITIVE, SIZE, overwrite, pick, reading, together
from qa_udfs.imaging.status import ANALYSIS_SIZE, Limits
from qa_udfs.scoring.registry import DEFAULT_MODEL, feature_sets

_writing = together(
    click.argument("input"),
    click.argument("output"),
    click.option(
        "--format",
        type=click.Choice(["parquet", "delta"]),
        help="The format of a new table.  [default: parquet; in a catalog, Iceberg or Delta]",
    ),
    overwrite,
    click.option("--prune", is_flag=True, help="Remove the rows of photos that have left INPUT."),
    click.option(
        "--moved",
        is_flag=True,
        help="INPUT holds the table's images in a new place. Point the table at it, without decoding them again.",
    ),
    click.option(
        "--commit-every", type=POSITIVE, default=30, metavar="SECONDS", help="Save the finished rows about this often."
    ),
    click.option(
        "--work-dir",
        metavar="FOLDER",
        help="Where an OUTPUT table:NAME keeps its lock and work files.  [default: Spark's warehouse folder]",
    ),
    reading,
)
_keep_bytes = click.option("--keep-bytes", is_flag=True, help="Keep each photo's bytes in the table.")


@click.command()
@click.option(
    "--models",
    default=DEFAULT_MODEL,
    metavar="NAMES",
    help="Shipped models, `all`, model files or COLUMN=FILE, separated by commas.",
)
@click.option(
    "--features",
    "names",
    metavar="NAMES",
    help="Keep these feature vectors too, for `label` and `train`. A model on them is then applied without the images."
    " `semantic` is for --query and --diverse; it downloads a model, so `all` leaves it out.",
)
@click.option("--upgrade", is_flag=True, help="Rescore in place what an earlier edition of a model scored.")
@click.option(
    "--signature/--no-signature", default=True, help="Write the column that the search for near-duplicates needs."
)
@_keep_bytes
@_writing
def score(models: str, names: str | None, signature: bool, **options: Any) -> None:
    """Score the photos of INPUT into the table OUTPUT.

    INPUT is a folder, archives, a list, a Parquet or Delta table, or table:NAME in Spark's catalog. Run
    it again to finish an interrupted run, or to score only what is new.
    """
    from qa_udfs.scoring.model import load_models

    kept = () if names is None else tuple(feature_sets(names))
    loaded = () if _follows_table("models") else tuple(load_models(models))
    _build("scores", options, models=loaded, features=kept, signature=signature)


@click.command()
@click.option(
    "--features",
    "names",
    default="all",
    metavar="NAMES",
    help="Feature sets, separated by commas. `all` leaves out `semantic`, which downloads a model.",
)
@click.option("--size", type=SIZE, default=ANALYSIS_SIZE, help="Shrink larger photos to this short side.")
@_keep_bytes
@_writing
def features(names: str, size: int, **options: Any) -> None:
    """Write feature vectors, for `train` and `evaluate` to reuse.

    INPUT is anything that `score` takes. The table OUTPUT gets a column NAME_features for each feature set.
    """
    _build("features", options, features=() if _follows_table("names") else tuple(feature_sets(names)), size=size)


@click.command()
@_writing
def ingest(**options: Any) -> None:
    """Pack the photos of INPUT into the table OUTPUT, with their bytes in `content`."""
    # The table has no place for a mask but a row of its own.
    _build("photos", {**options, "keep_bytes": True, "guess_companions": bool(options["guess_companions"])})


def _follows_table(parameter: str) -> bool:
    """With --moved, what the table has takes the place of an option's default, which would add columns."""
    context = click.get_current_context()
    return context.params["moved"] and context.get_parameter_source(parameter) is ParameterSource.DEFAULT


def _build(kind: str, options: dict[str, Any], **products: Any) -> None:
    from qa_udfs.commands.build_table import OutputOptions, build_table
    from qa_udfs.inputs.dataset import InputOptions
    from qa_udfs.scoring.workload import Workload
    from qa_udfs.storage.locations import Location

    workload = Workload(**products, limits=pick(Limits, options))
    how_to_read = pick(InputOptions, options, format=options["input_format"])
    input, output = Location.parse(options["input"]), Location.parse(options["output"])
    build_table(kind, input, output, workload, how_to_read, pick(OutputOptions, options))


COMMANDS = (score, features, ingest)
