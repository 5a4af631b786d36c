"""Tell a cell of several lines from rows that lie between two stray quotation marks."""

import re
from enum import Enum, auto

_FILE_NAME = re.compile(r".*[^\s.]\.[A-Za-z]\w{1,4}")


class CellKind(Enum):
    FILE_NAME = auto()
    ID = auto()  # one word with a digit or a slash in it, which may be a number
    WORDS = auto()


def cell_kind(cell: str) -> CellKind:
    if _FILE_NAME.fullmatch(cell):
        return CellKind.FILE_NAME
    return CellKind.ID if re.search(r"[\d/\\]", cell) and len(cell.split()) == 1 else CellKind.WORDS


def hides_rows(inside: str, cells: list[str], column: int, delimiter: str, *, is_spaced: bool) -> bool:
    """Whether a later line of the quoted text `inside`, in that `column` of `cells`, is like the line it starts on.

    A comma or semicolon before a space is prose, unless the row `is_spaced` in that way itself.
    """
    if len(cells) == 1 and delimiter not in inside:
        return bool(inside.strip().count("\n"))  # a list of one column has only names
    separator = re.escape(delimiter) + ("" if is_spaced or delimiter == "\t" else "(?! )")
    head, *later = ([cell.strip(' "') for cell in re.split(separator, line)] for line in re.split(r"\r\n?|\n", inside))
    first = [*map(str.strip, cells[:column]), *head]
    if len(first) >= len(cells) and later:
        later[-1] += cells[column + 1 :]
    elif not column:
        return False
    # Cells that are known to be whole say most. Past them, the lines may have different numbers of delimiters.
    return any(_is_like(each, first, column or len(first)) for each in later if len(each) > 1)


def _is_like(cells: list[str], row: list[str], compared: int) -> bool:
    pairs = [(cell, other) for cell, other in zip(cells, row, strict=False) if cell and other]
    if CellKind.FILE_NAME in map(cell_kind, row[:compared]) or (len(row) > compared + 1 and _names_file(row[-1])):
        return any(_names_file(cell) and _names_file(other) for cell, other in pairs)
    pairs = [(cell, other) for cell, other in zip(cells, row[:compared], strict=False) if cell and other]
    alike = [cell_kind(cell) is cell_kind(other) for cell, other in pairs]
    agree = any(cell == other or cell_kind(cell) is cell_kind(other) is not CellKind.WORDS for cell, other in pairs)
    return (bool(alike) and all(alike)) or (agree and len(cells) >= len(row))


def _names_file(cell: str) -> bool:
    return cell_kind(cell) is CellKind.FILE_NAME
