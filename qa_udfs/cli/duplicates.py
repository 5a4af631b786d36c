"""The command that finds near-duplicates, and the option that it shares with `select`."""

import click

from qa_udfs.curation.duplicates.strictness import DEFAULT_SIMILARITY, LEAST_SIMILARITY

similarity = click.option(
    "--similarity",
    type=click.FloatRange(LEAST_SIMILARITY, 1),
    default=DEFAULT_SIMILARITY,
    help="How alike two images must be to count as copies. Higher is stricter.",
)

COMMANDS: tuple[click.Command, ...] = ()
