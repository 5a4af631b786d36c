"""Read and write a JSON object a list item at a time, so that a file of any size takes little memory.

Each value comes with its own text, so that what is written back keeps every digit and every escape.
"""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TextIO

_BLOCK = 2**20
_LOOKAHEAD = 8  # characters after a value, which show that it is not the start of a longer number
_SPACE = re.compile(r"[\s\x1a\0]*")
_DECODER = json.JSONDecoder(strict=False, parse_float=str)  # converting the points of polygons is most of the time


class Value(NamedTuple):
    parsed: Any  # in which numbers with a fraction are still text
    text: str


def members(file: TextIO) -> Iterator[tuple[Value, Value | Iterator[Value]]]:
    """Each key, with its value or an iterator over the items of its list. Raises ValueError."""
    scanner = _Scanner(file)
    for _ in scanner.items("{", "}"):
        key = scanner.value()
        scanner.expect(":")
        if scanner.peek() != "[":
            yield key, scanner.value()
            continue
        yield key, (items := (scanner.value() for _ in scanner.items("[", "]")))
        for _ in items:  # those that the caller did not want
            pass
    if scanner.peek():
        raise ValueError("there is more after the JSON object")


def object_text(parts: Iterable[tuple[str, Value | Iterable[str]]]) -> Iterator[str]:
    """The inverse of `members`. Each part is the text of a key, with its value or the texts of its list's items."""
    yield "{"
    for number, (key, items) in enumerate(parts):
        yield f"{', ' * (number > 0)}{key}: "
        if isinstance(items, Value):
            yield items.text
        else:
            yield "["
            yield from (", " * (count > 0) + each for count, each in enumerate(items))
            yield "]"
    yield "}\n"


class _Scanner:
    def __init__(self, file: TextIO) -> None:
        self._file, self._text, self._at, self._passed = file, "", 0, 0

    def items(self, opening: str, closing: str) -> Iterator[None]:
        """Yield before each item between two brackets. The caller reads the item."""
        self.expect(opening)
        while self.peek() != closing:
            yield
            if self.peek() != ",":
                break
            self._at += 1
        self.expect(closing)

    def peek(self) -> str:
        """The next character that is not a space, or an empty string at the end."""
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def expect(self, character: str) -> None:
        if (found := self.peek()) != character:
            place = f"at character {self._passed + self._at:,}"
            raise ValueError(f"{character} is expected {place}" if found else f"it is cut short {place}")
        self._at += 1

    def value(self) -> Value:
        """The value that starts here. Call `peek` first, to pass any spaces."""
        while True:
            try:
                parsed, end = _DECODER.raw_decode(self._text, self._at)
            except json.JSONDecodeError as error:
                place = self._passed + error.pos
                if not self._read_more():
                    raise ValueError(f"{error.msg} at character {place:,}") from None
                continue
            if end + _LOOKAHEAD <= len(self._text) or not self._read_more():
                start, self._at = self._at, end
                return Value(parsed, self._text[start:end])

    def _read_more(self) -> bool:
        """The buffer at least doubles while one value fills it, so a long value is parsed only a few times."""
        if more := self._file.read(max(_BLOCK, len(self._text) - self._at)):
            self._text, self._at, self._passed = self._text[self._at :] + more, 0, self._passed + self._at
        return bool(more)
