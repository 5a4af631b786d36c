"""One plain line for a mistake in a user's SQL, or in a column that an option names."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from difflib import get_close_matches

from pyspark.errors import AnalysisException, ParseException

from qa_udfs.errors import InputError
from qa_udfs.scoring.registry import DEFAULT_MODEL, DETECTORS, MEASURES, SHIPPED_SCORERS

_NEAREST = 3
# The shipped model that writes each column.
_WRITERS = {
    **{name: name for name in SHIPPED_SCORERS},
    **dict.fromkeys(("kind", "fault", *MEASURES), DEFAULT_MODEL),
    **{column: name for name, detector in DETECTORS.items() for column in detector.columns},
}
_QUOTED = r"`((?:[^`]|``)*)`"
_UNRESOLVED = re.compile(rf"\[UNRESOLVED_COLUMN\b.*? name (?:{_QUOTED}\.)*{_QUOTED} cannot be resolved", re.DOTALL)


def describe_missing(name: str, columns: Sequence[str], *, may_be_text: bool = False) -> str:
    """What to say of a column `name` that is not among `columns`. They are all listed only if nothing else helps."""
    by_lower_case = {each.lower(): each for each in columns}
    hints = []
    if nearest := [by_lower_case[each] for each in get_close_matches(name.lower(), by_lower_case, _NEAREST)]:
        hints.append(f"the nearest {'name is' if len(nearest) == 1 else 'names are'} {', '.join(nearest)}")
    if writer := _WRITERS.get(name.lower()):
        hints.append(f"`score --models {writer}` adds it")
    if may_be_text:
        hints.append(f"if it is text, write '{name}' in quotes")
    return "; ".join([f"there is no column {name!r}", *(hints or [f"there are {', '.join(columns)}"])])


@contextmanager
def plain_mistakes(sql: str, columns: Sequence[str], prefix: str = "") -> Iterator[None]:
    """Raise an InputError if Spark refuses `sql`, which is about a table with these `columns`."""
    try:
        yield
    except (AnalysisException, ParseException) as error:
        raise InputError(prefix + _describe(str(error).strip(), sql, columns)) from error


def _describe(message: str, sql: str, columns: Sequence[str]) -> str:
    unresolved = _UNRESOLVED.match(message)
    name = unresolved[2].replace("``", "`") if unresolved else None
    # A column that the table has can still be out of reach, in a subquery or behind a wrong alias.
    if name is None or name.lower() in map(str.lower, columns):
        return re.sub(r"^\[[\w.]+\] |\s*SQLSTATE: .*|; line \d+ pos \d+;$", "", message.split("\n")[0])
    is_compared = re.search(rf"(=|<>|\bIN\s*\(|\bLIKE)\s*{re.escape(name)}\b", sql, re.IGNORECASE)
    return describe_missing(name, columns, may_be_text=bool(is_compared))
