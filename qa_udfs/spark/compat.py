"""Every difference between Spark 3.5, 4.0, 4.1 and 4.2, and the JVM calls for which Spark has no public way.

Each function gives the same result on all four. ANSI mode is off by default on 3.5, on since 4.0, and the
cluster's to set, so expressions elsewhere must hold either way.
"""

import logging
import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from itertools import count as count_from
from typing import Any

import pyarrow as pa
import pyspark
from py4j.protocol import Py4JError
from pyspark.errors import ParseException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

VERSION = tuple(int(part) for part in pyspark.__version__.split(".")[:2])

# From each version of Spark on: the oldest Delta that serves it, the first that does not, and the one that we fetch.
_DELTAS = {
    (3, 5, 0): ((3, 0), (3, 3), "3.2.0"),
    (3, 5, 3): ((3, 0), (4, 0), "3.3.3"),
    (4, 0, 0): ((4, 0), (5, 0), "4.0.1"),
    (4, 1, 0): ((4, 1), (5, 0), "4.4.1"),
    (4, 2, 0): ((4, 4), (5, 0), "4.4.1"),
}
_HASH_SEED = 42  # of Spark's hash partitioning


def delta_artifact(spark: str, scala: str, installed: str | None) -> tuple[str, str]:
    """The name and version of Delta's jar: that of the `installed` Python package, if it serves this Spark."""
    oldest, beyond, usual = _DELTAS[max((each for each in _DELTAS if each <= _numbers(spark)), default=min(_DELTAS))]
    delta = installed if installed and oldest <= _numbers(installed) < beyond else usual
    for_spark = "_{}.{}".format(*_numbers(spark)) if _numbers(delta) >= (4, 1) else ""
    return f"delta-spark{for_spark}_{scala}", delta


def _numbers(version: str) -> tuple[int, ...]:
    """A vendor's 3.5.6+amzn.2 is 3.5.6."""
    return tuple(map(int, re.findall(r"\d+", version)[:3]))


def is_connect(spark: SparkSession) -> bool:
    """Whether `spark` is a client of Spark Connect, which has no JVM and no SparkContext."""
    return any(kind.__module__.startswith("pyspark.sql.connect") for kind in type(spark).__mro__)


def registered_slots(spark: SparkSession) -> int:
    """How many tasks the present executors can run at once.

    `defaultParallelism`, the public way, is whatever the cluster has set it to, and counts cores and not tasks.
    """
    if is_connect(spark):
        return 4  # a client cannot ask
    context: Any = spark.sparkContext
    try:
        scala = context._jsc.sc()
        return scala.maxNumConcurrentTasks(scala.resourceProfileManager().defaultResourceProfile())
    except Py4JError:  # a vendor's Spark may lack those methods, or forbid them
        return context.defaultParallelism


def stop(spark: SparkSession) -> None:
    """Like `spark.stop`, which waits up to half a second for the thread that takes in accumulators to notice."""
    context: Any = spark.sparkContext
    if server := getattr(context, "_accumulatorServer", None):
        server.shutdown = threading.Thread(target=server.shutdown, daemon=True).start
        server.handle_error = lambda *_: None  # that thread may now see the JVM end
    spark.stop()


def max_by(entry: Column, by: Column, count: int) -> Column:
    """An aggregate: the array of `entry` in the `count` rows with the highest `by`, highest first.

    Rows whose `by` is null are left out, and no rows give an empty array. It holds only `count` rows in memory.
    `entry` may hold no map. Which of several tied rows are taken is undefined: break ties within `by`.
    """
    return _ends(entry, by, count, high=True)


def min_by(entry: Column, by: Column, count: int) -> Column:
    """As `max_by`, for the lowest, lowest first."""
    return _ends(entry, by, count, high=False)


def _ends(entry: Column, by: Column, count: int, *, high: bool) -> Column:
    if VERSION >= (4, 2):
        return F.coalesce((F.max_by if high else F.min_by)(entry, by, count), F.array())
    # The public way, sorting a collect_list, would hold the whole table in one task.
    pair = F.when(by.isNotNull(), F.struct(by.alias("by"), entry.alias("entry")))
    if VERSION >= (4, 0):
        from pyspark.sql.internal import InternalFunction

        internal: Any = InternalFunction
        kept = internal._invoke_internal_function_over_columns("collect_top_k", pair, F.lit(count), F.lit(not high))
    else:
        sql = _jvm(SparkSession.active()).org.apache.spark.sql
        top = sql.catalyst.expressions.aggregate.CollectTopK(_java(pair).expr(), count, not high, 0, 0)
        kept = Column(sql.Column(top.toAggregateExpression()))
    return kept["entry"]


def repartition_by_id(frame: DataFrame, partitions: int, number: Column) -> DataFrame:
    """`frame` with each row in the partition `number`, an int from 0 to `partitions` - 1."""
    if VERSION >= (4, 1):
        return frame.repartitionById(partitions, number)
    keys = F.expr(f"array({','.join(map(str, keys_of_partitions(partitions)))})")
    return frame.repartition(partitions, keys[number])


@cache
def keys_of_partitions(partitions: int) -> tuple[int, ...]:
    """For each partition, an int that Spark's hash sends there."""
    found: dict[int, int] = {}
    keys = count_from()
    while len(found) < partitions:
        key = next(keys)
        found.setdefault(_murmur3(key) % partitions, key)
    return tuple(found[partition] for partition in range(partitions))


def _murmur3(value: int) -> int:
    """MurmurHash3 of one 32-bit word, signed."""
    word = 2**32

    def rotated(bits: int, by: int) -> int:
        return (bits << by | bits >> 32 - by) % word

    mixed = rotated(value * 0xCC9E2D51 % word, 15) * 0x1B873593 % word
    state = (rotated(_HASH_SEED ^ mixed, 13) * 5 + 0xE6546B64) % word ^ 4
    state = (state ^ state >> 16) * 0x85EBCA6B % word
    state = (state ^ state >> 13) * 0xC2B2AE35 % word
    state ^= state >> 16
    return state - word if state >= word // 2 else state


def to_arrow(frame: DataFrame) -> pa.Table:
    """All of `frame`, on the driver."""
    if VERSION >= (4, 0):
        return frame.toArrow()
    if is_connect(frame.sparkSession):
        remote: Any = frame
        return remote.sparkSession.client.to_table(remote._plan.to_proto(remote.sparkSession.client))[0]
    batches = frame._collect_as_arrow()  # type: ignore[operator]  # toPandas, the public way, loses types and nulls
    return pa.Table.from_batches(batches) if batches else to_arrow_schema(frame.schema).empty_table()


def from_arrow(spark: SparkSession, table: pa.Table) -> DataFrame:
    if VERSION >= (4, 0):
        return spark.createDataFrame(table)
    rows = table.to_pandas(integer_object_nulls=True)
    with settings(spark, {"spark.sql.execution.arrow.pyspark.enabled": "true"}):
        return spark.createDataFrame(rows, from_arrow_schema(table.schema))


@contextmanager
def settings(spark: SparkSession, values: dict[str, str]) -> Iterator[None]:
    """Change some of the session's settings during the block."""
    before = {name: spark.conf.get(name, None) for name in values}
    try:
        for name, value in values.items():
            spark.conf.set(name, value)
        yield
    finally:
        for name, earlier in before.items():
            spark.conf.unset(name) if earlier is None else spark.conf.set(name, earlier)


def nullable(schema: T.StructType) -> T.StructType:
    """`schema` with nulls allowed at every depth."""
    return T.StructType([T.StructField(f.name, _nullable(f.dataType), True, f.metadata) for f in schema])


def _nullable(kind: T.DataType) -> T.DataType:
    if isinstance(kind, T.ArrayType):
        return T.ArrayType(_nullable(kind.elementType))
    if isinstance(kind, T.MapType):
        return T.MapType(_nullable(kind.keyType), _nullable(kind.valueType))
    return nullable(kind) if isinstance(kind, T.StructType) else kind


def file_metadata(frame: DataFrame) -> Column:
    """The hidden `_metadata` struct of a file scan, even if a column of the table has that name."""
    if VERSION >= (4, 0):
        return frame.metadataColumn("_metadata")
    return Column(_java(frame).metadataColumn("_metadata"))


def replanned(cached: DataFrame) -> DataFrame:
    """The rows of `cached` under a plan of one step.

    Spark's planning time doubles with each cached frame that rests on another. A local checkpoint would also
    stop that, but it fails the job when an executor is lost; these rows are computed again.
    """
    spark = cached.sparkSession
    if is_connect(spark):
        return cached.localCheckpoint()
    return DataFrame(_java(spark).createDataFrame(_java(cached).rdd(), _java(cached).schema()), spark)


def checkpointed(frame: DataFrame, cleanup: ExitStack) -> DataFrame:
    """A lazy local checkpoint, which closing `cleanup` releases. `unpersist` does not reach one."""
    cut = frame.localCheckpoint(eager=False)
    cleanup.callback(_java(cut).queryExecution().analyzed().rdd().unpersist, False)
    return cut


def only_reads(spark: SparkSession, statement: str) -> bool:
    """Whether `statement` is a query, or describes, explains or shows. Raises ParseException if it is not SQL.

    `spark.sql` runs a command as it parses it, so it cannot be asked.
    """
    parser = _java(spark).sessionState().sqlParser()
    if parser.parsePlan(statement).toString().lstrip("'").startswith(("Describe", "Explain", "Show")):
        return True
    try:
        parser.parseQuery(statement)
    except ParseException:
        return False
    return True


@contextmanager
def without_query_logs() -> Iterator[None]:
    """Since 4.0, PySpark prints a mistake in a query as JSON, Java trace and all, before it raises it."""
    loggers: list[logging.Logger] = []
    if VERSION >= (4, 0):
        from pyspark.logger import PySparkLogger

        loggers = [PySparkLogger.getLogger(f"{kind}QueryContextLogger") for kind in ("SQL", "DataFrame")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _jvm(spark: SparkSession) -> Any:
    return spark._jvm


def _java(wrapper: Any) -> Any:
    """The JVM's object behind a session, a DataFrame or a column."""
    if isinstance(wrapper, SparkSession):
        return wrapper._jsparkSession
    return wrapper._jdf if isinstance(wrapper, DataFrame) else wrapper._jc
