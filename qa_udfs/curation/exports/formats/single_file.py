"""What the exports that are one file share. Executors write the lines; the driver only joins their parts."""

import re
from collections.abc import Iterable

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.inputs.address import SOURCE
from qa_udfs.sources.source import parse_address
from qa_udfs.storage import files
from qa_udfs.storage.file_outputs import is_taken
from qa_udfs.storage.locations import open_binary
from qa_udfs.storage.outputs import Output
from qa_udfs.storage.ownership import Survey
from qa_udfs.storage.ranges import read_head
from qa_udfs.storage.replacement import Replacement

ADDRESSES = ".sources"  # added to a text list's name, for the file that says where its images are
_ADDRESS_LINE = rb'\{"path":.*,"_source":"\{'


class SingleFileExport(Export):
    def staged_file(self, replacement: Replacement) -> str:
        """Where to write the file."""
        return f"{replacement.new}/{Output.of_file(self.location)[1]}"

    def output(self) -> Output:
        return Output.of_file(self.location)[0]

    def earlier_format(self, spark: SparkSession | None) -> str | None:
        self.output().recover()
        return self.format if is_taken(self.location) else None

    def survey(self, earlier: str | None) -> Survey:
        """The list, and the addresses that a text list has beside it, which would be wrong for any other."""
        self.check()
        output, name = Output.of_file(self.location)
        own = [name] if files.exists(self.location) else []
        has_addresses = re.match(_ADDRESS_LINE, read_head(f"{output.folder}/{name}{ADDRESSES}", 2**16))
        return Survey([*own, name + ADDRESSES] if has_addresses else own, [])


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


def join_parts(parts: Iterable[str], target: str, header: bytes = b"", *, quoted: bool = False) -> int:
    """Concatenate `header` and the files `parts` into the file `target`, and return the parts' number of lines.

    If the cells are `quoted`, a line break between quotation marks ends no line.
    """
    lines, in_quotes = 0, False
    with files.create(target) as whole:
        whole.write(header)
        for part in parts:
            with open_binary(part) as file:
                while block := file.read(2**20):
                    whole.write(block)
                    pieces = block.split(b'"') if quoted else [block]
                    lines += b"".join(pieces[in_quotes::2]).count(b"\n")
                    in_quotes ^= len(pieces) % 2 == 0
    files.flush(target)
    return lines
