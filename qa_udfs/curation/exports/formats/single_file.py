"""The exports that are one file: CSV, and a list of paths. Executors write the lines, and the driver joins them."""

import csv
import io
from collections.abc import Iterable

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.curation.exports.records import record_columns
from qa_udfs.errors import OutputError
from qa_udfs.inputs.address import SOURCE
from qa_udfs.sources.source import parse_address
from qa_udfs.spark.fields import col
from qa_udfs.storage.file_outputs import is_taken
from qa_udfs.storage.locations import Location
from qa_udfs.storage.outputs import Output, Staged
from qa_udfs.storage.ownership import Ownership
from qa_udfs.storage.replacement import Replacement
from qa_udfs.storage.user_files import ADDRESSES, has_addresses
from qa_udfs.text.cells import FORMULA_START, with_guard


class SingleFileExport(Export):
    def staged_file(self, replacement: Replacement) -> Location:
        """Where to write the file."""
        return replacement.new / Output.of_file(self.location)[1]

    def output(self) -> Output:
        return Output.of_file(self.location)[0]

    def earlier_format(self, spark: SparkSession | None) -> str | None:
        self.output().recover()
        return self.format if is_taken(self.location) else None

    def ownership(self, earlier: str | None) -> Ownership:
        """The list, and the addresses that a text list has beside it, which would be wrong for any other."""
        self.check()
        output, name = Output.of_file(self.location)
        own = [name] if self.location.exists() else []
        return Ownership([*own, name + ADDRESSES] if has_addresses(output.folder / name) else own, [])


class CsvExport(SingleFileExport):
    """The rows as one CSV file that is safe to open in a spreadsheet."""

    def stage(self, request: ExportRequest, replacement: Replacement) -> Staged:
        rows = request.rows
        names = record_columns(rows)
        if SOURCE in rows.columns and not rows.filter(_path_is_key(rows)).isEmpty():
            names.append(SOURCE)  # or the file could not be scored again
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(map(with_guard, names))
        cells = _in_order(request).select(*(_cell(rows.schema[name]).alias(name) for name in names))
        plain = {"ignoreLeadingWhiteSpace": False, "ignoreTrailingWhiteSpace": False}
        # Quoting every cell keeps a semicolon in a name from starting a new one in a European spreadsheet.
        cells.write.options(**plain, escape='"', quoteAll=True).csv(replacement.scratch.for_spark)
        parts = replacement.scratch.part_files()
        return Staged(join_parts(parts, self.staged_file(replacement), header.getvalue().encode(), quoted=True))


class TextExport(SingleFileExport):
    """The rows' paths, one a line. If they are only keys, OUTPUT.sources locates them, so that it is a valid input."""

    def stage(self, request: ExportRequest, replacement: Replacement) -> Staged:
        rows, target = request.rows, self.staged_file(replacement)
        broken, has_keys = rows.agg(
            F.min(F.when(F.col("path").rlike(r"[\r\n]"), F.col("path"))), F.max(_path_is_key(rows))
        ).collect()[0]
        if broken:
            raise OutputError(f"{broken!r} holds a line break, so a text list would garble it; write CSV instead")
        lines = {target: F.col("path").cast("string")}
        if has_keys:
            lines[Location(target + ADDRESSES)] = F.to_json(F.struct("path", SOURCE))
        counts = []
        for number, (file, line) in enumerate(lines.items()):
            parts = replacement.scratch / str(number)
            _in_order(request).select(line).write.text(parts.for_spark)
            counts.append(join_parts(parts.part_files(), file))
        return Staged(min(counts))


def join_parts(parts: Iterable[Location], target: Location, header: bytes = b"", *, quoted: bool = False) -> int:
    """Concatenate `header` and the files `parts` into the file `target`, and return the parts' number of lines.

    If the cells are `quoted`, a line break between quotation marks ends no line.
    """
    lines, in_quotes = 0, False
    with target.create() as whole:
        whole.write(header)
        for part in parts:
            with part.open() as file:
                while block := file.read(2**20):
                    whole.write(block)
                    pieces = block.split(b'"') if quoted else [block]
                    lines += b"".join(pieces[in_quotes::2]).count(b"\n")
                    in_quotes ^= len(pieces) % 2 == 0
    target.flush()
    return lines


def _in_order(request: ExportRequest) -> DataFrame:
    """The request's rows, sorted if it names an order."""
    return request.rows.orderBy(*request.order) if request.order else request.rows


def _path_is_key(rows: DataFrame) -> Column:
    """Whether a row's `path` does not say where its photo is: a table's key, or a path relative to some list."""
    if SOURCE not in rows.columns:
        return F.lit(False)
    at, path = parse_address(SOURCE), F.col("path")
    is_member = path.startswith(F.concat(at["file"], F.lit("#"))) & at["row"].isNull()
    return ~F.coalesce((path == at["file"]) | is_member, F.lit(False))


def _cell(field: T.StructField) -> Column:
    value = col(field.name)
    if isinstance(field.dataType, T.ArrayType | T.MapType | T.StructType):
        return F.to_json(value)
    if isinstance(field.dataType, T.NullType):
        return value.cast("string")
    if isinstance(field.dataType, T.BinaryType):
        value = F.regexp_replace(F.base64(value), r"\s", "")  # Spark breaks it into lines
    is_text = isinstance(field.dataType, T.StringType | T.BinaryType)
    return F.regexp_replace(value, FORMULA_START, "'") if is_text else value
