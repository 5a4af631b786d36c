"""Cut text into SQL statements. No Spark."""

import re
from collections.abc import Callable, Iterable, Iterator

_COMMENT = r"--[^\n]*|/\*.*?(?:\*/|\Z)"
# A semicolon, or something in which a semicolon ends nothing. An open quote runs to the end of the text.
_TOKEN = re.compile(
    rf""";|{_COMMENT}|\b[rR]'[^']*'?|\b[rR]"[^"]*"?|'(?:\\.|[^'\\])*'?|"(?:\\.|[^"\\])*"?|`[^`]*`?""", re.DOTALL
)


def statements(lines: Iterable[str], is_sql: Callable[[str], bool]) -> Iterator[str]:
    """Each statement as soon as its semicolon is read. Text without any is one statement, or else one a line."""
    pending, has_semicolons = "", False
    for line in lines:
        pending += line
        while ";" in line and (end := _first_end(pending)):
            statement, pending, has_semicolons = pending[: end - 1], pending[end:], True
            if not _is_blank(statement):
                yield statement.strip()
    if not _is_blank(pending):
        pieces = [pending] if has_semicolons or is_sql(pending) else pending.splitlines()
        yield from (piece.strip() for piece in pieces if not _is_blank(piece))


def _first_end(text: str) -> int | None:
    return next((token.end() for token in _TOKEN.finditer(text) if token[0] == ";"), None)


def _is_blank(text: str) -> bool:
    return not re.sub(_COMMENT, "", text, flags=re.DOTALL).strip()
