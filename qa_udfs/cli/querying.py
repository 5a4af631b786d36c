"""The commands that work with a score table."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from qa_udfs.cli.options import COUNT, overwrite, serving, together
from qa_udfs.console import warn_idle
from qa_udfs.curation.audit.record import CHECKS
from qa_udfs.curation.duplicates.threshold import DEFAULT_SIMILARITY, LEAST_SIMILARITY, Threshold
from qa_udfs.curation.exports.registry import EXPORT_FORMATS, PATH_FORMATS, SHARD_SIZE

_by = click.option(
    "--by", metavar="COLUMN", help="The score to rank by.  [default: the first query, quality, or the first model]"
)
_query = click.option(
    "--query",
    metavar="[NAME=]TEXT|IMAGE",
    multiple=True,
    help="Add the column NAME, or `match`: how well each image matches these words or this image. Repeatable.",
)
_table_format = click.option(
    "--format",
    type=click.Choice([name for name in PATH_FORMATS if EXPORT_FORMATS[name].has_columns]),
    help="What to write.  [default: csv by OUTPUT's extension, or else parquet]",
)
_similarity = click.option(
    "--similarity",
    type=click.FloatRange(LEAST_SIMILARITY, 1),
    default=DEFAULT_SIMILARITY,
    help="How alike two images must be to count as copies. Higher is stricter.",
)
_SCENES = "Also join different frames of one scene, to thin bursts and video."


def _or_nothing(kind: click.ParamType) -> Any:
    """A type that also takes empty text, which turns off an option of a recipe."""
    return lambda text: text and kind(text)


# `review` takes these options of `select` too.
_choosing = together(
    _query,
    click.option(
        "--audit", metavar="TABLE", help="Drop the rows that this audit flags, and offer its columns to --where."
    ),
    click.option("--where", metavar="SQL", help='Keep the rows that meet this condition, such as "quality >= 45".'),
    click.option(
        "--object-rows/--no-object-rows",
        default=None,
        help="Keep or drop an image's rows together, as its boxes.  [default: if they differ in coordinates]",
    ),
    click.option("--distinct/--no-distinct", default=None, help="Keep one of each set of exact copies."),
    click.option(
        "--near-distinct/--no-near-distinct", default=None, help="Keep the best of each group of near-duplicates."
    ),
    click.option("--not-like", metavar="SCORES", multiple=True, help="Drop copies of this table's images. Repeatable."),
    _similarity,
    click.option("--scenes/--no-scenes", default=None, help=_SCENES),
    click.option("--top", metavar="N|P%", help="Keep the best N, or P percent, of what is left."),
    _by,
    click.option("--lowest/--no-lowest", default=None, help="Count low values of --by as best."),
    click.option(
        "--per",
        metavar="COLUMN",
        multiple=True,
        help="Apply --top within each group of a column, or each `folder`. Repeatable.",
    ),
    click.option(
        "--diverse/--no-diverse", default=None, help="Have --top cover what the images show. It needs semantic vectors."
    ),
    click.option("--leave", metavar="SPLITS", help="Keep the rows of these splits as they are, such as val,test."),
)
_exporting = together(
    click.option(
        "--split", metavar="TRAIN,VAL[,TEST]", help="Split the kept rows by these shares. Copies stay together."
    ),
    click.option("--group-by", metavar="COLUMN", help="With --split, rows that share this value share a split."),
    click.option("--seed", metavar="N", type=int, help="With --split, draw another split.  [default: 0]"),
    click.option(
        "--format",
        type=click.Choice(PATH_FORMATS),
        help="What to write.  [default: csv or txt by OUTPUT's extension, or else parquet]",
    ),
    click.option(
        "--resize", metavar="PIXELS", type=_or_nothing(COUNT), help="Shrink larger images to this short side."
    ),
    click.option(
        "--with-bytes/--no-with-bytes",
        default=None,
        help="Add each image's bytes to the table, as the column `content`.",
    ),
    click.option(
        "--link/--no-link", default=None, help="With --format folder, link to the photos in place of copying them."
    ),
    click.option("--shard-size", type=COUNT, default=SHARD_SIZE, help="The most photos in a WebDataset shard."),
    click.option(
        "--dropped",
        metavar="OUTPUT",
        help="Write the other rows here, each with its `reason` and the clauses it `failed`.",
    ),
    click.option(
        "--recipe", metavar="FILE.toml", help='Read options from this file. Those given here win, and "" unsets one.'
    ),
)


def _given(options: dict[str, Any]) -> dict[str, Any]:
    """The options that are on the command line, which alone win over a recipe's."""
    source = click.get_current_context().get_parameter_source
    return {name: value for name, value in options.items() if source(name) is ParameterSource.COMMANDLINE}


@click.command()
@click.argument("scores")
@click.argument("output")
@_choosing
@click.option(
    "--decisions",
    metavar="FILE",
    help="A file of `path` and `label`: keep, drop or a new class. It overrules the rest.",
)
@_exporting
@click.option("--save-recipe", metavar="FILE.toml", help="Write the options to this file, for --recipe.")
@click.option("--overwrite/--no-overwrite", default=None, help="Replace an output that exists.")
def select(scores: str, output: str, **options: Any) -> None:
    """Export the rows of SCORES that you want to train on.

    OUTPUT is a table, a folder of images, WebDataset shards or a list. A row whose status is not ok is never kept.
    """
    from qa_udfs.commands import select as command
    from qa_udfs.curation.selection.options import Selection

    command.select(scores, output, Selection.of(_given(options)))


@click.command()
@click.argument("scores")
@click.argument("decisions", metavar="DECISIONS.csv")
@_choosing
@_exporting
@click.option("--sample", type=click.IntRange(20), metavar="N", help="Show about N rows at most.  [default: 20000]")
@serving
def review(scores: str, decisions: str, sample: int | None, port: int, browser: bool, **options: Any) -> None:
    """Look at what a selection keeps and drops in the browser, and overrule it.

    Every click is saved at once in DECISIONS.csv, and a second start resumes. Nothing is exported: the page shows the
    `select` command that does so, with these options and your decisions.
    """
    from qa_udfs.commands import review as command

    command.review(scores, decisions, _given(options), sample=sample, port=port, browser=browser)


@click.command()
@click.argument("scores")
@click.argument("statement", metavar="[SQL]", required=False)
@_query
@click.option(
    "--format",
    type=click.Choice(["table", "csv", "json", "jsonl"]),
    default="table",
    help="How to print the result. json and jsonl both give one object a line.",
)
def sql(scores: str, statement: str | None, query: tuple[str, ...], format: str) -> None:
    """Run a Spark SQL query over the view `scores`. Without one, open a prompt, or read queries from a pipe."""
    from qa_udfs.commands import sql as command

    command.sql(scores, statement, format, query)


@click.command()
@click.argument("scores")
@click.argument("out", metavar="OUT.html", type=click.Path(path_type=Path))
@_query
@click.option("--audit", metavar="TABLE", help="Show the surest suspects of this audit.")
@_by
@click.option(
    "--per", metavar="COLUMN", multiple=True, help="Also show the cut for each value of this column. Repeatable."
)
@click.option(
    "--no-duplicates",
    is_flag=True,
    help="Skip the search for near-duplicates, which is most of the time on a large table.",
)
@_similarity
@overwrite
def report(scores: str, out: Path, no_duplicates: bool, similarity: float, **options: Any) -> None:
    """Write a self-contained HTML report on SCORES, with a slider for choosing a cut."""
    from qa_udfs.commands import report as command

    if no_duplicates and similarity != DEFAULT_SIMILARITY:
        warn_idle("--similarity", "--no-duplicates skips the search")
    command.report(scores, out, similarity=None if no_duplicates else similarity, **options)


@click.command()
@click.argument("scores")
@click.argument("output")
@click.option("--against", metavar="SCORES", help="List the copies of this table's images instead, such as a test set.")
@_similarity
@click.option("--scenes", is_flag=True, help=_SCENES)
@_table_format
@overwrite
def duplicates(scores: str, output: str, similarity: float, scenes: bool, **options: Any) -> None:
    """Find the near-duplicates in SCORES, and mark the best of each group."""
    from qa_udfs.commands import duplicates as command

    command.duplicates(scores, output, Threshold(similarity, scenes), **options)


@click.command()
@click.argument("scores")
@click.argument("output")
@click.option(
    "--label-col",
    metavar="COLUMN",
    help="The classes: a column, `top-folder`, or `folder` for the one that holds each image.  [default: detected]",
)
@click.option(
    "--caption-col",
    metavar="COLUMN",
    help="The captions: a column, or `.txt` for the file beside each image.  [default: detected]",
)
@click.option("--checks", metavar="NAMES", default=",".join(CHECKS), help="What to judge, separated by commas.")
@_table_format
@overwrite
def audit(scores: str, output: str, **options: Any) -> None:
    """Find wrong labels, off-topic images and wrong captions in SCORES, from its semantic vectors.

    OUTPUT has a row for each row of SCORES. Give it to `report` and `select` as --audit.
    """
    from qa_udfs.commands.audit import audit_command

    audit_command(scores, output, **options)


COMMANDS = (select, review, sql, report, duplicates, audit)
