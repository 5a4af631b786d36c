"""Links between similar signatures, and the rules for which of them may join two images."""

from typing import NamedTuple

import numpy as np

from qa_udfs.curation.duplicates.likeness import Likeness, compare
from qa_udfs.curation.duplicates.threshold import Threshold

# An image is taken for a frame of a fixed camera if most of its links, and at least this many, lead to other pictures.
_FEWEST_OTHER_FRAMES = 3


class Nodes(NamedTuple):
    """Signatures, each once and in the order of their ids, as columns of equal length."""

    id: np.ndarray
    records: np.ndarray
    rank: np.ndarray  # of copies, the one with the highest is kept
    annotation: np.ndarray  # a hash, or 0 in a table without annotations


class Links(NamedTuple):
    """Pairs of signature ids with their `Comparisons`, as columns of equal length."""

    id: np.ndarray
    other: np.ndarray
    similarity: np.ndarray
    likeness: np.ndarray
    caption: np.ndarray

    def only(self, which: np.ndarray | slice) -> "Links":
        return Links(*(column[which] for column in self))


def link(ids: np.ndarray, others: np.ndarray, first: np.ndarray, second: np.ndarray, least: float) -> Links:
    """Those pairs of ids whose records, `first` and `second`, have a similarity of `least` or more."""
    links = Links(ids, others, *compare(first, second, least))
    return links.only(links.similarity >= least)


def are_frames(ends: np.ndarray, likeness: np.ndarray, count: int) -> np.ndarray:
    """Whether each of `count` images is a frame of a fixed camera, given the links that end at each."""
    links, different = (np.bincount(each, minlength=count) for each in (ends, ends[likeness == Likeness.DIFFERENT]))
    return (different >= _FEWEST_OTHER_FRAMES) & (2 * different > links)


def may_join(
    likeness: np.ndarray, annotations: tuple[np.ndarray, np.ndarray], has_frame: np.ndarray, threshold: Threshold
) -> np.ndarray:
    """Whether each pair is alike enough. `has_frame` says whether one of the two is a frame of a fixed camera.

    Between such frames a difference is more likely an object than a caption or a side effect of an edit. So it is
    between images whose annotations differ.
    """
    own, other = annotations
    differ = (own != other) & (own != 0) & (other != 0)
    least = np.select([has_frame, differ], [Likeness.TURNED, Likeness.EDITED], Likeness.CAPTIONED)
    return (likeness >= least) | (threshold.scenes & ~differ)


def matches(links: Links, annotations: tuple[np.ndarray, np.ndarray], threshold: Threshold) -> Links:
    """Those of `links` into another table that lead to a copy. They must include all the links of each `id`."""
    ids, own = np.unique(links.id, return_inverse=True)
    return links.only(may_join(links.likeness, annotations, are_frames(own, links.likeness, len(ids))[own], threshold))
