"""Find the image that a label or a mask is named after."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Sequence
from itertools import groupby
from typing import NamedTuple, TypeVar

from qa_udfs.inputs.attachments.words import image_rank, possible_subjects, subject_words, without_image_word
from qa_udfs.inputs.file_kinds import base_of, folder_of, stem_of
from qa_udfs.inputs.folder.tree import TreeFile, folders_up
from qa_udfs.inputs.splits import split_kind, split_of_folder

Item = TypeVar("Item")
# A stem or a folder's name that more folders than this have, as numbered frames do, leads to none of them.
_COMMONEST = 64


class Match(NamedTuple):
    images: list[str]  # several where the name cannot tell them apart, as with a.jpg and a.png
    ending: str = ""  # what the file's stem has beyond theirs, in lower case


class ImageIndex:
    def __init__(self, images: Iterable[str], claimed: Container[str] = (), folders: Container[str] = ()) -> None:
        """Names that are in `claimed`, which may grow, are passed over. `folders` are all those with any files."""
        self._claimed, self._folders = claimed, folders
        self._by_folder: dict[str, dict[str, list[str]]] = defaultdict(dict)  # and then by key
        self._folders_with: dict[str, list[str]] = defaultdict(list)  # by key, and by each of the `_folder_tokens`
        for name in images:
            keys = self._by_folder[folder := folder_of(name)]
            for key in _keys(name):
                if key not in keys:
                    self._folders_with[key].append(folder)
                keys.setdefault(key, []).append(name)
        for folder in self._by_folder:
            for token in _folder_tokens(folder):
                self._folders_with[token].append(folder)

    def images_in(self, folder: str) -> set[str]:
        return {
            name for names in self._by_folder.get(folder, {}).values() for name in names if name not in self._claimed
        }

    def named(self, base: str) -> list[str]:
        """The images that have this base name, in any letter case and any folder."""
        key = _folded(base)
        names = (name for folder in self._folders_with.get(key, ()) for name in self._by_folder[folder][key])
        return [name for name in names if name not in self._claimed]

    def pair(
        self, files: Sequence[TreeFile], *, endings: bool = False, within: Callable[[str], bool] = lambda _: True
    ) -> dict[TreeFile, Match]:
        """The Match of each of `files`, which lie in one folder. With `endings`, `7_mask.png` may match `7.jpg`.

        Of the folders `within` reach that have any such image, only those whose paths are most like this one's are
        used, so that a label whose image is missing is not given to another of the same name.
        """
        stems = {file: _folded(stem_of(file.name)) for file in files}
        keys = {file: possible_subjects(stem) if endings else [stem] for file, stem in stems.items()}
        folder = folder_of(files[0].name) if files else ""
        tokens = {*(key for some in keys.values() for key in some), *_folder_tokens(folder)}
        sharing = (self._folders_with.get(token, ()) for token in tokens)
        candidates = {folder, *(each for some in sharing if len(some) <= _COMMONEST for each in some)}
        candidates = {each for each in candidates if within(each) and not self._is_for_another(folder, each)}
        ranked = sorted(((path_similarity(folder, each), each) for each in candidates), reverse=True)
        for shared, tier in groupby(ranked, lambda pair: pair[0][0]):
            closeness = {each: rank for rank, each in tier if each in self._by_folder}
            matches = {file: self._match(file.name, keys[file], closeness) for file in files} if shared >= 0 else {}
            if any(each.images for each in matches.values()):
                return matches
        return dict.fromkeys(files, Match([]))

    def _is_for_another(self, annotations: str, images: str) -> bool:
        """Whether the two folders belong to a layout of mirrored paths, and are not each other's mirror."""
        ours, theirs = annotations.split("/"), images.split("/")
        for place, (label_word, image_word) in enumerate(zip(ours, theirs, strict=False)):
            if image_rank(label_word) < 0 <= image_rank(image_word):
                our_mirror = "/".join([*ours[:place], image_word, *ours[place + 1 :]])
                their_mirror = "/".join([*theirs[:place], label_word, *theirs[place + 1 :]])
                is_alike = re.sub(r"\d+", "0", our_mirror) == re.sub(r"\d+", "0", images)
                has_own = len(ours) == len(theirs) and our_mirror in self._folders
                return our_mirror != images and (is_alike or has_own or their_mirror in self._folders)
        return False

    def _match(self, name: str, keys: list[str], closeness: dict[str, tuple[int, ...]]) -> Match:
        for key in keys:
            folders = (each for each in min(closeness, self._folders_with.get(key, ()), key=len) if each in closeness)
            images = (image for each in folders for image in self._by_folder[each].get(key, ()))
            ranks = {
                image: (closeness[folder_of(image)], _folded(stem_of(image)) == key, stem_of(image) in name)
                for image in images
                if image != name and image not in self._claimed
            }
            if ranks:
                best = max(ranks.values())
                return Match(
                    sorted(image for image, rank in ranks.items() if rank == best), keys[0].replace(key, "", 1)
                )
        return Match([])


def any_has_image(files: Sequence[TreeFile], images: Iterable[str]) -> bool:
    """Whether any of a few `files` matches one of the `images` of their folder, which may be too many to index."""
    wanted = {key for file in files for key in possible_subjects(_folded(stem_of(file.name)))}
    index = ImageIndex(image for image in images if not wanted.isdisjoint(_keys(image)))
    return any(match.images for match in index.pair(files, endings=True).values())


def path_similarity(annotations: str, images: str) -> tuple[int, ...]:
    """How likely a folder or a file of annotations describes a folder of images, by their paths.

    The first number is that of the words that they share, or -1 if they are named for different splits. The second
    is highest for one folder, then for mirrored paths, and then for paths with the same words in the same order.
    """
    ours, theirs = subject_words(annotations), subject_words(images)
    splits = {split_kind(split) for each in (annotations, images) if (split := split_of_folder(each))}
    shared_start = len(set(folders_up(annotations)).intersection(folders_up(images)))
    is_mirrored = _mirrors(annotations, images)
    shared = -1 if len(splits) > 1 else len({*ours} if is_mirrored else {*ours} & {*theirs})
    likeness = 3 if annotations == images else 2 if is_mirrored else int(bool(ours) and ours == theirs)
    return shared, likeness, image_rank(images), shared_start, -len(theirs)


def spread(items: Sequence[Item], count: int) -> list[Item]:
    """At most `count` of `items`, evenly spaced."""
    return list(items[:: math.ceil(len(items) / count) or 1])


def _mirrors(annotations: str, images: str) -> bool:
    """Whether the paths differ in one name alone, as `labels/a` and `images/a` do."""
    ours, theirs = annotations.split("/"), images.split("/")
    differing = [(one, other) for one, other in zip(ours, theirs, strict=False) if one != other]
    if len(ours) != len(theirs) or len(differing) != 1:
        return False
    ((one, other),) = differing
    is_same_subject = subject_words(other) in ((), subject_words(one)) or not any(map(str.isdigit, other))
    return image_rank(other) > image_rank(one) and is_same_subject and not split_of_folder(other)


def _folder_tokens(folder: str) -> set[str]:
    """Each name in the path, and the path without each name, which its mirror shares. No key has a slash."""
    parts = folder.split("/")
    gaps = ("/".join(["", *parts[:place], "", *parts[place + 1 :]]) for place in range(len(parts)))
    return {*(f"/{part}" for part in parts), *gaps}


def _keys(image: str) -> set[str]:
    """What the stem of a file that belongs to `image` may be."""
    stem = _folded(stem_of(image))
    return {stem, without_image_word(stem), _folded(base_of(image))}


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).lower()
