"""Wrong captions: the cosine between an image and its caption. No Spark."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from qa_udfs.features.semantic.words import readable_parts, text_vectors
from qa_udfs.inputs.file_kinds import is_image_name

FLAGGED = 0.05  # `caption_fit` is under this
WORDLESS = 0.0  # the fit of a caption that cannot describe any image, such as IMG_0042.JPG
_MOST_PARTS, _MOST_LETTERS = 4, 4000  # of a long caption
_CAPTIONS_KEPT = 4096
# What cameras, editors and web pages call any image.
_PLACEHOLDERS = frozenset(
    """img image images dsc dscn dscf imgp pxl pic picture photo foto file untitled unnamed screenshot screen shot at am
    pm copy final download thumbnail thumb jpg jpeg png webp null none nan""".split()
)


def caption_fit(vector: np.ndarray, captions: Sequence[str | None]) -> float:
    """That of the worst of an image's captions, or NaN if all are empty. A long one is judged by its best part."""
    parts = (_part_vectors(each[:_MOST_LETTERS]) for each in captions if each and each.strip())
    return min((float((each @ vector).max()) if len(each) else WORDLESS for each in parts), default=np.nan)


def caption_words(caption: str) -> str | None:
    """What the model should read: the caption, or the words in a file's name. None if they can describe nothing."""
    text = caption.strip()
    is_name = is_image_name(name := text.partition("?")[0] if "://" in text else text)
    if is_name:
        text = re.sub(r"(?<=[a-z])(?=[A-Z])|[_+-]|%20", " ", re.split(r"[/\\]", name)[-1].rpartition(".")[0])
    # Letters between digits are part of a number or a hash.
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?i)\b[\da-f]*\d[\da-f]*\b", " ", text.replace("_", " ")))
    words = [each for each in words if each.lower() not in _PLACEHOLDERS and len(each.encode()) > 1]
    return None if not words else " ".join(words) if is_name else text


@lru_cache(_CAPTIONS_KEPT)
def _part_vectors(caption: str) -> np.ndarray:
    words = caption_words(caption)
    return text_vectors(readable_parts(words)[:_MOST_PARTS]) if words else np.empty(0)
