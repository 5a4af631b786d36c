"""Spark's Python daemon, run from the installed pyspark.

Spark puts zipped copies of pyspark first on its workers' path. They hold no bytecode, so every worker
compiles them again, and every task reads their directories again. Workers are forked from the daemon, so what it
imports is loaded once for them all.
"""

import gc
import sys
from pathlib import Path


def without_bundled_copies(path: list[str]) -> list[str]:
    """`path` without the archives that lie inside a pyspark which is itself on it."""
    packages = {Path(entry, "pyspark").resolve() for entry in path}
    return [entry for entry in path if packages.isdisjoint(Path(entry).resolve().parents)]


if __name__ == "__main__":
    sys.path[:] = without_bundled_copies(sys.path)
    import pyarrow.compute  # noqa: F401
    from pyspark.daemon import manager

    import qa_udfs.spark.udfs  # noqa: F401

    gc.freeze()  # a worker collects its garbage after every task, and would go through all those modules
    manager()
