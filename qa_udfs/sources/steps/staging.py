"""Hand rows that the driver has made to Spark."""

import uuid

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_schema

from qa_udfs.spark import compat
from qa_udfs.spark.readers import read_parquet
from qa_udfs.storage import files

# Up to this many, rows are quicker sent than written and read.
FEW_ROWS = 2000
_GROUP_ROWS = 50_000


def spark_schema(schema: pa.Schema) -> T.StructType:
    return from_arrow_schema(schema, prefer_timestamp_ntz=True)


def staged(spark: SparkSession, table: pa.Table, work: str | None) -> DataFrame:
    """`work` is a folder that executors can read; without one the rows travel through the driver's JVM."""
    numbered = table.rename_columns([f"c{number}" for number in range(table.num_columns)])
    if work is None or (table.num_rows <= FEW_ROWS and "timestamp[us]" not in str(table.schema)):
        return compat.from_arrow(spark, numbered).toDF(*table.column_names)
    location = f"{work}/input-{uuid.uuid4().hex}.parquet"
    with files.create(location) as file:
        pq.write_table(numbered, file, row_group_size=_GROUP_ROWS)
    return read_parquet(spark, location, schema=spark_schema(numbered.schema)).toDF(*table.column_names)


def numbers(spark: SparkSession, count: int, most_tasks: int) -> DataFrame:
    """0 to `count` - 1 in the column `id`, for tasks that each take some of a list of files.

    Spark would answer from its cache if it took the plan for that of an earlier run, so no two are alike.
    """
    spread = spark.range(count, numPartitions=max(1, min(count, most_tasks)))
    return spread.withColumn("run", F.lit(uuid.uuid4().hex))
