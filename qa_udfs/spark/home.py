"""Use the pyspark of the Spark that SPARK_HOME names, as spark-submit does."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path


def prefer_spark_home() -> None:
    """Call before pyspark is imported. A cluster's Spark is seldom a pip package, and speaks only to its own."""
    if not (named := os.environ.get("SPARK_HOME")) or "pyspark" in sys.modules:
        return
    home, installed = Path(named).resolve(), find_spec("pyspark")
    if installed and installed.origin and Path(installed.origin).resolve().is_relative_to(home):
        return
    unpacked, zipped = home / "python", home / "python/lib/pyspark.zip"
    if (is_unpacked := (unpacked / "pyspark/__init__.py").exists()) or zipped.exists():
        sys.path[:0] = map(str, [unpacked if is_unpacked else zipped, *zipped.parent.glob("py4j-*.zip")])
