"""Parquet files, read a page at a time. Spark would load a whole row group of images into the JVM's heap."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq

from qa_udfs.inputs.columnar.base import ColumnarFile, Values
from qa_udfs.inputs.columnar.parquet_cursor import batch_rows, open_parquet, parquet_values
from qa_udfs.inputs.columnar.schemas import find_column, is_list, unique_names
from qa_udfs.storage.locations import Location

SPARK_SCHEMA_KEY = b"org.apache.spark.sql.parquet.row.metadata"  # Spark keeps its own schema in the footer
_SCAN_BATCH = 16 * 2**20, 8192  # the most bytes and the most rows


class ParquetFile(ColumnarFile):
    def describe(self) -> tuple[pa.Schema, int]:
        with self._open() as file:
            # Spark and Hive write instants as INT96, which records no time zone.
            instants = {each.path for each in file.schema if each.physical_type == "INT96"}
            fields = [f.with_type(pa.timestamp("us", "UTC")) if f.name in instants else f for f in file.schema_arrow]
            return pa.schema(fields, file.metadata.metadata), file.metadata.num_rows

    def batches(self, without: str | None = None) -> Iterator[pa.RecordBatch]:
        with self._open() as file:
            names, paths = file.schema_arrow.names, file.reader.column_paths
            image = find_column(names, without) if without else None
            leaves = [n for n, (top, *rest) in enumerate(paths) if top != image or rest[-1:] in (["path"], ["origin"])]
            if image and is_list(file.schema_arrow.field(image).type) and all(paths[n][0] != image for n in leaves):
                leaves = list(range(len(paths)))  # only the images themselves tell how many there are
            read = {paths[n][0] for n in leaves}
            new_names = [new for new, name in zip(unique_names(names), names, strict=True) if name in read]
            for number in range(file.num_row_groups):
                group = file.metadata.row_group(number)
                if not leaves:
                    yield pa.record_batch([pa.nulls(group.num_rows)], [without])
                    continue
                size = sum(group.column(leaf).total_uncompressed_size for leaf in leaves)
                rows = batch_rows(group.num_rows, size, *_SCAN_BATCH)
                for batch in file.reader.iter_batches(rows, [number], leaves, use_threads=False):
                    yield batch.rename_columns(new_names)

    def first_batches(self, columns: Sequence[str]) -> Iterator[pa.RecordBatch]:
        with self._open() as file:
            stored = [name for each in columns if (name := find_column(file.schema_arrow.names, each)) is not None]
            yield from file.iter_batches(4, columns=stored, use_threads=False) if stored else ()

    def values(self, file: BinaryIO, column: str) -> Values:
        return parquet_values(file, column)

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        with self.location.open() as file:
            yield open_parquet(file, coerce_int96_timestamp_unit="us")


def row_count(location: Location) -> int:
    """The number of rows in a Parquet file, read from its footer."""
    with location.open() as file:
        return pq.read_metadata(file).num_rows
