"""The column `small`."""

import json

import cv2
import numpy as np
import pandas as pd
import pytest

import qa_udfs
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.small import FACTORS, MEASURES, SIDES, is_small_sql
from tests.photos import by_name, encode, scenes
from tests.releases.kept_files import relocated
from tests.releases.make_e32fc5f import KEPT


def thumbnail(side=64, scene=1):
    return cv2.resize(scenes()[scene], (side, side), interpolation=cv2.INTER_AREA)


def test_the_rule_undoes_the_shipped_models_discount():
    arrays = load_models("quality")[0].arrays
    assert (list(arrays["discount.sides"]), list(arrays["discount.factors"])) == ([*SIDES], [*FACTORS])


def test_only_a_thumbnail_with_nothing_else_wrong_is_small(spark):
    clean = thumbnail()
    noisy = np.clip(clean + np.random.default_rng(0).normal(0, 30, clean.shape), 0, 255).astype(np.uint8)
    padded = cv2.copyMakeBorder(clean, 200, 200, 200, 200, cv2.BORDER_CONSTANT, value=(255, 255, 255))
    damaged = cv2.GaussianBlur(clean, (0, 0), 2), noisy, clean // 5, encode(clean, "JPEG", quality=5), clean * 0 + 128
    rows = pd.DataFrame(map(qa_udfs.score_image, (clean, padded, thumbnail(200), *damaged)))
    names = {name: name for name in ("fault", "kind", "border", *MEASURES)} | {"score": "quality"}
    judged = spark.createDataFrame(rows[[*names.values()]]).coalesce(1).selectExpr(is_small_sql(names))
    assert [small for (small,) in judged.collect()] == [True, True, False, *[False] * len(damaged)]


@pytest.mark.slow
def test_a_released_table_says_which_images_are_small_and_keeps_its_faults(cli, tmp_path):
    table = relocated(KEPT, tmp_path / "release") / "scores_photos"
    query = "SELECT fault, small FROM scores WHERE path LIKE '%/0.jpg'"
    assert json.loads(cli("sql", table, query, "--format", "json").out) == {"fault": "none", "small": True}
    cli("report", table, tmp_path / "report.html", "--no-duplicates")
    assert "small: " in (tmp_path / "report.html").read_text()

    result = cli("select", table, tmp_path / "kept", "--where", "quality >= 45", "--dropped", tmp_path / "dropped")
    dropped = by_name(tmp_path / "dropped")
    small = set(dropped.index[dropped.small.eq(True)])
    assert "0.jpg" in small
    assert f"only because they are small: {len(small)}; write `(quality >= 45 OR small)`" in result.err
    scored = by_name(table)
    result = cli("select", table, tmp_path / "more", "--where", "(quality >= 45 OR small)")
    assert "they are small" not in result.err
    assert set(by_name(tmp_path / "more").index) == small | set(scored.index[scored.quality >= 45])
    assert "small" not in by_name(tmp_path / "more")
