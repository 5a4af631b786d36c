"""Split CSV text into rows, in the dialects that spreadsheets, Spark and pandas write.

Python's `csv` cannot do this. It lacks Spark's escapes, and it lets a stray quotation mark swallow rows in silence.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from functools import cache
from itertools import islice
from typing import NamedTuple

from qa_udfs.errors import InputError
from qa_udfs.text.row_likeness import hides_rows

_SPARK_PART = re.compile(r"part-\d{5,}\b.*")
_ROWS_MEASURED = 60
# Dialects are tried side by side, so many rows at a time. One that has this many more oddities than another is out.
_ROWS_A_ROUND, _HOPELESS = 1000, 100


class Line(NamedTuple):
    number: int
    cells: list[str]


class Escapes(Enum):
    """Where a backslash escapes the next character."""

    NOWHERE = "spreadsheets, and pandas by default"
    IN_QUOTES = "Spark"
    EVERYWHERE = "pandas with an escapechar"


class Dialect(NamedTuple):
    delimiter: str
    escapes: Escapes = Escapes.NOWHERE
    is_doubtful: bool = False  # whether its backslashes, which are kept, could all be escapes too


class _Row(NamedTuple):
    line: Line
    oddities: int = 0  # things that a writer of the dialect would not have written
    fault: str | None = None  # why the row cannot be trusted


def csv_rows(text: Iterable[str], dialect: Dialect, *, skip_spaces: bool = True, strict: bool = True) -> Iterator[Line]:
    """Every row as it was saved, with the number of its last line. `skip_spaces` drops those that start a cell.

    A quotation mark that swallows rows raises InputError. Unless `strict`, those lines are split as if it were text.
    """
    for row in _Parser(dialect, skip_spaces).rows(text):
        if row.fault and strict:
            raise InputError(row.fault)
        yield row.line


def stated_delimiter(first_line: str) -> str | None:
    """The delimiter that Excel's line `sep=;` names."""
    match = re.fullmatch(r'(?i)\ufeff?"?sep=([\t;,|])"?[\t;,|]*\s*', first_line)
    return match[1] if match else None


def detect_dialect(text: Callable[[], Iterable[str]], delimiter: str, file_name: str = "") -> Dialect:
    """The dialect in which the whole file has the fewest oddities. Each call of `text` gives its lines anew."""
    if not any("\\" in line for line in text()):
        return Dialect(delimiter)
    start = islice(csv_rows(text(), Dialect(delimiter), strict=False), _ROWS_MEASURED)
    width = max((len(cells) for _, cells in start if "\\" not in "".join(cells)), default=None)
    # Of dialects that fit equally well, the earlier one wins.
    order = [Escapes.NOWHERE, Escapes.EVERYWHERE]
    order.insert(0 if _SPARK_PART.fullmatch(file_name) else 2, Escapes.IN_QUOTES)
    readings = {each: _Parser(Dialect(delimiter, each), True).rows(text()) for each in order}
    counts, has_more = dict.fromkeys(order, 0), True
    while has_more and len(readings) > 1:
        has_more = False
        for escapes, rows in readings.items():
            for (_, cells), oddities, fault in islice(rows, _ROWS_A_ROUND):
                counts[escapes] += oddities + bool(fault) + (width not in (None, len(cells)))
                has_more = True
        fewest = min(counts[each] for each in readings)
        readings = {each: rows for each, rows in readings.items() if counts[each] < fewest + _HOPELESS}
    best = min(readings, key=counts.__getitem__)
    is_tied = Escapes.EVERYWHERE in readings and counts[Escapes.EVERYWHERE] == counts[best]
    return Dialect(delimiter, best, best is Escapes.NOWHERE and is_tied)


class _Parser:
    def __init__(self, dialect: Dialect, skip_spaces: bool) -> None:
        self._delimiter, self._escapes, self._skip_spaces = dialect.delimiter, dialect.escapes, skip_spaces
        patterns = _patterns(dialect.delimiter, dialect.escapes, skip_spaces)
        self._opening, self._quoted, self._bare, self._escaped, self._regular_line, self._regular_cell = patterns

    def rows(self, text: Iterable[str]) -> Iterator[_Row]:
        lines, escapes_all = iter(text), self._escapes is Escapes.EVERYWHERE
        number = 0
        for line in lines:
            number += 1
            if '"' not in line and not (escapes_all and "\\" in line):
                yield _Row(Line(number, self._split(line)))
            elif self._regular_line.fullmatch(line):
                cells = self._regular_cell.findall(self._delimiter + line)
                yield _Row(Line(number, [self._unescaped(inside) if inside else bare for inside, bare in cells]))
            else:
                taken = [line]
                row = self._row(taken, lines, number)
                if row.fault:
                    yield from (row._replace(line=Line(n, self._split(each))) for n, each in enumerate(taken, number))
                else:
                    yield row
                number += len(taken) - 1

    def _unescaped(self, inside: str) -> str:
        if self._escapes is Escapes.NOWHERE or "\\" not in inside:
            return inside.replace('""', '"')
        return re.sub(f'{self._escaped.pattern}|"(")', lambda match: match[1] or match[2], inside)

    def _split(self, line: str) -> list[str]:
        cells = line.rstrip("\r\n").split(self._delimiter)
        if cells == [""]:
            return []
        return [cell.lstrip(" ") for cell in cells] if self._skip_spaces and " " in line else cells

    def _row(self, taken: list[str], lines: Iterator[str], number: int) -> _Row:
        """The row that starts with the one line in `taken`. Any further `lines` that it needs are added there."""
        cells: list[str] = []
        at, oddities, has_bare, broken = 0, 0, False, []

        def read(pattern: re.Pattern[str]) -> str:
            """From `at` to the end of the pattern, which may take in the ends of lines."""
            nonlocal at
            pieces = []
            while match := pattern.match(taken[-1], at):
                pieces.append(match[0])
                at = match.end()
                if at < len(taken[-1]) or not match[0].endswith(("\n", "\r")) or not (more := next(lines, "")):
                    break
                taken.append(more)
                at = 0
            return "".join(pieces)

        while True:
            first, inside = len(taken) - 1, None
            if opening := self._opening.match(taken[-1], at):
                at = opening.end()
                inside = read(self._quoted)
                is_closed, at = taken[-1].startswith('"', at), at + 1
                rest = read(self._bare) if is_closed else ""
                if not is_closed or (rest.strip() and len(taken) - 1 > first):
                    return _Row(Line(number, []), 1, _NEVER_CLOSED.format(number + first))
                if len(taken) - 1 > first:
                    broken.append((number + first, len(cells), inside))
                oddities += self._escapes is Escapes.IN_QUOTES and '""' in self._escaped.sub("", inside)
            else:
                rest, has_bare = read(self._bare), True
            cell, odd = self._cell(inside, rest)
            cells.append(cell)
            oddities += odd
            if not taken[-1].startswith(self._delimiter, at):
                break
            at += 1
        last = number + len(taken) - 1
        # Where every cell is quoted, each row would bring quotation marks of its own, and so cannot hide.
        for start, column, inside in broken if has_bare or len(cells) == 1 else ():
            if hides_rows(inside, cells, column, self._delimiter, is_spaced=f'{self._delimiter} "' in taken[0]):
                return _Row(Line(number, []), 1, _HIDES_ROWS.format(start, last))
        return _Row(Line(last, cells), oddities)

    def _cell(self, inside: str | None, rest: str) -> tuple[str, int]:
        """A cell's text and its oddities, from what lies `inside` its quotation marks and the `rest` after them."""
        odd = 0
        if self._escapes is Escapes.EVERYWHERE and "\\" in rest:
            odd, rest = bool(re.search(r'["\\]', self._escaped.sub("", rest))), self._escaped.sub(r"\1", rest)
        elif '"' in rest:
            odd = 1
        if inside is None:
            return rest.lstrip(" ") if self._skip_spaces else rest, odd
        odd += self._escapes is not Escapes.NOWHERE and "\\" in self._escaped.sub("", inside)
        inside = self._unescaped(inside)
        # In `"Stop" she said`, the marks are part of the text.
        return (f'"{inside}"{rest}', odd + 1) if rest.strip() else (inside, odd)


_NEVER_CLOSED = "line {}: a quotation mark is never closed, and would hide the rows after it; close it or delete it"
_HIDES_ROWS = (
    "line {}: a quotation mark is never closed in its row, and the lines up to {} look like rows inside it; close it or"
    " delete it. If they are one cell, put every cell of that row in quotation marks"
)


@cache
def _patterns(delimiter: str, escapes: Escapes, skip_spaces: bool) -> tuple[re.Pattern[str], ...]:
    """An opening quotation mark, the text after one, bare text, an escape, and a regular line and a cell of it.

    A regular line is a whole row without oddities, as nearly all are, and is split in one step.
    """
    mark, spaces = re.escape(delimiter), " *+" if skip_spaces else ""
    inside = r'(?:[^"]++|"")*+' if escapes is Escapes.NOWHERE else r'(?:[^"\\]++|\\["\\])*+'
    bare = rf'[^"{mark}\r\n\\]*+' if escapes is Escapes.EVERYWHERE else rf'[^"{mark}\r\n]*+'
    cell = f'{spaces}(?:"({inside})"|({bare}))'
    patterns = (
        f'{spaces}"',
        r'(?:[^"]++|"")*+' if escapes is Escapes.NOWHERE else r'(?s)(?:[^"\\]++|\\.|"")*+',
        rf"(?s)(?:[^{mark}\r\n\\]++|\\\r\n|\\.?)*+" if escapes is Escapes.EVERYWHERE else rf"[^{mark}\r\n]*+",
        rf'\\([\\"{mark}\r\n])' if escapes is Escapes.EVERYWHERE else r'\\([\\"])',
        rf"{cell}(?:{mark}{cell})*[\r\n]*",
        mark + cell,
    )
    return tuple(map(re.compile, patterns))
