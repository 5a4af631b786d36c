"""Standardised features and the Gaussian kernel on them."""

import numpy as np

from qa_udfs.learners.samples import Arrays

# A column that barely varies in training must not turn a new photo into an outlier.
_SPREAD_FLOOR = 0.05


def fit_scaling(features: np.ndarray) -> Arrays:
    spread = features.std(axis=0, dtype=np.float64)
    typical = np.median(spread[spread > 0]) if spread.any() else 1.0
    return {"centre": features.mean(axis=0, dtype=np.float64), "spread": np.maximum(spread, _SPREAD_FLOOR * typical)}


def standardize(arrays: Arrays, features: np.ndarray) -> np.ndarray:
    rows = (features - arrays["centre"]) / arrays["spread"]
    return rows @ arrays["projection"] if "projection" in arrays else rows


def compact(rows: np.ndarray) -> np.ndarray:
    """Standardised rows rounded to half precision, which halves a model file.

    Learners fit on the rounded rows, so that what is stored is exactly what was fitted.
    """
    return rows.astype(np.float16)


def unpacked(arrays: Arrays) -> Arrays:
    """Stored arrays made ready for many predictions: in full precision, with each support's squared norms."""
    wide = {name: array.astype(np.float64) if array.dtype == np.float16 else array for name, array in arrays.items()}
    return wide | {f"{name}_norms": _squared_norms(rows) for name, rows in wide.items() if name.endswith("support")}


def squared_distances(first: np.ndarray, second: np.ndarray, second_norms: np.ndarray | None = None) -> np.ndarray:
    first, second = np.asarray(first, np.float64), np.asarray(second, np.float64)
    distances = first @ second.T
    distances *= -2
    distances += _squared_norms(first)[:, None]
    distances += _squared_norms(second) if second_norms is None else second_norms
    return np.maximum(distances, 0, out=distances)


def gaussian_kernel(
    first: np.ndarray, second: np.ndarray, gamma: float, second_norms: np.ndarray | None = None
) -> np.ndarray:
    """exp(-gamma * mean squared difference): one `gamma` suits any number of features."""
    kernel = squared_distances(first, second, second_norms)
    kernel *= -gamma / first.shape[1]
    return np.exp(kernel, out=kernel)


def kernel_to_support(arrays: Arrays, features: np.ndarray) -> np.ndarray:
    rows = standardize(arrays, features)
    return gaussian_kernel(rows, arrays["support"], float(arrays["gamma"]), arrays.get("support_norms"))


def _squared_norms(rows: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", rows, rows)
