"""What near-duplicates are found by: a small grey picture of the photo."""

import cv2

from qa_udfs.imaging.photo import Photo

SIGNATURE_VERSION = 1
_SIDE = 19


def signature(photo: Photo) -> bytes:
    """At most 400 bytes, of which the first is SIGNATURE_VERSION."""
    return bytes([SIGNATURE_VERSION]) + cv2.resize(photo.luma, (_SIDE, _SIDE), interpolation=cv2.INTER_AREA).tobytes()
