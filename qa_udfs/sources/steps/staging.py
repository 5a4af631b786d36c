"""Turn Arrow data, made on the driver or on the executors, into a DataFrame."""

import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_schema

from qa_udfs.spark import compat
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.readers import read_parquet
from qa_udfs.storage.access import Access
from qa_udfs.storage.locations import Location

# Up to this many, rows are quicker sent than written and read.
FEW_ROWS = 2000
_GROUP_ROWS = 50_000


def spark_schema(schema: pa.Schema) -> T.StructType:
    return from_arrow_schema(schema, prefer_timestamp_ntz=True)


def to_dataframe(spark: SparkSession, table: pa.Table, work: Location | None) -> DataFrame:
    """`table` as a DataFrame. A large one goes through a file in the folder `work`, if there is one."""
    numbered = table.rename_columns([f"c{number}" for number in range(table.num_columns)])
    if work is None or (table.num_rows <= FEW_ROWS and "timestamp[us]" not in str(table.schema)):
        return compat.from_arrow(spark, numbered).toDF(*table.column_names)
    location = work / f"input-{uuid.uuid4().hex}.parquet"
    with location.create() as file:
        pq.write_table(numbered, file, row_group_size=_GROUP_ROWS)
    return read_staged(spark, location, numbered.schema).toDF(*table.column_names)


def read_staged(spark: SparkSession, location: Location, schema: pa.Schema) -> DataFrame:
    """A Parquet file that the driver wrote. Spark may have no connector for an object store that an export goes to."""
    if location.is_local:
        return read_parquet(spark, location, schema=spark_schema(schema))

    def read(share: range) -> Iterator[pa.RecordBatch]:
        with location.open() as file:
            parquet = pq.ParquetFile(file)  # once for a task, since the footer grows with the file
            for group in share:
                yield from parquet.read_row_group(group).cast(schema).to_batches()

    with location.open() as file:
        groups = pq.read_metadata(file).num_row_groups
    tasks = min(groups, cores(spark))
    return map_on_executors(
        spark, read, [range(first, groups, tasks) for first in range(tasks)], schema, tasks_a_core=1
    )


def map_on_executors(
    spark: SparkSession,
    read: Callable[[Any], Iterable[pa.RecordBatch]],
    items: Sequence[Any],
    schema: pa.Schema,
    *,
    tasks_a_core: int,
) -> DataFrame:
    """The batches of `schema` that `read` gives for each of `items`, which are shared among the executors."""
    access, tasks = Access.current(), max(1, min(len(items), tasks_a_core * cores(spark)))

    def read_share(shares: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        access.adopt()
        for number in (number for share in shares for number in share["id"].to_pylist()):
            yield from read(items[number])

    # Spark would answer from its cache if the plan were the same as an earlier run's, so each gets a random column.
    numbers = spark.range(len(items), numPartitions=tasks).withColumn("run", F.lit(uuid.uuid4().hex))
    return numbers.mapInArrow(read_share, spark_schema(schema))
