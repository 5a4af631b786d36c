"""Classes from vectors: kernel ridge regression on one-hot targets, calibrated on its own held-out outputs.

Those outputs have a closed form, so a fit with its calibration takes a fraction of a second.
"""

from typing import NamedTuple

import numpy as np

from qa_udfs.learners.samples import Arrays

# The kernel is exp(SHARPNESS * (cosine - 1)) + 1. Results hardly change for 1 to 2, or for a PENALTY of 0.03 to 0.3.
SHARPNESS, PENALTY = 1.5, 0.1
# With more labels than this, the kernel is taken against a sample of them (the Nystrom method).
MOST_CENTRES = 1000
_LARGEST_GROUP = 2000  # a larger one is held out in parts, since the cost is cubic


class Fitted(NamedTuple):
    arrays: Arrays
    held_out: np.ndarray  # each row's probabilities, as if its group had not been learned from


def fit(features: np.ndarray, classes: np.ndarray, groups: np.ndarray, is_random: np.ndarray) -> Fitted:
    """`classes` are numbers from 0, each of which occurs. Rows of one group are copies of one image.

    `is_random` marks the rows that are a random sample of the table. If it marks none, all are taken to be.
    """
    from scipy.linalg import cholesky, solve_triangular

    arrays = standardisation(features)
    directions = unit_vectors(arrays, features)
    arrays["centres"] = directions[_centre_rows(classes)].astype(np.float16)
    centres = arrays["centres"].astype(np.float64)
    # In this basis the penalty is a plain ridge, and in the next one the normal equations are the identity.
    basis = cholesky(_kernel(centres, centres) + 1e-6 * np.eye(len(centres)), lower=True)
    design = solve_triangular(basis, _kernel(centres, directions), lower=True)
    normal = cholesky(design @ design.T + PENALTY * np.eye(len(centres)), lower=True)
    design = solve_triangular(normal, design, lower=True, overwrite_b=True).T
    targets = np.eye(classes.max() + 1)[classes]
    weights = design.T @ targets
    held_out = _held_out(design, targets, design @ weights, groups)
    for factor in (normal, basis):
        weights = solve_triangular(factor, weights, lower=True, trans="T")
    slope, biases = _calibration(held_out, classes)
    arrays |= {"weights": slope * weights, "biases": biases, "shares": _shares(classes, is_random)}
    return Fitted(arrays, _softmax(slope * held_out + biases))


def predict(arrays: Arrays, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's class, and the probability that it is right."""
    found = probabilities(arrays, features)
    classes = evidence(arrays, found).argmax(axis=1)
    return classes, found[np.arange(len(found)), classes]


def probabilities(arrays: Arrays, features: np.ndarray, precision: type = np.float64) -> np.ndarray:
    """Of shape (rows, classes). In single precision they come sooner, but depend a little on the batch."""
    kernel = _kernel(unit_vectors(arrays, features, precision), arrays["centres"].astype(precision))
    return _softmax(kernel @ arrays["weights"].astype(precision) + arrays["biases"])


def evidence(arrays: Arrays, probabilities: np.ndarray) -> np.ndarray:
    """The log of each class's probability over its share of the table.

    The class with the most evidence is chosen. That maximises balanced accuracy, so a rare class is not outvoted.
    """
    return np.log(probabilities / arrays["shares"] + 1e-300)


def standardisation(features: np.ndarray) -> Arrays:
    """A value that hardly varies here must not outweigh the others where it does, so deviations have a floor."""
    deviation = features.std(axis=0, dtype=np.float64)
    return {"mean": features.mean(axis=0, dtype=np.float64), "scale": deviation + 0.1 * deviation.mean() + 1e-9}


def unit_vectors(arrays: Arrays, features: np.ndarray, precision: type = np.float64) -> np.ndarray:
    """Standardised rows of length 1, whose products are cosines."""
    rows = (features - arrays["mean"].astype(precision)) / arrays["scale"].astype(precision)
    rows /= np.sqrt(np.einsum("ij,ij->i", rows, rows))[:, None] + 1e-9
    return rows


def _shares(classes: np.ndarray, is_random: np.ndarray) -> np.ndarray:
    """An estimate of each class's share of the table.

    Labels that were chosen for being hard overstate a rare class, and the random ones are too few to count it well. The
    geometric mean of the two counts gives such a class a better balanced accuracy than either.
    """
    counts = np.bincount(classes) + 1
    if is_random.any():
        counts = np.sqrt(counts * (np.bincount(classes[is_random], minlength=len(counts)) + 1))
    return counts / counts.sum()


def _kernel(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    values = first @ second.T
    values -= 1
    values *= SHARPNESS
    return np.exp(values, out=values) + 1


def _centre_rows(classes: np.ndarray) -> np.ndarray:
    """The classes take turns, so that a rare one keeps all its rows."""
    turn = np.empty(len(classes))
    for number in np.unique(classes):
        turn[classes == number] = np.random.default_rng(0).permutation((classes == number).sum())
    return np.argsort(turn, kind="stable")[:MOST_CENTRES]


def _held_out(design: np.ndarray, targets: np.ndarray, fitted: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The outputs for each group of a fit without it. `design @ design.T` is the hat matrix."""
    residuals = targets - fitted
    outputs = targets - residuals / (1 - np.einsum("ij,ij->i", design, design))[:, None]
    names, sizes = np.unique(groups, return_counts=True)
    for name in names[sizes > 1]:
        members = np.flatnonzero(groups == name)
        for rows in np.array_split(members, len(members) // _LARGEST_GROUP + 1):
            hat = design[rows] @ design[rows].T
            outputs[rows] = targets[rows] - np.linalg.solve(np.eye(len(rows)) - hat, residuals[rows])
    return outputs


def _calibration(outputs: np.ndarray, classes: np.ndarray) -> tuple[float, np.ndarray]:
    """One slope, and a bias for each class. Targets are smoothed as Platt's are, so few labels give no certainty."""
    from scipy.optimize import minimize

    count, doubt = outputs.shape[1], 1 / (np.bincount(classes)[classes, None] + 2)
    targets = np.where(np.eye(count, dtype=bool)[classes], 1 - doubt, doubt / (count - 1))

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        found = _softmax(values[0] * outputs + values[1:])
        errors = found - targets
        return -(targets * np.log(found + 1e-300)).sum(), np.r_[(errors * outputs).sum(), errors.sum(axis=0)]

    bounds = [(0.1, None), *[(None, None)] * count]  # a slope below zero would turn the ranking round
    best = minimize(loss, np.r_[1, np.zeros(count)], jac=True, method="L-BFGS-B", bounds=bounds).x
    return best[0], best[1:]


def _softmax(logits: np.ndarray) -> np.ndarray:
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)
