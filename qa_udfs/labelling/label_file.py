"""The CSV file of `label` and `review`. A spreadsheet may change it at any time, and what that loses is restored."""

import codecs
import json
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from qa_udfs.console import counted, say
from qa_udfs.errors import InputError, LabelError, OutputError
from qa_udfs.labelling.clicks import Change, ClickLog, hidden_beside
from qa_udfs.labelling.restoring import Comparison, restore
from qa_udfs.labelling.shared_file import SharedFile
from qa_udfs.labelling.sheet import Row, Sheet
from qa_udfs.labels.matching import PhotoIndex, match
from qa_udfs.labels.reader import CHOSEN, RANDOM, SHA256, Label, LabelOptions, examples
from qa_udfs.storage.locations import Location
from qa_udfs.storage.overlap import refuse_overlap
from qa_udfs.storage.write_failures import WriteError
from qa_udfs.text.decoding import best_reading, possible_encodings

_ATTEMPTS = 5


class Entry(NamedTuple):
    """What the file says of an image."""

    label: str  # empty for none
    chosen: str


def writable_path(given: str, *tables: Location) -> Path:
    """Raise unless `given` can be a LabelFile, outside the `tables`."""
    path, location = Path(given).expanduser(), Location.parse(given)
    if not location.is_local or path.suffix.lower() in (".xlsx", ".xls", ".parquet") or path.is_dir():
        raise OutputError(f"the labels go to a CSV file on this machine, which {given} is not")
    refuse_overlap(location, *tables)
    path.parent.mkdir(parents=True, exist_ok=True)
    if not all(os.access(each, os.W_OK) for each in (path.resolve().parent, path) if each.exists()):
        raise OutputError(f"cannot write {given}: permission denied")
    if SharedFile(path).is_read_only():
        raise OutputError(f"{given} is read-only, and stays as it is; make it writable, or name a copy")
    return path


class LabelFile:
    """Rows and columns that are not ours, and labels of images that are not in `index`, stay as they are."""

    def __init__(self, path: Path, *, ratings: bool, column: str | None = None) -> None:
        """The labels are in `column` if the file has one of that name."""
        self.path, self.ratings, self._column = path, ratings, column
        self.index = PhotoIndex([])
        self.notices: list[str] = []  # what has been restored. Each is printed too
        self._file, self._clicks = SharedFile(path), ClickLog(path)
        self._copy = hidden_beside(path, "copy")  # of the last version that was known to be whole
        self._offered = hidden_beside(path, "classes")
        self._parsed: tuple[bytes, PhotoIndex, Sheet] | None = None
        self._has_started = False

    def is_read_only(self) -> bool:
        return self._file.is_read_only()

    def labels(self) -> list[Label]:
        with self._locked():
            return self._sheet(self._whole()).labels

    def content(self) -> bytes:
        """The file's bytes, with all that it had lost. One that does not exist is begun."""
        with self._locked():
            data = self._whole()
        if not (data or b"").removeprefix(codecs.BOM_UTF8).strip():
            self._edit({})
            return self.content()
        return data or b""

    def offered_classes(self) -> list[str]:
        """The classes that the page offered last, in the order of their keys."""
        with suppress(OSError, ValueError):
            if isinstance(names := json.loads(self._offered.read_bytes()), list):
                return [*map(str, names)]
        return []

    def remember_classes(self, names: Sequence[str]) -> None:
        with self._locked():
            self._file.keep_copy(self._offered, json.dumps(list(names)).encode())

    def entries(self) -> dict[int, Entry]:
        """By the image's position in `index`."""
        found = match(self.labels(), self.index).labels
        return {position: Entry(label.text, label.chosen) for position, label in found.items()}

    def change(self, entries: Mapping[int, Entry]) -> None:
        """The change is on disk when this returns. However the process ends, the file has all of it or none."""
        self._edit({row: {"rating": each.label, CHOSEN: each.chosen} for row, each in entries.items()})

    def mark_as_random(self, rows: Iterable[int]) -> None:
        if not self.is_read_only():
            self._edit({row: {CHOSEN: RANDOM} for row in rows})

    def _edit(self, edits: Mapping[int, Mapping[str, str]]) -> None:
        """Set cells, which are named as in Layout, on each image's rows."""
        with self._locked():
            for _ in range(_ATTEMPTS):
                sheet = self._sheet(data := self._whole()).copy()
                changes = list(self._apply(sheet, edits))
                if self._file.replace(data, saved := sheet.encoded()):
                    self._clicks.add(changes)
                    self._file.keep_copy(self._copy, saved)
                    return
        raise self._busy()

    def _apply(self, sheet: Sheet, edits: Mapping[int, Mapping[str, str]]) -> Iterator[Change]:
        rows: dict[int, list[Row]] = {position: [] for position in edits}
        for row in sheet.rows:
            if len(found := self.index.find(*sheet.key(row))) == 1 and found[0] in rows:
                rows[found[0]].append(row)
        for position, edit in edits.items():
            for row in rows[position] or [sheet.add(self.index.paths[position])]:
                old_key, before = sheet.key(row), sheet.label(row) if rows[position] else None
                sheet.set(row, {**edit, SHA256: self.index.hashes[position] or ""})
                if old_key[1] and old_key != sheet.key(row):  # the image has changed since an earlier click
                    yield Change(*old_key, before, "", is_click=False)
                yield Change(*sheet.key(row), before, sheet.label(row), edit[CHOSEN], is_click="rating" in edit)
                sheet.drop_if_bare(row)

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            with self._clicks.locked():
                yield
        except OSError as error:
            raise WriteError(f"cannot write {self.path}: {error.strerror or error}") from error

    def _whole(self) -> bytes | None:
        """The file's bytes, once anything that another program's save has lost is back in it."""
        self._file.recover_late_save()
        data, earlier = self._file.read(), self._copy.read_bytes() if self._copy.exists() else None
        is_gone = not self._has_started and data is None and bool(earlier or self._clicks.saves())
        self._has_started = True
        if is_gone and (data := self._file.read_when_quiet()) is None:
            self._start_again("deleted")
            return None
        if data == earlier and (data or not self._clicks.saves()):
            return data
        for attempt in range(_ATTEMPTS):
            if attempt:
                data = self._file.read_when_quiet()
            try:
                whole, (restored, edits) = self._restored(data, earlier)
            except LabelError:
                if attempt or not earlier:
                    raise
                continue
            if whole != data and self.is_read_only():
                self._tell(f"{self.path} lacks {counted(len(restored), 'row')}, but is read-only, and stays as it is.")
                return data
            if whole != data and not (attempt and self._file.replace(data, whole or b"")):
                continue
            self._clicks.add(edits)
            if whole:
                self._file.keep_copy(self._copy, whole)
            if restored:
                self._tell(
                    f"{time.strftime('%H:%M:%S')} {self.path} was an older copy, cut short or missing. Restored"
                    f" {counted(len(restored), 'row')}: {examples(restored)}. To remove a label, clear its cell; to"
                    f" keep a file as you save it, first delete {hidden_beside(self.path, '*').name} beside it."
                )
            return whole
        raise self._busy()

    def _restored(self, data: bytes | None, earlier: bytes | None) -> tuple[bytes | None, Comparison]:
        """What the file should hold in place of `data`, given the `earlier` version that was whole."""
        before, whole, cut_off = None, data, []
        with suppress(LabelError):
            before = self._best_reading(earlier) if earlier else None
        if earlier and self._is_cut_from(earlier, data or b""):
            sheet, whole = self._sheet(earlier), earlier
            lines_lost = earlier.count(b"\n") - (data or b"").count(b"\n")
            cut_off = [sheet.key(row)[0] for row in sheet.rows[-max(lines_lost, 1) :]]
        sheet = self._sheet(whole).copy()
        if before and before.rows and not sheet.is_version_of(before) and sheet.ends_in_line_break:
            self._start_again("replaced by another file")
            return whole, Comparison([], [])
        found = restore(sheet, before, self._clicks.saves())
        restored = list(dict.fromkeys([*cut_off, *found.restored]))
        return sheet.encoded() if found.restored else whole, found._replace(restored=restored)

    def _is_cut_from(self, earlier: bytes, data: bytes) -> bool:
        """Whether `data` stops in the middle of a header, or of a row of the `earlier` version that it repeats."""
        is_start = earlier.startswith(data)
        try:
            sheet = self._sheet(data)
        except LabelError:
            return is_start
        if not data or not (sheet.rows or sheet.ends_in_line_break):
            return True
        return is_start and not sheet.ends_in_line_break and data != earlier.rstrip()

    def _start_again(self, how: str) -> None:
        self._clicks.start_again()
        self._offered.unlink(missing_ok=True)
        if self._copy.exists():
            kept = self._copy.replace(hidden_beside(self.path, f"until_{time.strftime('%Y%m%d_%H%M%S')}"))
            self._tell(f"{self.path} was {how}, so labelling starts again. Its last version is in {kept}.")

    def _tell(self, notice: str) -> None:
        if notice not in self.notices[-1:]:
            self.notices.append(notice)
            say(notice)

    def _busy(self) -> LabelError:
        return LabelError(f"another program keeps changing {self.path}; try again when it has finished")

    def _sheet(self, data: bytes | None) -> Sheet:
        if not self._parsed or self._parsed[:2] != (data or b"", self.index):
            self._parsed = data or b"", self.index, self._best_reading(data or b"")
        return self._parsed[2]

    def _best_reading(self, data: bytes) -> Sheet:
        """A file that is not Unicode is read in the code page in which most of its names are the images'."""
        if not data.removeprefix(codecs.BOM_UTF8).strip():
            data = b"path,rating\n" if self.ratings else b"path,label\n"
        try:
            if not (readings := [self._read(data, each) for each in possible_encodings(data)]):
                raise LabelError("the page writes CSV; save a copy as CSV, and name that")
        except (InputError, LabelError) as error:
            raise LabelError(f"{self.path}: {error}") from error
        return best_reading(readings, lambda sheet: sum(bool(self.index.find(label.name)) for label in sheet.labels))

    def _read(self, data: bytes, encoding: str) -> Sheet:
        options = LabelOptions(classes=not self.ratings)
        if self._column:
            with suppress(LabelError):
                return Sheet(data, encoding, replace(options, score_col=self._column), self.path.name)
        return Sheet(data, encoding, options, self.path.name)
