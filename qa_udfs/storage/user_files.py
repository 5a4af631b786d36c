"""Tell the text files that we write from those that hold a user's work, which no output replaces."""

import json
import os
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import NamedTuple

from qa_udfs.errors import InputError, LabelError, OutputError
from qa_udfs.imaging.formats import SNIFF_BYTES, sniff_format
from qa_udfs.labels.reader import LabelOptions, find_dialect
from qa_udfs.storage.locations import Location
from qa_udfs.storage.overlap import containment_test, contains
from qa_udfs.text.cells import DELIMITERS, split_cells
from qa_udfs.text.decoding import possible_encodings
from qa_udfs.text.dialects import Dialect

ADDRESSES = ".sources"  # added to a text list's name, for the file that says where its images are
_ADDRESS_LINE = rb'\{"path":.*,"_source":"\{'
_SAMPLED_BYTES, _SAMPLED_LINES = 2**18, 200
# A CSV export has a bare header above rows in which every cell is quoted. No spreadsheet saves a file like that.
_CELL = r'"(?:[^"]++|"")*+'
_EXPORTED_ROWS = re.compile(rf'(?:{_CELL}"[,\n])*+(?P<cut_short>{_CELL}"?)?')
_EXPORTED_COLUMNS = ({"path", "status"}, {"path", "group", "keep"})
_REPORT_OR_EVALUATION = re.compile(r'\s*<!doctype html>.{,1000}<title>Photo quality: |\{\s*"photos": \d+,', re.DOTALL)
_ABSOLUTE = re.compile(r"/|\w+://|file:/")
_ENDS_IN_NAME = re.compile(r".*(\.[A-Za-z]\w{1,9}|/[^/\s,;|]*)")
_COCO = re.compile(r'"(images|annotations|categories)"\s*:\s*\[')
_METADATA = ("metadata.csv", "metadata.jsonl")
_SPLIT_LIST = re.compile(r"(?i)(train|val|valid|validation|trainval|test)\d*\.txt")


class Origin(NamedTuple):
    """The INPUT that a table was read from."""

    location: Location
    lists_read_at: int | None = None  # if it is a folder of lists, the time of the table's last change in nanoseconds
    is_annotated: bool = False
    shared_files: Collection[str] = ()  # the annotation files that describe many images, relative to `location`


def has_addresses(location: Location) -> bool:
    """Whether a text list has our file of addresses beside it."""
    return bool(re.match(_ADDRESS_LINE, Location(location + ADDRESSES).head(_SAMPLED_BYTES)))


def refuse_user_file(location: Location, origins: Iterable[Origin] = ()) -> None:
    """Raise if the text file at `location` holds labels or annotations, or is part of one of the `origins`."""
    if not location.is_file():
        return
    data = location.read(_SAMPLED_BYTES)
    encoding = next(iter(possible_encodings(data)), "utf-8")
    text = data.decode(encoding if encoding.startswith("utf") else "utf-8", "replace")
    is_ours = _is_ours(location, text, is_whole=len(data) < _SAMPLED_BYTES)
    for origin in origins:
        lies_inside = location.startswith(f"{origin.location}/") or containment_test(origin.location)(location)
        is_shared = any(contains(location, Location.parse(origin.location / name)) for name in origin.shared_files)
        if is_shared or (lies_inside and (not is_ours or _was_read(location, origin))):
            raise OutputError(f"{location} is a file of the input {origin.location}, and stays; choose another name")
    if not is_ours and (kind := _kind_of(location, text)):
        raise OutputError(f"{location} holds {kind}, and stays even with --overwrite; choose another name")


def _is_ours(location: Location, text: str, *, is_whole: bool) -> bool:
    if not text:  # an empty cut, unless it is the label file of an image without objects
        return "labels" not in location.split("/")[-4:-1] and not _is_beside_image(location)
    header, _, rows = text.partition("\n")
    if any(columns <= set(header.split(",")) for columns in _EXPORTED_COLUMNS):
        match = _EXPORTED_ROWS.fullmatch(rows)
        return bool(match and not (is_whole and match["cut_short"]))
    if _REPORT_OR_EVALUATION.match(text):
        return True
    lines = text.split("\n")[:-1][:_SAMPLED_LINES]
    if has_addresses(location):  # its lines are keys, which may be any text
        addresses = Location(location + ADDRESSES).head(8 * _SAMPLED_BYTES).decode(errors="replace")
        if all(json.dumps(line, ensure_ascii=False) in addresses for line in lines):
            return True
    return bool(lines) and all(map(_is_only_a_path, lines))


def _is_only_a_path(line: str) -> bool:
    if not _ABSOLUTE.match(line):
        return False
    has_label = re.search(r"\t|\.[A-Za-z]\w{1,4}[ ,;|][^/]*$", line) or not _ENDS_IN_NAME.fullmatch(line)
    return not has_label or os.path.lexists(line)


def _was_read(location: Location, origin: Origin) -> bool:
    """Whether a file inside the input, which looks like an output of ours, is one that the table was made from."""
    if location == origin.location or location.name in _METADATA:
        return True
    if origin.lists_read_at is not None:
        is_list = not location.name.endswith((".html", ".json"))
        return is_list and (location.stamp()[1] or 0) <= origin.lists_read_at
    if not origin.is_annotated:
        return False
    folders = {origin.location, location.parent}
    configs = (each / name for each in folders for name in each.children() if name.endswith((".yaml", ".yml", ".data")))
    is_named = re.compile(rb"(?<![\w.-])" + re.escape(os.fsencode(location.name))).search
    return bool(_SPLIT_LIST.fullmatch(location.name)) or any(is_named(each.head(_SAMPLED_BYTES)) for each in configs)


def _kind_of(location: Location, text: str) -> str | None:
    """What a text file that is not ours holds, if it is someone's work on images."""
    lines = re.sub(r"\r\n?", "\n", text).splitlines(keepends=True)[:_SAMPLED_LINES]
    if location.name in _METADATA or _is_beside_image(location):
        return "the captions or labels of images beside it"
    if text.lstrip().startswith(("{", "<")):
        return "annotations" if _COCO.search(text) or "<annotation" in text[:1000] else None
    for classes in (True, False):
        with suppress(InputError, LabelError):
            # Any text list with a space in a name would pass for classes after names.
            if find_dialect(lines, LabelOptions(classes=classes), location.name) or not classes or _is_spaced(lines):
                return "labels"
    is_table = any(_is_table(lines, each) for each in DELIMITERS) or _is_spaced(lines)
    return "a table that we did not write, which may be labels" if is_table else None


def _is_table(lines: list[str], delimiter: str) -> bool:
    """Whether two or more rows have several cells, and are not just a few among lines of text."""
    rows = list(split_cells(lines, Dialect(delimiter), strict=False))
    wide = sum(len(cells) > 1 for _, cells in rows)
    return wide > 1 and 3 * wide > len(rows)


def _is_spaced(lines: list[str]) -> bool:
    """Whether spaces divide columns: all lines have as many, or most are numbers, or a name and something else."""
    rows = [line.split() for line in lines if line.strip()]
    pattern = r"[-+\d.e]+( [-+\d.e]+)+|.*\.[A-Za-z]\w{1,4} [^/]+|[^/ ]+ .*\.[A-Za-z]\w{1,4}|\S+ [-+\d.,]+"
    if len(rows) > 1 and len({len(cells) for cells in rows}) == 1 and len(rows[0]) > 1:
        return True
    return 2 * sum(bool(re.fullmatch(pattern, " ".join(cells))) for cells in rows) >= len(rows) > 0


def _is_beside_image(location: Location) -> bool:
    """Whether an image has the name of this file, as 0.jpg has that of 0.txt and 0.jpg.txt."""
    stem = location.name.rpartition(".")[0]
    with suppress(OSError):
        names = (name for name in location.parent.children() if stem in (name, name.rpartition(".")[0]))
        others = (location.parent / name for name in names if name != location.name)
        return bool(stem) and any(sniff_format(each.head(SNIFF_BYTES)) for each in others if each.is_file())
    return False
