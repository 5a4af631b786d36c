"""The registry of input formats. It names its modules as text, so that the command line can list them at once."""

from typing import NamedTuple


class InputFormat(NamedTuple):
    """A new columnar format needs only `files`, `extensions` and `reader`."""

    files: str = ""  # what messages call its files, if a folder of them is one table
    extensions: tuple[str, ...] = ()  # of a columnar format's files
    reader: str = ""  # its subclass of ColumnarFile, in `inputs/columnar/`
    scratch_names: str = ""  # a pattern for files that its writers leave behind, and that are not data
    source: str = "columnar:columnar_source"  # the function in `sources/` that gives its images
    table: str = "columnar:read_columnar_table"  # the function in `sources/` that gives it as a plain table


# Where a folder has files of several formats, they are tried in this order.
INPUT_FORMATS = {
    "folder": InputFormat(source="folder:folder_source", table=""),
    "parquet": InputFormat(
        "Parquet files", ("parquet", "pq"), "parquet:ParquetFile", table="columnar:read_parquet_input"
    ),
    # Hugging Face's `map` and `filter` leave their results beside a saved dataset.
    "arrow": InputFormat("Arrow files", ("arrow", "feather"), "arrow:ArrowFile", r"(cache-\w+|indices)\.arrow"),
    "list": InputFormat("CSV or JSON Lines files", source="lists:list_source", table="lists:read_list_input"),
    "delta": InputFormat(source="delta:delta_source", table="delta:read_delta_input"),
    "catalog": InputFormat(source="catalog:catalog_source", table="catalog:read_catalog_input"),
}
