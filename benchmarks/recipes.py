"""What each recipe does to a classifier: a linear probe on what it keeps, beside no cut and a random cut.

`select` cuts each set once as it is, and once with a fifth of its images damaged. A probe on `embedding` then learns
from the kept images of four folds, and is tested on all the images of the fifth, undamaged. Copies share a fold.
"""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import StratifiedGroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import qa_udfs
from benchmarks.harness import figure
from benchmarks.recipes_sets import CLEAN, DAMAGED, SETS, scores_of
from qa_udfs.spark.compat import to_arrow
from qa_udfs.spark.session import spark_session

CLASSIFIER, GENERATOR, NO_CUT, UNDAMAGED = "classifier", "generator", "no cut", "exactly the undamaged"
RECIPES: dict[str, dict[str, Any]] = {
    CLASSIFIER: {"where": "quality >= least(35, width / 4, height / 4)", "near_distinct": True},
    "quality >= 45": {"where": "quality >= 45", "near_distinct": True},
    "quality >= 45 or small": {"where": "quality >= 45 OR small", "near_distinct": True},
    "top 80% of each class": {"top": "80%", "per": ["label"]},
    GENERATOR: {
        "where": "quality >= 45 AND overlay < 0.5 AND collage < 0.5 AND effective_side >= 256",
        "near_distinct": True,
    },
}
FOLDS, REPEATS = 5, 3
# The second probe shows how much a small difference depends on the learner. It is slow, so it tests only one recipe.
RIDGE, LOGISTIC = partial(RidgeClassifier, alpha=1000), partial(LogisticRegression, C=0.01, max_iter=300, tol=1e-3)
# The least that the recipe for classifiers must gain over no cut.
TARGETS = {CLEAN: -0.01, DAMAGED: 0.0}


def run() -> None:
    for name, (source, _) in SETS.items():
        if not source.is_dir():
            print(f"{name}: skipped, as {source} is missing; docs/data.md says what it must hold")
            continue
        table = scores_of(name)
        with spark_session() as spark:
            scores = _named(spark.read.parquet(str(table)))
            images = _by_path(scores, "part", "label", "image", "embedding_features").sort_values(["part", "image"])
            clean = images[images.part == CLEAN]
            folds = list(_test_folds(clean, _groups(scores.filter(F.col("part") == CLEAN), clean, source)))
            print(f"{name}: {len(clean):,} images in {clean.label.nunique()} classes")
            for part, pool in ((CLEAN, clean), (DAMAGED, images.drop_duplicates("image", keep="last"))):
                rows = scores.join(spark.createDataFrame(pool.reset_index()[["path"]]), "path", "semi")
                _report(part, pool, _kept(rows, pool), folds)


def _named(scores: DataFrame) -> DataFrame:
    """The `ok` rows with their `part`, their `label`, and in `image` the `CLASS/FILE` of their original."""
    part, label, file = (F.element_at(F.split("path", "/"), place) for place in (-3, -2, -1))
    original = F.when(part == DAMAGED, F.regexp_replace(file, r"\.jpg$", "")).otherwise(file)
    columns = {"part": part, "label": label, "image": F.concat_ws("/", label, original)}
    return scores.filter("status = 'ok'").withColumns(columns)


def _by_path(rows: DataFrame, *columns: str) -> pd.DataFrame:
    return to_arrow(rows.select("path", *columns)).to_pandas().set_index("path")


def _groups(scores: DataFrame, clean: pd.DataFrame, source: Path) -> pd.Series:
    """What must share a fold: the images of one repository if the set names them, and else those of one scene."""
    if (source / "index.csv").exists():
        return clean.image.map(pd.read_csv(source / "index.csv").set_index("file").repo)
    scenes = _by_path(qa_udfs.duplicates(scores, scenes=True), "group").group
    return scenes.astype(str).reindex(clean.index).fillna(clean.image)


def _test_folds(clean: pd.DataFrame, groups: pd.Series) -> Iterator[pd.DataFrame]:
    for seed in range(REPEATS):
        for _, rows in StratifiedGroupKFold(FOLDS, shuffle=True, random_state=seed).split(clean, clean.label, groups):
            yield clean.iloc[rows]


def _kept(rows: DataFrame, pool: pd.DataFrame) -> dict[str, pd.DataFrame]:
    rows = rows.drop("embedding_features").localCheckpoint()
    paths = {name: _by_path(qa_udfs.select(rows, **each).kept).index for name, each in RECIPES.items()}
    kept = {name: pool[pool.index.isin(each)] for name, each in paths.items()}
    return kept | ({UNDAMAGED: pool[pool.part == CLEAN]} if (pool.part == DAMAGED).any() else {})


def _report(part: str, pool: pd.DataFrame, kept: dict[str, pd.DataFrame], folds: list[pd.DataFrame]) -> None:
    uncut = _accuracies(RIDGE, pool, folds)
    figure(f"  {part}: accuracy with {NO_CUT}", uncut.mean(), note=f"± {_error(uncut):.3f}")
    for name, some in kept.items():
        if some.label.nunique() < 2:
            print(f"    {name} keeps {len(some)} images, too few to train on")
            continue
        gains = _accuracies(RIDGE, some, folds) - uncut
        at_random = _accuracies(RIDGE, some, folds, drawn_from=pool) - uncut
        shares = (some.part.value_counts() / pool.part.value_counts()).fillna(0)
        note = f"± {_error(gains):.3f}; at random: {at_random.mean():+.3f}; keeps {len(some) / len(pool):.1%}"
        note += f", and {shares[DAMAGED]:.1%} of the damaged" if part == DAMAGED else ""
        figure(f"    gain by {name}", gains.mean(), least=TARGETS[part] if name == CLASSIFIER else None, note=note)
    gains = _accuracies(LOGISTIC, kept[CLASSIFIER], folds) - _accuracies(LOGISTIC, pool, folds)
    name = f"    gain by {CLASSIFIER}, with logistic regression"
    figure(name, gains.mean(), least=TARGETS[part], note=f"± {_error(gains):.3f}")


def _accuracies(
    probe: Callable[[], Any], kept: pd.DataFrame, folds: list[pd.DataFrame], drawn_from: pd.DataFrame | None = None
) -> np.ndarray:
    """On each fold, after training on the rest of `kept`, or on as many random images of `drawn_from`."""
    accuracies = []
    for seed, test in enumerate(folds):
        train = kept[~kept.image.isin(test.image)]
        if drawn_from is not None:
            train = drawn_from[~drawn_from.image.isin(test.image)].sample(len(train), random_state=seed)
        fitted = make_pipeline(StandardScaler(), probe()).fit(np.stack(train.embedding_features), train.label)
        accuracies.append(fitted.score(np.stack(test.embedding_features), test.label))
    return np.array(accuracies)


def _error(values: np.ndarray) -> float:
    """The standard error of the mean. Repeats test the same images again, so they do not count as more folds."""
    return float(values.std(ddof=1) / np.sqrt(FOLDS))
