"""Open a list of images, and make an Arrow table of its records, with the types that their values show."""

from collections.abc import Container, Iterable
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from qa_udfs.inputs.columnar.schemas import concat_batches, value_as_text
from qa_udfs.inputs.lists.list_files import ListFile, Record, detect_list
from qa_udfs.inputs.lists.locating import RootFolder
from qa_udfs.inputs.lists.sniffing import existence_test
from qa_udfs.storage.locations import Location
from qa_udfs.text.decoding import is_code_page

_BATCH_ROWS = 20_000
_NO_VALUE = r"(?i)^(n/?a|nan|null|none|#(n/a|div/0!|value!|ref!|num!))$"
# No leading zeros, and no more digits than the type holds: 007 and a long id stay text.
_INTEGER = r"-?(0|[1-9]\d{0,17})"
_NUMBER = r"-?(0|[1-9]\d{0,14})(%s\d+)?([eE][-+]?\d{1,2})?"


def open_list(location: Location, image_col: str | None = None, root: str | None = None) -> ListFile:
    """The list, whose images may lie under `root`. Raises ListError where it cannot be read without guessing."""
    return detect_list(location, image_col, existence_test(location, RootFolder(root).find if root else None))


def encoding_notes(lists: Iterable[ListFile]) -> list[str]:
    """A sentence for each list whose encoding or escapes had to be guessed."""
    notes = []
    for each in lists:
        if is_code_page(each.encoding):
            notes.append(f"{each.location} is not Unicode, and was read as {each.encoding}; if not, save it as UTF-8.")
        if each.has_doubtful_backslashes:
            notes.append(f"The backslashes in {each.location} were kept; if they are escapes, save it without any.")
    return notes


def as_table(records: Iterable[Record], *, typed: bool, text_columns: Container[str | None] = ()) -> pa.Table:
    """The records as a table. Unless they are `typed`, a type is inferred for each column but the `text_columns`."""
    records, batches = iter(records), []
    while chunk := list(islice(records, _BATCH_ROWS)):
        names = list(dict.fromkeys(name for record in chunk for name in record)) or ["path"]
        batches.append(pa.record_batch([_array([record.get(name) for record in chunk]) for name in names], names))
    table = concat_batches(batches)
    if typed:
        return table
    return pa.table({name: table[name] if name in text_columns else _typed(table[name]) for name in table.column_names})


def _array(values: list[Any]) -> pa.Array:
    try:
        # Arrow would take a text among lists for a list of letters, and true among floats for 1.
        if len({float if type(value) is int else type(value) for value in values if value is not None}) < 2:
            return pa.array(values)
    except (pa.ArrowException, OverflowError, UnicodeError):
        pass
    if any(isinstance(value, list) for value in values) and all(isinstance(v, list | str | None) for v in values):
        values = [[value] if isinstance(value, str) else value for value in values]  # one image, or several
        if all(isinstance(item, str) for value in values for item in value or ()):
            return pa.array([value and [valid_text(item) for item in value] for value in values], pa.list_(pa.string()))
    return pa.array([valid_text(value_as_text(value)) for value in values], pa.string())


def valid_text(text: str | None) -> str | None:
    """`text` without lone surrogates, which JSON can spell and UTF-8 cannot."""
    return text and text.encode(errors="replace").decode()


def _typed(text: pa.ChunkedArray) -> pa.ChunkedArray:
    values = pc.if_else(pc.match_substring_regex(text, _NO_VALUE), None, text)

    def all_are(pattern: str) -> bool:
        return bool(pc.all(pc.match_substring_regex(values, f"^(?:{pattern})$")).as_py())

    if all_are(_INTEGER):
        return values.cast(pa.int64())
    if all_are(_NUMBER % r"\."):
        return values.cast(pa.float64())
    if all_are(_NUMBER % ",") and not all_are(r"-?[1-9]\d{0,2}(,\d{3})?|0"):  # 1,234 may be a thousand
        return pc.replace_substring(values, ",", ".").cast(pa.float64())
    return values.cast(pa.bool_()) if all_are("(?i:true|false)") else text
