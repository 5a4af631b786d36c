"""The rows as a Delta table."""

from pyspark.sql import DataFrame

from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.inputs.columnar.delta_log import is_delta
from qa_udfs.spark.fields import col, kept_names
from qa_udfs.storage import files, outputs
from qa_udfs.storage.locations import for_spark


class DeltaExport(Export):
    def write(self, request: ExportRequest) -> None:
        writer = _with_delta_names(request.rows).write.format("delta").mode("overwrite").option("overwriteSchema", True)
        # Another kind of export goes only once the table is whole.
        earlier = [] if is_delta(self.location) else outputs.entries(self.location)
        writer.save(for_spark(self.location))
        for name in earlier:
            files.remove(f"{self.location}/{name}")


def _with_delta_names(rows: DataFrame) -> DataFrame:
    """Delta refuses spaces and some signs in a column's name."""
    return rows.select(*(col(old).alias(new) for old, new in kept_names(rows.schema, (), delta=True).items()))
