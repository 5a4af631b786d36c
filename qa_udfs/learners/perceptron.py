"""A classifier with at most one hidden layer, stored as plain arrays."""

import numpy as np

from qa_udfs.learners.samples import Arrays


def classify(arrays: Arrays, features: np.ndarray) -> np.ndarray:
    return arrays["classes"][evidence(arrays, features).argmax(axis=1)]


def evidence(arrays: Arrays, features: np.ndarray) -> np.ndarray:
    """For each row and class, the log of its odds, up to a constant."""
    values = (features - arrays["centre"]) / arrays["spread"]
    if "hidden_weights" in arrays:
        values = np.maximum(values @ arrays["hidden_weights"] + arrays["hidden_biases"], 0)
    return values @ arrays["weights"] + arrays["biases"]
