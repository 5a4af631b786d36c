"""Guess which images are masks: those in a sibling folder, or beside their image under an ending.

A guess needs evidence of two kinds. The files must be named after images, all in one way, and their pixels must be
those of masks. Where no word such as `mask` is in their paths, the pixels must show more.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import NamedTuple

from qa_udfs.imaging.status import PhotoError
from qa_udfs.inputs.attachments.mask_pixels import Pixels
from qa_udfs.inputs.attachments.model import Annotations, Attachment
from qa_udfs.inputs.attachments.pairing import ImageIndex, any_has_image, spread
from qa_udfs.inputs.attachments.words import WORDS, Sign, has_mask_word, image_rank, is_image_folder_name
from qa_udfs.inputs.file_kinds import IMAGE_EXTENSIONS, base_of, extension, folder_of, stem_of
from qa_udfs.inputs.folder.tree import TreeFile, folders_up

OVERRULE = "--no-guess-companions gives them rows"
_LOSSLESS = ("png", "tif", "tiff", "bmp", "gif", "pgm", "pbm", "ppm")
_SAMPLED, _SAMPLED_NAMES = 8, 100
# Without a word that says so, fewer files than this, or a smaller share of a folder's images, are no pattern.
_FEWEST_UNNAMED, _LEAST_SHARE = 3, 0.1
_MOST_UNNAMED_FOLDERS = 16  # more of them beside `images` are classes
_MASK_NAME = re.compile(WORDS[Sign.LOSSY_MASK], re.IGNORECASE)


class _Pattern(NamedTuple):
    """One way in which files are named after images."""

    folder: str  # the names in their folder's path that their images' folder lacks
    ending: str
    extension: str

    @property
    def is_named(self) -> bool:
        return has_mask_word(f"{self.folder} {self.ending}")

    @property
    def member_ending(self) -> str:
        """The ending in a WebDataset sample. It has `mask` in it, so that `score` knows the member for one."""
        words = [each for each in re.findall(r"[^\W_]+", f"{self.folder} {self.ending}".lower()) if each != "masks"]
        return ".".join([*filter(None, ["_".join(each for each in words if each != "mask")]), "mask", self.extension])


class _Candidate(NamedTuple):
    file: TreeFile
    images: list[str]


def find_masks(found: Annotations) -> None:
    detector = _MaskDetector(found)
    _restore_photos(found, detector)
    if not found.guess:
        return
    patterns: dict[_Pattern, list[_Candidate]] = defaultdict(list)
    for pattern, candidate in (*_in_sibling_folders(found, detector), *_beside_images(found)):
        if candidate.file.path not in found.listed:
            patterns[pattern].append(candidate)
    masks: dict[str, tuple[_Pattern, _Candidate]] = {}
    for pattern, candidates in patterns.items():
        if not detector.are_masks(candidates, is_named=pattern.is_named):
            continue
        photos = detector.photos_in_set(candidates)
        for each in candidates:
            if each.file not in photos and (each.file.name not in masks or not masks[each.file.name][1].images):
                masks[each.file.name] = pattern, each
            elif each.file in photos and pattern.is_named:  # it keeps its row, and may still be its image's label
                for image in each.images:
                    found.attached[image].append(Attachment(each.file, pattern.member_ending))

    def photos_of(name: str, seen: frozenset[str] = frozenset()) -> set[str]:
        """A mask may be named after another mask of its image."""
        if name not in masks:
            return {name}
        return {photo for each in set(masks[name][1].images) - seen for photo in photos_of(each, seen | {name})}

    for name, (pattern, candidate) in masks.items():
        found.attach(candidate.file, sorted(photos_of(name)), pattern.member_ending)
    if masks:
        examples = sorted({pattern: name for name, (pattern, _) in sorted(masks.items(), reverse=True)}.values())
        found.add_layout(
            "masks",
            f"Took {len(masks):,} files for masks by their names and pixels, such as {' and '.join(examples[:3])}."
            f" They follow their images; {OVERRULE}.",
        )


class _MaskDetector:
    """Tells masks from photos by their pixels, and decodes as few files as it can."""

    def __init__(self, found: Annotations) -> None:
        self._tree = found.tree
        self.pixels = lru_cache(4 * _SAMPLED)(self._pixels)

    def are_masks(self, candidates: list[_Candidate], *, is_named: bool) -> bool:
        """Whether most of a sample are masks of their images."""
        paired = [each for each in candidates if each.images]
        if len(paired) < (1 if is_named else _FEWEST_UNNAMED):
            return False
        sample = spread(paired, _SAMPLED)
        return 2 * sum(self._tree.map(partial(self._is_mask, is_named=is_named), sample)) >= len(sample)

    def photos_in_set(self, candidates: list[_Candidate]) -> set[TreeFile]:
        """The photos in a set of masks. Every orphan is looked at, and every file if the sample has a photo."""
        paired = [each.file for each in candidates if each.images]
        is_mixed = any(map(self.is_photo, spread(paired, _SAMPLED)))
        suspects = (each.file for each in candidates if is_mixed or not each.images)
        return set(filter(self.is_photo, suspects)) | (set() if is_mixed else self.photos_among(paired))

    def photos_among(self, some: list[TreeFile]) -> set[TreeFile]:
        """A photo is a larger file than a mask. So this starts with the largest, and stops at a run of masks."""
        photos, masks_in_a_row = set(), 0
        for file in sorted(some, key=lambda each: -(each.size or 0)):
            if self.is_photo(file):
                photos.add(file)
                masks_in_a_row = 0
            elif (masks_in_a_row := masks_in_a_row + 1) == _SAMPLED:
                break
        return photos

    def is_photo(self, file: TreeFile) -> bool:
        pixels = self.pixels(file)
        return pixels is not None and not pixels.may_be_mask()

    def may_hold_masks(self, some: list[TreeFile]) -> bool:
        return any(pixels and pixels.may_be_mask() for pixels in map(self.pixels, spread(some, _SAMPLED // 2)))

    def _is_mask(self, candidate: _Candidate, is_named: bool) -> bool:
        mask = self.pixels(candidate.file)
        if mask is None or not (mask.may_be_mask() if is_named else mask.is_flat and not mask.is_on_white):
            return False
        if (photo := self.pixels(self._tree.by_name[candidate.images[0]])) is None:
            return is_named
        if not is_named:
            return mask.fits(photo, exactly=True) and not photo.is_flat and not mask.is_like(photo)
        may_be_retake = mask.is_like(photo) or (mask.is_deep and photo.is_deep)  # as the target of a denoising pair is
        return mask.fits(photo, exactly=False) and (mask.is_flat or not may_be_retake)

    def _pixels(self, file: TreeFile) -> Pixels | None:
        try:
            return Pixels.decode(self._tree.read(file))
        except PhotoError:
            return None


def _unclaimed_images(found: Annotations, folder: str) -> list[TreeFile]:
    return [each for each in found.tree.files_in(folder) if each.is_image and each.name not in found.claimed]


def _in_sibling_folders(found: Annotations, detector: _MaskDetector) -> Iterator[tuple[_Pattern, _Candidate]]:
    for folders in _sibling_folders(found):
        sample = [
            file for each in spread(folders, _SAMPLED) for file in spread(_unclaimed_images(found, each), _SAMPLED)
        ]
        for folder in folders if detector.may_hold_masks(sample) else ():  # before any index of all images is built
            files = _unclaimed_images(found, folder)
            matches = found.images.pair(files, endings=True, within=partial(_outranks, folder))
            patterns = {}
            for file, (images, ending) in sorted(matches.items(), key=lambda pair: not pair[1].images):
                if images:
                    theirs = folder_of(images[0]).split("/")
                    own = "/".join(part for part in folder.split("/") if part not in theirs)
                    patterns[extension(file.name)] = _Pattern(own, _without_digits(ending), extension(file.name))
                if pattern := patterns.get(extension(file.name)):
                    yield pattern, _Candidate(file, images)


def _outranks(folder: str, other: str) -> bool:
    return image_rank(other) > image_rank(folder)


def _sibling_folders(found: Annotations) -> list[list[str]]:
    """The folders that may hold masks, in sets that share the name which suggests it."""
    folders = found.tree.folders_with(*IMAGE_EXTENSIONS)
    highest = max(map(image_rank, folders), default=0)
    parents = {folder_of(up) for each in folders for up in folders_up(each) if is_image_folder_name(base_of(up))}
    named, unnamed = defaultdict(list), defaultdict(list)
    for folder in (each for each in folders if image_rank(each) < highest):
        if words := [part for part in folder.split("/") if has_mask_word(part)]:
            named[_without_digits(words[-1])].append(folder)
        elif found.tree.extensions[folder].keys() & _LOSSLESS:
            beside_images = (base_of(up) for up in folders_up(folder) if up and folder_of(up) in parents)
            if name := next(beside_images, None):
                unnamed[name].append(folder)
    return [*named.values(), *(unnamed.values() if len(unnamed) <= _MOST_UNNAMED_FOLDERS else ())]


def _beside_images(found: Annotations) -> Iterator[tuple[_Pattern, _Candidate]]:
    tree = found.tree
    for folder in tree.folders_with(*IMAGE_EXTENSIONS):
        tests = (_has_mask_name, _is_lossless) if tree.extensions[folder].keys() & _LOSSLESS else (_has_mask_name,)
        sample = [each for test in tests for each in tree.sample(folder, _SAMPLED_NAMES, test)]
        if not sample or not any_has_image(sample, (each.name for each in tree.scan(folder) if each.is_image)):
            continue
        files = _unclaimed_images(found, folder)
        suspects = [each for each in files if _is_lossless(each) or _has_mask_name(each)]
        matches = ImageIndex(each.name for each in files).pair(suspects, endings=True)
        patterns, orphans = defaultdict[_Pattern, list[_Candidate]](list), list[_Candidate]()
        for file, (images, ending) in matches.items():
            some = patterns[_Pattern("", _without_digits(ending), extension(file.name))] if images else orphans
            some.append(_Candidate(file, images))
        for pattern, candidates in patterns.items():
            if pattern.is_named:
                alike = f"{pattern.ending}.{pattern.extension}"
                candidates += (each for each in orphans if each.file.name.lower().endswith(alike))
            if pattern.is_named or len(candidates) >= _LEAST_SHARE * len(files):
                yield from ((pattern, each) for each in candidates)


def _has_mask_name(file: TreeFile) -> bool:
    return bool(_MASK_NAME.search(base_of(file.name))) and file.is_image


def _is_lossless(file: TreeFile) -> bool:
    return extension(file.name) in _LOSSLESS and file.is_image


def _restore_photos(found: Annotations, detector: _MaskDetector) -> None:
    """The listing takes `a.mask.jpg` beside `a.jpg` for a mask by its name. It may show someone who wears one."""
    by_ending = defaultdict(list)
    for file in found.tree.named_masks:
        if file.name not in found.claimed:
            by_ending[_without_digits(stem_of(file.name).rpartition(".")[2].lower())].append(file)
    for ending, some in by_ending.items():
        if not found.guess:
            found.photos += some
        elif not re.search(WORDS[Sign.SHADED_MAP], ending):
            photos = sorted(detector.photos_among([each for each in some if extension(each.name) not in _LOSSLESS]))
            found.photos += (each for each in photos if (pixels := detector.pixels(each)) and not pixels.is_grey)


def _without_digits(text: str) -> str:
    return re.sub(r"\d+", "", text)
