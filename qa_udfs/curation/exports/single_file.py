"""What the exports that are one file share. Executors write the lines; the driver only joins their parts."""

import shutil
from collections.abc import Iterable

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.errors import OutputError
from qa_udfs.inputs.address import SOURCE
from qa_udfs.inputs.file_kinds import FileKind, kind_by_name
from qa_udfs.sources.source import parse_address
from qa_udfs.storage import files
from qa_udfs.storage.locations import open_binary


class SingleFileExport(Export):
    def has_earlier_export(self) -> bool:
        found, name = files.info(self.location), self.location.rpartition("/")[2]
        if files.exists(self.location) and not found.is_file:
            raise OutputError(f"{self.location} is a folder, and a {self.format} list is a file")
        is_list = "." not in name or name.lower().endswith((".csv", ".txt")) or kind_by_name(name) is FileKind.OTHER
        if found.is_file and not is_list:
            raise OutputError(f"{self.location} is not a list, and will not be replaced by one")
        return bool(found.is_file and found.size)


def in_order(request: ExportRequest) -> DataFrame:
    """The request's rows, sorted if it names an order."""
    return request.rows.orderBy(*request.order) if request.order else request.rows


def path_is_key(rows: DataFrame) -> Column:
    """Whether a row's `path` does not say where its photo is: a table's key, or a path relative to some list."""
    if SOURCE not in rows.columns:
        return F.lit(False)
    at, path = parse_address(SOURCE), F.col("path")
    is_member = path.startswith(F.concat(at["file"], F.lit("#"))) & at["row"].isNull()
    return ~F.coalesce((path == at["file"]) | is_member, F.lit(False))


def join_parts(parts: Iterable[str], target: str, header: bytes = b"") -> None:
    """Concatenate `header` and the files `parts` into the file `target`."""
    with files.create(target) as whole:
        whole.write(header)
        for part in parts:
            with open_binary(part) as file:
                shutil.copyfileobj(file, whole)
