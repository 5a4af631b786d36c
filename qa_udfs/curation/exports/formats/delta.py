"""The rows as a Delta table."""

from pyspark.sql import DataFrame

from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.curation.exports.formats.table_rows import table_rows
from qa_udfs.spark.fields import col, kept_names
from qa_udfs.storage.outputs import Staged
from qa_udfs.storage.replacement import Replacement
from qa_udfs.tables.formats.delta import DeltaTable
from qa_udfs.tables.formats.staging import stage_delta


class DeltaExport(Export):
    def stage(self, request: ExportRequest, replacement: Replacement) -> Staged:
        table = DeltaTable(request.rows.sparkSession, self.location, lambda: None)
        with table_rows(request) as rows:
            return stage_delta(_with_delta_names(rows), table.overwrite, replacement)


def _with_delta_names(rows: DataFrame) -> DataFrame:
    """Delta refuses spaces and some signs in a column's name."""
    return rows.select(*(col(old).alias(new) for old, new in kept_names(rows.schema, (), delta=True).items()))
