"""Write the reference of the commands and of the Python functions from the code: python -m scripts.write_reference"""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import qa_udfs
from qa_udfs.cli import cli
from qa_udfs.spark import api

FOLDER = Path(__file__).parent.parent / "docs/reference"
_NOTICE = "<!-- `make docs` writes this page from the code. Edit the help texts and docstrings there. -->"
_LONGEST_LINE = 110


def pages() -> dict[Path, str]:
    return {FOLDER / "commands.md": _commands_page(), FOLDER / "python.md": _python_page()}


def _commands_page() -> str:
    summaries = [[f"[`{name}`](#{name})", each.get_short_help_str(200)] for name, each in cli.commands.items()]
    return _page(
        "# Commands",
        "`qa-udfs COMMAND --help` prints the same, and `qa-udfs --version` prints the version. Each command is also"
        " a script in `jobs/`, for [spark-submit](../cluster.md).",
        _table(["command", "what it does"], summaries),
        *(part for name, command in cli.commands.items() for part in _command(name, command)),
    )


def _command(name: str, command: click.Command) -> list[str]:
    usage = " ".join(["qa-udfs", name, *command.collect_usage_pieces(click.Context(command))])
    options = [_option(each) for each in command.params if isinstance(each, click.Option)]
    table = [_table(["option", "what it does", "default"], options)] if options else []
    return [f"## {name}", f"```text\n{usage}\n```", inspect.cleandoc(command.help or ""), *table]


def _option(option: click.Option) -> list[str]:
    names = " / ".join(option.opts + option.secondary_opts)
    if isinstance(option.type, click.Choice):
        names += " " + "|".join(map(str, option.type.choices))
    elif not option.is_flag:
        names += " " + (option.metavar or option.type.name.split()[0].upper())
    text, _, described = (option.help or "").removesuffix("]").partition("  [default: ")
    return [f"`{names}`", text, described or _default(option)]


def _default(option: click.Option) -> str:
    if option.required:
        return "required"
    if option.secondary_opts and isinstance(option.default, bool):
        return f"`{(option.opts if option.default else option.secondary_opts)[0]}`"
    return f"`{option.default}`" if type(option.default) in (int, float, str) else ""


def _python_page() -> str:
    public = {name: getattr(qa_udfs, name) for name in qa_udfs.__all__} | {"features": api.features}
    functions_first = sorted(public.items(), key=lambda item: inspect.isclass(item[1]))
    return _page(
        "# Python and SQL functions",
        "These are the public names of the package `qa_udfs`. [SQL and Python](../sql.md) has examples.",
        *(
            part
            for name, value in functions_first
            for part in (f"## {name}", f"```text\n{_declaration(name, value)}\n```", inspect.getdoc(value) or "")
        ),
    )


def _declaration(name: str, value: Callable[..., Any]) -> str:
    if isinstance(value, type) and issubclass(value, Exception):
        return f"class qa_udfs.{name}({', '.join(each.__name__ for each in value.__mro__[1:-2] if _is_known(each))})"
    parameters = [each.replace(annotation=each.empty) for each in inspect.signature(value).parameters.values()]
    listed = str(inspect.Signature(parameters)).replace(repr(qa_udfs.Limits()), "Limits()")
    if len(line := f"qa_udfs.{name}{listed}") <= _LONGEST_LINE:
        return line
    return f"qa_udfs.{name}(\n    {listed[1:-1]}\n)"


def _is_known(kind: type) -> bool:
    return kind.__module__ == "builtins" or kind.__name__ in qa_udfs.__all__


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = (" | ".join(re.sub(r"\|", r"\\|", cell) for cell in row) for row in (header, ["---"] * len(header), *rows))
    return "\n".join(f"| {line} |" for line in lines)


def _page(*parts: str) -> str:
    return "\n\n".join([_NOTICE, *parts]) + "\n"


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
