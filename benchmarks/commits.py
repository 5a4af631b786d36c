"""What a resumed run pays to commit new rows, into a small table and into a large one."""

import os
import statistics
import time
from pathlib import Path

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from benchmarks.harness import figure, fresh
from qa_udfs.spark.session import spark_session
from qa_udfs.tables.formats.base import Table
from qa_udfs.tables.formats.delta import DeltaTable
from qa_udfs.tables.formats.parquet import ParquetTable

LARGE = int(os.environ.get("BENCH_COMMIT_ROWS", 10_000_000))
SMALL = LARGE // 100
CHUNK = 2000  # about half a minute of scoring on two cores
ROWS_A_FILE = 50_000
REPEATS = 9


def run() -> None:
    with spark_session(delta=True, light=True) as spark:
        for format in ("delta", "parquet"):
            folders = {size: fresh(f"commits-{size}") for size in (SMALL, LARGE)}
            for size, folder in folders.items():
                _open(spark, format, folder).replace(_rows(spark, 0, size))
            tables = {size: _open(spark, format, folder) for size, folder in folders.items()}
            seconds: dict[int, list[float]] = {size: [] for size in tables}
            for repeat in range(REPEATS):
                for size, table in tables.items():
                    started = time.perf_counter()
                    table.append(_rows(spark, size + repeat * CHUNK, CHUNK))
                    seconds[size].append(time.perf_counter() - started)
            assert all(table.read().count() == size + REPEATS * CHUNK for size, table in tables.items())
            small, large = (statistics.median(each) for each in seconds.values())
            name = f"{format} commit into {LARGE:,} rows / into {SMALL:,}"
            figure(name, large / small, most=1.5, note=f"{large:.2f} s, {small:.2f} s")
            for size in folders:
                fresh(f"commits-{size}")


def _open(spark: SparkSession, format: str, folder: Path) -> Table:
    if format == "delta":
        return DeltaTable(spark, str(folder), lambda: None)
    return ParquetTable(spark, str(folder), f"{folder}/_qa_udfs/work", lambda: None)


def _rows(spark: SparkSession, first: int, count: int) -> DataFrame:
    path = F.concat(F.lit("/photos/"), F.hex(F.xxhash64("id")), F.lit(".jpg"))
    return spark.range(first, first + count, numPartitions=max(1, count // ROWS_A_FILE)).select(
        path.alias("path"), F.lit("ok").alias("status"), (100 * F.rand(0)).alias("quality"), F.lit(0).alias("_repeat")
    )
