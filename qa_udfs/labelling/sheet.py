"""The cells of a label file. Whatever is not changed here is saved again as it was."""

import io
from collections.abc import Mapping
from copy import copy
from typing import Self

from qa_udfs.errors import LabelError
from qa_udfs.labelling.clicks import Key
from qa_udfs.labels.reader import CHOSEN, SHA256, LabelOptions, find_dialect, find_layout, parse_lines
from qa_udfs.text.cells import cleaned_lines, csv_line, with_guard
from qa_udfs.text.decoding import exact_lines
from qa_udfs.text.dialects import csv_rows

Row = list[str]


class Sheet:
    """Its `header` has CHOSEN and SHA256, even if the file lacks them. `labels` are those that were read."""

    def __init__(self, data: bytes, encoding: str, options: LabelOptions, file_name: str) -> None:
        text = list(exact_lines(io.BytesIO(data), encoding))
        if not (dialect := find_dialect(text, options, file_name)):
            raise LabelError("the page writes CSV; save a copy as CSV, and name that")
        rows = [line.cells for line in csv_rows(text, dialect)]
        lines = cleaned_lines(rows)
        _, layout, body = find_layout([lines], options)
        self.labels, self._delimiter = parse_lines(body, layout, options)[0], dialect.delimiter
        self.ends_in_line_break = text[-1].endswith(("\n", "\r"))
        if layout.header is None:
            start = body[0].number - 1
            self._title, self.header = rows[:start], [""] * (max(layout.name, layout.rating) + 1)
            self.header[layout.name], self.header[layout.rating] = "path", "label" if options.classes else "rating"
        else:
            start = next(number for number, cells in lines if cells == layout.header)
            self._title, self.header = rows[: start - 1], rows[start - 1]
        self.rows = [cells for cells in rows[start:] if cells]
        self._has_hashes = layout.sha256 is not None
        for name in (CHOSEN, SHA256):
            if getattr(layout, name) is None:
                layout = layout._replace(**{name: len(self.header)})  # type: ignore[arg-type]
                self.header.append(name)
        self._layout = layout

    def copy(self) -> Self:
        other = copy(self)
        other.rows = [list(cells) for cells in self.rows]
        return other

    def key(self, row: Row) -> Key:
        name, *_, sha256, _ = self._values(row)
        return name, sha256.lower()

    def label(self, row: Row) -> str:
        return self._values(row)[1]

    def add(self, name: str) -> Row:
        row: Row = []
        self.rows.append(row)
        self.set(row, {"name": name})
        return row

    def set(self, row: Row, values: Mapping[str, str]) -> None:
        """Set cells, which are named as in Layout."""
        row += [""] * (len(self.header) - len(row))
        for name, value in values.items():
            row[getattr(self._layout, name)] = with_guard(value)

    def drop_if_bare(self, row: Row) -> None:
        """A row without a label goes, unless the user has written in it."""
        ours = {self._layout.name, self._layout.chosen, self._layout.sha256}
        if not any(cell for column, cell in enumerate(row) if column not in ours):
            row.clear()

    def from_other(self, other: "Sheet", row: Row) -> Row:
        """A row of an `other` version of the file, in the columns of this one."""
        if other.header == self.header:
            return list(row)
        cells = dict(zip(other.header, row, strict=False))
        ours = {at: row[theirs : theirs + 1] for at, theirs in self._shared_roles(other)}
        return ["".join(ours[at]) if at in ours else cells.get(name, "") for at, name in enumerate(self.header)]

    def is_version_of(self, other: "Sheet") -> bool:
        """False for an unrelated file, which has rows, but neither our columns nor any row of the `other`."""
        names = {self.key(row)[0] for row in self.rows} - {""}
        return self._has_hashes or not names or any(other.key(row)[0] in names for row in other.rows)

    def encoded(self) -> bytes:
        rows = filter(None, [*self._title, self.header, *self.rows])
        text = "".join(csv_line(cells, self._delimiter) for cells in rows)
        return text.encode("ascii" if text.isascii() else "utf-8-sig")  # Excel needs the mark to see UTF-8

    def _shared_roles(self, other: "Sheet") -> list[tuple[int, int]]:
        """The columns that have the same role in both, whatever they are called."""
        pairs = zip(self._layout[1:], other._layout[1:], strict=True)
        return [(ours, theirs) for ours, theirs in pairs if ours is not None and theirs is not None]

    def _values(self, row: Row) -> list[str]:
        lines = cleaned_lines([row])
        return self._layout.values(lines[0].cells if lines else [])
