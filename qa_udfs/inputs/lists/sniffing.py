"""Work out the structure of a list of images that is saved as text: its delimiter, its header and its first row."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from qa_udfs.inputs.file_kinds import IMAGE_EXTENSIONS, is_image_name
from qa_udfs.inputs.image_values import is_encoded
from qa_udfs.inputs.lists.resolving import PathResolver
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.text.cells import Line, split_cells

Exists = Callable[[str], bool]  # whether a cell is an image, or names a file that exists

WHOLE_LINE, SPACES = "", " "
HEAD_LINES = 60

_PATH_HEADER = re.compile(r"(image|img|photo|picture|file)s?_?(path|name|file|filename|id)?s?|paths?|id|_source")
_ENDINGS = "|".join(IMAGE_EXTENSIONS)
# ImageNet's `a.jpg 3`, and CUB's `3 a.jpg`.
_NAME_FIRST = re.compile(rf"(?i)(.*?\.(?:{_ENDINGS}))\s+(.*)")
_NAMES = re.compile(rf"(?i)(\S.*?\.(?:{_ENDINGS}))(?:\s+|$)")  # of a pair, each of which may have spaces in it
_NUMBER_FIRST = re.compile(r"([-+]?[\d.]+)\s+(.*)")


@dataclass(frozen=True)
class ListStructure:
    names: list[str]  # of the columns
    first_line: int  # the number of the first line that holds a row
    header: list[str] | None  # as it stands in the file, where joined files repeat it
    fit: tuple[int, ...]  # the evidence for this structure, strongest kind first; higher is better


def split_lines(text: Iterable[str], delimiter: str) -> Iterator[Line]:
    """Split lines into cells. `delimiter` is a CSV delimiter, WHOLE_LINE for one path a line, or SPACES."""
    if delimiter not in (WHOLE_LINE, SPACES):
        yield from split_cells(text, delimiter)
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

    @cache
    def exists(cell: str) -> bool:
        if is_encoded(cell) or (under_root and cell and "\0" not in cell and under_root(cell)):
            return True
        if not location.is_local or not Location(cell).is_local or not cell or "\0" in cell:
            return False
        file = resolver.resolve(cell, location)
        return isinstance(file, LocalPath) and os.path.isfile(file.path)  # noqa: PTH113

    return exists


def infer_structure(lines: Sequence[Line], exists: Exists, image_col: str | None, *, plain: bool) -> ListStructure:
    """The header and first row of a list, from its first `lines` as one delimiter splits them.

    A `plain` file, such as a .txt, is more likely to have one name a line than columns.
    """

    def is_header(line: Line) -> bool:
        plain_names = (re.sub(r"[\s-]+", "_", cell.lower()) for cell in line.cells)
        named = image_col and image_col.lower() in map(str.lower, line.cells)
        return bool(named or any(map(_PATH_HEADER.fullmatch, plain_names)))

    # Where no cell has an image's extension, the images may be named by their ids.
    names_image = _names_image if any(_names_image(cell) for line in lines for cell in line.cells) else exists
    first = next((n for n, line in enumerate(lines) if any(map(names_image, line.cells))), None)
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
        names[0 if first is None else [*map(names_image, lines[first].cells)].index(True)] = image_col or "path"
    body = [line.cells for line in lines[start:]]
    fit = (
        sum(any(map(exists, cells)) for cells in body),  # rows that name a real file
        sum(any(map(_names_image, cells)) for cells in body),
        bool(known),  # the header has a usual name for paths
        at is not None and len(names) > 1 and (first is not None or not plain),  # a header of several columns
        sum(len(_filled(cells)) <= len(names) <= len(cells) for cells in body),  # rows as wide as the header
        -len(names) if plain else len(names),
    )
    return ListStructure(names, lines[start].number if start < len(lines) else len(lines) + 2**31, header, fit)


def _names_image(cell: str) -> bool:
    return is_image_name(cell) or is_encoded(cell)


def _filled(cells: list[str]) -> list[str]:
    """The cells without the empty ones that a spreadsheet pads a row with."""
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]
