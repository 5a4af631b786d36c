"""COCO's run-length masks. The runs go down the columns, and start with the background."""

from typing import Any

import numpy as np

from qa_udfs.curation.exports.resizing.geometry import CannotFollowError, Geometry
from qa_udfs.imaging.status import DEFAULT_LIMITS

_FIRST_CHARACTER, _MORE, _SIGN = 48, 0x20, 0x10


def is_rle(value: Any) -> bool:
    return isinstance(value, dict) and value.get("counts") is not None and value.get("size") is not None


def resize_rle(rle: dict[str, Any], geometry: Geometry) -> tuple[dict[str, Any], int]:
    """The mask, compressed if it was, and its new area."""
    (height, width), is_text = map(int, rle["size"]), isinstance(rle["counts"], str)
    counts = _from_text(rle["counts"]) if is_text else rle["counts"]
    most = max(DEFAULT_LIMITS.max_megapixels * 1e6, geometry.size[0] * geometry.size[1])
    if not 0 < sum(counts) == width * height <= most:
        raise CannotFollowError(f"the runs of a mask do not fill its size of {width}x{height}")
    transform = geometry.mask_transform((width, height))
    values = transform.mask(np.repeat(np.arange(len(counts)) % 2 == 1, counts).reshape(width, height).T).T.ravel()
    runs = np.diff(np.flatnonzero(np.diff(values, prepend=False)), prepend=0, append=values.size).tolist()
    return {**rle, "size": list(transform.new[::-1]), "counts": _as_text(runs) if is_text else runs}, int(values.sum())


def _from_text(text: str) -> list[int]:
    """Each number is signed, and has five bits in a character. From the fourth on it is added to the last but one."""
    counts: list[int] = []
    value = shift = 0
    for code in (ord(each) - _FIRST_CHARACTER for each in text):
        value, shift = value | (code & _MORE - 1) << shift, shift + 5
        if not code & _MORE:
            counts.append(value - (bool(code & _SIGN) << shift) + (counts[-2] if len(counts) > 2 else 0))
            value = shift = 0
    return counts


def _as_text(counts: list[int]) -> str:
    codes = bytearray()
    for place, count in enumerate(counts):
        value, more = count - (counts[place - 2] if place > 2 else 0), True
        while more:
            value, code = divmod(value, _MORE)
            more = value != (-1 if code & _SIGN else 0)
            codes.append(_FIRST_CHARACTER + code + _MORE * more)
    return codes.decode()
