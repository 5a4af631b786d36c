"""Start Spark for a command. Whatever the cluster or the user has set wins over our settings."""

import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

from py4j.protocol import Py4JError
from pyspark import SparkConf
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from qa_udfs.errors import QaError, SetupError
from qa_udfs.folders import package_folder
from qa_udfs.spark import jvm
from qa_udfs.spark.compat import stop, without_query_logs
from qa_udfs.spark.failures import cause_of_death, root_cause
from qa_udfs.spark.installation import java, spark_jars, users_settings
from qa_udfs.spark.jars import delta_jars, missing_jars
from qa_udfs.spark.s3 import hadoop_settings
from qa_udfs.storage.stores import watching_stores

_DELTA_EXTENSION = "io.delta.sql.DeltaSparkSessionExtension"
_DELTA_CATALOG = "org.apache.spark.sql.delta.catalog.DeltaCatalog"
_HIVE = ("org.apache.spark.sql.hive.HiveSessionStateBuilder", "org.apache.hadoop.hive.conf.HiveConf")


@contextmanager
def spark_session(*, delta: bool = False, catalog: bool = False, light: bool = False) -> Iterator[SparkSession]:
    """The running session, or a new one that is stopped afterwards. Spark's failures become one line.

    `catalog` is for a command that names a table: the session then sees the user's metastore, and has Delta if its
    jars can be had. `light` is for work in which the JVM does little, and is done without its optimising compiler.
    """
    running = _running()
    spark, log, jars = running, None, None
    jvm.note_ending(well=False)
    try:
        if not running and not jvm.is_running():
            if (delta or catalog) and not _brings_delta():
                jars = _delta_jars(needed=delta)
            log = jvm.launch(light=light, jars=jars or [])
        spark = running or _start(delta=delta, catalog=catalog, jars=jars, own_jvm=log is not None)
        with without_query_logs(), watching_stores(partial(_open_store, spark)):
            yield spark
        jvm.note_ending(well=True)
    except (Py4JError, PySparkException, ConnectionRefusedError) as error:
        if log and jvm.has_ended():
            cause = cause_of_death(log.read_text(errors="replace"))
        elif isinstance(error, ConnectionRefusedError):
            raise
        else:
            cause = root_cause(error)
        kept, log = log, None
        raise QaError(cause + (f" (Spark's log: {kept})" if kept else "")) from error
    finally:
        if spark and not running:
            with suppress(Exception):  # the JVM may be what failed
                stop(spark)
        if log:
            log.unlink(missing_ok=True)


def _running() -> SparkSession | None:
    """Another thread's session counts too, or it would be taken for ours and stopped."""
    try:
        return SparkSession.active()
    except PySparkException:
        return None


def cancel_jobs(spark: SparkSession) -> None:
    spark.sparkContext.cancelAllJobs()


def cancel_until(spark: SparkSession, has_ended: Callable[[float], bool]) -> None:
    """Cancel each job that another thread starts, until it `has_ended`, which waits so many seconds for that."""
    while not has_ended(0.2):
        with suppress(Py4JError):  # the JVM may be what failed
            cancel_jobs(spark)


def expect_photos(spark: SparkSession) -> None:
    """Spark reads Parquet 4,096 rows at a time, which exhausts its heap when they hold photos."""
    spark.conf.set("spark.sql.parquet.columnarReaderBatchSize", "8")


def _start(*, delta: bool, catalog: bool, jars: list[Path] | None, own_jvm: bool) -> SparkSession:
    """`jars` are Delta's, if they have been looked for already."""
    jvm.attach()
    conf = SparkConf()
    settings = _read_settings("job.conf")
    master = conf.get("spark.master", "local[*]")
    if re.fullmatch(r"local(\[.*\])?", master):
        # Local Spark gives up at a task's first failure; a killed worker deserves the retries of a cluster.
        conf.setMaster("local[1,4]" if master == "local" else re.sub(r"\[([^,]*)\]", r"[\1,4]", master))
        settings |= {**_read_settings("local.conf"), "spark.sql.shuffle.partitions": str(4 * (os.cpu_count() or 1))}
        if os.environ.setdefault("PYSPARK_PYTHON", sys.executable) == sys.executable and own_jvm:
            settings["spark.python.daemon.module"] = "qa_udfs.spark.daemon"
        if own_jvm and not _brings_delta():  # then only MLlib would be found, and it takes a tenth of a short command
            settings["spark.sql.extensions.test.loadFromCp"] = "false"
    if catalog and all(map(jvm.has_class, _HIVE)):
        # Spark's default catalog is in memory: it knows none of the user's tables, and forgets ours.
        settings["spark.sql.catalogImplementation"] = "hive"
    if conf.get("spark.app.name", "pyspark-shell") == "pyspark-shell":
        conf.setAppName("qa-udfs")
    for name, value in settings.items():
        conf.setIfMissing(name, value)
    if delta or catalog:
        _enable_delta(conf, jars, needed=delta)
    return SparkSession.builder.config(conf=conf).getOrCreate()


def _read_settings(name: str) -> dict[str, str]:
    lines = (line.split(maxsplit=1) for line in (package_folder("conf") / name).read_text().splitlines())
    return {line[0]: line[1] for line in lines if line and not line[0].startswith("#")}


def _brings_delta() -> bool:
    """Whether the JVM may start with a Delta of the user's, which ours must not hide."""
    names_jars = re.search(r"jars|packages|class-?path", users_settings(), re.IGNORECASE)
    return bool(names_jars or any(spark_jars().glob("*delta-spark*.jar")))


def _delta_jars(*, needed: bool) -> list[Path]:
    try:
        return delta_jars(spark_jars(), java())
    except SetupError:
        if needed:
            raise
        return []


def _enable_delta(conf: SparkConf, jars: list[Path] | None, *, needed: bool) -> None:
    if not jvm.has_class(_DELTA_EXTENSION):
        jars = _delta_jars(needed=needed) if jars is None else jars
        jvm.add_jars(jars)
        if not jvm.has_class(_DELTA_EXTENSION):
            if needed:
                raise missing_jars("delta-spark is not among those named")
            return
    if jars and not conf.get("spark.master", "").startswith("local"):
        _append(conf, "spark.jars", [jar.as_uri() for jar in jars])
    _append(conf, "spark.sql.extensions", [_DELTA_EXTENSION])
    conf.setIfMissing("spark.sql.catalog.spark_catalog", _DELTA_CATALOG)


def _append(conf: SparkConf, name: str, values: list[str]) -> None:
    conf.set(name, ",".join(dict.fromkeys(filter(None, [*conf.get(name, "").split(","), *values]))))


def _open_store(spark: SparkSession, uri: str) -> None:
    """Spark hands a session's settings to Hadoop with every read and write."""
    for name, value in hadoop_settings(uri).items():
        spark.conf.set(name, value)
