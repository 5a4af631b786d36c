"""Pick the few lines or records of a long list that decide how it is read, wherever in it they stand."""

import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

from qa_udfs.inputs.file_kinds import IMAGE_EXTENSIONS, is_image_name
from qa_udfs.inputs.image_values import is_encoded
from qa_udfs.text.cells import DELIMITERS

T = TypeVar("T")
Numbered = tuple[int, str]  # a line of text, after its number

_EXAMPLES = 5  # of each kind
# Looking for a file costs far more than reading a line, so after this many lines ever fewer are tried.
_ALL_TRIED, _LAST_TRIED = 10_000, 60
_MARKS = f"{DELIMITERS} "
_AFTER_IMAGE = re.compile(rf"(?i)\.(?:{'|'.join(IMAGE_EXTENSIONS)})(\W)")
_NUMBER_FIRST = re.compile(r"[-+\d.]+ ")


def unusual_lines(lines: Iterable[Numbered]) -> list[Numbered]:
    """The first examples of each form of line: which delimiters it has, and what follows an image's name in it."""
    seen, found = Counter[tuple[object, ...]](), []
    for number, line in lines:
        after = _AFTER_IMAGE.search(line)
        form = (after and after[1], not _NUMBER_FIRST.match(line), *map(line.__contains__, _MARKS))
        if seen[form] < _EXAMPLES:
            seen[form] += 1
            found.append((number, line))
    return found


def first_found(items: Iterable[T], is_found: Callable[[T], bool]) -> list[T]:
    """The first few `items` that pass a costly test. Of very many, a spread and the last ones are tried."""
    return list(islice(filter(is_found, _spread(items)), _EXAMPLES))


def telling_records(
    records: Callable[[], Iterator[dict[str, Any]]], count: int, is_under_root: Callable[[str], object] | None
) -> list[dict[str, Any]]:
    """The first `count` records. Later ones are added if these name no image, or leave a column empty."""

    def names_image(record: dict[str, Any]) -> bool:
        texts = (str(value) for value in record.values() if isinstance(value, str | int))
        return any(is_encoded(text) or (is_under_root or is_image_name)(text) for text in texts if "\0" not in text)

    head = list(islice(records(), count))
    if len(head) < count:
        return head
    later = []
    if not any(map(names_image, head)):
        rest = islice(records(), count, None)
        later = first_found(rest, names_image) if is_under_root else list(islice(filter(names_image, rest), _EXAMPLES))
    empty = {name for name in head[0] if all(record.get(name) is None for record in head)}
    for record in islice(records(), count, None) if empty else ():
        if filled := {name for name in empty if record.get(name) is not None}:
            later.append(record)
            if not (empty := empty - filled):
                break
    return [*later, *head]


def _spread(items: Iterable[T]) -> Iterator[T]:
    passed, due = deque[T](maxlen=_LAST_TRIED), 0
    for number, item in enumerate(items):
        if number < due:
            passed.append(item)
            continue
        yield item
        due = number + 1 + (number // 1000 if number >= _ALL_TRIED else 0)
    yield from passed
