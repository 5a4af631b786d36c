"""Bring the rows of a table's files, or of lists, to Spark, each with its file and its row number there."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.inputs.address import table_file_uri
from qa_udfs.inputs.columnar.partitions import path_columns
from qa_udfs.inputs.columnar.schemas import cast_batch, common_schema, find_column, unique_names
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.sources.steps.image_rows import ORIGIN, RESERVED, ROW
from qa_udfs.spark.image_choice import ImageColumn
from qa_udfs.storage.seek_points import Version

# The columns that follow the table's own. A row with a status stands for the rest of a damaged file.
_POSITION_SCHEMA = pa.schema(
    [
        ("file", pa.string()),
        *((name, pa.int64()) for name in ("size", "modified", "row")),
        *((name, pa.string()) for name in ("status", "error")),
    ]
)


def version_of(entry: Entry) -> Version:
    """As the addresses of the file's rows have it. Spark gives a file's time in microseconds, cut to milliseconds."""
    return table_file_uri(entry.location), entry.size, (entry.modified or 0) // 10**6 * 1000


class Numbering:
    """Gives the batches of all files one `schema`, in which the table's columns are numbered so as not to clash."""

    def __init__(self, dataset: Dataset, entries: list[Entry], stored: pa.Schema, image: ImageColumn | None) -> None:
        """`stored` is the common schema of the files. Of the column `image`, only paths and list lengths are kept."""
        paths = [dataset.relative(each.location) for each in entries]
        # A list that is given alone has no other split to be told from.
        self._from_paths = path_columns(paths, stored.names, splits=bool(image and dataset.contents))
        self._index = {entry: number for number, entry in enumerate(entries)}
        columns = common_schema([stored, pa.schema((name, each.type) for name, each in self._from_paths.items())])
        if image and image.holds != "paths":
            kind = pa.struct([(image.path_field or "path", pa.string())])
            only_paths = pa.field(image.name, pa.list_(kind) if image.many else kind)
            columns = columns.set(columns.get_field_index(image.name), only_paths)
        self.columns = columns
        self.schema = pa.schema([*((f"c{n}", kind) for n, kind in enumerate(columns.types)), *_POSITION_SCHEMA])

    def number(self, entry: Entry, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        """The batches of one file, under `schema`."""
        stamp, first = version_of(entry), 0
        for batch in batches:
            count = batch.num_rows
            for name, values in self._from_paths.items():
                if find_column(batch.schema.names, name) is None:
                    batch = batch.append_column(name, pa.repeat(values[self._index[entry]], count))
            file = [pa.repeat(pa.scalar(*each), count) for each in zip(stamp, _POSITION_SCHEMA.types, strict=False)]
            position = [*file, pa.array(np.arange(first, first + count)), *[pa.nulls(count, pa.string())] * 2]
            yield pa.RecordBatch.from_arrays([*cast_batch(batch, self.columns).columns, *position], schema=self.schema)
            first += count

    def with_names(self, rows: DataFrame, metadata: Mapping[str, dict[str, Any]]) -> DataFrame:
        """Rows of `schema` as the table's columns, with their names and `metadata`, followed by ORIGIN and ROW."""
        old = self.columns.names
        new = unique_names(f"input_{name}" if name.lower() in RESERVED else name for name in old)
        origin = F.struct(
            F.col("file").alias("file_path"),
            F.col("size").alias("file_size"),
            F.timestamp_micros("modified").alias("file_modification_time"),
        )
        named = (F.col(f"c{n}").alias(name, metadata=metadata.get(old[n], {})) for n, name in enumerate(new))
        return rows.select(*named, origin.alias(ORIGIN), F.col("row").alias(ROW))
