"""The whole search as one task, for a small table. It gives exactly what the search in stages gives."""

import numpy as np

from qa_udfs.curation.duplicates import bands, candidates
from qa_udfs.curation.duplicates.comparison import similarities
from qa_udfs.curation.duplicates.grouping import Links, group


def dropped(ids: np.ndarray, records: np.ndarray, threshold: float) -> Links:
    """Search one table, and link each signature that is dropped to the one that is kept in its place."""
    ids, records = distinct(ids, records)
    found = candidates.within(bands.hash_entries(ids, records))
    first, second = np.unique(np.sort(np.searchsorted(ids, [found.id, found.other]), axis=0), axis=1)
    values = similarities(records.take(first), records.take(second))
    alike = values >= threshold
    return group(ids, records, Links(ids[first[alike]], ids[second[alike]], values[alike]), threshold)


def matched(ids: np.ndarray, records: np.ndarray, is_other: np.ndarray, threshold: float) -> Links:
    """Link the signatures of one table to their copies in the table that `is_other` marks."""
    ids, records, other_ids, others = (
        column for side in (~is_other, is_other) for column in distinct(ids[side], records[side])
    )
    found = candidates.across(
        bands.concat_entries([bands.hash_entries(ids, records), bands.hash_entries(other_ids, others, other=True)])
    )
    values = similarities(records.take(ids.searchsorted(found.id)), others.take(other_ids.searchsorted(found.other)))
    return Links(*(column[values >= threshold] for column in (found.id, found.other, values)))


def distinct(ids: np.ndarray, records: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each id once, in sorted order, with its record."""
    ids, firsts = np.unique(ids, return_index=True)
    return ids, records.take(firsts)
