"""What the executors run: each step of the search, from Arrow batches to Arrow batches.

Nodes are rows of `id`, `signature`, `rank`, `annotation`, `pixels` and `quality`.
"""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from qa_udfs.curation.duplicates import bands, candidates, grouping, in_memory
from qa_udfs.curation.duplicates.entries import CELL_SHIFT, CELLS, ENTRY
from qa_udfs.curation.duplicates.grouping import Links, Nodes, link, matches
from qa_udfs.curation.duplicates.nearest import nearest_pairs
from qa_udfs.curation.duplicates.threshold import Threshold
from qa_udfs.features.pictures import as_records

Batches = Iterable[pa.RecordBatch]
HASHED = "shard int, entries binary"
CANDIDATES = "id long, other long, distance int"
LINKS = "id long, other long, similarity double, likeness byte, caption byte, crop byte"
COMPONENTS = "id long, component long"

_ROWS_A_BLOCK = 10_000


def search_within(batches: Batches, *, threshold: Threshold) -> Iterator[pa.RecordBatch]:
    """From a whole table's nodes to LINKS from the dropped to the kept."""
    for table in _whole(batches):
        yield _batch(in_memory.dropped(_nodes(table), threshold))


def link_within(batches: Batches, *, threshold: Threshold) -> Iterator[pa.RecordBatch]:
    """From a whole table's nodes to the LINKS between all that are similar."""
    for table in _whole(batches):
        yield _batch(in_memory.linked(_nodes(table), threshold))


def link_nearest(batches: Batches, *, least: float) -> Iterator[pa.RecordBatch]:
    """From whole scenes of (id, signature, component) to the LINKS between the nearest frames of each."""
    for table in _whole(batches):
        table = table.sort_by([("component", "ascending"), ("id", "ascending")])
        starts = np.unique(table["component"].to_numpy(), return_index=True)[1][1:]
        scenes = (np.split(each, starts) for each in (table["id"].to_numpy(), _records(table["signature"])))
        for ids, records in zip(*scenes, strict=True):
            first, second = nearest_pairs(records)
            yield _batch(link(ids[first], ids[second], records.take(first), records.take(second), least))


def search_across(batches: Batches, *, threshold: Threshold) -> Iterator[pa.RecordBatch]:
    """From two whole tables' nodes, with `is_other`, to LINKS."""
    for table in _whole(batches):
        own, others = (_nodes(table.filter(table["is_other"].to_numpy() == side)) for side in (False, True))
        yield _batch(in_memory.matched(own, others, threshold))


def hash_signatures(batches: Batches, *, shards: int, other: bool) -> Iterator[pa.RecordBatch]:
    """From (id, signature) to HASHED. The entries for a shard travel as one value, which spares Spark a row each."""
    shard_of_cell = ((np.arange(CELLS) * 2654435761 >> 16) % shards).astype(np.uint16)
    for table in _blocks(batches):
        entries = bands.hash_entries(table["id"].to_numpy(), _records(table["signature"]), other=other)
        shard = shard_of_cell.take(entries["key"] >> CELL_SHIFT)
        counts = np.bincount(shard)
        used = np.flatnonzero(counts).astype(np.int32)
        offsets = np.cumsum([0, *counts[used]], dtype=np.int32) * ENTRY.itemsize
        data = entries.take(np.argsort(shard, kind="stable")).view(np.uint8)
        values = pa.Array.from_buffers(pa.binary(), len(used), [None, pa.py_buffer(offsets), pa.py_buffer(data)])
        yield pa.record_batch({"shard": used, "entries": values})


def find_candidates(batches: Batches, *, across: bool) -> Iterator[pa.RecordBatch]:
    """From whole shards of HASHED to CANDIDATES."""
    parts = (np.frombuffer(value.as_buffer(), ENTRY) for batch in batches for value in batch["entries"])
    entries = bands.concat_entries(parts)
    yield _candidates(candidates.across(entries) if across else candidates.within(entries))


def shortlist(batches: Batches) -> Iterator[pa.RecordBatch]:
    """From all the CANDIDATES of some ids to the shortlist of each."""
    for table in _whole(batches):
        yield _candidates(candidates.shortlist(candidates.Candidates(*(each.to_numpy() for each in table.columns))))


def compare(batches: Batches, *, least: float) -> Iterator[pa.RecordBatch]:
    """From (id, other, signature, other_signature) to LINKS."""
    for batch in batches:
        first, second = _records(batch["signature"]), _records(batch["other_signature"])
        yield _batch(link(batch["id"].to_numpy(), batch["other"].to_numpy(), first, second, least))


def match(batches: Batches, *, threshold: Threshold) -> Iterator[pa.RecordBatch]:
    """From all the LINKS of some ids, with `annotation` and `other_annotation`, to those that lead to a copy."""
    for table in _whole(batches):
        annotations = table["annotation"].to_numpy(), table["other_annotation"].to_numpy()
        yield _batch(matches(_links(table), annotations, threshold))


def label_components(batches: Batches) -> Iterator[pa.RecordBatch]:
    """From a whole graph's (id, other) to its connected COMPONENTS."""
    from scipy.sparse import coo_array, csgraph

    for table in _whole(batches):
        ids, ends = np.unique(np.concatenate([table["id"].to_numpy(), table["other"].to_numpy()]), return_inverse=True)
        graph = coo_array((np.ones(len(table), bool), tuple(ends.reshape(2, -1))), shape=(len(ids), len(ids)))
        labels = csgraph.connected_components(graph, directed=False)[1]
        yield pa.record_batch({"id": ids, "component": ids[np.unique(labels, return_index=True)[1]][labels]})


def group(batches: Batches, *, threshold: Threshold) -> Iterator[pa.RecordBatch]:
    """From whole components, as nodes and LINKS, to LINKS from the dropped to the kept."""
    for table in _whole(batches):
        nodes, links = table.filter(table["signature"].is_valid()), table.filter(table["signature"].is_null())
        yield _batch(grouping.group(_nodes(nodes), _links(links), threshold))


def _whole(batches: Batches) -> Iterator[pa.Table]:
    """One table, or none for an empty partition."""
    if held := list(batches):
        yield pa.Table.from_batches(held)


def _blocks(batches: Batches) -> Iterator[pa.Table]:
    """Tables of about _ROWS_A_BLOCK rows, whatever the size of the cluster's Arrow batches."""
    held, rows = [], 0
    for batch in batches:
        for start in range(0, len(batch), _ROWS_A_BLOCK):
            held.append(batch.slice(start, _ROWS_A_BLOCK))
            rows += len(held[-1])
            if rows >= _ROWS_A_BLOCK:
                yield from _whole(held)
                held, rows = [], 0
    yield from _whole(held)


def _records(signatures: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return as_records(signatures.to_numpy(zero_copy_only=False))


def _nodes(table: pa.Table) -> Nodes:
    table = table.sort_by("id")
    columns = {name: table[name].to_numpy() for name in Nodes._fields if name in table.column_names}
    return Nodes(records=_records(table["signature"]), **columns)


def _links(table: pa.Table) -> Links:
    return Links(*(table[name].to_numpy() for name in Links._fields))


def _batch(links: Links) -> pa.RecordBatch:
    return pa.record_batch(links._asdict())


def _candidates(found: candidates.Candidates) -> pa.RecordBatch:
    return pa.record_batch(found._asdict() | {"distance": found.distance.astype(np.int32)})
