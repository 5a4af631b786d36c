"""Links between similar signatures, which of them may join two images, and the groups that they make."""

from typing import Any, NamedTuple

import numpy as np

from qa_udfs.curation.duplicates.comparison import Comparisons, Likeness, compare
from qa_udfs.curation.duplicates.threshold import Threshold
from qa_udfs.features.pictures import DETAIL_STEPS

# An image is taken for a frame of a fixed camera if most of its links, and at least this many, lead to other pictures.
_FEWEST_OTHER_FRAMES = 3
# Two copies of one original differ from each other by more than from it, so a copy that is linked
# to a group's member may fall short of the kept image by this many times what the threshold allows.
TOLERANCE = 1.5
# Saving a JPEG again adds noise that passes for detail, up to about this much, and leaves the picture this alike.
_RESAVING_GAIN, _RESAVED_SIMILARITY = 0.6 * DETAIL_STEPS, 0.9
# A copy is larger than another if it has this many times the pixels, and the other is then smaller.
_LARGER = 1.4
# Points of quality. Enlarging seldom gains this many, even for a tiny image, and most thumbnails lose more.
_CLEARLY_BETTER = 20
# In pixels. Fine lines are lost in a thumbnail this small, and the original's then pass for a caption.
_THUMBNAIL = 160 * 160
# A copy may lose to one that loses to another, and so on, this many times.
_LONGEST_CHAIN = 16
# More captioned copies of one image than this may as well be frames with a thin object, such as a scratch.
_MOST_CAPTIONED = 4


class Nodes(NamedTuple):
    """Signatures, each once and in the order of their ids, as columns of equal length."""

    id: np.ndarray
    records: np.ndarray
    rank: np.ndarray  # of copies, the one with the highest is kept
    annotation: np.ndarray  # a hash, or 0 in a table without annotations
    pixels: np.ndarray | float = np.nan  # these two are NaN where the table lacks them
    quality: np.ndarray | float = np.nan
    is_frame: np.ndarray | bool = False  # it is given where the links that tell so have been left out


class Links(NamedTuple):
    """Pairs of signature ids with their `Comparisons`, as columns of equal length."""

    id: np.ndarray
    other: np.ndarray
    similarity: np.ndarray
    likeness: np.ndarray
    caption: np.ndarray
    crop: np.ndarray

    def only(self, which: np.ndarray | slice) -> "Links":
        return Links(*(column[which] for column in self))


def link(ids: np.ndarray, others: np.ndarray, first: np.ndarray, second: np.ndarray, least: float) -> Links:
    """Those pairs of ids whose records, `first` and `second`, have a similarity of `least` or more."""
    links = Links(ids, others, *compare(first, second, least))
    return links.only(links.similarity >= least)


def looks_like_frame(different: Any, links: Any) -> Any:
    """From the numbers of an image's links to other pictures and of all its links, as arrays or as Spark's columns."""
    return (different >= _FEWEST_OTHER_FRAMES) & (2 * different > links)


def _are_frames(ends: np.ndarray, likeness: np.ndarray, count: int) -> np.ndarray:
    """Whether each of `count` images is a frame of a fixed camera, given the links that end at each."""
    links, different = (np.bincount(each, minlength=count) for each in (ends, ends[likeness == Likeness.DIFFERENT]))
    return looks_like_frame(different, links)


def _alike_enough(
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
    is_frame = _are_frames(own, links.likeness, len(ids))[own]
    return links.only(_alike_enough(links.likeness, annotations, is_frame, threshold))


def group(nodes: Nodes, links: Links, threshold: Threshold) -> Links:
    """Link each signature that is dropped to the one that is kept in its place. `links` holds each pair once.

    The best signature takes every other that it can reach through links and that is a copy of itself. Then the best
    of the rest does the same, and so on. So a chain of similar images falls into many groups, and unconnected sets do
    not affect each other.
    """
    graph = _Graph(nodes, links, threshold)
    for keeper in np.lexsort((nodes.id, -graph.detail(), graph.has_caption(), -nodes.rank)).tolist():
        if graph.keeper_of[keeper] < 0 and graph.starts[keeper] < graph.starts[keeper + 1]:
            graph.gather(keeper)
    dropped = Links(nodes.id, nodes.id[graph.keeper_of], *graph.to_keeper)
    return dropped.only((graph.keeper_of >= 0) & (dropped.id != dropped.other))


class _Graph:
    """The links that may join two nodes, both ways round. Those of a node lie from its `starts` to the next one's."""

    def __init__(self, nodes: Nodes, links: Links, threshold: Threshold) -> None:
        self.nodes, self.threshold, count = nodes, threshold, len(nodes.id)
        first, second = np.searchsorted(nodes.id, [links.id, links.other])
        backwards = links._replace(id=second, other=first, caption=-links.caption, crop=-links.crop)
        both = Links(*map(np.concatenate, zip(links._replace(id=first, other=second), backwards, strict=True)))
        self.is_frame = _are_frames(both.id, both.likeness, count) | nodes.is_frame
        usable = both.only(self._may_join(both.id, both.other, both.likeness))
        self.links = usable.only(np.argsort(usable.id))
        self.starts = np.searchsorted(self.links.id, np.arange(count + 1))
        self.keeper_of = np.full(count, -1)
        self.to_keeper = Comparisons(np.ones(count), *np.zeros((3, count), np.int8))

    def has_caption(self) -> np.ndarray:
        """Whether most of the links that tell say that the node has a caption. A link to its thumbnail does not."""
        pixels, other_pixels = self._at_ends(self.nodes.pixels)
        smaller, larger = np.minimum(pixels, other_pixels), np.maximum(pixels, other_pixels)
        tells = ~((smaller <= _THUMBNAIL) & (larger >= _LARGER * smaller))
        return np.bincount(self.links.other, self.links.caption * tells, len(self.nodes.id)) > 0

    def detail(self) -> np.ndarray:
        """Each image's detail, lowered to below that of every image that it seems to have been made from."""
        detail, lesser = self.nodes.records["detail"].astype(int), self.links.only(self._is_lesser_copy())
        for _ in range(_LONGEST_CHAIN):
            np.minimum.at(detail, lesser.id, detail[lesser.other] - 1)
        return detail

    def _is_lesser_copy(self) -> np.ndarray:
        """Whether each link leads from a resaved JPEG, a crop or a thumbnail to a better copy.

        The noise of a JPEG, the busiest part of a scene and the edges of a thumbnail may all pass for more detail.
        """
        (detail, other_detail), (size, other_size), (fidelity, other_fidelity) = (
            self._at_ends(self.nodes.records[name].astype(int)) for name in ("detail", "size", "fidelity")
        )
        pixels, other_pixels = self._at_ends(self.nodes.pixels)
        quality, other_quality = self._at_ends(self.nodes.quality)
        is_smaller, is_larger = other_pixels >= _LARGER * pixels, pixels >= _LARGER * other_pixels
        gains_little = detail < other_detail + _RESAVING_GAIN

        resaved = (size == other_size) & (fidelity > 0) & (fidelity < other_fidelity) & (self.links.crop == 0)
        resaved &= (self.links.similarity >= _RESAVED_SIMILARITY) & gains_little
        cropped = (self.links.crop < 0) & (is_smaller | (gains_little & ~is_larger))
        return resaved | cropped | (is_smaller & (quality + _CLEARLY_BETTER <= other_quality))

    def _at_ends(self, values: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The value of the node at which each link starts, and of that at which it ends."""
        values = np.broadcast_to(values, len(self.nodes.id))
        return values[self.links.id], values[self.links.other]

    def gather(self, keeper: int) -> None:
        """Give `keeper` the free copies that are one link from it, then those that are two, and so on."""
        records, least = self.nodes.records, round(1 - TOLERANCE * (1 - self.threshold.similarity), 6)
        self.keeper_of[keeper] = keeper
        direct = self.links.only(self._around(keeper))
        frontier, found = direct.other, Comparisons(*direct[2:])
        joins = (self.keeper_of[frontier] < 0) & self._may_join(keeper, frontier, found.likeness)
        seen, members = set(frontier.tolist()), [frontier[:0]]
        while joins.any():
            members.append(frontier[joins])
            self.keeper_of[members[-1]] = keeper
            for column, values in zip(self.to_keeper, found, strict=True):
                column[members[-1]] = values[joins]
            beyond = np.concatenate([self.links.other[self._around(each)] for each in members[-1].tolist()])
            frontier = np.array(sorted(set(beyond[self.keeper_of[beyond] < 0].tolist()) - seen), int)
            seen.update(frontier.tolist())
            found = compare(np.broadcast_to(records[keeper], len(frontier)), records.take(frontier), least)
            joins = (found.similarity >= least) & self._may_join(keeper, frontier, found.likeness)

        taken = np.concatenate(members)
        captioned = taken[self.to_keeper.likeness[taken] == Likeness.CAPTIONED]
        if len(captioned) > _MOST_CAPTIONED and not self.threshold.scenes:
            self.keeper_of[captioned], self.is_frame[captioned] = -1, True

    def _around(self, node: int) -> slice:
        return slice(self.starts[node], self.starts[node + 1])

    def _may_join(self, own: np.ndarray | int, other: np.ndarray, likeness: np.ndarray) -> np.ndarray:
        annotations = self.nodes.annotation[own], self.nodes.annotation[other]
        return _alike_enough(likeness, annotations, self.is_frame[own] | self.is_frame[other], self.threshold)
