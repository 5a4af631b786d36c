"""The CSV file that `label` writes. It is the only state, so a spreadsheet may change it at any time."""

import codecs
import hashlib
import io
import os
import shutil
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from qa_udfs.errors import InputError, LabelError
from qa_udfs.folders import scratch_folder
from qa_udfs.labels import reader
from qa_udfs.labels.matching import PhotoIndex, match
from qa_udfs.labels.reader import CHOSEN, RANDOM, SHA256, Label, LabelOptions, Layout, find_layout, parse_lines
from qa_udfs.text.cells import DELIMITERS, Line, cleaned_lines, csv_line, csv_rows, with_guard
from qa_udfs.text.decoding import best_reading, exact_lines, possible_encodings

_LONGEST_CELL = 2**17  # a longer one is the rest of the file, after a quotation mark that is never closed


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
        self._edit({row: {"rating": with_guard(each.label), "chosen": each.chosen} for row, each in entries.items()})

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
                    values["name"] = with_guard(self.index.paths[position])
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
            header = next(cells for cells in rows if cleaned_lines([cells]) == [Line(1, layout.header)])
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
            except (InputError, LabelError) as error:
                raise LabelError(f"{self.path}: {error}") from error
        return self._parsed[2]

    def _best_reading(self, data: bytes) -> Sheet:
        """A file that is not Unicode is read in the code page in which most of its names are the images'."""
        if not data.removeprefix(codecs.BOM_UTF8).strip():
            data = f"path,{self._column}\n".encode()
        if not (readings := [self._reading(data, encoding) for encoding in possible_encodings(data)]):
            raise LabelError("`label` writes CSV; save a copy as CSV, and name that")
        return best_reading(readings, lambda sheet: sum(bool(self.index.find(label.name)) for label in sheet.labels))

    def _reading(self, data: bytes, encoding: str) -> Sheet:
        text = list(exact_lines(io.BytesIO(data), encoding))

        def rows(delimiter: str, most: int | None = None) -> list[list[str]]:
            return [line.cells for line in islice(csv_rows(text, delimiter, longest_cell=_LONGEST_CELL), most)]

        starts = [cleaned_lines(rows(each, 2 * reader.TITLE_LINES)) for each in DELIMITERS]
        delimiter = DELIMITERS[find_layout(starts, self._options)[0]]
        cells = rows(delimiter)
        _, layout, body = find_layout([cleaned_lines(cells)], self._options)
        return Sheet(cells, delimiter, layout, body, parse_lines(body, layout, self._options)[0])

    def _save(self, rows: Iterable[list[str]], delimiter: str) -> None:
        text = "".join(csv_line(cells, delimiter) for cells in rows)
        target = self.path.resolve()
        draft = target.with_name(f".{target.name}.draft")
        with draft.open("wb") as file:
            file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))  # Excel needs the mark to see UTF-8
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
