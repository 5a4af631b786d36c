"""The fault `small`."""

import cv2
import numpy as np
import pandas as pd
import pytest

import qa_udfs
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.small import FACTORS, SIDES, is_small, is_small_sql
from tests.photos import by_name, encode, scenes, write_files
from tests.releases.kept_files import drawing, relocated
from tests.releases.make_e32fc5f import KEPT


def thumbnail(side=64, scene=1):
    return cv2.resize(scenes()[scene], (side, side), interpolation=cv2.INTER_AREA)


def test_the_rule_undoes_the_shipped_models_discount():
    arrays = load_models("quality")[0].arrays
    assert (list(arrays["discount.sides"]), list(arrays["discount.factors"])) == ([*SIDES], [*FACTORS])


def test_only_a_thumbnail_with_nothing_else_wrong_is_small():
    clean = thumbnail()
    noisy = np.clip(clean + np.random.default_rng(0).normal(0, 30, clean.shape), 0, 255).astype(np.uint8)
    padded = cv2.copyMakeBorder(clean, 200, 200, 200, 200, cv2.BORDER_CONSTANT, value=(255, 255, 255))
    assert [qa_udfs.score_image(each)["fault"] for each in (clean, padded, thumbnail(200))] == [
        "small",
        "small",
        "none",
    ]
    damaged = cv2.GaussianBlur(clean, (0, 0), 2), noisy, clean // 5, encode(clean, "JPEG", quality=5), clean * 0 + 128
    assert "small" not in [qa_udfs.score_image(each)["fault"] for each in damaged]


def test_the_rule_in_sql_is_the_rule_in_python(spark):
    random, count = np.random.default_rng(0), 1500
    highest = {"score": 55, "border": 0.6, "noise": 18, "brightness": 255, "clipped_bright": 0.2}
    rows = pd.DataFrame({name: random.uniform(0, high, count) for name, high in highest.items()})
    rows[["width", "height"]] = random.integers(8, 330, (count, 2))
    rows["fault"] = random.choice(["none", "blur", "jpeg"], count)
    rows["kind"] = random.choice(["photo", "product", "texture"], count)
    names = {name: name for name in rows}
    found = spark.createDataFrame(rows).coalesce(1).selectExpr(is_small_sql(names)).collect()
    expected = [is_small(row, names) for row in rows.to_dict("records")]
    assert [row[0] for row in found] == expected
    assert 100 < sum(expected) < count / 2


@pytest.mark.slow
def test_a_released_table_says_small_when_read_and_stores_it_once_it_gains_rows(cli, tmp_path):
    root = relocated(KEPT, tmp_path / "release")
    table, query = root / "scores_photos", "SELECT fault FROM scores WHERE path LIKE '%/0.jpg'"
    before = by_name(table)
    assert before.fault["0.jpg"] == "none"
    assert cli("sql", table, query, "--format", "csv").out.split() == ["fault", '"small"']
    cli("report", table, tmp_path / "report.html", "--no-duplicates")
    assert "small: " in (tmp_path / "report.html").read_text()

    cli("score", write_files(root / "photos", {"new.jpg": drawing(0) + b"more"}), table, "--no-signature")
    after = by_name(table).dropna(subset="quality")
    assert list(after.fault) == [qa_udfs.score_image(path)["fault"] for path in after.path]
    assert after.quality.drop("new.jpg").equals(before.quality.dropna())


@pytest.mark.slow
def test_stored_vectors_give_the_same_fault_as_the_image(cli, spark, tmp_path):
    photos, table = write_files(tmp_path / "in", {"a.png": encode(thumbnail())}), tmp_path / "scores"
    cli("score", photos, table, "--models", "nrsl", "--features", "quality_v2")
    assert qa_udfs.predict(spark.read.parquet(str(table)), "quality").first().fault == "small"
    assert "Read 0 photos" in cli("score", photos, table).out
    assert by_name(table).fault["a.png"] == "small"
