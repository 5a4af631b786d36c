"""Rank the images that the driver has by how well they match some words, or one of them."""

from collections.abc import Sequence

import numpy as np

from qa_udfs.errors import InputError
from qa_udfs.features.packing import unit_vectors
from qa_udfs.review.findings import Image
from qa_udfs.scoring.registry import SEMANTIC


class Search:
    def __init__(self) -> None:
        self._known = list[int]()  # the images that have a vector
        self._vectors = np.zeros((0, SEMANTIC.length), np.float32)  # of zeros for an image that has none

    @property
    def has_vectors(self) -> bool:
        return bool(self._known)

    def add(self, images: Sequence[Image]) -> None:
        """`images` begin with those that were added before."""
        new = images[len(self._vectors) :]
        vectors = np.zeros((len(new), SEMANTIC.length), np.float32)
        if known := {number: each.vector for number, each in enumerate(new) if each.vector}:
            vectors[list(known)] = unit_vectors(known.values(), SEMANTIC.length)
            self._known += [len(self._vectors) + number for number in known]
        if new:
            self._vectors = np.concatenate([self._vectors, vectors])

    def prepare(self) -> None:
        """Load the model while the user types."""
        self.ranked([], "a")

    def ranked(self, rows: Sequence[int], query: str | int) -> list[int]:
        """Those of the `rows` that have a vector, with the best match first. `query` is words, or an image's number."""
        if not self.has_vectors:
            raise InputError("the table has no semantic vectors; `score --features semantic` adds them")
        if isinstance(query, str):
            from qa_udfs.features.semantic.words import text_vectors

            (vector,) = text_vectors([query])
        elif query >= len(self._vectors) or not (vector := self._vectors[query]).any():
            raise InputError("that image has no semantic vector")
        among = np.array(rows, int)
        among = among[np.isin(among, self._known)]
        return among[np.argsort(-(self._vectors @ vector)[among], kind="stable")].tolist()
