"""The registry of export formats. It names its modules as text, so that the command line can list them at once."""

from typing import NamedTuple

SHARD_SIZE = 5000  # the most photos in a WebDataset shard, unless the user says otherwise


class ExportFormat(NamedTuple):
    writer: str  # its subclass of Export, in this package
    is_table: bool = False  # whether it keeps every column with its type
    has_columns: bool = False  # whether a reader finds each row's columns in it, at least as text
    is_file: bool = False  # whether it is one file, which an OUTPUT that ends in its name asks for


EXPORT_FORMATS = {
    "parquet": ExportFormat("formats.tables:ParquetExport", is_table=True, has_columns=True),
    "delta": ExportFormat("formats.tables:DeltaExport", is_table=True, has_columns=True),
    "csv": ExportFormat("formats.single_file:CsvExport", has_columns=True, is_file=True),
    "txt": ExportFormat("formats.single_file:TextExport", is_file=True),
    "webdataset": ExportFormat("formats.webdataset:WebDatasetExport"),
    "folder": ExportFormat("formats.folder.export:FolderExport"),
    "catalog": ExportFormat("formats.tables:CatalogExport", is_table=True, has_columns=True),
}
# What --format offers. A catalog table is asked for as table:NAME.
PATH_FORMATS = [name for name in EXPORT_FORMATS if name != "catalog"]
