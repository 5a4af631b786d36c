"""What a resumed run pays to commit new rows, into a small table and into a large one."""

import os
import statistics
import time
from contextlib import ExitStack

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks.harness import figure, fresh
from qa_udfs.spark.session import spark_session
from qa_udfs.storage.locations import Location
from qa_udfs.tables.destination import Destination
from qa_udfs.tables.formats.base import Table

LARGE = int(os.environ.get("BENCH_COMMIT_ROWS", 10_000_000))
SMALL = LARGE // 100
CHUNK = 2000  # about half a minute of scoring on two cores
ROWS_A_FILE = 50_000
REPEATS = 9


def run() -> None:
    with spark_session(delta=True, light=True) as spark:
        for format in ("delta", "parquet"):
            with ExitStack() as stack:
                outputs = {
                    size: Destination(Location.parse(fresh(f"commits-{size}")), format, False)
                    for size in (SMALL, LARGE)
                }
                tables = {size: stack.enter_context(each.locked(spark)).table for size, each in outputs.items()}
                small, large = _seconds_a_commit(spark, tables)
            name = f"{format} commit into {LARGE:,} rows / into {SMALL:,}"
            figure(name, large / small, most=1.5, note=f"{large:.2f} s, {small:.2f} s")
            for size in tables:
                fresh(f"commits-{size}")


def _seconds_a_commit(spark: SparkSession, tables: dict[int, Table]) -> list[float]:
    for size, table in tables.items():
        table.replace(_rows(spark, 0, size), size)
    seconds: dict[int, list[float]] = {size: [] for size in tables}
    for repeat in range(REPEATS):
        for size, table in tables.items():
            started = time.perf_counter()
            table.append(_rows(spark, size + repeat * CHUNK, CHUNK), CHUNK)
            seconds[size].append(time.perf_counter() - started)
    assert all(table.read().count() == size + REPEATS * CHUNK for size, table in tables.items())
    return [statistics.median(each) for each in seconds.values()]


def _rows(spark: SparkSession, first: int, count: int) -> DataFrame:
    path = F.concat(F.lit("/photos/"), F.hex(F.xxhash64("id")), F.lit(".jpg"))
    return spark.range(first, first + count, numPartitions=max(1, count // ROWS_A_FILE)).select(
        path.alias("path"), F.lit("ok").alias("status"), (100 * F.rand(0)).alias("quality"), F.lit(0).alias("_repeat")
    )
