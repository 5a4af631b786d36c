"""Results go to stdout; progress and messages go to stderr. Users' text is never markup."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from unicodedata import east_asian_width

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """`text` with anything that a terminal would obey written as an escape."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def say(message: str) -> None:
    print(printable(message), file=sys.stderr, flush=True)


def warn_idle(option: str, reason: str) -> None:
    """Say that an option was given where it has no effect."""
    say(f"warning: {option} does nothing here: {reason}")


def show(line: str = "") -> None:
    print(printable(line))


def show_table(header: Sequence[str], rows: Iterable[Sequence[Any]], *, number: str = ".6g") -> None:
    print(*table_lines(header, rows, number=number), sep="\n")


def table_lines(header: Sequence[str], rows: Iterable[Sequence[Any]], *, number: str = ".6g") -> list[str]:
    """Aligned columns, numbers to the right. Nothing is cut short, so that paths can be copied."""
    values = [header, *rows]
    cells = [[_cell(value, number) for value in row] for row in values]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    numeric = [any(isinstance(value, int | float) for value in column) for column in zip(*values, strict=True)]
    lines = []
    for row in cells:
        gaps = (" " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True))
        padded = (gap + cell if right else cell + gap for cell, gap, right in zip(row, gaps, numeric, strict=True))
        lines.append("  ".join(padded).rstrip())
    return lines


@contextmanager
def progress(what: str, total: int, done: Callable[[], int]) -> Iterator[None]:
    """A bar that polls `done`, if stderr is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    class Polling(Progress):
        def get_renderables(self) -> Any:
            for task in self.task_ids:
                self.update(task, completed=min(done(), total))
            return super().get_renderables()

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Polling(*columns, console=Console(stderr=True), transient=True, refresh_per_second=2) as bar:
        bar.add_task(what, total=total)
        yield


def _cell(value: Any, number: str) -> str:
    return "" if value is None else format(value, number) if isinstance(value, float) else printable(str(value))


def _width(text: str) -> int:
    return sum(2 if east_asian_width(character) in "WF" else 1 for character in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
