import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from qa_udfs.errors import SetupError
from qa_udfs.spark.daemon import without_bundled_copies
from qa_udfs.spark.installation import users_settings
from qa_udfs.spark.jars import JARS_VARIABLE, delta_jars
from qa_udfs.spark.session import spark_session
from tests.photos import write_files, write_photos


def test_local_spark_binds_to_loopback(spark):
    assert spark.conf.get("spark.driver.bindAddress") == spark.conf.get("spark.driver.host") == "127.0.0.1"


def test_a_command_on_another_thread_leaves_the_session_running(spark):
    def command():
        with spark_session() as found:
            return found.sparkContext

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(command).result() is spark.sparkContext
    assert spark.range(3).count() == 3


def test_local_workers_use_the_installed_pyspark(spark):
    found = spark.sparkContext.parallelize([0], 1).map(lambda _: sys.modules["pyspark"].__file__).collect()
    assert found == [sys.modules["pyspark"].__file__]


def test_another_spark_keeps_its_own_pyspark():
    path = ["/opt/spark/python/lib/pyspark.zip", "/site/pyspark/python/lib/pyspark.zip", "/site"]
    assert without_bundled_copies(path) == [path[0], path[2]]


@pytest.mark.slow
def test_a_mistake_in_a_query_is_the_only_line(tmp_path):
    pq.write_table(pa.table({"quality": [1.0]}), tmp_path / "scores.parquet")
    command = [sys.executable, "-m", "qa_udfs", "sql", tmp_path / "scores.parquet", "SELECT qualty FROM scores"]
    result = subprocess.run(command, capture_output=True, text=True)
    (line,) = result.stderr.splitlines()
    assert (result.returncode, line[:7]) == (1, "error: ")
    assert line == "error: there is no column 'qualty'; the nearest name is quality"


@pytest.mark.slow
def test_data_is_printed_as_utf_8_whatever_the_terminal(tmp_path):
    pq.write_table(pa.table({"path": ["café"]}), tmp_path / "scores.parquet")
    command = [sys.executable, "-m", "qa_udfs", "sql", tmp_path / "scores.parquet", "SELECT path FROM scores"]
    output = subprocess.check_output([*command, "--format", "json"], env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert output.decode() == '{"path":"café"}\n'


def test_missing_java_is_one_line(tmp_path):
    command = [sys.executable, "-m", "qa_udfs", "score", write_photos(tmp_path / "in", [0]), tmp_path / "out"]
    result = subprocess.run(command, env=os.environ | {"JAVA_HOME": str(tmp_path)}, capture_output=True, text=True)
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert "Java 17" in result.stderr
    assert not (tmp_path / "out").exists()


def test_the_pyspark_of_spark_home_comes_before_pips(tmp_path):
    files = {"python/pyspark/__init__.py": b"", "python/lib/py4j-1-src.zip": b""}
    write_files(tmp_path, files)
    code = "from qa_udfs.spark.home import *; prefer_spark_home(); import pyspark; print(pyspark.__file__, sys.path[1])"
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"SPARK_HOME": str(tmp_path)})
    assert output.decode().split() == [
        f"{tmp_path}/python/pyspark/__init__.py",
        f"{tmp_path}/python/lib/py4j-1-src.zip",
    ]


def test_the_users_settings_are_known_before_the_jvm_starts(tmp_path, monkeypatch):
    write_files(tmp_path, {"spark-defaults.conf": b"# spark.jars a\nspark.master yarn\n", "more": b"spark.b c"})
    monkeypatch.setenv("SPARK_CONF_DIR", str(tmp_path))
    monkeypatch.setenv("PYSPARK_SUBMIT_ARGS", f"--properties-file {tmp_path}/more pyspark-shell")
    assert re.findall(r"spark\.\w+", users_settings()) == ["spark.master", "spark.b"]


def test_named_jars_come_first(tmp_path, monkeypatch):
    monkeypatch.setenv(JARS_VARIABLE, str(tmp_path))
    with pytest.raises(SetupError, match=f"io.delta:delta-spark.*{JARS_VARIABLE}.*--packages"):
        delta_jars(tmp_path, "java")
    (tmp_path / "delta.jar").touch()
    assert delta_jars(tmp_path, "java") == [tmp_path / "delta.jar"]


@pytest.mark.skipif(not shutil.which("mvn"), reason="Maven is not installed")
def test_the_users_maven_settings_are_honoured(tmp_path, monkeypatch):
    (tmp_path / ".m2").mkdir()
    (tmp_path / ".m2/settings.xml").write_text("<settings><offline>true</offline></settings>")
    monkeypatch.setenv("MAVEN_OPTS", f"-Duser.home={tmp_path}")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.delenv(JARS_VARIABLE, raising=False)
    with pytest.raises(SetupError, match="Maven could not fetch them"):
        delta_jars(Path(), "java")


def in_session(body, **environment):
    """What `body` prints in a session of its own, and then the error that it ends with.

    As in a command, settings are restored after it, which fails again if the JVM has gone.
    """
    program = f"""
from qa_udfs.errors import QaError
from qa_udfs.spark.compat import settings
from qa_udfs.spark.session import spark_session
try:
    with spark_session() as spark, settings(spark, dict(a="1")), settings(spark, dict(b="2")):
        {body}
except QaError as error:
    print(error)
"""
    inherited = {name: value for name, value in os.environ.items() if name != "SPARK_DRIVER_MEMORY"}
    return subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, env=inherited | environment
    ).stdout


@pytest.mark.slow
@pytest.mark.parametrize(("environment", "megabytes"), [({}, 2048), ({"SPARK_DRIVER_MEMORY": "700m"}, 700)])
def test_the_heap_has_two_gigabytes_unless_the_user_sets_it(environment, megabytes):
    printed = in_session("print(spark._jvm.Runtime.getRuntime().maxMemory())", **environment)
    assert int(printed) / 2**20 == pytest.approx(megabytes, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("jvm = spark.sparkContext._gateway.proc; jvm.kill(); jvm.wait()", "Spark's JVM has gone"),
        ("spark.range(1).selectExpr('size(sequence(id, 1000000000))').collect()", "Spark ran out of memory"),
    ],
    ids=["killed", "out of memory"],
)
def test_the_end_of_the_jvm_is_one_line_that_names_its_log(body, cause):
    (line,) = in_session(body).splitlines()
    assert line.startswith(cause)
    Path(re.search(r"Spark's log: (.*)\)", line)[1]).unlink()
