"""`qa_udfs.select` from a client of Spark Connect."""

import json
import sys

from tests.platforms.test_connect import server  # noqa: F401

CLIENT = """
import json, sys
import qa_udfs
from pyspark.sql import SparkSession

spark = SparkSession.builder.remote(sys.argv[1]).getOrCreate()
spark.conf.set("spark.sql.ansi.enabled", "true")
rows = [(f"cats/{n}.jpg", "ok", str(min(n, 4)), float(n)) for n in range(6)]
scores = spark.createDataFrame(rows, "path string, status string, sha256 string, quality double")
where = "quality > 0 AND 10 / quality < 6"
result = qa_udfs.select(scores, where=where, distinct=True, top=2, decisions="mine.csv")
kept, dropped = result.kept.select("path", "label"), result.dropped.select("path", "reason")
print(json.dumps([dict(kept.collect()), dict(dropped.collect()), spark.conf.get("spark.sql.ansi.enabled")]))
"""


def test_select_cuts_a_frame(server, command, tmp_path):  # noqa: F811
    (tmp_path / "mine.csv").write_text("path,label\n1.jpg,dogs\n")
    ended = command(server, program=(sys.executable, "-c", CLIENT), JAVA_HOME=str(tmp_path))
    assert ended.code == 0, ended.err
    assert json.loads(ended.out) == [
        {"cats/1.jpg": "dogs", "cats/4.jpg": "cats"},
        {"cats/0.jpg": "where", "cats/2.jpg": "below_top", "cats/3.jpg": "below_top", "cats/5.jpg": "duplicate"},
        "true",
    ]
