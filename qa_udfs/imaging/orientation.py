"""Which way up a photo is stored. Damaged metadata leaves it as it is."""

import re
import struct

_TAG = 0x0112
_WHOLE_NUMBERS = {1: "B", 3: "H", 4: "I", 8: "h", 9: "i"}
_IN_XMP = re.compile(rb'tiff:Orientation(?:="|>)([0-9])')


def orientation_of(exif: bytes | None, xmp: bytes | None = None) -> int:
    """1 to 8, from EXIF, or from XMP where EXIF is silent."""
    orientation = _in_exif(exif) if exif else None
    if orientation is None and xmp and (found := _IN_XMP.search(xmp)):
        orientation = int(found[1])
    return orientation if orientation and 1 <= orientation <= 8 else 1


def _in_exif(exif: bytes) -> int | None:
    start = 0
    while exif.startswith(b"Exif\0\0", start):
        start += 6
    order = {b"II": "<", b"MM": ">"}.get(exif[start : start + 2])
    if not order:
        return None
    try:
        directory = start + struct.unpack_from(order + "I", exif, start + 4)[0]
        for number in range(struct.unpack_from(order + "H", exif, directory)[0]):
            tag, kind, value = struct.unpack_from(order + "HH4x4s", exif, directory + 2 + 12 * number)
            if tag == _TAG and kind in _WHOLE_NUMBERS:
                return struct.unpack_from(order + _WHOLE_NUMBERS[kind], value)[0]
    except struct.error:
        pass
    return None
