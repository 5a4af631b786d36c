"""Start Spark for a command. Whatever the cluster or the user has set wins over our settings."""

import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JError
from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkException
from pyspark.find_spark_home import _find_spark_home
from pyspark.java_gateway import launch_gateway
from pyspark.sql import SparkSession

from qa_udfs.errors import QaError, SetupError
from qa_udfs.resources import shipped
from qa_udfs.scratch import scratch_folder
from qa_udfs.spark.compat import without_query_logs
from qa_udfs.spark.delta_jars import delta_jars, missing_jars

_DELTA_EXTENSION = "io.delta.sql.DeltaSparkSessionExtension"
_DELTA_CATALOG = "org.apache.spark.sql.delta.catalog.DeltaCatalog"
# While photos are scored the JVM only hands out addresses. Its optimising compiler and parallel
# collector would take cores from the scoring and never pay them back.
_LIGHT_JVM = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
_NO_JAVA = "Spark needs Java 17 or later, and {}; install a JDK (openjdk-17-jre-headless) or set JAVA_HOME"


@contextmanager
def spark_session(*, delta: bool = False, catalog: bool = False, light: bool = False) -> Iterator[SparkSession]:
    """The running session, or a new one that is stopped afterwards. Spark's failures become one line.

    `catalog` is for a command that names a table: the session then sees the user's catalog, and has Delta.
    """
    running = SparkSession.getActiveSession()
    log = None if running or SparkContext._gateway or "PYSPARK_GATEWAY_PORT" in os.environ else _launch_jvm(light)
    spark = None
    try:
        spark = running or _start(delta or catalog, own_jvm=log is not None)
        with without_query_logs():
            yield spark
    except (Py4JError, PySparkException) as error:
        kept, log = log, None
        raise QaError(root_cause(error) + (f" (Spark's log: {kept})" if kept else "")) from error
    finally:
        if spark and not running:
            with suppress(Exception):  # the JVM may be what failed
                spark.stop()
        if log:
            log.unlink(missing_ok=True)


def cores(spark: SparkSession) -> int:
    return spark.sparkContext.defaultParallelism


def expect_photos(spark: SparkSession) -> None:
    """Spark reads Parquet 4,096 rows at a time, which exhausts its heap when they hold photos."""
    spark.conf.set("spark.sql.parquet.columnarReaderBatchSize", "8")


def root_cause(error: BaseException) -> str:
    """The one line of a Java or worker trace that names the cause."""
    try:
        text = str(error)
    except Exception:
        return "Spark's JVM has gone"
    if ours := re.search(r"qa_udfs\.[\w.]+Error: (.*)", text):
        return ours[1]
    if "No module named 'qa_udfs'" in text:
        return "qa-udfs is not installed for the executors' Python; see docs/cluster.md"
    if "No space left on device" in text:
        return "the disk is full; what was committed is safe, and the same command carries on"
    causes = re.findall(r"^(?:Caused by: |: )?((?:\w+\.)*\w*(?:Error|Exception): .*)", text, re.MULTILINE)
    return (causes[-1] if causes and not text.lstrip().startswith("[") else text.strip().split("\n")[0])[:600]


def _java() -> str:
    home = os.environ.get("JAVA_HOME")
    java = shutil.which("java", path=f"{home}/bin" if home else None)
    if java is None:
        raise SetupError(_NO_JAVA.format(f"JAVA_HOME ({home}) has none" if home else "there is none on PATH"))
    return java


def _launch_jvm(light: bool) -> Path:
    """Start the JVM with its output in a file, whose path is returned."""
    _java()
    options = SparkConf(loadDefaults=False)
    if light:
        options.set("spark.driver.defaultJavaOptions", _LIGHT_JVM)
    if "--master" not in os.environ.get("PYSPARK_SUBMIT_ARGS", "") and "SPARK_CONF_DIR" not in os.environ:
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    os.environ.setdefault("PYSPARK_DRIVER_PYTHON", sys.executable)
    if not re.search(r"utf-?8", os.environ.get("LC_ALL") or os.environ.get("LANG", ""), re.IGNORECASE):
        os.environ["LC_ALL"] = "C.UTF-8"  # or Java cannot open a table whose path is not ASCII
    with tempfile.NamedTemporaryFile(prefix="spark-", suffix=".log", dir=scratch_folder(), delete=False) as log:
        try:
            gateway = launch_gateway(options, {"stdout": log, "stderr": log})
        except PySparkException as error:
            output = Path(log.name).read_text(errors="replace")
            if "UnsupportedClassVersionError" in output:
                raise SetupError(_NO_JAVA.format("this one is older")) from error
            raise SetupError(f"Spark did not start: {output.strip().splitlines()[-1:]} (log: {log.name})") from error
    SparkContext._ensure_initialized(gateway=gateway)
    return Path(log.name)


def _start(delta: bool, *, own_jvm: bool) -> SparkSession:
    SparkContext._ensure_initialized()
    conf = SparkConf()
    settings = _read_settings("job.conf")
    master = conf.get("spark.master", "local[*]")
    if re.fullmatch(r"local(\[.*\])?", master):
        # Local Spark gives up at a task's first failure; a killed worker deserves the retries of a cluster.
        conf.setMaster(re.sub(r"\[([^,]*)\]", r"[\1,4]", master))
        settings |= {**_read_settings("local.conf"), "spark.sql.shuffle.partitions": str(4 * (os.cpu_count() or 1))}
        if os.environ.setdefault("PYSPARK_PYTHON", sys.executable) == sys.executable and own_jvm:
            settings["spark.python.daemon.module"] = "qa_udfs.spark.daemon"
    if conf.get("spark.app.name", "pyspark-shell") == "pyspark-shell":
        conf.setAppName("qa-udfs")
    for name, value in settings.items():
        conf.setIfMissing(name, value)
    if delta:
        _enable_delta(conf, SparkContext._jvm)
    return SparkSession.builder.config(conf=conf).getOrCreate()


def _read_settings(name: str) -> dict[str, str]:
    lines = (line.split(maxsplit=1) for line in (shipped("conf") / name).read_text().splitlines())
    return {line[0]: line[1] for line in lines if line and not line[0].startswith("#")}


def _enable_delta(conf: SparkConf, jvm: Any) -> None:
    loader = jvm.Thread.currentThread().getContextClassLoader()
    marker = _DELTA_EXTENSION.replace(".", "/") + ".class"
    if loader.getResource(marker) is None:
        jars = [jar.as_uri() for jar in delta_jars(Path(_find_spark_home(), "jars"), _java())]
        # spark-submit starts the JVM before we run, so the jars join its class loader here.
        for jar in jars:
            loader.addURL(jvm.java.net.URL(jar))
        if loader.getResource(marker) is None:
            raise missing_jars("delta-spark is not among those named")
        if not conf.get("spark.master", "").startswith("local"):
            _append(conf, "spark.jars", jars)
    _append(conf, "spark.sql.extensions", [_DELTA_EXTENSION])
    conf.setIfMissing("spark.sql.catalog.spark_catalog", _DELTA_CATALOG)


def _append(conf: SparkConf, name: str, values: list[str]) -> None:
    conf.set(name, ",".join(dict.fromkeys(filter(None, [*conf.get(name, "").split(","), *values]))))
