"""Large files that tasks need. Spark brings each to an executor once, where all its workers share it."""

from pathlib import Path
from weakref import WeakKeyDictionary

from pyspark.sql import SparkSession

from qa_udfs.spark.compat import is_connect

_sent: WeakKeyDictionary[object, set[Path]] = WeakKeyDictionary()


def send_file(spark: SparkSession, path: Path) -> str:
    """The name by which a task finds the file. Files with different contents must have different names."""
    owner = spark if is_connect(spark) else spark.sparkContext
    if path not in _sent.setdefault(owner, set()):
        if is_connect(spark):
            spark.addArtifacts(path.as_uri(), file=True)
        else:
            spark.sparkContext.addFile(path.as_uri())
        _sent[owner].add(path)
    return path.name


def received(name: str) -> str:
    """In a task, the path of a file that the driver has sent."""
    from pyspark import SparkFiles

    return SparkFiles.get(name)
