"""Options that several commands share."""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar

import click

from qa_udfs.imaging.status import DEFAULT_LIMITS
from qa_udfs.inputs.formats import INPUT_FORMATS

T = TypeVar("T")
Decorator = Callable[[Any], Any]

POSITIVE = click.FloatRange(0, min_open=True)
COUNT = click.IntRange(1)
SIZE = click.IntRange(32)
_INPUT_FORMATS = [name for name in INPUT_FORMATS if name != "catalog"]  # that one is written as table:NAME


def together(*decorators: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def pick(kind: type[T], values: dict[str, Any], **more: Any) -> T:
    """The dataclass `kind`, filled from the options that share its fields' names."""
    shared = {each.name: values[each.name] for each in fields(kind) if each.name in values}  # type: ignore[arg-type]
    return kind(**(shared | more))


overwrite = click.option("--overwrite", is_flag=True, help="Replace an output that exists.")

serving = together(
    click.option(
        "--port",
        type=click.IntRange(0, 65535),
        default=0,
        help="The port to serve on, at 127.0.0.1. 0 takes a free one.",
    ),
    click.option("--browser/--no-browser", default=True, help="Open the page, as well as printing its address."),
)

reading = together(
    click.option(
        "--input-format", type=click.Choice(_INPUT_FORMATS), help="What INPUT is. It is detected if not given."
    ),
    click.option("--exclude", metavar="GLOB", multiple=True, help="Skip files and folders that match. Repeatable."),
    click.option("--include-hidden", is_flag=True, help="Read hidden, trash and thumbnail folders too."),
    click.option("--root", metavar="FOLDER", help="The folder that a list's relative paths or bare ids lie under."),
    click.option(
        "--companions",
        metavar="FOLDER",
        multiple=True,
        help="A folder in INPUT whose files belong to the image of the same name, and get no rows. Repeatable.",
    ),
    click.option(
        "--guess-companions/--no-guess-companions",
        default=None,
        help="Give no rows to images that look like the masks or partners of others.  [default: on; off in ingest]",
    ),
    click.option(
        "--named-splits/--no-named-splits",
        default=None,
        help="Take a folder or archive that is named like a split for one.  [default: if those beside it agree]",
    ),
    click.option("--image-col", metavar="COLUMN", help="The column of a table that holds the images or their paths."),
    click.option("--key-col", metavar="COLUMN", help="The column of a table that names its rows."),
    click.option(
        "--min-side",
        type=COUNT,
        default=DEFAULT_LIMITS.min_side,
        help="An image with a side of fewer pixels gets the status too_small.",
    ),
    click.option(
        "--max-megapixels",
        type=POSITIVE,
        default=DEFAULT_LIMITS.max_megapixels,
        help="A larger image gets the status too_large.",
    ),
    click.option(
        "--max-megabytes",
        type=POSITIVE,
        default=DEFAULT_LIMITS.max_megabytes,
        help="A larger file gets the status too_large.",
    ),
    click.option(
        "--timeout",
        type=POSITIVE,
        default=DEFAULT_LIMITS.timeout,
        help="An image that takes more seconds gets the status unreadable.",
    ),
)
