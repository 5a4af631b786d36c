"""From text or a workbook to rows of cells, and back to lines that a spreadsheet opens safely."""

import io
import re
from collections.abc import Iterable, Iterator

from qa_udfs.errors import InputError
from qa_udfs.text.decoding import OLD_EXCEL, PARQUET, as_shown
from qa_udfs.text.dialects import Dialect, Line, csv_rows

DELIMITERS = "\t;,|"
# Where a cell starts like a formula. The pattern is the same for Python's and Java's regular expressions.
FORMULA_START = "^(?=[\\t\\r\\n]|[\\s\u00a0\ufeff]*[-=+@\uff0d\uff1d\uff0b\uff20])"

# A cell is quoted for any delimiter, since a spreadsheet may split on another than the file's own.
_NEEDS_QUOTES = re.compile(rf'^ |["\r\n{DELIMITERS}]')


def split_cells(text: Iterable[str], dialect: Dialect, *, strict: bool = True) -> Iterator[Line]:
    """The `csv_rows` that are not blank, with their cells trimmed."""
    for number, cells in csv_rows(text, dialect, strict=strict):
        if any(trimmed := list(map(_trimmed, cells))):
            yield Line(number, trimmed)


def cleaned_lines(rows: Iterable[list]) -> list[Line]:
    """The `rows` that are not blank, as text, with their numbers among all rows."""
    lines = (Line(number, [as_shown(_cell_text(cell)) for cell in cells]) for number, cells in enumerate(rows, 1))
    return [line for line in lines if any(line.cells)]


def read_sheets(data: bytes) -> list[list[Line]]:
    """The rows of each sheet of a workbook. A Parquet file is one sheet, of its plain columns."""
    if data.startswith(OLD_EXCEL):
        raise InputError("it is an old or encrypted Excel file; save it as .xlsx or CSV")
    try:
        sheets = [_parquet_rows(data)] if data.startswith(PARQUET) else _workbook_rows(data)
    except Exception as error:  # zipfile, XML and Arrow each have their own
        raise InputError(f"it is not a whole xlsx or Parquet file: {error}") from error
    return [cleaned_lines(rows) for rows in sheets]


def csv_line(cells: Iterable[str], delimiter: str) -> str:
    quoted = ('"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell for cell in cells)
    return delimiter.join(quoted) + "\n"


def with_guard(cell: str) -> str:
    """Keep text from opening as a formula: an apostrophe goes before a cell that starts like one."""
    return re.sub(FORMULA_START, "'", cell)


def without_guard(cell: str) -> str:
    """The text that `with_guard` was given."""
    return cell[1:] if cell.startswith("'") and re.match(FORMULA_START, cell[1:]) else cell


def _cell_text(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)  # a numeric name
    return "" if cell is None else _trimmed(str(cell))


def _trimmed(text: str) -> str:
    text = text.strip()
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # Excel's way to keep zeros


def _parquet_rows(data: bytes) -> list[list]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    plain = [f.name for f in file.schema_arrow if not (pa.types.is_nested(f.type) or "binary" in str(f.type))]
    return [plain, *(list(row.values()) for row in file.read(plain).to_pylist())]


def _workbook_rows(data: bytes) -> list[list[list]]:
    import openpyxl

    sheets = openpyxl.load_workbook(io.BytesIO(data), data_only=True).worksheets
    return [[list(row) for row in sheet.iter_rows(values_only=True)] for sheet in sheets]
