"""The vectors of queries, and their cosines to stored vectors. No Spark."""

import os
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from qa_udfs.curation.queries.parsing import Query
from qa_udfs.errors import InputError
from qa_udfs.features.packing import unit_vectors
from qa_udfs.imaging.status import PhotoError
from qa_udfs.scoring.registry import SEMANTIC
from qa_udfs.scoring.single import extract_features
from qa_udfs.storage.locations import LocalPath, Location

StoredVectors = Callable[[str], Sequence]  # from a `path` to the vectors that the table has in such rows
DECIMALS = 6
# Sums of products of whole numbers up to this are exact in float64, so their order cannot change the result.
_LARGEST = 2**20
_ROWS_AT_ONCE = 128  # which stay in the CPU's cache


def query_vectors(queries: Sequence[Query], stored: StoredVectors, origin: str | None = None) -> np.ndarray:
    """A row for each query. `origin` is the input that the table was scored from."""
    vectors = {each: _image_vector(each, stored, origin) for each in queries if each.image is not None}
    if texts := [each for each in queries if each.image is None]:
        from qa_udfs.features.semantic.words import text_vectors

        vectors |= dict(zip(texts, text_vectors([each.text for each in texts]), strict=True))
    return np.array([vectors[each] for each in queries])


def cut_off_warnings(queries: Sequence[Query]) -> list[str]:
    if not (texts := [each for each in queries if each.image is None]):
        return []
    from qa_udfs.features.semantic.words import kept_part

    parts = ((each.name, kept_part(each.text)) for each in texts)
    return [f'the words of `{name}` are too long; the model reads only "{part}"' for name, part in parts if part]


def cosines(stored: pd.Series, queries: np.ndarray) -> np.ndarray:
    """The shape is (stored, queries), with NaN for a null. No value depends on the other rows, or on the CPU."""
    found = np.full((len(stored), len(queries)), np.nan)
    known, values, queries = np.flatnonzero(stored.notna()), stored.to_numpy(), _whole(queries)
    with np.errstate(invalid="ignore", divide="ignore"):  # a vector of zeros has no direction, and counts as a null
        for start in range(0, len(known), _ROWS_AT_ONCE):
            some = known[start : start + _ROWS_AT_ONCE]
            rows = _matrix(values[some].tolist())
            found[some] = rows @ queries.T / _norms(rows)[:, None]
    return (found / _norms(queries)).round(DECIMALS)


def _matrix(values: list) -> np.ndarray:
    if set(map(len, values)) != {SEMANTIC.length}:
        raise InputError(f"{SEMANTIC.column} must hold {SEMANTIC.length} values in every row")
    if isinstance(values[0], bytes | bytearray):
        return np.frombuffer(b"".join(values), np.int8).reshape(len(values), -1).astype(np.float64)
    return _whole(np.array(values))


def _whole(vectors: np.ndarray) -> np.ndarray:
    vectors = vectors.astype(np.float64)
    return np.rint(vectors * (_LARGEST / np.abs(vectors).max(axis=1, keepdims=True)))


def _norms(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", vectors, vectors))


def _image_vector(query: Query, stored: StoredVectors, origin: str | None) -> np.ndarray:
    """A row of the table gives its stored vector, so that neither the image nor the model is needed."""
    assert query.image is not None
    if isinstance(place := query.image, Location):
        paths, is_lost = [str(place)], isinstance(place, LocalPath) and not os.path.lexists(place.path)
        if is_lost:  # it may be a key of a list or a table, or start from the scored folder
            key = os.path.relpath(str(place))
            paths += [key, *([f"{origin}/{key}"] if origin else [])]
        for path in paths:
            if len(rows := stored(path)):
                vectors = unit_vectors(rows, SEMANTIC.length)
                if (vectors != vectors[0]).any():
                    raise InputError(f"--query: different images of the table have the path {path}; name a file")
                return vectors[0]
        if is_lost:
            raise InputError(
                f"--query: there is no file {place}, and no row with a vector has that path;"
                " to search for such words, begin and end with a plain word"
            )
    try:
        return extract_features(query.image, SEMANTIC.name)
    except PhotoError as error:
        what = place if isinstance(place, Location) else f"the image of `{query.name}`"
        raise InputError(f"--query: cannot use {what} as an image: {error}") from error
