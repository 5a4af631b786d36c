"""Work out the structure of a list of images that is saved as text: its delimiter, its header and its first row."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from qa_udfs.inputs.file_kinds import IMAGE_EXTENSIONS, is_image_name
from qa_udfs.inputs.image_values import is_encoded
from qa_udfs.inputs.lists.resolving import PathResolver
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.text.cells import split_cells
from qa_udfs.text.dialects import Dialect, Escapes, Line, stated_delimiter
from qa_udfs.text.row_likeness import CellKind, cell_kind

Exists = Callable[[str], bool]  # whether a cell is an image, or names a file that exists

WHOLE_LINE, SPACES = "", " "
HEAD_LINES = 60
_TITLE_LINES = 30  # at most
_CELLS_REMEMBERED = 4096

_PATH_HEADER = re.compile(r"(image|img|photo|picture|file)s?_?(path|name|file|filename|id)?s?|paths?|id|_source")
_ENDINGS = "|".join(IMAGE_EXTENSIONS)
# ImageNet's `a.jpg 3`, and CUB's `3 a.jpg`.
_NAME_FIRST = re.compile(rf"(?i)(.*?\.(?:{_ENDINGS}))\s+(.*)")
_NAMES = re.compile(rf"(?i)(\S.*?\.(?:{_ENDINGS}))(?:\s+|$)")  # of a pair, each of which may have spaces in it
_NUMBER_FIRST = re.compile(r"([-+]?[\d.]+)\s+(.*)")


class Fit(NamedTuple):
    """The evidence for a structure, strongest kind first. Higher is better."""

    real: int = 0  # rows that name a real file
    header_fits: bool = False  # the header has a usual name for paths, and most rows have its several columns
    named: int = 0  # rows that have an image's name
    header_is_usual: bool = False
    header_is_wide: bool = False
    as_wide: int = 0  # rows as wide as the header
    columns: int = 0  # negative where fewer are likelier


@dataclass(frozen=True)
class ListStructure:
    names: list[str]  # of the columns
    first_line: int  # the number of the first line that holds a row
    header: list[str] | None  # as it stands in the file, where joined files repeat it
    fit: Fit


def split_lines(
    text: Iterable[str], delimiter: str, escapes: Escapes = Escapes.NOWHERE, *, strict: bool = True
) -> Iterator[Line]:
    """Split lines into cells. `delimiter` is a CSV delimiter, WHOLE_LINE for one path a line, or SPACES."""
    if delimiter not in (WHOLE_LINE, SPACES):
        lines = split_cells(text, Dialect(delimiter, escapes), strict=strict)
        yield from (line for line in lines if line.number > 1 or not stated_delimiter(delimiter.join(line.cells)))
        return
    for number, line in enumerate(text, 1):
        line = line.strip()
        if len(line) > 1 and line[0] == line[-1] == '"':  # Windows' "Copy as path"
            line = line[1:-1]
        if not line or line.startswith("# ") or (line.startswith("#") and not is_image_name(line)):
            continue
        cells = [line]
        if delimiter == SPACES and (match := _NAME_FIRST.fullmatch(line)) and not is_image_name(match[2]):
            cells = [match[1], *match[2].split()]
        elif delimiter == SPACES and match:
            cells = _NAMES.findall(line)
        elif delimiter == SPACES:
            cells = list(match.groups()) if (match := _NUMBER_FIRST.fullmatch(line)) else line.split()
        yield Line(number, cells)


def existence_test(location: Location, under_root: Callable[[str], list[str]] | None = None) -> Exists:
    """The test for the list at `location`. It looks for local files, and asks `under_root` for those below `--root`."""
    resolver = PathResolver()

    @lru_cache(_CELLS_REMEMBERED)
    def exists(cell: str) -> bool:
        if is_encoded(cell) or (under_root and cell and "\0" not in cell and under_root(cell)):
            return True
        if not location.is_local or not Location(cell).is_local or not cell or "\0" in cell:
            return False
        file = resolver.resolve(cell, location)
        return isinstance(file, LocalPath) and os.path.isfile(file.path)  # noqa: PTH113

    return exists


def infer_structure(lines: Sequence[Line], exists: Exists, image_col: str | None, *, plain: bool) -> ListStructure:
    """The header and first row of a list, from its first `lines` and some later ones, as one delimiter splits them.

    A `plain` file, such as a .txt, is more likely to have one name a line than columns.
    """

    def is_header(line: Line) -> bool:
        plain_names = (re.sub(r"[\s-]+", "_", cell.lower()) for cell in line.cells)
        named = image_col and image_col.lower() in map(str.lower, line.cells)
        return bool(named or any(map(_PATH_HEADER.fullmatch, plain_names)))

    # Where few cells have an image's extension, the images may be named by their ids.
    named, real = (sum(any(map(test, line.cells)) for line in lines) for test in (_names_image, exists))
    names_image = _names_image if named >= max(real, 1) else exists
    first = next((n for n, line in enumerate(lines) if any(map(names_image, line.cells))), None)
    column = 0 if first is None else [*map(names_image, lines[first].cells)].index(True)
    if first:
        below_header = next((n + 1 for n in range(first) if is_header(lines[n])), 0)
        first = _first_row(lines, below_header, first, column)
    before = range(len(lines) if first is None else first)
    width = len(_filled(lines[first or 0].cells)) if lines else 0
    full = [n for n in before if sum(map(bool, lines[n].cells)) >= max(2, width - 1)]
    known = [n for n in before if is_header(lines[n])]
    at = next((n for n in known if n in full), known[0] if known else None)
    if at is None and width > 1:
        at = next((n for n in full if not (plain and any("/" in cell for cell in lines[n].cells))), None)
    elif at is None and not plain and first:
        at = first - 1

    if at is not None:
        header, start = lines[at].cells, at + 1
        names = _filled(header)
    else:
        # Lines above the first image are a title, unless they look like paths too.
        paths = (n for n in before if width == 1 and ("/" in lines[n].cells[0] or exists(lines[n].cells[0])))
        start = 0 if first is None else next(paths, first)
        header, names = None, [""] * max((len(_filled(line.cells)) for line in lines[start:]), default=1)
        names[column] = image_col or "path"
    body = [line.cells for line in lines[start:]]
    as_wide = sum(len(_filled(cells)) <= len(names) <= len(cells) for cells in body)
    fit = Fit(
        real=sum(any(map(exists, cells)) for cells in body),
        header_fits=bool(known) and len(names) > 1 and 2 * as_wide > len(body),
        named=sum(any(map(_names_image, cells)) for cells in body),
        header_is_usual=bool(known),
        header_is_wide=at is not None and len(names) > 1 and (first is not None or not plain),
        as_wide=as_wide,
        columns=-len(names) if plain else len(names),
    )
    return ListStructure(names, lines[start].number if start < len(lines) else len(lines) + 2**31, header, fit)


def widened(structure: ListStructure, lines: Iterable[Line]) -> ListStructure:
    """A list without a header has as many columns as the widest of all its `lines`."""
    if structure.header:
        return structure
    width = len(structure.names)
    for number, cells in lines:
        if len(cells) > width and number >= structure.first_line:
            width = max(width, len(_filled(cells)))
    return replace(structure, names=structure.names + [""] * (width - len(structure.names)))


def _first_row(lines: Sequence[Line], start: int, first_image: int, column: int) -> int:
    """Lines above the first known image are rows too if they are like it, or are too many for a title."""
    is_late = first_image - start > _TITLE_LINES
    model = lines[first_image - is_late].cells
    if column >= len(model) or not (is_late or cell_kind(model[column]) is CellKind.ID):
        return first_image
    kind = cell_kind(model[column])
    alike = (n for n in range(start, first_image) if kind in map(cell_kind, lines[n].cells[column : column + 1]))
    return next((n for n in alike if len(lines[n].cells) >= len(model)), first_image)


def _names_image(cell: str) -> bool:
    return is_image_name(cell) or is_encoded(cell)


def _filled(cells: list[str]) -> list[str]:
    """The cells without the empty ones that a spreadsheet pads a row with."""
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]
