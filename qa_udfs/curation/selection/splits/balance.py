"""Give each group of images a split, so that each class gets its shares and a larger dataset moves few images.

This is iterative stratification (Sechidis et al. 2011), of whole groups, and in an order that hashes fix. Each group
has a draw between 0 and 1. In each class, the split with the largest share keeps the middle of the draws, and the
other two take groups from the low and the high end. A new group then moves at most those at the two boundaries.
"""

from typing import NamedTuple

import numpy as np

FREE = -1  # in place of a split
NO_CLASS = 0
# An exact count makes a new image in val push an old one out. So in a small class the count leans towards the number
# of draws that fall within the share: by this many times the share, and by no more than _MOST_LEAN of the way.
_LEAN, _MOST_LEAN = 3.3, 0.55
# The lean is less than one group. From this many groups on it is less than half of one, and only decides the rounding.
_EXACT_FROM = 50
_LARGEST_STEP = 0.02  # of a class; where its groups are larger, the lean is measured in this
# Rarer classes leave a class's count off by chance. Making up for all of it would move many images whenever they
# change, so this many standard deviations of it are let stand.
_SLACK = 0.7


class Cells(NamedTuple):
    """Counts of images by group, class and given split, as columns of equal length."""

    group: np.ndarray  # numbered from 0
    label: np.ndarray  # numbered in the order of the names, after NO_CLASS
    given: np.ndarray  # the split that the images must stay in, or FREE
    images: np.ndarray


class _Class(NamedTuple):
    """The groups that have FREE images of one class, in the order of their draws."""

    groups: np.ndarray
    images: np.ndarray
    given: np.ndarray  # the number of its other images in each split
    has_enough: bool  # groups to be in every split


def draws(leads: np.ndarray, seed: int) -> np.ndarray:
    """A number from 0 to 1 for each 64-bit integer, by SplitMix64."""
    value = leads.astype(np.uint64) + np.uint64((seed + 1) * 0x9E3779B97F4A7C15 % 2**64)
    value = (value ^ value >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ value >> 27) * np.uint64(0x94D049BB133111EB)
    return ((value ^ value >> 31) >> 11) / 2**53


def balance(cells: Cells, pins: np.ndarray, draw: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The split of each group. `pins` has one for the groups that have no choice, and is FREE for the others."""
    classes, splits = _classes(cells, draw, shares), pins.copy()
    main = int(shares.argmax())
    others = zip(np.delete(np.arange(len(shares)), main).tolist(), (-1, 1), strict=True)
    ends = {split: end for split, end in others if shares[split]}  # each as the step that walks in from that end
    # No class is filled until all have a place in each split, since one's groups may be another's last.
    for each in classes:
        _place_in_every_split(each, splits, shares, ends)
    is_seen = np.zeros(len(pins), bool)
    for each in classes:
        is_open, pinned = pins[each.groups] == FREE, _counts(each, pins)
        wanted = targets(pinned, each.images[is_open].sum(), shares) - pinned
        for split, end in ends.items():
            groups, images = each.groups[is_open][::end], each.images[is_open][::end]
            own_draw, is_free = draw[groups] if end > 0 else 1 - draw[groups], splits[groups] == FREE
            room = _leaning(images, own_draw, wanted[split], shares[split]) - images[splits[groups] == split].sum()
            drawn = images[is_free & (own_draw * images.sum() < wanted[split])].sum()
            slack = _SLACK * np.sqrt(shares[split] * images[is_seen[groups]].sum())
            splits[groups[is_free][_fill(images[is_free], np.clip(drawn, room - slack, room + slack))]] = split
        is_seen[each.groups] = True
        splits[each.groups[splits[each.groups] == FREE]] = main
    return np.where(splits == FREE, main, splits)


def targets(fixed: np.ndarray, free: np.ndarray | float, shares: np.ndarray) -> np.ndarray:
    """The images that each split should hold, where `fixed` ones lie already. Its last axis is the splits'.

    The largest split makes up for one that is overfull, with up to half of the `free` images.
    """
    free, is_main = np.asarray(free, float)[..., None], np.arange(len(shares)) == shares.argmax()
    total = free + (fixed * (shares > 0)).sum(axis=-1, keepdims=True)
    lacking = np.maximum(shares * total - fixed, 0) * ~is_main
    needed = np.maximum(lacking.sum(axis=-1, keepdims=True), 1e-9)
    to_spare = free * np.where(fixed[..., is_main] > 0, 1, max(0.5, 1 - shares.max()))
    lacking *= np.minimum(1, to_spare / needed)
    return fixed + lacking + is_main * (free - lacking.sum(axis=-1, keepdims=True))


def groups_of_labels(cells: Cells) -> np.ndarray:
    """The number of groups that have images of each label."""
    span = cells.group.max() + 1
    pairs = np.unique((cells.label * span + cells.group)[cells.images > 0], return_counts=True)[0]
    return np.bincount(pairs // span, minlength=cells.label.max() + 1)


def _classes(cells: Cells, draw: np.ndarray, shares: np.ndarray) -> list[_Class]:
    """Those with the fewest groups come first."""
    sizes, is_free = groups_of_labels(cells), cells.given == FREE
    given = np.zeros((len(sizes), len(shares)))
    np.add.at(given, (cells.label[~is_free], cells.given[~is_free]), cells.images[~is_free])
    by_draw, some = np.argsort(draw, kind="stable"), is_free & (cells.images > 0)
    pairs, pair = np.unique(cells.label[some] * len(draw) + by_draw.argsort()[cells.group[some]], return_inverse=True)
    groups, images = by_draw[pairs % len(draw)], np.bincount(pair, cells.images[some])
    starts = np.searchsorted(pairs // len(draw), np.arange(len(sizes) + 1))
    parts = ((label, slice(*starts[label : label + 2])) for label in np.argsort(sizes, kind="stable"))
    enough = np.count_nonzero(shares)
    return [_Class(groups[part], images[part], given[label], sizes[label] >= enough) for label, part in parts]


def _counts(each: _Class, splits: np.ndarray) -> np.ndarray:
    """The images of a class in each split so far."""
    return each.given + np.bincount(splits[each.groups] - FREE, each.images, len(each.given) + 1)[1:]


def _place_in_every_split(each: _Class, splits: np.ndarray, shares: np.ndarray, ends: dict[int, int]) -> None:
    """Give one group to each split that lacks the class. With too few groups, only the first split is sure of it."""
    counts, free = _counts(each, splits), np.flatnonzero(splits[each.groups] == FREE)
    needing = np.flatnonzero(shares)[: None if each.has_enough else 1]
    lacking = needing[counts[needing] == 0][: len(free)].tolist()
    total = each.given.sum() + each.images.sum()
    for split in sorted(lacking, key=lambda split: split not in ends):
        if split in ends:
            images = each.images[free[:: ends[split]]]
            chosen = free[:: ends[split]][np.argmax(images <= max(shares[split] * total + 0.5, images.min()))]
        else:
            low, high = (sum(shares[other] for other, end in ends.items() if end == side) for side in (1, -1))
            chosen = free[int(len(free) * (1 + low - high) / 2)]
        splits[each.groups[chosen]], free = split, free[free != chosen]


def _leaning(images: np.ndarray, draw: np.ndarray, wanted: float, share: float) -> float:
    """How many `images` a split takes, of groups in the order of their `draw`. It is within about one of `wanted`."""
    if wanted <= 0 or not len(images):
        return 0
    step = min(images.mean(), max(1, _LARGEST_STEP * images.sum()))
    most = min(0.49 * max(1, _EXACT_FROM / len(images)), 0.99) * step
    tolerance = most + step / 2
    images, draw = images[images <= wanted + tolerance], draw[images <= wanted + tolerance]
    place = images.cumsum() - images / 2
    lean = np.clip(min(_LEAN * share, _MOST_LEAN) * (draw * images.sum() - place), -most, most)
    return min(max(images[place + lean < wanted].sum(), wanted - tolerance + 0.5), wanted + tolerance - 0.5)


def _fill(images: np.ndarray, room: float) -> np.ndarray:
    """Whether each group is taken: in order, all that fit in `room`, and then one more if that comes closer."""
    is_taken = np.zeros(len(images), bool)
    while len(fitting := np.flatnonzero(~is_taken & (images < room + 0.5))):
        run = fitting[images[fitting].cumsum() < room + 0.5]
        is_taken[run], room = True, room - images[run].sum()
    if len(closer := np.flatnonzero(~is_taken & (images < 2 * room))):
        is_taken[closer[images[closer].argmin()]] = True
    return is_taken
