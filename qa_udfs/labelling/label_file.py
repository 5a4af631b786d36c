"""The CSV file that `label` writes. It is the only state, so a spreadsheet may change it at any time."""

import codecs
import csv
import hashlib
import io
import os
import re
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from qa_udfs.errors import LabelError
from qa_udfs.labels import sheets
from qa_udfs.labels.matching import PhotoIndex, match
from qa_udfs.labels.reader import (
    CHOSEN,
    RANDOM,
    SHA256,
    TITLE_LINES,
    Label,
    LabelOptions,
    Layout,
    find_layout,
    parse_lines,
)
from qa_udfs.labels.sheets import DELIMITERS, Line, cleaned_lines, encodings
from qa_udfs.scratch import scratch_folder
from qa_udfs.spreadsheet import as_text

# A cell is quoted for any delimiter, since a spreadsheet may split on another than the file's own.
_NEEDS_QUOTES = re.compile(rf'^ |["\r\n{DELIMITERS}]')


class Entry(NamedTuple):
    """What the file says of an image."""

    label: str  # empty for none
    chosen: str


@dataclass(frozen=True)
class Sheet:
    """Every cell of the file as it was saved. A Line's number counts `rows` from 1."""

    rows: list[list[str]]
    delimiter: str
    layout: Layout
    body: list[Line]
    labels: list[Label]


class LabelFile:
    """Rows and columns that are not ours, and labels of images that are not in `index`, stay as they are."""

    def __init__(self, path: Path, *, ratings: bool) -> None:
        self.path, self.ratings = path, ratings
        self.index = PhotoIndex([])
        self._options, self._column = LabelOptions(classes=not ratings), "rating" if ratings else "label"
        self._parsed: tuple[bytes, PhotoIndex, Sheet] | None = None
        self._lock = FileLock(scratch_folder() / f"labels-{hashlib.sha256(bytes(path.resolve())).hexdigest()[:16]}")

    def labels(self) -> list[Label]:
        return self._sheet().labels

    def entries(self) -> dict[int, Entry]:
        """By the image's position in `index`."""
        found = match(self.labels(), self.index).labels
        return {position: Entry(label.text, label.chosen) for position, label in found.items()}

    def change(self, entries: Mapping[int, Entry]) -> None:
        """The change is on disk when this returns. However the process ends, the file has all of it or none."""
        self._edit({row: {"rating": as_text(each.label), "chosen": each.chosen} for row, each in entries.items()})

    def mark_as_random(self, rows: Iterable[int]) -> None:
        self._edit({row: {"chosen": RANDOM} for row in rows})

    def _edit(self, edits: Mapping[int, Mapping[str, str]]) -> None:
        """Set cells, which are named as in Layout, on each image's lines. A line goes if nothing else is left on it."""
        with self._lock:
            sheet = self._sheet()
            rows = [list(cells) for cells in sheet.rows]
            lines: dict[int, list[list[str]]] = {position: [] for position in edits}
            for number, cells in sheet.body:
                name, *_, sha256, _ = sheet.layout.values(cells)
                if len(found := self.index.find(name, sha256.lower())) == 1 and found[0] in lines:
                    lines[found[0]].append(rows[number - 1])
            columns, width = self._complete_header(sheet, rows)
            ours = {columns[name] for name in ("name", "rating", CHOSEN, SHA256)}
            for position, edit in edits.items():
                values = {**edit, SHA256: self.index.hashes[position] or ""}
                if not lines[position]:
                    values["name"] = as_text(self.index.paths[position])
                    rows.append([])
                for cells in lines[position] or rows[-1:]:
                    cells += [""] * (width - len(cells))
                    for name, value in values.items():
                        cells[columns[name]] = value
                    if not cells[columns["rating"]] and not any(cell for n, cell in enumerate(cells) if n not in ours):
                        cells.clear()
            self._save(filter(None, rows), sheet.delimiter)

    def _complete_header(self, sheet: Sheet, rows: list[list[str]]) -> tuple[dict[str, int], int]:
        """Give `rows` a header that has CHOSEN and SHA256. Returns the number of each column, and their count."""
        layout, columns = sheet.layout, sheet.layout._asdict()
        if layout.header is None:
            header = [""] * (max(layout.name, layout.rating) + 1)
            header[layout.name], header[layout.rating] = "path", self._column
            rows.insert(sheet.body[0].number - 1, header)
        else:
            header = next(cells for cells in rows if cleaned_lines([(0, cells)]) == [Line(0, layout.header)])
        for name in (CHOSEN, SHA256):
            if columns[name] is None:
                columns[name] = len(header)
                header.append(name)
        return columns, len(header)

    def _sheet(self) -> Sheet:
        data = self.path.read_bytes() if self.path.exists() else b""
        if not self._parsed or self._parsed[:2] != (data, self.index):
            try:
                self._parsed = data, self.index, self._best_reading(data)
            except LabelError as error:
                raise LabelError(f"{self.path}: {error}") from error
        return self._parsed[2]

    def _best_reading(self, data: bytes) -> Sheet:
        """A file that is not Unicode is read in the code page in which most of its names are the images'."""
        if not data.removeprefix(codecs.BOM_UTF8).strip():
            data = f"path,{self._column}\n".encode()
        if None in (candidates := encodings(data)):
            raise LabelError("`label` writes CSV; save a copy as CSV, and name that")
        readings = [self._reading(data, str(encoding)) for encoding in candidates]
        if len(readings) == 1:
            return readings[0]
        return max(readings, key=lambda sheet: sum(bool(self.index.find(label.name)) for label in sheet.labels))

    def _reading(self, data: bytes, encoding: str) -> Sheet:
        try:
            text = list(sheets.as_text(io.BytesIO(data), encoding))
        except UnicodeError as error:
            raise LabelError(f"it cannot be read as {encoding}: {error}") from error

        def rows(delimiter: str, most: int | None = None) -> list[list[str]]:
            try:
                return list(islice(csv.reader(text, delimiter=delimiter, skipinitialspace=True), most))
            except csv.Error as error:
                raise LabelError(f"it is not a CSV file: {error}") from error

        starts = [cleaned_lines(enumerate(rows(each, 2 * TITLE_LINES), 1)) for each in DELIMITERS]
        delimiter = DELIMITERS[find_layout(starts, self._options)[0]]
        cells = rows(delimiter)
        _, layout, body = find_layout([cleaned_lines(enumerate(cells, 1))], self._options)
        return Sheet(cells, delimiter, layout, body, parse_lines(body, layout, self._options)[0])

    def _save(self, rows: Iterable[list[str]], delimiter: str) -> None:
        text = "".join(delimiter.join(map(_quoted, cells)) + "\n" for cells in rows)
        target = self.path.resolve()
        draft = target.with_name(f".{target.name}.draft")
        with draft.open("wb") as file:
            file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))  # Excel needs the mark to see UTF-8
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell
