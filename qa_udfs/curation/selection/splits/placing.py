"""What one task does with the counts of whole groups: it gives each a split, and marks those that spoil the shares."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qa_udfs.curation.selection.splits.balance import FREE, NO_CLASS, Cells, balance, draws, groups_of_labels, targets
from qa_udfs.curation.selection.splits.shares import TEST, TRAIN, VAL, Shares

# The input has a row for each `group`, `label` and `given` split, and for whether those images are `kept`. It has their
# number in `images`; in `size`, where an image of several classes counts only once; and the least of their `lead`s.
# In the output `split` is the group's, and `whole` is the group's size in one of its rows. A group
# `is_lacking` if it has several images of a class that a split lacks.
PLACED = (
    "group long, label string, given byte, images long, size long, split byte, whole long, is_torn boolean,"
    " is_pinned boolean, is_too_large boolean, is_pooled boolean, is_lacking boolean"
)
ASIDE = 3  # as `given`: a split such as `unlabeled`, which keeps its images, and has no share
# A split misses its share if it is off by more than this many images, and by this much of all or half of its share.
_MISSED_IMAGES, _MISSED_SHARE = 2, 0.05
# A smaller group is a burst and no fixed camera. It is too large only if it spoils the shares of the whole table.
_FEWEST_FRAMES = 20


def place_groups(
    batches: Iterable[pa.RecordBatch], *, shares: Shares, seed: int, by_folder: bool
) -> Iterator[pa.RecordBatch]:
    """From all the counts of some groups to PLACED. `by_folder` says that the classes are only the names of folders."""
    if not (held := [each for each in batches if len(each)]):
        return
    table, fractions = pa.Table.from_batches(held), np.array(shares.fractions)
    given, kept, images, size, lead = (table[name].to_numpy() for name in ("given", "kept", "images", "size", "lead"))
    _, first, group = np.unique(table["group"].to_numpy(), return_index=True, return_inverse=True)
    leads, is_counted = lead[first], kept & (given != ASIDE)
    np.minimum.at(leads, group, lead)
    names = pc.fill_null(table["label"], "")
    label = pc.rank(names, tiebreaker="dense").to_numpy().astype(np.int64) * pc.not_equal(names, "").to_numpy()
    stated = Cells(group, label, np.where(given == ASIDE, FREE, given), images * is_counted)
    cells, everything = _pooled(stated, fractions), stated._replace(label=0 * label, images=size * is_counted)

    # Kept rows decide before dropped ones, and test before val. Whatever is set aside is used with train, if at all.
    pins = np.full(len(first), FREE, np.int8)
    for split, rows in (
        (TRAIN, kept & (given == ASIDE)),
        *((split, (given == split) & (kept == is_kept)) for is_kept in (False, True) for split in (VAL, TEST)),
    ):
        pins[group[rows]] = split
    splits = balance(cells, pins, draws(leads, seed), fractions)

    is_too_large, is_torn, whole = np.zeros(len(first), bool), np.zeros(len(first), bool), np.zeros_like(size)
    for some, fewest in ((everything, 1), (cells if by_folder else stated, _FEWEST_FRAMES)):
        is_too_large[group[_spoiling(some, pins, splits, fractions) & (some.images >= fewest)]] = True
    is_torn[group[kept & (given != FREE) & (np.where(given == ASIDE, TRAIN, given) != splits[group])]] = True
    whole[first] = np.bincount(group, everything.images)
    placed = {"images": stated.images, "size": everything.images, "split": splits[group].astype(np.int8)}
    marks = {"is_torn": is_torn[group], "is_pinned": pins[group] != FREE, "is_too_large": is_too_large[group]}
    marks |= {"is_pooled": cells.label != label, "is_lacking": _lacking(cells, splits, fractions)}
    columns = {name: table[name] for name in ("group", "label", "given")} | placed | {"whole": whole} | marks
    yield from pa.table(columns).to_batches()


def _pooled(cells: Cells, shares: np.ndarray) -> Cells:
    """A class with too few groups goes to train. If most images would, as with a folder a patient, those are as one."""
    is_small = (groups_of_labels(cells) < np.count_nonzero(shares))[cells.label]
    is_most = 2 * cells.images[is_small].sum() >= cells.images.sum()
    return cells._replace(label=np.where(is_small & is_most, NO_CLASS, cells.label))


def _lacking(cells: Cells, splits: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Whether each cell has several images of a class that lacks a split, though it has images enough for all."""
    reached = np.zeros((cells.label.max() + 1, len(shares)))
    np.add.at(reached, (cells.label, np.where(cells.given == FREE, splits[cells.group], cells.given)), cells.images)
    lacks = (reached[:, shares > 0] == 0).any(axis=1) & (reached.sum(axis=1) >= np.count_nonzero(shares))
    return lacks[cells.label] & (cells.images > 1)


def _spoiling(cells: Cells, pins: np.ndarray, splits: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Whether each cell's class misses a share, while its images had no choice of split or are a large part of one."""
    is_free = cells.given == FREE
    given, reached = np.zeros((2, cells.label.max() + 1, len(shares)))
    np.add.at(given, (cells.label[~is_free], cells.given[~is_free]), cells.images[~is_free])
    np.add.at(reached, (cells.label, np.where(is_free, splits[cells.group], cells.given)), cells.images)
    total = reached.sum(axis=1)
    allowed = np.maximum(_MISSED_IMAGES, np.minimum(_MISSED_SHARE, np.where(shares, shares / 2, 1)) * total[:, None])
    off = np.abs(reached - targets(given, total - given.sum(axis=1), shares))
    is_missed = np.delete(off > allowed, shares.argmax(), axis=1).any(axis=1)
    is_large = cells.images > np.maximum(1, shares[shares > 0].min() / 2 * total[cells.label])
    return is_free & is_missed[cells.label] & (is_large | (pins[cells.group] != FREE))
