"""The formats of a list of images: CSV, Excel, JSON, JSON Lines or one path a line, however it was saved."""

import json
import re
import zlib
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

from qa_udfs.errors import InputError
from qa_udfs.inputs.address import SOURCE
from qa_udfs.inputs.columnar.schemas import unique_names
from qa_udfs.inputs.file_kinds import extension
from qa_udfs.inputs.lists import sniffing
from qa_udfs.inputs.lists.evidence import Evidence
from qa_udfs.inputs.lists.sampling import first_found
from qa_udfs.inputs.lists.sniffing import HEAD_LINES, SPACES, WHOLE_LINE, Exists, ListStructure, split_lines
from qa_udfs.storage.locations import Location
from qa_udfs.storage.seekable_gzip import open_unzipped
from qa_udfs.text.cells import read_sheets, without_guard
from qa_udfs.text.decoding import best_reading, sampled_encodings, text_lines, text_stream
from qa_udfs.text.dialects import Dialect, Escapes, Line, csv_rows, detect_dialect

Record = dict[str, Any]

_CLEANED = re.compile(r"^\s|\s$|[\u200b\ufeff]")


class ListFile:
    """An open list. Each call of `records` reads the file from its start, a line at a time."""

    typed = False  # whether values come with their types, and not as text
    has_doubtful_backslashes = False  # whether they are kept, although all of them could be escapes

    def __init__(self, location: Location, encoding: str | None) -> None:
        self.location, self.encoding = location, encoding

    def records(self) -> Iterator[Record]:
        with _as_list_error(self.location):
            yield from self._records()

    def cut(self, keep: Callable[[Record], bool]) -> Iterator[str] | None:
        """Its lines without those of the rows that are not to `keep`, or None if its rows are not lines of text."""
        return None

    def _records(self) -> Iterator[Record]:
        raise NotImplementedError


def detect_list(location: Location, image_col: str | None, exists: Exists) -> ListFile:
    """Detect a list's format. Raises ListError, with the line, where it cannot be read without guessing."""
    with _as_list_error(location):
        with open_unzipped(location) as file:
            possible = sampled_encodings(file)
        if not possible:
            return _Workbook(location, image_col, exists)
        start = "".join(islice(_text(location, possible[0]), 8)).lstrip()
        if start.startswith("path,status,") and '\n"' in start and possible == ["utf-8"] and _is_standard(location):
            return _ExportedCsv(location, "utf-8")
        if Location(f"{location}.sources").exists():
            return _ExportedPaths(location, possible[0])
        if re.match(r'\{\s*"|\[\s*[{"\]]', start) or _format(location) in ("jsonl", "ndjson", "json"):
            return _Json(location, possible[0])
        return _Delimited(location, possible, image_col, exists)


class _Delimited(ListFile):
    def __init__(self, location: Location, possible: list[str], image_col: str | None, exists: Exists) -> None:
        plain = _format(location) not in ("csv", "tsv")
        evidence = Evidence(lambda: _text(location, possible[0]), image_col, exists, plain=plain)
        self._delimiter = delimiter = evidence.best_delimiter()

        def names_found(encoding: str) -> int:
            non_ascii = (line for line in _text(location, encoding) if not line.isascii())
            lines = split_lines(non_ascii, delimiter, strict=False)
            if found := sum(exists(cell) for line in islice(lines, HEAD_LINES) for cell in line.cells):
                return found
            return len(first_found(lines, lambda line: any(exists(cell) for cell in line.cells if not cell.isascii())))

        super().__init__(location, best_reading(possible, names_found))
        dialect = Dialect(delimiter)
        if delimiter not in (WHOLE_LINE, SPACES):
            dialect = detect_dialect(lambda: _text(location, self.encoding), delimiter, location.name)
        self._escapes, self.has_doubtful_backslashes = dialect.escapes, dialect.is_doubtful
        head = list(islice(self._lines(), HEAD_LINES))
        self._structure = evidence.structure(delimiter, head)
        if delimiter != WHOLE_LINE:
            self._structure = sniffing.widened(self._structure, self._lines())

    def cut(self, keep: Callable[[Record], bool]) -> Iterator[str]:
        text, done = _text(self.location, self.encoding), 0
        for line in self._lines():
            own, done = list(islice(text, line.number - done)), line.number  # a cell may hold line breaks
            if all(map(keep, _rows([line], self._structure))):  # a header has no row
                yield from own

    def _lines(self) -> Iterator[Line]:
        return split_lines(_text(self.location, self.encoding), self._delimiter, self._escapes)

    def _odd_names(self) -> dict[int, str]:
        """By line, the names of real files that have what `_lines` cleans away, such as a space at the end."""
        exists = sniffing.existence_test(self.location)
        with open_unzipped(self.location) as file:
            lines = enumerate((line.rstrip(b"\r\n").decode(errors="replace") for line in file), 1)
            return {number: line for number, line in lines if _CLEANED.search(line) and exists(line)}

    def _records(self) -> Iterator[Record]:
        odd = self._odd_names() if (self._delimiter, self.encoding) == (WHOLE_LINE, "utf-8") else {}
        lines = (Line(line.number, [odd[line.number]]) if line.number in odd else line for line in self._lines())
        return _rows(lines, self._structure)


class _Workbook(ListFile):
    def __init__(self, location: Location, image_col: str | None, exists: Exists) -> None:
        super().__init__(location, None)
        with open_unzipped(location) as file:
            sheets = read_sheets(file.read())
        found = (sniffing.infer_structure(each[:HEAD_LINES], exists, image_col, plain=False) for each in sheets)
        self._structure, self._lines = max(zip(found, sheets, strict=True), key=lambda pair: pair[0].fit)
        self._structure = sniffing.widened(self._structure, self._lines)

    def _records(self) -> Iterator[Record]:
        return _rows(self._lines, self._structure)


class _ExportedCsv(ListFile):
    """The CSV that `select` writes. Nothing in it is trimmed, not even a space that ends a name."""

    def _records(self) -> Iterator[Record]:
        with open_unzipped(self.location) as file:
            rows = (line.cells for line in csv_rows(text_stream(file, "utf-8"), Dialect(","), skip_spaces=False))
            header = next(rows)
            lines = (Line(number, row) for number, row in enumerate(rows, 2) if any(row))
            yield from _rows(lines, ListStructure(header, 0, header, sniffing.Fit()))


class _ExportedPaths(ListFile):
    """The text list that `select` writes of a table's keys, with their addresses in a file beside it."""

    typed = True

    def _records(self) -> Iterator[Record]:
        addresses: dict[str, deque[Record]] = defaultdict(deque)
        for record in _Json(Location(f"{self.location}.sources"), "utf-8").records():
            addresses[record["path"].strip()].append(record)
        for line in filter(None, map(str.strip, _text(self.location, self.encoding))):
            yield addresses[line].popleft() if addresses[line] else {"path": line, SOURCE: None}


class _Json(ListFile):
    typed = True

    def _records(self) -> Iterator[Record]:
        for value in self._values():
            yield value if isinstance(value, dict) else {"path": value}

    def _values(self) -> Iterator[Any]:
        for count, (number, line) in enumerate(self._filled()):
            try:
                value = json.loads(line.rstrip().removesuffix(","), strict=False)
            except ValueError as error:
                if count:
                    raise InputError(f"line {number} is not JSON: {error}") from error
                yield from self._document()
                return
            whole = not count and _format(self.location) == "json" and len(list(islice(self._filled(), 2))) == 1
            yield from _listed(value) if whole or isinstance(value, list) else [value]

    def _filled(self) -> Iterator[tuple[int, str]]:
        """The lines that are neither blank nor a comment, with their numbers."""
        lines = enumerate(_text(self.location, self.encoding), 1)
        return ((number, line) for number, line in lines if line.strip() and not line.lstrip().startswith(("#", "//")))

    def _document(self) -> list[Any]:
        try:
            return _listed(json.loads("".join(_text(self.location, self.encoding)), strict=False))
        except json.JSONDecodeError as error:
            raise InputError(f"line {error.lineno} is not JSON: {error.msg}") from error


def _listed(document: Any) -> list[Any]:
    """The rows of a JSON document: itself, or the `images` of a COCO file."""
    if isinstance(document, dict):
        return next((document[name] for name in ("images", "data") if isinstance(document.get(name), list)), [document])
    return document if isinstance(document, list) else [document]


def _rows(lines: Iterable[Line], structure: ListStructure) -> Iterator[Record]:
    def clean(cell: str) -> str:
        return without_guard(cell) if structure.header else cell

    names = unique_names(map(clean, structure.names))
    for number, cells in lines:
        if number < structure.first_line or cells == structure.header:
            continue
        if any(cells[len(names) :]):
            raise InputError(f"line {number} has more cells than the {len(names)} columns; quote any that hold a comma")
        yield {name: clean(cell) or None for name, cell in zip(names, cells + [""] * len(names), strict=False)}


def _is_standard(location: Location) -> bool:
    return detect_dialect(lambda: _text(location, "utf-8"), ",").escapes is Escapes.NOWHERE


def _format(location: str) -> str:
    return extension(location.removesuffix(".gz"))


def _text(location: Location, encoding: str | None) -> Iterator[str]:
    with open_unzipped(location) as file:
        yield from text_lines(file, encoding or "utf-8")


class ListError(InputError):
    """A list cannot be read. The message names its file."""


@contextmanager
def _as_list_error(location: Location) -> Iterator[None]:
    try:
        yield
    except ListError:
        raise
    except (InputError, UnicodeError) as error:
        raise ListError(f"{location}: {error}") from error
    except (OSError, EOFError, zlib.error) as error:
        raise ListError(f"cannot read {location}: {getattr(error, 'strerror', None) or error}") from error
