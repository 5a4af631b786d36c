"""How long small commands keep their user waiting. BENCH_TINY=1 only checks that this runs."""

import os
import statistics
import sys
from collections.abc import Callable
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks import photos
from benchmarks.harness import Run, figure, fresh, qa_udfs, watch

TINY = bool(os.environ.get("BENCH_TINY"))
ROWS, SCORED, ROUNDS = (20, 10, 1) if TINY else (5000, 250, 3)

_PLAIN_COUNT = """
import sys
from pyspark.sql import SparkSession
spark = SparkSession.builder.config("spark.driver.host", "127.0.0.1").config("spark.ui.enabled", "false").getOrCreate()
print(spark.read.parquet(sys.argv[1]).count())
spark.stop()
"""
_ALL_KERNELS = """
import numpy, qa_udfs, qa_udfs.scoring.registry as registry
for name, features in registry.FEATURE_SETS.items():
    if features.has_kernels:
        qa_udfs.extract_features(numpy.zeros((64, 64), "uint8"), name)
"""


def run() -> None:
    ten = photos.collection("folder", 10)
    _waiting(ten)
    if not TINY:
        _compiling(ten)
    for command in ("--help", "models"):
        figure(f"qa-udfs {command}, s", qa_udfs(command).seconds)


def _waiting(ten: Path) -> None:
    """Each round runs the plain job and then every command, so that a drift in the machine's speed falls on all."""
    table = score_table()
    commands: dict[str, tuple[float, Callable[[], Run]]] = {
        "sql": (0.7, lambda: qa_udfs("sql", table, "SELECT status, count(*), avg(quality) FROM scores GROUP BY 1")),
        "select --top 50%": (1.0, lambda: qa_udfs("select", table, fresh("selected"), "--top", "50%")),
        "score on ten photos": (1.1, lambda: qa_udfs("score", ten, fresh("scores"))),
        "report": (1.4, lambda: qa_udfs("report", table, fresh("report").with_suffix(".html"), "--overwrite")),
    }
    if not TINY:
        for _, command in commands.values():  # so that the class archive holds what each needs
            command()
    plain, ratios = [], {name: list[float]() for name in commands}
    for _ in range(ROUNDS):
        plain.append(watch(sys.executable, "-c", _PLAIN_COUNT, table, SPARK_LOCAL_IP="127.0.0.1").seconds)
        for name, (_, command) in commands.items():
            ratios[name].append(command().seconds / plain[-1])
    figure(f"a plain PySpark count of {ROWS:,} rows, s", statistics.median(plain))
    for name, (most, _) in commands.items():
        spread = f"{min(ratios[name]):.2f} to {max(ratios[name]):.2f}"
        figure(f"{name} / the plain count", statistics.median(ratios[name]), most=most, note=spread)


def score_table() -> Path:
    """SCORED photos' rows, repeated under other folders that lead to the same files."""
    folder, links, table = photos.collection("folder", SCORED), fresh("links"), fresh("waiting")
    qa_udfs("score", folder, table)
    parts = sorted(table.glob("*.parquet"))
    rows, copies = pa.concat_tables(map(pq.read_table, parts)), []
    links.mkdir()
    for number in range(ROWS // SCORED):
        (link := links / str(number)).symlink_to(folder)
        copy = rows
        for name in ("path", "_source"):
            moved = pc.replace_substring(rows[name], str(folder), str(link))
            copy = copy.set_column(rows.schema.get_field_index(name), rows.field(name), moved)
        copies.append(copy)
    for stale in (*parts, *table.glob(".*.crc")):
        stale.unlink()
    pq.write_table(pa.concat_tables(copies), parts[0])
    return table


def _compiling(ten: Path) -> None:
    cache = str(fresh("numba"))
    cold, warm = (watch(sys.executable, "-c", _ALL_KERNELS, NUMBA_CACHE_DIR=cache).seconds for _ in range(2))
    figure("cold compile of every kernel, s", cold - warm)
    cache = str(fresh("numba"))
    first, second = (qa_udfs("features", ten, fresh("scores"), NUMBA_CACHE_DIR=cache) for _ in range(2))
    compiling = sum(first.scorer_seconds.values()) - sum(second.scorer_seconds.values())
    note = f"{len(first.scorer_seconds)} workers"
    figure("a cold job's compiling / one compile", compiling / (cold - warm), most=1.5, note=note)
