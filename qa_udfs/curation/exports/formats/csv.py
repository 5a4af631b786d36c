"""The rows as one CSV file that is safe to open in a spreadsheet."""

import csv
import io

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.formats.single_file import SingleFileExport, in_order, join_parts, path_is_key
from qa_udfs.curation.exports.records import record_columns
from qa_udfs.inputs.address import SOURCE
from qa_udfs.spark.fields import col
from qa_udfs.spreadsheet import FORMULA_START, as_text
from qa_udfs.storage import files
from qa_udfs.storage.locations import for_spark
from qa_udfs.storage.outputs import Staged
from qa_udfs.storage.replacement import Replacement


class CsvExport(SingleFileExport):
    def stage(self, request: ExportRequest, replacement: Replacement) -> Staged:
        rows = request.rows
        names = record_columns(rows)
        if SOURCE in rows.columns and not rows.filter(path_is_key(rows)).isEmpty():
            names.append(SOURCE)  # or the file could not be scored again
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(map(as_text, names))
        cells = in_order(request).select(*(_cell(rows.schema[name]).alias(name) for name in names))
        plain = {"ignoreLeadingWhiteSpace": False, "ignoreTrailingWhiteSpace": False}
        # Quoting every cell keeps a semicolon in a name from starting a new one in a European spreadsheet.
        cells.write.options(**plain, escape='"', quoteAll=True).csv(for_spark(replacement.scratch))
        parts = files.part_files(replacement.scratch)
        return Staged(join_parts(parts, self.staged_file(replacement), header.getvalue().encode(), quoted=True))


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
