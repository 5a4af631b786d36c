"""The recipe's fit, on made-up vectors whose first part says how good each image is."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import spearmanr

from models.recipe import quality_fit
from models.recipe.build import QUALITY, fit_quality
from models.recipe.examples import JPEG_QUALITY, SIDE, Examples
from qa_udfs.scoring.model import Model, predict

METHOD = QUALITY["quality_fast"]


@pytest.fixture(scope="module")
def examples():
    random = np.random.default_rng(0)
    rows = [(name, "original", random.uniform(20, 80), "", 0) for name in ("clive", "biq") for _ in range(120)]
    rows += [("web", "original", np.nan, "", 0)] * 30 + [("blank", "blank", np.nan, "", 0)] * 20
    copies = [("clive", "ladder", np.nan, "blur", setting) for setting in (1, 3, 9)]
    table = pd.DataFrame([*rows, *copies], columns=["collection", "family", "rating", "fault", "setting"])
    table = table.assign(path=Path("a.jpg"), kind="photo", side=500, parent=[*range(len(rows)), 0, 0, 0])
    goodness = table.rating.fillna(table.collection.map({"web": 40, "blank": 40, "clive": 15})).to_numpy()
    vectors = random.normal(size=(len(table), METHOD.features.length))
    vectors[:, :384] += goodness[:, None] / 10
    vectors[table.collection == "web", 400:900] += 3  # the rated photos say nothing about these two
    vectors[table.collection == "blank", 900:1300] += 3
    vectors[:, JPEG_QUALITY], vectors[:, SIDE] = 100, 500
    return Examples(table, {"quality_fast": vectors.astype(np.float32)})


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(quality_fit, "FAST", replace(quality_fit.FAST, components=20, centres=150))


def test_held_out_images_follow_the_ratings_and_the_rules(examples):
    table, vectors = examples.table, examples.vectors["quality_fast"]
    held_out = (table.index % 4 == 1) & (table.family != "ladder")
    arrays = fit_quality(METHOD, examples, ~held_out.to_numpy())
    tested = table.assign(score=predict(METHOD, arrays, vectors).scores)[held_out]
    rated = tested.dropna(subset="rating")
    assert spearmanr(rated.score, rated.rating).statistic > 0.95
    assert tested.score[tested.collection == "web"].min() > 55
    assert tested.score[tested.collection == "blank"].max() < 20


def test_a_rebuild_gives_the_same_bytes(examples):
    everything = np.ones(len(examples.table), bool)
    first, second = (Model.build("a", METHOD, fit_quality(METHOD, examples, everything), size=512) for _ in range(2))
    assert first.data == second.data
