"""Which groups hold crops or shots of one object, going by their `semantic` vectors. This is what the tasks run.

No one cosine tells: two motorbikes can be nearer than a crop is to its original. So a distance is judged against the
neighbourhood of each end, as in Lowe's ratio test (2004), and the best links are taken while groups are small.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from qa_udfs.curation.selection.splits.balance import FREE
from qa_udfs.curation.selection.variety.coverage import whole_vectors

# Each has the `pin` of the group `id`: the split that it must stay in, or FREE.
NEAREST = "id long, pin byte, classmates long, nearest binary"
OFFERS = "id long, other long, ratio double, pin byte"
JOINS = "id long, other long"

NEIGHBOURS = 32  # the last of them shows how near different objects are, even beside 20 shots of one
MOST_JOINED = 32  # groups that the vectors make one of
_RATIO = 0.6  # of a link's distance to that of the last neighbour, at most
_FARTHEST = 0.25  # no link is longer, however few images are near its ends
_CLASS_SHARE = 0.75  # the neighbours end once they hold this much of the group's class
_LEAST_DISTANCE = 1e-3  # about what rounding to bytes and another CPU make of one image
_ROWS_AT_ONCE = 256
_NEIGHBOUR = np.dtype([("id", "<i8"), ("distance", "<f4"), ("is_classmate", "?")])


def nearest_in_cell(cell: pd.DataFrame) -> pd.DataFrame:
    """From images, each with its `vector` and its group's `id`, `pin`, `label` and `classmates`, to NEAREST.

    The distance of two groups is one less the cosine of their nearest images.
    """
    cell = cell.sort_values("id")
    vectors = whole_vectors(cell["vector"])
    scales = 1 / np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    ids, starts = np.unique(cell["id"].to_numpy(), return_index=True)
    groups, count = cell.iloc[starts], min(NEIGHBOURS, len(ids) - 1)
    nearest, ends = np.empty((len(ids), count), _NEIGHBOUR), np.append(starts, len(cell))
    for first in range(0, len(ids) if count else 0, _ROWS_AT_ONCE):
        own = np.arange(first, min(first + _ROWS_AT_ONCE, len(ids)))
        rows = slice(ends[first], ends[own[-1] + 1])
        cosines = vectors[rows] @ vectors.T * (scales[rows, None] * scales)
        if len(ids) < len(cell):
            cosines = np.maximum.reduceat(np.maximum.reduceat(cosines, starts[own] - rows.start), starts, axis=1)
        cosines[own - first, own] = -1
        distances = np.maximum(1 - cosines, _LEAST_DISTANCE)
        # Positive floats sort as their bits do. The position breaks ties, in the same way on every machine.
        keys = distances.view(np.int32).astype(np.int64) << 32 | np.arange(len(ids))
        chosen = np.partition(keys, count - 1)[:, :count] & 2**32 - 1
        labels, found = groups["label"].to_numpy(), nearest[first : first + _ROWS_AT_ONCE]
        found["id"], found["distance"] = ids[chosen], np.take_along_axis(distances, chosen, 1)
        found["is_classmate"] = labels[chosen] == labels[own, None]
    return groups[["id", "pin", "classmates"]].assign(nearest=[each.tobytes() for each in nearest])


def offers(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """From each group's NEAREST, with a list that has those of all its cells, to OFFERS."""
    for batch in filter(len, batches):
        found = [
            standing_out(np.frombuffer(b"".join(lists), _NEIGHBOUR), classmates)
            for lists, classmates in zip(batch["nearest"].to_pylist(), batch["classmates"].to_pylist(), strict=True)
        ]
        others, ratios = map(np.concatenate, zip(*found, strict=True))
        own = batch.take(np.arange(len(batch)).repeat([len(each) for each, _ in found]))
        yield pa.record_batch({"id": own["id"], "other": others, "ratio": ratios, "pin": own["pin"]})


def standing_out(found: np.ndarray, classmates: int) -> tuple[np.ndarray, np.ndarray]:
    """The ids of the neighbours that are far nearer than the last, and the ratio of each one's distance to that."""
    found = found[np.lexsort((found["id"], found["distance"]))]
    found = found[np.sort(np.unique(found["id"], return_index=True)[1])[:NEIGHBOURS]]
    if classmates > 1:  # the whole of a small class would stand out beside a neighbour of another class
        found = found[found["is_classmate"].cumsum() - found["is_classmate"] < _CLASS_SHARE * classmates]
    ratios = found["distance"].astype(float) / found["distance"][-1:]
    stands_out = (ratios <= _RATIO) & (found["distance"] <= _FARTHEST)
    return found["id"][stands_out], ratios[stands_out]


def joins(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """From whole components of links, each with its `ratio`, `pin` and `other_pin`, to the JOINS that are made.

    This is Kruskal's algorithm, which passes over a link if its group would be too large, or must be in two splits.
    """
    from scipy.cluster.hierarchy import DisjointSet

    if not (held := [each for each in batches if len(each)]):
        return
    links = pa.Table.from_batches(held).sort_by([(name, "ascending") for name in ("ratio", "id", "other")])
    groups, pins, is_made = DisjointSet(), dict[int, int](), np.zeros(len(links), bool)
    columns = (links[name].to_pylist() for name in ("id", "other", "pin", "other_pin"))
    for number, (first, second, *own_pins) in enumerate(zip(*columns, strict=True)):
        for end, pin in zip((first, second), own_pins, strict=True):
            groups.add(end)
            pins.setdefault(end, pin)
        splits = {pins[groups[first]], pins[groups[second]]} - {FREE}
        fits = groups.subset_size(first) + groups.subset_size(second) <= MOST_JOINED
        if fits and len(splits) < 2 and groups.merge(first, second):
            pins[groups[first]], is_made[number] = max(splits, default=FREE), True
    yield from links.filter(is_made).select(["id", "other"]).to_batches()
