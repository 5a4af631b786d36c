"""The rows as a folder of Parquet files."""

from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.curation.exports.formats.table_rows import table_rows
from qa_udfs.storage.outputs import Staged
from qa_udfs.storage.replacement import Replacement
from qa_udfs.tables.formats.staging import stage_parquet


class ParquetExport(Export):
    def stage(self, request: ExportRequest, replacement: Replacement) -> Staged:
        with table_rows(request) as rows:
            return stage_parquet(rows, replacement)
