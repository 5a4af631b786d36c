"""A classifier that judges what was chosen by `semantic`. It learns from another network's vectors, `embedding`."""

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import recall_score
from sklearn.preprocessing import normalize

from benchmarks import semantic_sets
from benchmarks.recipes import _groups
from benchmarks.recipes_sets import MOST_IN_A_CLASS, SETS
from qa_udfs.spark.frames import as_spark


def images_of(name: str) -> pd.DataFrame:
    """Some rows of each class of the set's `table`, with `embedding`, `truth`, and the `group` that shares a fold."""
    rows = semantic_sets.table(name).assign(truth=semantic_sets.true_labels(name))
    rows["embedding"] = list(normalize(semantic_sets.vectors(name, "embedding")))
    rows = rows.sample(frac=1, random_state=0).groupby("label").head(MOST_IN_A_CLASS).sort_index()
    named = rows[["path", "signature"]].assign(image=rows.label + rows.path.str.extract("(/[^/]*)$")[0])
    return rows.assign(group=_groups(as_spark(named), named.set_index("path"), SETS[name][0]).to_numpy())


def probe(train: pd.DataFrame, test: pd.DataFrame) -> float:
    """The balanced accuracy. It learns each row's `label`, and is tested on the `truth`."""
    fitted = LogisticRegression(C=100, max_iter=300, tol=1e-3).fit(np.stack(train.embedding), train.label)
    predicted = fitted.predict(np.stack(test.embedding))
    return float(recall_score(test.truth, predicted, labels=test.truth.unique(), average="macro"))
