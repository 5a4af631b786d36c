"""Where the splits of a YOLO dataset lie: the paths in its settings, and the lists that name a split's images."""

import posixpath
import re
from collections import defaultdict
from functools import cache, partial
from typing import NamedTuple

from qa_udfs.inputs.annotations.label_files import ImageList, parse_each, read_image_list
from qa_udfs.inputs.annotations.text import read_text
from qa_udfs.inputs.attachments.model import Annotations
from qa_udfs.inputs.attachments.words import has_mask_word
from qa_udfs.inputs.file_kinds import IMAGE_EXTENSIONS, base_of, extension, folder_of
from qa_udfs.inputs.folder.tree import ABSOLUTE_PATH, FileTree, TreeFile, folders_up, join, relative
from qa_udfs.inputs.splits import split_kind
from qa_udfs.storage.locations import Location

_SPLIT_LIST = re.compile(r"(?i)(?:.*[-_])?(train|val|valid|test)\d*\.txt")
_DARKNET_SPLIT = re.compile(r"(?m)^\s*(train|valid|test)\s*=\s*(.*\S)")


class Place(NamedTuple):
    """Where a path in a dataset's settings leads."""

    written: str
    name: str | None = None  # of a folder or a file in the dataset
    outside: str | None = None  # or else the location that it leads to, if that exists
    is_exact: bool = False  # whether all of the path leads to `name`, and not only its end
    is_excluded: bool = False

    @property
    def is_lost(self) -> bool:
        return self.name is None and not self.outside and not self.is_excluded


def locate(found: Annotations, path: str, folder: str) -> Place:
    """What `path` means in a file of `folder`.

    A dataset keeps the paths of the place that it was copied from, so the end of a path may lead to it too. But a
    path that leads to other files outside the dataset means those.
    """
    tree, written = found.tree, path
    path = path.replace("\\", "/").rstrip("/") or "."

    def exists(name: str) -> bool:
        return tree.real(name) in tree.all_folders or name in tree.by_name

    if path.startswith(f"{tree.root}/") or path == tree.root:
        literal = [join("", path[len(tree.root) :])]
    else:  # Ultralytics tries Roboflow's ../train without its first part
        literal = [] if ABSOLUTE_PATH.match(path) else [join(folder, each) for each in (path, path.removeprefix("../"))]
    name = next(filter(exists, literal), None)
    if literal and name == literal[0]:
        return Place(written, name, is_exact=True)
    guess = tree.resolve(path, folder, exists) if name is None else name
    if (outside := _outside(tree, path, folder)) and not (guess is not None and _is_copy(tree, guess, outside)):
        return Place(written, outside=outside)
    is_excluded = guess is None and tree.has_exclusions and tree.resolve(path, folder, tree.is_excluded) is not None
    return Place(written, guess, is_exact=name is not None, is_excluded=is_excluded)


def images_below(found: Annotations, place: str) -> list[str]:
    folders = (each for each in found.tree.extensions if found.tree.real(place) in folders_up(each))
    return [image for folder in folders for image in found.images.images_in(folder)]


def split_folder(found: Annotations, folder: str) -> str:
    """The folder with all of a split's images: as far as `images` or the split's name, whichever is last."""
    return max(found.split_folders.folder_of_split(folder), images_folder(folder), key=len) or folder


def images_folder(folder: str) -> str:
    """A folder's path as far as its last `images`, or an empty string."""
    match = re.match(r"(?i)((?:.*/)?images)/", f"{folder}/")
    return match[1] if match else ""


def folders_by_split(found: Annotations, below: str) -> dict[str, list[str]]:
    """By the kind of split, the folders of images `below` a folder that are named for it."""
    folders = defaultdict(set)
    for folder in found.tree.folders_with(*IMAGE_EXTENSIONS):
        split, is_masks = found.split_folders.split_of(folder), has_mask_word(base_of(folder))
        if split and not is_masks and below in folders_up(folder) and found.images.images_in(folder):
            folders[split_kind(split)].add(split_folder(found, folder))
    return {split: sorted(some) for split, some in folders.items()}


def find_lists(found: Annotations, nearby: list[TreeFile]) -> dict[str, list[ImageList]]:
    """By the kind of split, the lists that Darknet's settings name, or else those that are named like a split."""
    tree, stated = found.tree, dict[str, str]()
    settings = [each for each in nearby if extension(each.name) == "data"]
    for file, text in parse_each(found, partial(read_text, found), settings, report=False):
        for split, path in _DARKNET_SPLIT.findall(text):
            if name := tree.resolve(path, folder_of(file.name)):
                stated.setdefault(tree.real(name), split)
    named = {each.name: match[1].lower() for each in nearby if (match := _SPLIT_LIST.fullmatch(base_of(each.name)))}
    lists = defaultdict(list)
    for name, split in (named | stated).items():
        is_alike = split_kind(named.get(name, "")) == split_kind(split)
        if (listed := read_list(found, tree.by_name[name], named[name] if is_alike else split)) and listed.lines:
            lists[split_kind(split)].append(listed)
    return dict(lists)


def read_list(found: Annotations, file: TreeFile, split: str, *, is_in_config: bool = False) -> ImageList | None:
    """Read a split's list. One that `is_in_config` is for Ultralytics, which knows nothing of Darknet's `data/`."""
    tree, folder = found.tree, folder_of(file.name)

    @cache
    def place_of(line: str) -> Place:
        return locate(found, line, folder)

    def image_of(line: str) -> list[str]:
        name = tree.real(place_of(line).name or "")
        return [name] if name in tree.by_name and tree.by_name[name].is_image else []

    def respell(line: str, image: str, output: Location) -> str:
        if not ABSOLUTE_PATH.match(line) and (not is_in_config or tree.resolve(line, folder, whole=True)):
            return line.replace("\\", "/")
        return ultralytics_line(place_of(line).name or image, folder, output)

    listed = read_image_list(found, file, image_of, respell, lambda line: place_of(line).outside)
    if listed:
        listed.split = split
        for image in listed.images():
            found.splits.setdefault(image, split)
    return listed


def ultralytics_line(image: str, folder: str, output: Location) -> str:
    """Ultralytics takes a line that starts with ./ from the list's folder, and older versions misread ../ in it."""
    inside = relative(image, folder)
    return f"{output.decoded}/{image}" if inside.startswith("../") and output.is_local else f"./{inside}"


def _outside(tree: FileTree, path: str, folder: str) -> Location | None:
    """What `path` names outside the dataset, if that is there. Only the dataset's own file system is asked."""
    scheme, separator, root = tree.root.decoded.rpartition("://")
    if not (path.startswith("/") and tree.root.is_local) and ABSOLUTE_PATH.match(path):
        return None
    target = posixpath.normpath(posixpath.join(root, folder, path))
    if f"{target}/".startswith(f"{root}/") or "\0" in target:
        return None
    try:
        return location if (location := Location.of_path(scheme + separator + target)).exists() else None
    except (OSError, ValueError):
        return None


def _is_copy(tree: FileTree, name: str, outside: Location) -> bool:
    """Whether the file `name`, or one of the folder `name`, has a namesake of the same size at `outside`."""
    name = tree.real(name)
    if name in tree.by_name:
        return outside.stamp()[0] == tree.by_name[name].size
    folders = (each for each in tree.folders_with(*IMAGE_EXTENSIONS) if name in folders_up(each))
    sample = tree.sample(next(folders, name), 8, lambda file: file.is_image)
    return any((outside / relative(each.name, name)).stamp()[0] == each.size for each in sample)
