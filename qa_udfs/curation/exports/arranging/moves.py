"""Where each image of an annotated dataset goes for its new split, and the files that belong to it.

An image in a split's folder goes to that of its new split. One in no such folder stays, if lists or COCO files say
what its split is. Any other goes below a new folder at the top, so that each split has the layout of the input.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from functools import cache

from qa_udfs.curation.exports.arranging.split_names import SplitNames, as_name
from qa_udfs.curation.exports.formats.folder.names import disambiguated
from qa_udfs.inputs.annotations.label_files import ImageList
from qa_udfs.inputs.attachments.model import Annotations
from qa_udfs.inputs.attachments.sidecars import name_prefix
from qa_udfs.inputs.file_kinds import base_of, folder_of, stem_of
from qa_udfs.inputs.folder.tree import folders_up, join
from qa_udfs.inputs.splits import split_kind, split_of_folder


class Moves:
    def __init__(
        self, found: Annotations, splits: Mapping[str, str], place: Callable[[str, str], str] | None = None
    ) -> None:
        """`splits` has the split of each image that is exported. With `place`, that stands for `of_folder`."""
        self._found, self.splits, self._place = found, dict(splits), place
        for pair in found.pairs:  # a line of metadata is written for the first of its images
            if own := [each for each in pair.own if each in self.splits]:
                self.splits |= dict.fromkeys(own, self.splits[own[0]])
        folders = map(found.split_folders.folder_of_split, found.tree.extensions)
        self._folder_names = SplitNames(map(base_of, folders), split_of_folder)
        self.in_split = cache(self._in_split)
        is_listed = bool(found.splits) or any(isinstance(each, ImageList) for each in found.shared)
        self._stays = is_listed or any(map(voc_root, found.attached))
        self._marked: set[str] = set()  # the images whose names are taken in their new folders
        self._mark_clashes()

    def of_image(self, image: str) -> str:
        return self.of_file(image, image)

    def of_file(self, name: str, image: str) -> str:
        """The new name of a file that belongs to `image`."""
        folder, base = self.of_folder(folder_of(name), image), base_of(name)
        if image in self._marked:  # `7_mask.png` must still be named after `7.jpg`
            stem = name_prefix(image) if name_prefix(image) in base else name_prefix(base)
            base = base.replace(stem, disambiguated(stem, folder_of(image), 0), 1)
        return join(folder, base)

    def of_folder(self, folder: str, image: str) -> str:
        """What becomes of a folder for the files of `image`."""
        if self._place:
            return self._place(folder, image)
        split = self.splits[image]
        if self.goes_below_split(image):
            return join(as_name(split), folder)
        return self.in_split(folder, split) if self.changes_split(image) else folder

    def goes_below_split(self, image: str) -> bool:
        return not self._stays and not self._found.split_folders.split_of(folder_of(image))

    def changes_split(self, image: str) -> bool:
        old = self._found.splits.get(image) or self._found.split_folders.split_of(folder_of(image))
        return split_kind(old or "") != split_kind(self.splits[image])

    def respelled(self, text: str, name: str, image: str) -> tuple[str, str]:
        """A path to the file `name` as it must now read, and the folder from which the part that matches starts."""
        parts, old, new = re.split(r"([/\\]+)", text), name.split("/"), self.of_file(name, image).split("/")
        for place in range(len(parts) - 1, -1, -2):
            if not old or old[-1].lower() != parts[place].lower():
                break
            was, now = old.pop(), new.pop()
            parts[place] = parts[place] if was == now else now
        return "".join(parts), "/".join(new)

    def links(self) -> Iterator[tuple[str, str]]:
        """The dataset's symbolic links to folders, with one for each split where their targets have moved."""
        folders = {folder_of(image): image for image in self.splits}
        examples = {(folder_of(image), split): image for image, split in self.splits.items()}.values()
        for name, target in self._found.tree.links.items():
            holds_images = any(target in folders_up(each) for each in folders)
            below = (each for each in examples if not holds_images or target in folders_up(folder_of(each)))
            yield from sorted({(self.of_folder(name, each), self.of_folder(target, each)) for each in below})

    def _in_split(self, folder: str, split: str) -> str:
        own = base_of(self._found.split_folders.folder_of_split(folder))
        new = self._folder_names.counterpart(own, split)
        return "/".join(new if part == own else part for part in folder.split("/"))

    def _mark_clashes(self) -> None:
        """An image that stays keeps its name. Names that differ only in their endings would share a label file."""
        owners: dict[str, str] = {}
        for image in sorted(
            self.splits, key=lambda each: (self.of_folder(folder_of(each), each) != folder_of(each), each)
        ):
            key = join(folder_of(self.of_image(image)), stem_of(image)).lower()
            if owners.setdefault(key, folder_of(image)) != folder_of(image):
                self._marked.add(image)


def voc_root(image: str) -> str | None:
    """The folder, with its slash, that holds the `JPEGImages` in which `image` lies. `./` stands for the top."""
    match = re.match(r"(?i)(.*/)?jpegimages/", image)
    return (match[1] or "./") if match else None
