"""The whole search as one task, for a small table. It gives exactly what the search in stages gives."""

from collections.abc import Sequence

import numpy as np

from qa_udfs.curation.duplicates import bands, candidates
from qa_udfs.curation.duplicates.grouping import Links, Nodes, group, link, matches
from qa_udfs.curation.duplicates.threshold import Threshold
from qa_udfs.features.pictures import VERSION_BYTES, as_records


def dropped(nodes: Nodes, threshold: Threshold) -> Links:
    """Search one table, and link each signature that is dropped to the one that is kept in its place."""
    return group(nodes, linked(nodes, threshold), threshold)


def linked(nodes: Nodes, threshold: Threshold) -> Links:
    """Search one table for the pairs that are similar as a whole, be they copies or frames of one scene."""
    found = candidates.within(bands.hash_entries(nodes.id, nodes.records))
    first, second = np.unique(np.sort([found.id, found.other], axis=0), axis=1)
    return _link(nodes, nodes, first, second, threshold)


def matched(nodes: Nodes, others: Nodes, threshold: Threshold) -> Links:
    """Link the signatures of one table to their copies in another."""
    entries = [bands.hash_entries(each.id, each.records, other=each is others) for each in (nodes, others)]
    found = candidates.across(bands.concat_entries(entries))
    links = _link(nodes, others, found.id, found.other, threshold)
    own, other = nodes.id.searchsorted(links.id), others.id.searchsorted(links.other)
    return matches(links, (nodes.annotation[own], others.annotation[other]), threshold)


def originals(signatures: Sequence[bytes | None]) -> np.ndarray:
    """For each of a few images, the position of one that it copies, or else its own."""
    firsts: dict[bytes, int] = {}
    found = np.arange(len(signatures))
    for position, each in enumerate(signatures):
        if each and VERSION_BYTES.get(each[0]) == len(each) and not each[1]:  # or else it is featureless, or too new
            found[position] = firsts.setdefault(each, position)
    if len(firsts) > 1:
        ids = np.array(list(firsts.values()))
        links = dropped(Nodes(ids, as_records(list(firsts)), -ids, np.zeros_like(ids)), Threshold())
        found[links.id] = links.other
    return found


def load_kernels() -> None:
    candidates.within(bands.hash_entries(np.zeros(1, np.int64), as_records([b""])))


def _link(nodes: Nodes, others: Nodes, first: np.ndarray, second: np.ndarray, threshold: Threshold) -> Links:
    records = nodes.records.take(nodes.id.searchsorted(first)), others.records.take(others.id.searchsorted(second))
    return link(first, second, *records, threshold.similarity)
