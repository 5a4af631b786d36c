"""The JVM of a command that spark-submit did not start: tuned to start quickly, kept quiet, and ended with us."""

import atexit
import logging
import os
import re
import shlex
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from py4j.protocol import Py4JError
from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkException
from pyspark.java_gateway import launch_gateway

from qa_udfs.errors import SetupError
from qa_udfs.folders import scratch_folder
from qa_udfs.spark.class_archive import ClassArchive
from qa_udfs.spark.installation import NO_JAVA, java, spark_jars, users_settings

# While photos are scored the JVM only hands out addresses. Its optimising compiler and parallel
# collector would take cores from the scoring and never pay them back.
_QUICK_COMPILER, _ONE_COLLECTOR = "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"
# Most of what outlives one collection is Spark's own set-up, which need not be copied again at each.
_COPY_ONCE = "-XX:MaxTenuringThreshold=0"
# Each sort and aggregate otherwise starts by clearing 16 MB or more.
_SMALL_PAGES = "-Dspark.buffer.pageSize=1m"
# The usual size. With one compiler it would be 48 MB, which a long run fills.
_CODE_SPACE = "-XX:ReservedCodeCacheSize=240m"
# Or the JVM stops for a full collection each time that Spark's classes outgrow their space.
_CLASS_SPACE = "-XX:MetaspaceSize=256m"
# With Spark's default of 1 GB, a query by words on a million rows sometimes runs out.
_HEAP = "2g"
# Each class is sought in one jar after another, and Spark has some 280.
_BUSIEST_JARS = (
    "spark-catalyst spark-sql spark-core scala-library scala-reflect hadoop-client parquet- log4j-core spark-common"
    " jackson- janino netty-buffer netty-common arrow- json4s antlr4"
).split()
_EXIT_SECONDS = 30

_last_session_ended_well = False


def is_running() -> bool:
    """Whether this process has a JVM already, or was started by one."""
    return SparkContext._gateway is not None or "PYSPARK_GATEWAY_PORT" in os.environ


def has_ended() -> bool:
    """Whether the JVM that `launch` started no longer answers."""
    jvm: Any = SparkContext._jvm
    try:
        jvm.System.nanoTime()
    except (Py4JError, OSError):
        return True
    return False


def launch(*, light: bool, jars: list[Path]) -> Path:
    """Start the JVM with `jars` beside Spark's, and its output in a file, whose path is returned."""
    executable, theirs = java(), users_settings()
    _prepare_environment(theirs)
    with tempfile.NamedTemporaryFile(prefix="spark-", suffix=".log", dir=scratch_folder(), delete=False) as output:
        log, conf, archive = Path(output.name), SparkConf(loadDefaults=False), None
        options = [_CLASS_SPACE, "-Dderby.stream.error.field=java.lang.System.err"]  # not ./derby.log
        if light:
            options += [_QUICK_COMPILER, _CODE_SPACE, _SMALL_PAGES]
            options += [] if re.search(r"\+Use\w+GC", theirs) else [_ONE_COLLECTOR, _COPY_ONCE]
        else:
            os.environ.setdefault("SPARK_DRIVER_MEMORY", _HEAP)  # every other way to set it wins over this one
        if not re.search(r"driver\.extraClassPath|--driver-class-path", theirs):
            # An archive serves a class path that begins as its own did, and cannot begin with Spark's conf folder.
            class_path = _class_path()
            conf.set("spark.driver.extraClassPath", os.pathsep.join([*class_path, *map(str, jars)]))
            if not re.search(r"-Xshare|SharedArchiveFile|ArchiveClassesAtExit|AOTCache", theirs):
                archive = ClassArchive(executable, class_path, log.with_suffix(".classes"))
                options += archive.options()
        try:
            with _before("SPARK_SUBMIT_OPTS", shlex.join(options)), _before("SPARK_LAUNCHER_OPTS", _QUICK_COMPILER):
                gateway = launch_gateway(conf, {"stdout": output, "stderr": output})
        except PySparkException as error:
            log.with_suffix(".classes").unlink(missing_ok=True)
            raise _start_failure(log) from error
    (alive := log.with_suffix(".alive")).touch()
    gateway.jvm.java.io.File(str(alive)).deleteOnExit()
    atexit.register(_end, gateway, archive, alive, os.getpid())
    SparkContext._ensure_initialized(gateway=gateway)
    return log


def note_ending(*, well: bool) -> None:
    """After an error or an interruption, nobody wants to wait for an archive."""
    global _last_session_ended_well
    _last_session_ended_well = well


def attach() -> None:
    """Connect to the JVM that spark-submit started, so that a SparkConf shows its settings."""
    SparkContext._ensure_initialized()


def has_class(name: str) -> bool:
    return _loader().getResource(name.replace(".", "/") + ".class") is not None


def add_jars(jars: list[Path]) -> None:
    """To a driver that is running. `ADD JAR`, the public way, comes too late for a session's extensions."""
    jvm: Any = SparkContext._jvm
    for jar in jars:
        _loader().addURL(jvm.java.net.URL(jar.as_uri()))


def _loader() -> Any:
    jvm: Any = SparkContext._jvm
    return jvm.Thread.currentThread().getContextClassLoader()


def _class_path() -> list[str]:
    busiest = (jar for name in _BUSIEST_JARS for jar in sorted(spark_jars().glob(f"{name}*.jar")))
    return [*map(str, busiest), f"{spark_jars()}/*"]


def _prepare_environment(theirs: str) -> None:
    if not re.search(r"(--|spark\.)master[\s=:]+['\"]?(?!local)\w", theirs):
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    os.environ.setdefault("PYSPARK_DRIVER_PYTHON", sys.executable)
    if not re.search(r"utf-?8", os.environ.get("LC_ALL") or os.environ.get("LANG", ""), re.IGNORECASE):
        os.environ["LC_ALL"] = "C.UTF-8"  # or Java cannot open a table whose path is not ASCII


@contextmanager
def _before(variable: str, options: str) -> Iterator[None]:
    """Put `options` before the user's own in an environment variable, so that theirs win."""
    theirs = os.environ.get(variable)
    os.environ[variable] = f"{options} {theirs or ''}"
    try:
        yield
    finally:
        if theirs is None:
            del os.environ[variable]
        else:
            os.environ[variable] = theirs


def _start_failure(log: Path) -> SetupError:
    output = log.read_text(errors="replace")
    if "UnsupportedClassVersionError" in output:
        return SetupError(NO_JAVA.format("this one is older"))
    said = [line for line in output.splitlines() if line.strip() and not line[0].isspace()]
    return SetupError(f"Spark did not start: {said[-1] if said else 'it gave no reason'} (log: {log})")


def _end(gateway: Any, archive: ClassArchive | None, alive: Path, owner: int) -> None:
    """The JVM exits when its input closes. Left to itself it would still be doing so after we had gone.

    It deletes the file `alive` when all its shutdown hooks have run, and then only waits 0.3 s for idle threads.
    """
    if os.getpid() != owner:
        return
    logging.disable()  # Py4J logs a trace, to the root logger, for each object that it frees too late
    with suppress(KeyboardInterrupt):
        try:
            gateway.proc.stdin.close()
            deadline = time.monotonic() + _EXIT_SECONDS
            while alive.exists() and gateway.proc.poll() is None and time.monotonic() < deadline:
                time.sleep(0.005)
        finally:
            gateway.proc.kill()
            gateway.proc.wait()
            alive.unlink(missing_ok=True)
        if archive:
            archive.close(update=_last_session_ended_well)
