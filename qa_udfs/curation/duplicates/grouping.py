"""From links between copies to groups around the best of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qa_udfs.curation.duplicates.comparison import similarities
from qa_udfs.features.signature import DETAIL_STEPS

# Two copies of one original differ from each other by more than from it, so a copy that is linked
# to a group's member may differ from the kept image by this many times what a link allows.
SLACK = 1.5
# Saving a JPEG again adds noise that passes for detail, up to about this much, and leaves the picture this alike.
_RESAVING_GAIN, _RESAVED_SIMILARITY = 0.6 * DETAIL_STEPS, 0.9


class Links(NamedTuple):
    """Columns of equal length: each id, a copy of it, and their similarity."""

    id: np.ndarray
    other: np.ndarray
    similarity: np.ndarray


def group(ids: np.ndarray, records: np.ndarray, links: Links, least: float) -> Links:
    """Each signature that is dropped, with the one that is kept in its place.

    `ids` are sorted, and `links` holds each pair once. The signature with the most detail takes all that it
    can reach through links while they are still like itself; then the best of the rest does, and so on. So a
    chain of look-alikes falls into many groups, and sets that no link joins do not affect each other.
    """
    graph = _Graph(len(ids), np.searchsorted(ids, links.id), np.searchsorted(ids, links.other), links.similarity)
    keeper_of, similarity = np.full(len(ids), -1), np.ones(len(ids))
    for keeper in np.lexsort((ids, -_merit(records, graph))).tolist():
        if keeper_of[keeper] < 0 and graph.starts[keeper] < graph.starts[keeper + 1]:
            keeper_of[keeper] = keeper
            for members, values in _waves(keeper, graph, records, keeper_of, round(1 - SLACK * (1 - least), 6)):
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


def _merit(records: np.ndarray, graph: _Graph) -> np.ndarray:
    """Each one's detail; but of two copies of one size, the one that was compressed harder ranks below the other."""
    detail, size, fidelity = (records[name].astype(int) for name in ("detail", "size", "fidelity"))
    own, other = np.arange(len(records)).repeat(np.diff(graph.starts)), graph.others
    resaved = (size[own] == size[other]) & (fidelity[own] > 0) & (fidelity[own] < fidelity[other])
    resaved &= (graph.values >= _RESAVED_SIMILARITY) & (detail[own] < detail[other] + _RESAVING_GAIN)
    own, other = own[resaved], other[resaved]
    for level in np.unique(fidelity[own])[::-1]:
        now = fidelity[own] == level
        np.minimum.at(detail, own[now], detail[other[now]] - 1)
    return detail


def _waves(
    keeper: int, graph: _Graph, records: np.ndarray, keeper_of: np.ndarray, least: float
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The members one link from `keeper`, then two, and so on. The caller marks each wave in `keeper_of`."""
    wave, values = graph.others[graph.around(keeper)], graph.values[graph.around(keeper)]
    members = keeper_of[wave] < 0
    refused: set[int] = set()
    while members.any():
        yield wave[members], values[members]
        beyond = np.concatenate([graph.others[graph.around(member)] for member in wave[members].tolist()])
        wave = np.array(sorted(set(beyond[keeper_of[beyond] < 0].tolist()) - refused), int)
        if not len(wave):
            return
        values = similarities(np.broadcast_to(records[keeper], len(wave)), records.take(wave))
        members = values >= least
        refused.update(wave[~members].tolist())
