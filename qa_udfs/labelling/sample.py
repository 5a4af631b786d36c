"""The part of a table that `label` works on."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Sample:
    """The first `drawn` rows are a random sample, in random order. Any others are here because they have a label."""

    paths: list[str]
    hashes: list[str | None]
    vectors: np.ndarray  # the `embedding` of each row
    drawn: int
    total: int  # the table's rows that are ok
