"""Which export an OUTPUT means, and whether it may be written."""

from qa_udfs.curation.exports.base import Export, format_of_folder
from qa_udfs.curation.exports.catalog import CatalogExport
from qa_udfs.curation.exports.csv import CsvExport
from qa_udfs.curation.exports.delta import DeltaExport
from qa_udfs.curation.exports.folder import FolderExport
from qa_udfs.curation.exports.parquet import ParquetExport
from qa_udfs.curation.exports.text import TextExport
from qa_udfs.curation.exports.webdataset import WebDatasetExport
from qa_udfs.errors import InputError
from qa_udfs.storage.locations import absolute, catalog_name

EXPORTS: dict[str, type[Export]] = {
    each.format: each for each in (ParquetExport, DeltaExport, CsvExport, TextExport, WebDatasetExport, FolderExport)
}


def choose_export(location: str, format: str | None = None, overwrite: bool = False) -> Export:
    """Without `format`, the extension or the export that is there decides, and else it is Parquet. Needs no Spark."""
    location = absolute(location)
    if catalog_name(location):
        if format not in (None, "delta"):
            raise InputError(f"{location} is a table in Spark's catalog; --format {format} needs a path")
        return CatalogExport(location, overwrite)
    by_extension = next((each for each in ("csv", "txt") if location.lower().endswith(f".{each}")), None)
    export = EXPORTS[format or by_extension or format_of_folder(location) or "parquet"](location, overwrite)
    export.check()
    return export
