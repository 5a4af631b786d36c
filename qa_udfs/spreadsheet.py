"""Keep text from opening as a formula: an apostrophe goes before any cell that starts like one."""

import re

# The same pattern for Python's and Java's regular expressions.
FORMULA_START = "^(?=[\\t\\r\\n]|[\\s\u00a0\ufeff]*[-=+@\uff0d\uff1d\uff0b\uff20])"


def as_text(cell: str) -> str:
    return re.sub(FORMULA_START, "'", cell)


def without_guard(cell: str) -> str:
    """The text that `as_text` was given."""
    return cell[1:] if cell.startswith("'") and re.match(FORMULA_START, cell[1:]) else cell
