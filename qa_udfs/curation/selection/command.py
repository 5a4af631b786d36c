"""The `select` command that a page or another command offers, ready to paste."""

import re
import shlex
from collections.abc import Mapping
from typing import Any

from qa_udfs.curation.exports.registry import EXPORT_FORMATS
from qa_udfs.storage.locations import Location


def export_format(options: Mapping[str, Any]) -> str:
    """The format that the command writes. It holds the images, unless the `options` ask for a table or a list."""
    return options.get("format") or ("parquet" if options.get("with-bytes") else "folder")


def select_command(table: str, options: Mapping[str, Any]) -> str:
    """`options` are as in a recipe, and come last. The command replaces its own output, so it can be run again.

    The output is named after the table, so that it replaces neither the table nor another table's export.
    """
    format = export_format(options)
    name = re.sub(r"[^\w.]+", "-", Location(table).name.removesuffix(".parquet")).strip("-.") or "scores"
    output = f"{name}-selected" + f".{format}" * EXPORT_FORMATS[format].is_file
    words = option_words({"format": format, "overwrite": True, **options})
    return shlex.join(["qa-udfs", "select", table, output, *words])


def option_words(options: Mapping[str, Any]) -> list[str]:
    """`options`, by their long names, as a command line gives them."""
    words = []
    for key, value in options.items():
        for each in value if isinstance(value, list | tuple) else [value]:
            words += [f"--{'' if each else 'no-'}{key}"] if isinstance(each, bool) else [f"--{key}", str(each)]
    return words
