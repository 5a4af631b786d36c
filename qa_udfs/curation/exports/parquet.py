"""The rows as a folder of Parquet files."""

from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.storage import files
from qa_udfs.storage.locations import for_spark


class ParquetExport(Export):
    def write(self, request: ExportRequest) -> None:
        with self.staging() as staged:
            request.rows.write.parquet(for_spark(staged))
            self.replace_with({part.rpartition("/")[2]: part for part in files.part_files(staged)})
