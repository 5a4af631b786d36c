"""The cells of a label file or a list of paths as text, however it was saved."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from typing import BinaryIO, NamedTuple, TextIO

from qa_udfs.errors import LabelError

# Tried in this order on a file that is not Unicode; the photos' names decide between them.
CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "cp936",
    "cp949",
    "cp950",
    "mac_roman",
    "cp850",
)
# A UTF-8 file to which a Windows program has added.
MIXED = "mixed UTF-8 and cp1252"
DELIMITERS = "\t;,|"

_AS_CP1252 = "qa_udfs.cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a\0"))


class Line(NamedTuple):
    number: int
    cells: list[str]


def encodings(data: bytes) -> list[str | None]:
    """The encodings that `data` may be in: one if it is Unicode, None if it is not text."""
    if data.startswith((b"PAR1", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return [None]
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if data.count(0) > len(data) // 4:
        return ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    if _decodes(data, "utf-8"):
        return ["utf-8"]
    return [*(page for page in CODE_PAGES if _decodes(data, page)), MIXED]


def readings(data: bytes, encoding: str | None) -> Iterator[list[Line]]:
    """Each way to see `data` as rows: the sheets of a workbook, or text under each delimiter."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise LabelError("it is an old or encrypted Excel file; save it as .xlsx or CSV")
    if data.startswith((b"PAR1", b"PK\x03\x04")):
        try:
            tables = _parquet(data) if data.startswith(b"PAR1") else _workbook(data)
        except Exception as error:  # zipfile, XML and Arrow each have their own
            raise LabelError(f"it is not a whole xlsx or Parquet file: {error}") from error
        yield from (cleaned_lines(enumerate(table, 1)) for table in tables)
        return
    text = list(text_lines(io.BytesIO(data), encoding or "utf-8"))
    for delimiter in DELIMITERS:
        yield list(split_cells(text, delimiter))
    yield cleaned_lines(enumerate(map(_split_on_spaces, text), 1))


def as_text(file: BinaryIO, encoding: str) -> TextIO:
    """`file` decoded, with its line endings as they are. `encoding` may be MIXED."""
    codec, errors = ("utf-8", _AS_CP1252) if encoding == MIXED else (encoding, "strict")
    return io.TextIOWrapper(file, codec, errors, newline="")


def text_lines(file: BinaryIO, encoding: str) -> Iterator[str]:
    """The lines of `file`, each ending in a plain line feed, without the characters that no editor shows."""
    try:
        held = ""
        for line in as_text(file, encoding):
            # A writer that doubles carriage returns makes several lines of one.
            if held and not (held.endswith("\r") and line in ("\r", "\r\n")):
                yield held.rstrip("\r\n") + "\n"
                held = ""
            held += line.translate(_INVISIBLE)
        if held:
            yield held.rstrip("\r\n") + "\n"
    except (UnicodeError, LookupError) as error:
        raise LabelError(f"it cannot be read as {encoding}: {error}") from error


def split_cells(text: Iterable[str], delimiter: str) -> Iterator[Line]:
    """The rows that are not blank, each with the number of its last line."""
    csv.field_size_limit(2**31 - 1)  # a cell may hold an image in base64
    reader = csv.reader(text, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cleaned := [_text(cell) for cell in cells]):
                yield Line(reader.line_num, cleaned)
    except csv.Error as error:
        raise LabelError(f"line {reader.line_num}: {error}") from error


def as_shown(text: str) -> str:
    """Without the characters that no editor shows, and with plain line feeds."""
    return re.sub(r"\r\n?", "\n", text.translate(_INVISIBLE)).strip()


def parse_number(cell: str) -> float | None:
    """A rating with a decimal point or comma. Ratings never need a thousands separator."""
    cell = cell.replace("\u2212", "-").removeprefix("'")
    if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,2})?", cell):
        return None
    return float(cell.replace(",", "."))


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_AS_CP1252, _as_cp1252)


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return True


def _split_on_spaces(line: str) -> list[str]:
    """TID2013's `score name`, where the name may itself hold spaces; else plain columns."""
    cells = line.split()
    return line.split(maxsplit=1) if cells and parse_number(cells[0]) is not None else cells


def cleaned_lines(rows: Iterable[tuple[int, list]]) -> list[Line]:
    """The numbered `rows` that are not blank, as text."""
    lines = (Line(number, [as_shown(_text(cell)) for cell in cells]) for number, cells in rows)
    return [line for line in lines if any(line.cells)]


def _text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)  # a numeric name
    text = "" if cell is None else str(cell).strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # Excel's way to keep zeros


def _parquet(data: bytes) -> list[list[list]]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    plain = [f.name for f in file.schema_arrow if not (pa.types.is_nested(f.type) or "binary" in str(f.type))]
    return [[plain, *(list(row.values()) for row in file.read(plain).to_pylist())]]


def _workbook(data: bytes) -> list[list[list]]:
    import openpyxl

    sheets = openpyxl.load_workbook(io.BytesIO(data), data_only=True).worksheets
    return [[list(row) for row in sheet.iter_rows(values_only=True)] for sheet in sheets]
