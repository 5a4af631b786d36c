import numpy as np
import pytest

import qa_udfs
from qa_udfs import extract_features, score_image
from qa_udfs.errors import InputError
from tests.photos import count_lines, jpeg

SCHEMA = "id int, content binary"


def test_score_keeps_every_row_and_column(spark):
    df = spark.createDataFrame(
        [(0, jpeg(0), "a", 1), (1, None, "b", 2), (2, b"junk", "c", 3)], f"{SCHEMA}, Status string, `a.b` int"
    )
    rows = [row.asDict() for row in qa_udfs.score(df).orderBy("id").collect()]
    expected = {name: value for name, value in score_image(jpeg(0)).items() if name != "path"}
    assert rows[0] == {"id": 0, "content": jpeg(0), "input_Status": "a", "a.b": 1, **expected}
    assert [(row["status"], row["quality"]) for row in rows[1:]] == [("empty", None), ("unsupported", None)]


def test_a_users_column_keeps_a_name_that_ours_took_later(spark):
    scored = qa_udfs.score(spark.createDataFrame([], f"{SCHEMA}, border string"))
    assert {("border", "string"), ("qa_border", "double")} <= set(scored.dtypes)
    assert sorted(qa_udfs.score(scored).columns) == sorted(scored.columns)


def test_scores_with_signatures_go_straight_into_duplicates(spark):
    df = spark.createDataFrame([("a", jpeg(0)), ("b", jpeg(0)), ("c", jpeg(1))], "path string, content binary")
    copies = qa_udfs.duplicates(qa_udfs.score(df, "nrsl", signature=True).cache())
    assert {(row.path, row.keep) for row in copies.collect()} == {("a", True), ("b", False)}


@pytest.mark.slow
def test_duplicates_takes_pandas_frames(spark):
    df = spark.createDataFrame([("a", jpeg(0)), ("b", jpeg(0)), ("c", jpeg(1))], "path string, content binary")
    rows = qa_udfs.score(df, "nrsl", signature=True).toPandas().sort_values("path")
    assert [row.path for row in qa_udfs.duplicates(rows[1:], against=rows[:1]).collect()] == ["b"]


def test_features_from_structs_and_paths(spark, tmp_path):
    (tmp_path / "1.jpg").write_bytes(jpeg(1))
    images = [((jpeg(0), None),), ((None, str(tmp_path / "1.jpg")),), (None,)]
    df = spark.createDataFrame(images, "image struct<bytes: binary, path: string>")
    *vectors, missing = [row.nrsl_features for row in qa_udfs.features(df, ["nrsl"]).collect()]
    assert np.array_equal(vectors, [extract_features(jpeg(number), "nrsl") for number in range(2)])
    assert missing is None


def test_sql_functions(spark):
    qa_udfs.register(spark)
    spark.createDataFrame([(0, jpeg(0)), (1, None)], SCHEMA).createOrReplaceTempView("photos")
    good, bad = spark.sql(
        "SELECT qa_score(content).quality, qa_features(content, 'nrsl') FROM photos ORDER BY id"
    ).collect()
    assert tuple(good) == (score_image(jpeg(0))["quality"], list(extract_features(jpeg(0), "nrsl")))
    assert tuple(bad) == (None, None)
    assert spark.sql("SELECT avg(s.quality) FROM (SELECT qa_score(content) AS s FROM photos)").head()[0] == good[0]


def test_filtering_on_several_models_decodes_each_photo_once(spark, tmp_path):
    log = tmp_path / "decodes"
    df = spark.createDataFrame([(number, jpeg(number, f"count {log}")) for number in range(12)], SCHEMA)
    scored = qa_udfs.score(df, ["nrsl", "srnss", "nss_gs_svm", "nss_ts_svm"])
    assert len(scored.filter("nrsl >= 0 AND srnss >= 0 AND status = 'ok'").collect()) == 12
    assert count_lines(log) == 12

    qa_udfs.register(spark)
    df.createOrReplaceTempView("photos")
    assert (
        len(spark.sql("SELECT s.* FROM (SELECT qa_score(content) AS s FROM photos) WHERE s.quality >= 0").collect())
        == 12
    )
    assert count_lines(log) == 24


def test_a_wrong_image_column_is_named(spark):
    with pytest.raises(InputError, match="no column 'jpg'; there are id, content"):
        qa_udfs.score(spark.createDataFrame([], SCHEMA), image_col="jpg")


def test_detectors_in_a_dataframe_and_in_sql(spark):
    df, models = spark.createDataFrame([(0, jpeg(0)), (1, b"junk")], SCHEMA), ["overlay", "resolution"]
    columns = ["overlay", "collage", "effective_side"]
    expected = [tuple(score_image(jpeg(0), models)[name] for name in columns), (None, None, None)]
    scored = qa_udfs.score(df, models).coalesce(1).sortWithinPartitions("id").select(columns)
    assert [kind for _, kind in scored.dtypes] == ["double", "double", "int"]
    assert list(map(tuple, scored.collect())) == expected
    qa_udfs.register(spark, models)
    assert list(map(tuple, df.selectExpr("qa_score(content) AS s").select("s.*").select(columns).collect())) == expected
