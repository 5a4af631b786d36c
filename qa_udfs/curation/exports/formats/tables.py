"""The rows as a table: a folder of Parquet files, a Delta table, or a table in Spark's catalog."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from pyspark.sql import DataFrame, SparkSession

from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.spark.fields import col, kept_names
from qa_udfs.storage.outputs import Staged, check_count
from qa_udfs.storage.replacement import Replacement
from qa_udfs.tables.formats import catalog
from qa_udfs.tables.formats.delta import DeltaTable
from qa_udfs.tables.formats.staging import stage_delta, stage_parquet


class ParquetExport(Export):
    def stage(self, request: ExportRequest, replacement: Replacement) -> Staged:
        with _table_rows(request) as rows:
            return stage_parquet(rows, replacement)


class DeltaExport(Export):
    def stage(self, request: ExportRequest, replacement: Replacement) -> Staged:
        table = DeltaTable(request.rows.sparkSession, self.location, lambda: None)
        with _table_rows(request) as rows:
            return stage_delta(_with_delta_names(rows), table.overwrite, replacement)


class CatalogExport(Export):
    """The catalog owns the table's files, so nothing can be staged there. One transaction replaces its rows."""

    def earlier_format(self, spark: SparkSession | None) -> str | None:
        return self.format if spark and catalog.table_exists(spark, self.location) else None

    def stage(self, request: ExportRequest, replacement: Replacement | None = None) -> Staged:
        return Staged(request.rows.count())

    @contextmanager
    def writing(self, request: ExportRequest) -> Iterator[Staged]:
        staged = self.stage(request)
        check_count(self.location, staged.rows, request.total)
        yield staged
        with _table_rows(request) as rows:
            catalog.write_rows(rows, self.location, overwrite=self.overwrite)


def _table_rows(request: ExportRequest) -> AbstractContextManager[DataFrame]:
    """The request's rows, with their images if it asks for them."""
    if not request.with_bytes:
        return nullcontext(request.rows)
    from qa_udfs.curation.exports.content import with_content  # it brings pandas

    return with_content(request)


def _with_delta_names(rows: DataFrame) -> DataFrame:
    """Delta refuses spaces and some signs in a column's name."""
    return rows.select(*(col(old).alias(new) for old, new in kept_names(rows.schema, (), delta=True).items()))
