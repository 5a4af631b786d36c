"""Vectors of which only the direction counts, stored as one signed byte for each value."""

from collections.abc import Collection

import numpy as np

from qa_udfs.errors import InputError


def packed(vector: np.ndarray) -> bytes:
    """The vector, scaled so that its largest value is 127 or -127, and rounded."""
    return np.rint(vector * (127 / np.abs(vector).max())).astype(np.int8).tobytes()


def unit_vectors(values: Collection, length: int) -> np.ndarray:
    """A float32 matrix whose rows have a norm of 1, from `packed` vectors or arrays of numbers. None may be null."""
    if any(len(each) != length for each in values):
        raise InputError(f"each stored vector must have {length} values")
    if isinstance(next(iter(values), b""), bytes | bytearray):
        matrix = np.frombuffer(b"".join(values), np.int8).reshape(-1, length).astype(np.float32)
    else:
        matrix = np.array(list(values), np.float32)
    norms = np.sqrt(np.einsum("ij,ij->i", matrix, matrix))
    if not (np.isfinite(norms) & (norms > 0)).all():
        raise InputError("a stored vector is all zeros, or has a value that is not finite")
    matrix /= norms[:, None]
    return matrix
