"""The rows as a table in Spark's catalog."""

from pyspark.sql import SparkSession

from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.errors import OutputError
from qa_udfs.tables.formats import catalog


class CatalogExport(Export):
    def check(self, spark: SparkSession | None = None) -> None:
        if spark and not self.overwrite and catalog.table_exists(spark, self.location):
            raise OutputError(f"{self.location} exists; add --overwrite to replace it")

    def write(self, request: ExportRequest) -> None:
        catalog.write_rows(request.rows, self.location, overwrite=self.overwrite)
