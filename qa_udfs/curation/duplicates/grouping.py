"""From links between copies to groups around the best of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qa_udfs.curation.duplicates.comparison import similarities
from qa_udfs.features.signature import DETAIL_STEPS

# Two copies of one original differ from each other by more than from it, so a copy that is linked
# to a group's member may differ from the kept image by this many times what a link allows.
TOLERANCE = 1.5
# Saving a JPEG again adds noise that passes for detail, up to about this much, and leaves the picture this alike.
_RESAVING_GAIN, _RESAVED_SIMILARITY = 0.6 * DETAIL_STEPS, 0.9


class Links(NamedTuple):
    """Pairs of signature ids that are copies, with their similarity, as columns of equal length."""

    id: np.ndarray
    other: np.ndarray
    similarity: np.ndarray


def group(ids: np.ndarray, records: np.ndarray, links: Links, threshold: float) -> Links:
    """Link each signature that is dropped to the one that is kept in its place.

    `ids` are sorted, and `links` holds each pair once. The signature with the most detail takes every other that it
    can reach through links and that is still similar to itself. Then the best of the rest does the same, and so on.
    So a chain of similar images falls into many groups, and unconnected sets do not affect each other.
    """
    graph = _Graph(len(ids), np.searchsorted(ids, links.id), np.searchsorted(ids, links.other), links.similarity)
    keeper_of, similarity = np.full(len(ids), -1), np.ones(len(ids))
    least_similarity = round(1 - TOLERANCE * (1 - threshold), 6)
    for keeper in np.lexsort((ids, -_keep_priority(records, graph))).tolist():
        if keeper_of[keeper] < 0 and graph.starts[keeper] < graph.starts[keeper + 1]:
            keeper_of[keeper] = keeper
            for members, values in _breadth_first(keeper, graph, records, keeper_of, least_similarity):
                keeper_of[members], similarity[members] = keeper, values
    dropped = np.flatnonzero((keeper_of >= 0) & (keeper_of != np.arange(len(ids))))
    return Links(ids[dropped], ids[keeper_of[dropped]], similarity[dropped])


class _Graph:
    """Each node's neighbours lie in `others[starts[node] : starts[node + 1]]`."""

    def __init__(self, nodes: int, first: np.ndarray, second: np.ndarray, values: np.ndarray) -> None:
        own = np.concatenate([first, second])
        order = np.argsort(own)
        self.starts = np.searchsorted(own[order], np.arange(nodes + 1))
        self.others, self.values = np.concatenate([second, first])[order], np.tile(values, 2)[order]

    def around(self, node: int) -> slice:
        return slice(self.starts[node], self.starts[node + 1])


def _keep_priority(records: np.ndarray, graph: _Graph) -> np.ndarray:
    """Each image's detail. Of two copies of one size, the one that was compressed harder ranks lower."""
    detail, size, fidelity = (records[name].astype(int) for name in ("detail", "size", "fidelity"))
    own, other = np.arange(len(records)).repeat(np.diff(graph.starts)), graph.others
    resaved = (size[own] == size[other]) & (fidelity[own] > 0) & (fidelity[own] < fidelity[other])
    resaved &= (graph.values >= _RESAVED_SIMILARITY) & (detail[own] < detail[other] + _RESAVING_GAIN)
    own, other = own[resaved], other[resaved]
    for level in np.unique(fidelity[own])[::-1]:
        now = fidelity[own] == level
        np.minimum.at(detail, own[now], detail[other[now]] - 1)
    return detail


def _breadth_first(
    keeper: int, graph: _Graph, records: np.ndarray, keeper_of: np.ndarray, threshold: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the members one link from `keeper`, then two, and so on. The caller marks them in `keeper_of`."""
    frontier, values = graph.others[graph.around(keeper)], graph.values[graph.around(keeper)]
    members = keeper_of[frontier] < 0
    rejected: set[int] = set()
    while members.any():
        yield frontier[members], values[members]
        beyond = np.concatenate([graph.others[graph.around(member)] for member in frontier[members].tolist()])
        frontier = np.array(sorted(set(beyond[keeper_of[beyond] < 0].tolist()) - rejected), int)
        if not len(frontier):
            return
        values = similarities(np.broadcast_to(records[keeper], len(frontier)), records.take(frontier))
        members = values >= threshold
        rejected.update(frontier[~members].tolist())
