"""The words by which the names of folders and files say that they hold images, or annotations of images."""

import re
from enum import Flag, auto
from functools import lru_cache

from qa_udfs.inputs.splits import split_of_folder


class Sign(Flag):
    """Where a word is a sign of an annotation."""

    PATH = auto()  # anywhere in a path, where pixels or content must confirm it. The word may be a regular expression
    ENDING = auto()  # after a dot, as in 0.mask.jpg, where it is enough alone
    MAP_ENDING = auto()  # the same, but only in a format that maps are kept in, since wine.label.jpg is a photo
    LOSSY_MASK = auto()  # in the name of a lossy file, which is no mask unless its name says so
    SHADED_MAP = auto()  # in the ending of a map that is as smooth and as colourful as a photo
    FOLDER = auto()  # as the whole name of a folder beside INPUT


_ANNOTATION_WORDS = {
    Sign.PATH: r"\w*masks? masklabels? \w*labels? \w*annot(?:ation)?s? anno?s? gts gtfine gtcoarse groundtruth truth"
    r" segs segmaps segment\w* trimaps mattes alphas manual pixelmaps targets? depths",
    Sign.PATH | Sign.ENDING: "segm segmap semseg panoptic disparity",
    Sign.PATH | Sign.ENDING | Sign.LOSSY_MASK: "mask seg matte trimap",
    Sign.PATH | Sign.ENDING | Sign.SHADED_MAP: "depth",
    Sign.PATH | Sign.ENDING | Sign.FOLDER: "masks",
    Sign.PATH | Sign.MAP_ENDING: "label labelids ann annotation instance instances semantic parsing",
    Sign.PATH | Sign.MAP_ENDING | Sign.LOSSY_MASK: "gt alpha",
    Sign.PATH | Sign.MAP_ENDING | Sign.FOLDER: "labels",
    Sign.ENDING: "segmentation depthmap",
    Sign.MAP_ENDING: "normals edge edges canny",
    Sign.MAP_ENDING | Sign.SHADED_MAP: "disp normal flow pose saliency",
    Sign.FOLDER: "annotations segmentationclass",
}
# By sign, a regular expression that matches any of its words.
WORDS = {
    sign: "|".join(w for key, row in _ANNOTATION_WORDS.items() if sign in key for w in row.split()) for sign in Sign
}
# These tell apart several images of one sample, as in 0.left.jpg and 0.right.jpg.
VIEW_WORDS = frozenset("image img rgb color colour photo left right input output source target hr lr".split())
_IMAGE_WORDS = "jpeg|jpg|png|images?|imgs?|photos?|pics|pictures|frames|rgb|inputs?|originals?|raw|sat|leftimg"
_IS_IMAGE_WORD, _IS_MASK_WORD = re.compile(f"(?:{_IMAGE_WORDS})+").fullmatch, re.compile(WORDS[Sign.PATH]).fullmatch
_WORD = re.compile(r"[^\W\d_]+|\d+")
_IMAGE_AFFIX = re.compile(rf"^(?:{_IMAGE_WORDS})[-_. ]?(?=\d)|[-_. ](?:{_IMAGE_WORDS})(?:8bit)?$")
_MASK_PREFIX = re.compile(rf"(?:{WORDS[Sign.PATH].replace('w*', 'b')})(?:[-_. ]|(?=\d))")
_ENDING_START = re.compile(r"(?<=.)[-_. ](?=[^\W\d_])|(?<=\d)(?=[^\W\d_])")


@lru_cache(maxsize=2**12)
def words_of(name: str) -> str:
    """The name of a column or a field in lower case, with an underscore between its words."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|\W+", "_", name).lower()


@lru_cache(maxsize=2**16)
def has_mask_word(text: str) -> bool:
    return any(map(_IS_MASK_WORD, _WORD.findall(text.lower())))


def is_image_folder_name(part: str) -> bool:
    """Whether a folder is called `images`, `JPEGImages`, `train_img` or the like."""
    words = [word for word in _WORD.findall(part.lower()) if not word.isdigit() and not split_of_folder(word)]
    return any(map(_IS_IMAGE_WORD, words)) and all(_IS_IMAGE_WORD(word) or word in ("bit", "dir") for word in words)


@lru_cache(maxsize=2**16)
def image_rank(folder: str) -> int:
    """Of two folders, the one with the higher rank is the more plainly named as that of the images."""
    return sum(is_image_folder_name(part) - has_mask_word(part) for part in folder.split("/"))


@lru_cache(maxsize=2**16)
def subject_words(folder: str) -> tuple[str, ...]:
    """The words that a folder of images and its folder of annotations share, such as a split's or a scene's name."""
    words = _WORD.findall(folder.lower())
    return tuple(word for word in words if not _IS_IMAGE_WORD(word) and not _IS_MASK_WORD(word))


def without_image_word(stem: str) -> str:
    """`7` for `image_7` and `7_sat`, which are in lower case."""
    return _IMAGE_AFFIX.sub("", stem)


def possible_subjects(stem: str) -> list[str]:
    """The stems that the image of a companion may have, longest first: `7_gt_ids`, `7_gt` and `7` for `7_gt_ids`."""
    prefix = _MASK_PREFIX.match(stem)
    cuts = [stem[: match.start()] for match in _ENDING_START.finditer(stem)]
    return [stem, *([stem[prefix.end() :]] if prefix else []), *reversed(cuts)]
