"""Kernel ridge regression, tuned by exact leave-one-scene-out errors."""

from itertools import product

import numpy as np

from qa_udfs.learners.rbf import compact, fit_scaling, gaussian_kernel, kernel_to_support, standardize
from qa_udfs.learners.samples import FOLDS, Arrays, Prediction, Samples, tuning_rows

GAMMAS = (0.1, 0.3)
PENALTIES = (0.01, 0.03, 0.1, 0.3, 1.0)
TUNING_ROWS = 2000

Parts = tuple[int, ...]  # the lengths of consecutive stretches of a vector
Mix = tuple[float, ...]  # each part's share of the distance between two rows


def fit(samples: Samples, *, parts: Parts | None = None, mixes: tuple[Mix, ...] = ((1.0,),)) -> Arrays:
    """The training data chooses among `mixes`. Without `parts`, the vector is one part."""
    from scipy.linalg import solve

    parts = parts or (samples.features.shape[1],)
    offsets = samples.scores - samples.scores.mean()
    some = tuning_rows(len(samples), TUNING_ROWS)
    mix, gamma, penalty = _search(samples.features[some], offsets[some], samples.groups[some], parts, mixes)
    scaling = mixed_scaling(samples.features, mix, parts)
    rows = compact(standardize(scaling, samples.features))
    kernel = gaussian_kernel(rows, rows, gamma)
    kernel += 1  # a free constant, in effect
    kernel[np.diag_indices_from(kernel)] += penalty
    coefficients = solve(kernel.T, offsets, assume_a="pos", overwrite_a=True, check_finite=False)
    return {
        **scaling,
        "gamma": np.array(gamma),
        "penalty": np.array(penalty),
        "support": rows,
        "coefficients": coefficients,
        "intercept": np.array(samples.scores.mean() + coefficients.sum()),
    }


def predict(arrays: Arrays, features: np.ndarray) -> Prediction:
    return Prediction(kernel_to_support(arrays, features) @ arrays["coefficients"] + arrays["intercept"])


def mixed_scaling(features: np.ndarray, mix: Mix, parts: Parts) -> Arrays:
    """Standardisation under which each part holds its share of the mean squared distance."""
    scaling = fit_scaling(features)
    scaling["spread"] /= np.repeat(np.sqrt(np.divide(mix, parts) * sum(parts)), parts)
    return scaling


def held_out_errors(root: np.ndarray, targets: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Each row's error under the fit that leaves its group out. root @ root.T inverts the penalised kernel."""
    coefficients = root @ (root.T @ targets)
    errors = coefficients / np.einsum("ij,ij->i", root, root)
    names, sizes = np.unique(groups, return_counts=True)
    for name in names[sizes > 1] if len(names) >= FOLDS else ():
        rows = np.flatnonzero(groups == name)
        errors[rows] = np.linalg.solve(root[rows] @ root[rows].T, coefficients[rows])
    return errors


def _search(
    features: np.ndarray, targets: np.ndarray, groups: np.ndarray, parts: Parts, mixes: tuple[Mix, ...]
) -> tuple[Mix, float, float]:
    losses = {}
    for mix, gamma in product(mixes, GAMMAS):
        rows = standardize(mixed_scaling(features, mix, parts), features)
        values, vectors = np.linalg.eigh(gaussian_kernel(rows, rows, gamma) + 1)
        for penalty in PENALTIES:
            errors = held_out_errors(vectors / np.sqrt(values + penalty), targets, groups)
            losses[mix, gamma, penalty] = np.mean(errors**2)
    return min(losses, key=losses.__getitem__)
