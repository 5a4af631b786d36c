"""A pandas frame in place of a Spark DataFrame."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import qa_udfs
from qa_udfs.spark.frames import as_spark
from tests.photos import jpeg, write_photos


def test_what_pandas_holds_arrives_in_spark(spark, tmp_path):
    frame = pd.DataFrame(
        {
            "path": [tmp_path, np.nan],
            "label": pd.Categorical(["a", None]),
            0: np.array([1, 2], np.uint8),
            "nothing": None,
            "taken": pd.to_datetime(["2020-01-01", None]),
        },
        pd.Index(["x", "y"], name="id"),
    )
    rows = as_spark(frame)
    assert rows.columns == ["id", "path", "label", "0", "nothing", "taken"]
    assert [row[:5] for row in rows.collect()] == [("x", str(tmp_path), "a", 1, None), ("y", None, None, 2, None)]
    assert as_spark(frame[:0]).columns == rows.columns
    assert as_spark(rows) is rows


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("scores", "not str; read a table with spark.read.parquet"),
        (pd.Series(["a.jpg"]), "not pandas.Series"),
        (pd.DataFrame(), "df has no columns"),
        (pd.DataFrame({"image": [Image.new("L", (2, 2))]}), "the column 'image' of df holds Image values"),
        (pd.DataFrame({"id": [1, "a"]}), "the column 'id' of df holds int and str values"),
    ],
)
def test_anything_else_gets_a_clear_error(spark, given, message):
    for function in (qa_udfs.score, qa_udfs.features, lambda frame: qa_udfs.predict(frame, "nrsl")):
        with pytest.raises(qa_udfs.QaError, match=message):
            function(given)


@pytest.mark.slow
def test_the_public_functions_take_pandas_frames(spark, tmp_path):
    frame = pd.DataFrame({"path": sorted(write_photos(tmp_path, range(2)).iterdir())})
    expected = [qa_udfs.score_image(jpeg(number), "nrsl")["nrsl"] for number in range(2)]
    assert list(qa_udfs.score(frame, "nrsl").toPandas().nrsl) == expected
    assert list(qa_udfs.predict(qa_udfs.features(frame, "nrsl").toPandas(), "nrsl").toPandas().nrsl) == expected


@pytest.mark.slow
def test_without_a_session_the_error_says_how_to_start_one():
    program = "import pandas, qa_udfs; qa_udfs.score(pandas.DataFrame({'path': ['a.jpg']}))"
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert "no Spark session is running" in ended.stderr.splitlines()[-1]
