"""The command that finds near-duplicates, and the options that it shares with `select`."""

from typing import Any

import click

from qa_udfs.cli.options import overwrite
from qa_udfs.curation.duplicates.threshold import DEFAULT_SIMILARITY, LEAST_SIMILARITY, Threshold
from qa_udfs.curation.exports.registry import EXPORT_FORMATS, PATH_FORMATS

similarity = click.option(
    "--similarity",
    type=click.FloatRange(LEAST_SIMILARITY, 1),
    default=DEFAULT_SIMILARITY,
    help="How alike two images must be to count as copies. Higher is stricter.",
)

scenes = click.option(
    "--scenes", is_flag=True, help="Also join different frames of one scene, to thin bursts and video."
)


@click.command()
@click.argument("scores")
@click.argument("output")
@click.option("--against", metavar="SCORES", help="List the copies of this table's images instead, such as a test set.")
@similarity
@scenes
@click.option(
    "--format",
    type=click.Choice([name for name in PATH_FORMATS if EXPORT_FORMATS[name].has_columns]),
    help="What to write.  [default: csv by OUTPUT's extension, or else parquet]",
)
@overwrite
def duplicates(scores: str, output: str, similarity: float, scenes: bool, **options: Any) -> None:
    """Find the near-duplicates in SCORES, and mark the best of each group."""
    from qa_udfs.commands import duplicates as command

    command.duplicates(scores, output, Threshold(similarity, scenes), **options)


COMMANDS = (duplicates,)
