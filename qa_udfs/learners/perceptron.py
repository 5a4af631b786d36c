"""A classifier with at most one hidden layer, stored as plain arrays."""

import numpy as np

from qa_udfs.learners.samples import Arrays, unnest


def classify(arrays: Arrays, features: np.ndarray) -> np.ndarray:
    names = arrays["classes"][evidence(arrays, features).argmax(axis=1)]
    if rule := unnest("rule", arrays):  # one class becomes another where a feature is at most a limit
        applies = (names == rule["instead_of"]) & (features[:, rule["column"]] <= rule["limit"])
        names = np.where(applies, rule["name"], names)
    return names


def evidence(arrays: Arrays, features: np.ndarray) -> np.ndarray:
    """For each row and class, the log of its odds, up to a constant."""
    values = (features - arrays["centre"]) / arrays["spread"]
    if "hidden_weights" in arrays:
        values = np.maximum(values @ arrays["hidden_weights"] + arrays["hidden_biases"], 0)
    return values @ arrays["weights"] + arrays["biases"]
