"""Find Delta Lake's jars: named by the user, cached, or fetched once from Maven Central."""

import os
import re
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pyspark

from qa_udfs.errors import SetupError
from qa_udfs.spark.compat import delta_artifact
from qa_udfs.spark.installation import jar_version
from qa_udfs.spark.maven import cached_jars

JARS_VARIABLE = "QA_UDFS_DELTA_JARS"


def coordinates() -> tuple[str, str, str]:
    scala = ".".join((jar_version("scala-library") or "2.13").split(".")[:2])
    try:
        installed = version("delta-spark")
    except PackageNotFoundError:
        installed = None
    return ("io.delta", *delta_artifact(pyspark.__version__, scala, installed))


def missing_jars(cause: str) -> SetupError:
    return SetupError(
        f"Delta needs its jars, and {cause}. Put {':'.join(coordinates())} and its dependencies in a folder and"
        f" name it in {JARS_VARIABLE}, or pass them to spark-submit with --packages or --jars"
    )


def delta_jars(spark_jars: Path, java: str) -> list[Path]:
    """The jars that Delta needs beyond Spark's own, which are in `spark_jars`."""
    if named := os.environ.get(JARS_VARIABLE):
        paths = [Path(each).expanduser().absolute() for each in re.split(r"[,:]", named) if each]
        jars = [jar for path in paths for jar in (sorted(path.glob("*.jar")) if path.is_dir() else [path])]
        if not jars or not all(jar.is_file() for jar in jars):
            raise missing_jars(f"there are none at {named}")
        return jars
    try:
        return cached_jars(coordinates(), "Delta Lake", spark_jars, java)
    except SetupError as error:
        raise missing_jars(str(error)) from error
