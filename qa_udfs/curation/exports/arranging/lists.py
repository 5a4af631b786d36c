"""The text files that list each split's images: Pascal VOC's `ImageSets`, and YOLO's `train.txt`."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from qa_udfs.curation.exports.arranging.moves import Moves, voc_root
from qa_udfs.curation.exports.arranging.split_names import as_name
from qa_udfs.inputs.annotations.label_files import ImageList
from qa_udfs.inputs.attachments.model import Annotations, IsKept, SharedFile
from qa_udfs.inputs.file_kinds import folder_of, stem_of
from qa_udfs.inputs.folder.tree import join
from qa_udfs.inputs.splits import split_kind
from qa_udfs.storage.locations import Location

_WORD = re.compile(r"(?i)(.*?)(?<![a-z])(trainval|train|validation|valid|val|test)(\d*(?:\.\w+)?\.txt)")
_BOTH = "trainval"


class Naming(NamedTuple):
    """What the names of a set of lists have before and after the split."""

    start: str
    end: str = ".txt"

    @classmethod
    def of(cls, name: str) -> "Naming":
        word = _WORD.fullmatch(name)
        return cls(word[1], word[3]) if word else cls(name[: name.rfind("/") + 1])

    def name_for(self, split: str) -> str:
        return self.start + as_name(split) + self.end


@dataclass
class SplitList(SharedFile):
    name: str
    split: str | None  # None for a list of images of any split
    lines: dict[str, str | None] = field(default_factory=dict)  # each with its image, unless that is outside the input

    def holds(self, split: str) -> bool:
        kinds = ("train", "val") if self.split == _BOTH else (split_kind(self.split or split),)
        return split_kind(split) in kinds

    def cut(self, is_kept: IsKept, output: Location) -> Iterable[bytes]:
        return ["".join(f"{line}\n" for line in self.lines).encode(errors="replace")]


def relisted(
    lists: list[ImageList],
    moves: Moves,
    output: Location,
    naming: Naming,
    line_for: Callable[[str, str], str] | None = None,
    wanted: Iterable[str] = (),
) -> list[SplitList]:
    """One set of `lists`, with each image in that of its new split. `naming` is for a split that has no list.

    `line_for` gives an image's line in the list of some name. With it, the `wanted` images are added too.
    """
    written, arriving = [], defaultdict[str, list[str]](list, {image: [] for image in wanted})
    for listed in lists:
        written.append(new := SplitList(listed.name, _split_of(listed)))
        for line, images in listed.lines:
            if not images and (outside := listed.elsewhere(line)):
                new.lines[outside] = None
            elif image := next((each for each in images if each in moves.splits), None):
                line, _ = moves.respelled(listed.respell(line, images[0], output), image, image)
                arriving[image].append(line)
                new.lines |= {line: image} if new.holds(moves.splits[image]) else {}
    present = {(split_kind(each.split or ""), image) for each in written for image in each.lines.values()}
    for image, lines in arriving.items():
        split = moves.splits[image]
        homes = {split_kind(each.split): each for each in reversed(written) if each.split and each.holds(split)}
        if split_kind(split) not in homes:
            written.append(homes.setdefault(split_kind(split), SplitList(naming.name_for(split), split)))
        for kind, home in homes.items():
            if (kind, image) not in present:
                home.lines[line_for(moves.of_image(image), home.name) if line_for else lines[0]] = image
    return written


def split_lists(found: Annotations, lists: list[ImageList], moves: Moves, output: Location) -> Iterator[SplitList]:
    """Lists are one set if their names differ only in the split, as `cat_train.txt` and `cat_val.txt` do.

    A Pascal VOC dataset gets every image that has an XML file into `ImageSets/Main`.
    """
    sets, in_main = defaultdict[Naming, list[ImageList]](list), defaultdict(list)
    for listed in lists:
        sets[Naming.of(listed.name)].append(listed)
    for image in sorted(moves.splits):
        if (root := voc_root(moves.of_image(image))) and any(e.ending == "xml" for e in found.attached.get(image, ())):
            in_main[join(root, "ImageSets/Main") + "/"].append(image)
    for start, images in in_main.items():
        naming = next((each for each in sets if each.start.lower() == start.lower()), Naming(start))
        both = ImageList(naming.name_for(_BOTH), [], lambda line, *_: line, lambda _: None)
        yield from relisted(sets.pop(naming, [both]), moves, output, naming, _voc_id, images)
    for naming, some in sets.items():
        yield from relisted(some, moves, output, naming)


def _split_of(listed: ImageList) -> str | None:
    word = _WORD.fullmatch(listed.name)
    return listed.split or (word[2].lower() if word else None)


def _voc_id(image: str, _list: str) -> str:
    below = re.sub(r"(?i)^(.*/)?jpegimages/", "", image)
    return join(folder_of(below), stem_of(below))
