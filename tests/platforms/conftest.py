"""What needs extra jars or minutes. `make test-platforms` runs this folder once on each version of Spark."""

import os
import subprocess
import sys
import time
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import psutil
import pytest

from qa_udfs.spark import compat, jvm
from qa_udfs.spark.installation import jar_version, java, spark_jars
from qa_udfs.spark.jars import cached_jars

# Iceberg has no runtime for Spark 4.2.
ICEBERG = {(3, 5): ("3.5_2.12", "1.10.1"), (4, 0): ("4.0_2.13", "1.10.1"), (4, 1): ("4.1_2.13", "1.11.0")}


@cache
def fetched(*coordinates):
    return cached_jars(coordinates, coordinates[1], spark_jars(), java())


@pytest.fixture(scope="session")
def jars():
    """(group, artifact, version) -> its jars."""
    return fetched


@pytest.fixture(scope="session")
def iceberg(spark, tmp_path_factory):
    """The name of an empty Iceberg namespace, `ice.db`, in the shared session."""
    if compat.VERSION not in ICEBERG:
        pytest.skip("Iceberg has no runtime for this Spark")
    suffix, version = ICEBERG[compat.VERSION]
    jvm.add_jars(fetched("org.apache.iceberg", f"iceberg-spark-runtime-{suffix}", version))
    spark.conf.set("spark.sql.catalog.ice", "org.apache.iceberg.spark.SparkCatalog")
    spark.conf.set("spark.sql.catalog.ice.type", "hadoop")
    spark.conf.set("spark.sql.catalog.ice.warehouse", str(tmp_path_factory.mktemp("iceberg")))
    spark.sql("CREATE NAMESPACE ice.db")
    return "ice.db"


@pytest.fixture(scope="session")
def hadoop_aws(spark):
    """The S3 connector, added to the shared session; gives the environment that adds it to a command."""
    found = fetched("org.apache.hadoop", "hadoop-aws", jar_version("hadoop-client-api"))
    jvm.add_jars(found)
    return {"SPARK_DIST_CLASSPATH": os.pathsep.join(map(str, found))}


class Ended(NamedTuple):
    code: int
    out: str
    err: str
    started: set  # every process that was seen below it


@pytest.fixture
def command(tmp_path):
    """Runs qa-udfs in `tmp_path` as a process of its own, and kills it alone once it has said `until`."""

    def run(*arguments, until=None, program=(sys.executable, "-m", "qa_udfs"), **environment):
        out, err, started = tmp_path / "stdout", tmp_path / "stderr", set()
        with out.open("w") as stdout, err.open("w") as stderr:
            words = list(map(str, (*program, *arguments)))
            process = subprocess.Popen(words, cwd=tmp_path, env=os.environ | environment, stdout=stdout, stderr=stderr)
        try:
            while process.poll() is None:
                with suppress(psutil.Error):
                    started.update(psutil.Process(process.pid).children(recursive=True))
                if until and until in err.read_text():
                    process.kill()
                time.sleep(0.5)
        finally:
            if process.poll() is None:
                process.kill()
        return Ended(process.returncode, out.read_text(), err.read_text(), started)

    return run
