"""`semantic` as a column: one decode, reruns, and the Python and SQL interfaces."""

from pathlib import Path

import numpy as np
import pytest
from pyspark.errors import PythonException

import qa_udfs
from qa_udfs.features.packing import packed
from qa_udfs.features.semantic.prepared import IMAGE_GRAPH, prepared
from tests.photos import count_lines, jpeg, read_table, write_files, write_photos

pytestmark = pytest.mark.usefixtures("tiny_semantic")


def vector(image):
    return qa_udfs.extract_features(image, "semantic")


@pytest.mark.parametrize("format", ["parquet", pytest.param("delta", marks=pytest.mark.slow)])
def test_vectors_are_added_to_a_table_and_kept_up_by_reruns(cli, tmp_path, format):
    photos, table, log = tmp_path / "in", tmp_path / "scores", tmp_path / "decodes"
    write_photos(photos, range(3), f"count {log}")
    write_files(photos, {"cut.jpg": jpeg(9)[:700]})
    cli("score", photos, table, "--format", format)
    before = read_table(table)
    cli("score", photos, table, "--features", "semantic")
    assert count_lines(log) == 6
    write_photos(photos, [3], f"count {log}")
    cli("score", photos, table)
    assert count_lines(log) == 7  # the new photo, once, for its score and its vector

    rows = read_table(table)
    assert list(rows.status) == ["ok"] * 4 + ["corrupt"]
    assert list(rows.semantic_features) == [*(packed(vector(path)) for path in rows.path[:4]), None]
    assert list(rows.quality[:3]) == list(before.quality[:3])
    assert "semantic" not in cli("sql", table, "SELECT * FROM scores").out


def test_a_features_table_has_floats(cli, tmp_path):
    cli("features", write_photos(tmp_path / "in", [0]), tmp_path / "out", "--features", "semantic")
    assert (read_table(tmp_path / "out").semantic_features[0] == vector(jpeg(0))).all()


def test_dataframes_and_sql_get_the_same_vectors_from_one_copy_of_the_graph(spark):
    frame = spark.createDataFrame([(jpeg(0),), (b"not an image",)], "content binary").coalesce(1)
    scored = qa_udfs.score(frame, "quality_fast", features="semantic").collect()
    assert [row.semantic_features for row in scored] == [packed(vector(jpeg(0))), None]
    frame.createOrReplaceTempView("unscored")
    query = "SELECT qa_features(content, 'semantic') FROM unscored"
    qa_udfs.register(spark)
    with pytest.raises(PythonException, match='features="all,semantic"'):
        spark.sql(query).collect()
    qa_udfs.register(spark, features="all,semantic")
    assert np.array_equal(spark.sql(query).first()[0], vector(jpeg(0)))
    assert [Path(each).name for each in spark.sparkContext.listFiles].count(prepared(IMAGE_GRAPH).name) == 1
