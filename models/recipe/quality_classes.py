"""The classifiers behind the columns `kind` and `fault`. All their labels are model-labelled or follow from a rule."""

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier

from models.recipe.degradations import FAULTS
from models.recipe.examples import BLANK, JPEG_QUALITY, ORIGINAL
from models.recipe.quality_fit import SHRUNK_FROM, is_clean_web, ladder_positions
from qa_udfs.learners.perceptron import evidence
from qa_udfs.learners.rbf import compact, standardize
from qa_udfs.learners.ridge import mixed_scaling
from qa_udfs.learners.samples import Arrays, nest

# Blocks 0-7 and 8-14; statistics of detail and tone, of composition and of fine structure; the frame's shape; and JPEG
# quality and size, which are not learned.
PARTS = (384, 1104, 44, 20, 18, 1, 2)
KIND_MIX, FAULT_MIX = (0.17, 0.45, 0.05, 0.25, 0.03, 0.05), (0.45, 0.2, 0.185, 0.085, 0.076, 0.004)
KIND_PENALTY, FAULT_PENALTY = 2000.0, 1.0
# How much a class counts in all, against 1 for each of the others. Most of any collection is photos without a fault.
PHOTO_WEIGHT, NONE_WEIGHT = 2.0, 3.0
# Photos come from thousands of sources and the other kinds from a handful, so new images of those lean towards photos.
PHOTO_HANDICAP = 0.8  # in log odds
HIDDEN, EPOCHS = 96, 25
# Photos rated this well have no fault, and those rated this badly have one, though no one said which.
FAULTLESS, FAULTY = 57, 36
_LIVE_FAULTS = {"gblur": "blur", "wn": "noise", "jpeg": "jpeg"}
# Columns of the `quality_v3` vector: the 43 statistics end with brightness, contrast, and the roots of what is clipped.
BRIGHTNESS, CONTRAST, _CLIPPED_BRIGHT = 1527, 1528, 1530


def fit(table: pd.DataFrame, vectors: np.ndarray, rows: np.ndarray) -> Arrays:
    table, vectors = table[rows], vectors[rows]
    return nest("kind", fit_kind(table, vectors)) | nest("fault", fit_fault(table, vectors))


def fit_kind(table: pd.DataFrame, vectors: np.ndarray) -> Arrays:
    """A damaged image keeps its kind. Every repository of a kind counts about alike, however many images it gave."""
    plentiful = ((table.collection == "biq") & (table.kind == "photo")).to_numpy()
    rows = ~plentiful | (np.random.default_rng(0).random(len(table)) < 0.3)
    table, vectors = table[rows], vectors[rows]
    repository = table.group.where(table.collection == "web", "")
    weights = table.groupby([table.kind, repository]).kind.transform("size") ** -0.5
    weights *= np.where(table.fault == "", 1, 0.3)
    arrays = _scaling(vectors, KIND_MIX)
    model = LogisticRegression(C=1 / KIND_PENALTY, max_iter=300, tol=1e-3).fit(
        _inputs(arrays, vectors), table.kind, sample_weight=_balanced(table.kind, weights, photo=PHOTO_WEIGHT)
    )
    return arrays | _output(
        model.coef_.T, model.intercept_ - PHOTO_HANDICAP * (model.classes_ == "photo"), model.classes_
    )


def fit_fault(table: pd.DataFrame, vectors: np.ndarray) -> Arrays:
    """First on known faults; then again with badly rated real photos, each under the fault it most resembles."""
    labels = known_faults(table, vectors)
    # A large page looks the same at any JPEG quality once it is shrunk, so such copies would only cast doubt on pages.
    labels[(labels == "jpeg") & (table.kind == "document") & (table.side > SHRUNK_FROM)] = ""
    first = _fit_network(labels, vectors, EPOCHS // 3)
    unsplash = np.array([path.name.lower().startswith("ss03") for path in table.path])  # marked down for taste too
    poor = (table.rating <= FAULTY) & table.collection.isin(["clive", "biq"]) & table.family.isin([ORIGINAL, "twin"])
    poor = poor.to_numpy() & ~unsplash
    labels[poor] = _likeliest_real_fault(first, vectors[poor])
    # A file that was saved at so low a quality has that fault, even where resizing hides it.
    rule = {
        "column": vectors.shape[1] + JPEG_QUALITY,
        "limit": FAULTS["JPEG"].plain,
        "instead_of": "none",
        "name": "jpeg",
    }
    return _fit_network(labels, vectors, EPOCHS) | nest("rule", {key: np.array(each) for key, each in rule.items()})


def known_faults(table: pd.DataFrame, vectors: np.ndarray) -> np.ndarray:
    """Each example's fault, or "" where it is slight or unknown."""
    labels = np.full(len(table), "", object)
    unharmed = table.family.isin([ORIGINAL, "twin", "shrunk", "off centre"])
    simulated = table.distortion.isin([*_LIVE_FAULTS, "jp2k", "fastfading"])
    labels[(unharmed & (table.rating >= FAULTLESS) & ~simulated) | is_clean_web(table)] = "none"
    plainly = unharmed & table.distortion.isin(list(_LIVE_FAULTS)) & (table.rating <= 50)
    labels[plainly] = table.distortion[plainly].map(_LIVE_FAULTS)

    damaged = np.flatnonzero(table.fault != "")
    faults = [FAULTS[name] for name in table.fault.iloc[damaged]]
    plain = ladder_positions(table.iloc[damaged]) >= [fault.position(fault.plain) for fault in faults]
    labels[damaged] = np.where(plain, [fault.name for fault in faults], "")

    blanks = (table.family == BLANK).to_numpy()
    brightness, contrast = vectors[blanks, BRIGHTNESS], vectors[blanks, CONTRAST]
    labels[blanks] = np.select([contrast > 20, brightness < 25, brightness > 240], ["noise", "dark", "overexposed"], "")
    return labels


def _likeliest_real_fault(arrays: Arrays, vectors: np.ndarray) -> np.ndarray:
    """A camera neither enlarges nor leaves blocks, and a photo is dark or overexposed only if its tones say so."""
    odds = pd.DataFrame(evidence(arrays, vectors), columns=arrays["classes"])
    odds["blur"] = np.logaddexp(odds.blur, odds.enlarged)
    odds.loc[vectors[:, BRIGHTNESS] > 65, "dark"] = -np.inf
    odds.loc[(vectors[:, BRIGHTNESS] < 165) & (vectors[:, _CLIPPED_BRIGHT] ** 2 < 0.15), "overexposed"] = -np.inf
    return odds[["blur", "noise", "dark", "overexposed"]].idxmax(axis=1).to_numpy()


def _fit_network(labels: np.ndarray, vectors: np.ndarray, epochs: int) -> Arrays:
    known = labels != ""
    names, vectors = pd.Series(labels[known]), vectors[known]
    arrays = _scaling(vectors, FAULT_MIX)
    inputs, weights = _inputs(arrays, vectors), _balanced(names, pd.Series(1.0, names.index), none=NONE_WEIGHT)
    random, steps = np.random.RandomState(0), []
    model = MLPClassifier((HIDDEN,), alpha=FAULT_PENALTY, learning_rate_init=4e-4, random_state=random)
    for _ in range(epochs):
        model.partial_fit(inputs, names, sample_weight=weights, classes=np.unique(names))
        steps.append([each.copy() for each in (*model.coefs_, *model.intercepts_)])
    # The line between blur and enlargement wanders from epoch to epoch, and the mean of the later ones is steadier.
    first, second, first_biases, biases = (np.mean(each, axis=0) for each in zip(*steps[epochs // 2 :], strict=True))
    hidden = {"hidden_weights": compact(first), "hidden_biases": first_biases}
    return arrays | hidden | _output(second, biases, model.classes_)


def _scaling(vectors: np.ndarray, mix: tuple[float, ...]) -> Arrays:
    arrays = mixed_scaling(vectors, (*mix, 1), PARTS)
    arrays["spread"][-PARTS[-1] :] = np.inf
    return arrays


def _inputs(arrays: Arrays, vectors: np.ndarray) -> np.ndarray:
    return standardize(arrays, vectors).astype(np.float32)


def _balanced(labels: pd.Series, weights: pd.Series, **totals: float) -> np.ndarray:
    weights = weights / weights.groupby(labels).transform("sum") * labels.map(lambda name: totals.get(name, 1.0))
    return (weights / weights.mean()).to_numpy(np.float32)


def _output(weights: np.ndarray, biases: np.ndarray, classes: np.ndarray) -> Arrays:
    return {"weights": weights, "biases": biases, "classes": classes.astype(str)}
