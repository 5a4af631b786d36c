"""The rows as a table in Spark's catalog."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyspark.sql import SparkSession

from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.curation.exports.formats.table_rows import table_rows
from qa_udfs.storage.outputs import Staged, check_count
from qa_udfs.storage.replacement import Replacement
from qa_udfs.tables.formats import catalog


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
        with table_rows(request) as rows:
            catalog.write_rows(rows, self.location, overwrite=self.overwrite)
