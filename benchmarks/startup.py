"""What a run costs before the first photo."""

import statistics
import sys

from benchmarks import photos
from benchmarks.harness import figure, fresh, qa_udfs, watch

_EMPTY_JOB = """
from pyspark.sql import SparkSession
spark = SparkSession.builder.config("spark.driver.host", "127.0.0.1").config("spark.ui.enabled", "false").getOrCreate()
spark.range(1).count()
spark.stop()
"""
_ALL_KERNELS = """
import numpy, qa_udfs, qa_udfs.scoring.registry as registry
for name in set(registry.FEATURE_SETS) - {"quality"}:
    qa_udfs.extract_features(numpy.zeros((64, 64), "uint8"), name)
"""


def run() -> None:
    ten, extra = photos.collection("folder", 10), []
    qa_udfs("score", ten, fresh("scores"))
    for _ in range(7):
        empty = watch(sys.executable, "-c", _EMPTY_JOB, SPARK_LOCAL_IP="127.0.0.1").seconds
        extra.append(qa_udfs("score", ten, fresh("scores")).seconds - empty)
    figure("ten photos minus an empty Spark job, s", statistics.median(extra), most=5, note=f"empty: {empty:.1f} s")

    cache = str(fresh("numba"))
    cold, warm = (watch(sys.executable, "-c", _ALL_KERNELS, NUMBA_CACHE_DIR=cache).seconds for _ in range(2))
    figure("cold compile of every kernel, s", cold - warm)
    cache = str(fresh("numba"))
    first, second = (qa_udfs("features", ten, fresh("scores"), NUMBA_CACHE_DIR=cache) for _ in range(2))
    compiling = sum(first.scorer_seconds.values()) - sum(second.scorer_seconds.values())
    note = f"{len(first.scorer_seconds)} workers"
    figure("a cold job's compiling / one compile", compiling / (cold - warm), most=1.5, note=note)
    for command in ("--help", "models"):
        figure(f"qa-udfs {command}, s", qa_udfs(command).seconds)
