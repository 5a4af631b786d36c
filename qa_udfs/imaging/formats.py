"""Tell a file's format from its first bytes."""

import re

# Enough for every signature below, including the list of brands in an ISO media header.
SNIFF_BYTES = 64

_AVIF_OR_HEIF = rb".{4}ftyp(?:mif1|msf1|miaf).{4}(?:.{4}){0,8}?"

_PHOTOS = {
    "jpeg": rb"\xff\xd8\xff",
    "png": rb"\x89PNG\r\n\x1a\n",
    "webp": rb"RIFF.{4}WEBP",
    "gif": rb"GIF8[79]a",
    "bmp": rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "camera raw": rb"II\*\0.{4}CR\x02\0|.{4}ftypcrx |II\x1a\0\0\0HEAPCCDR|FUJIFILMCCD-RAW|IIR[OS]|MMOR|IIU\0|\0MRM",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "avif": rb".{4}ftypavi[fs]|" + _AVIF_OR_HEIF + rb"avi[fs]",
    "heic": rb".{4}ftyp(?:he[iv][cxms]|mif1|msf1)",
    "jpeg2000": rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51",
    "ppm": rb"P[1-6]\s+[\d#]",
    "jpeg xl": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "psd": rb"8BPS",
}
_OTHERS = {
    "an HTML or XML page": rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|head|\?xml|svg)",
    "a PDF document": rb"%PDF",
    "a video": rb".{4}ftyp|\x1a\x45\xdf\xa3|RIFF.{4}AVI ",
    "a zip archive": rb"PK\x03\x04",
    "a Git LFS pointer": rb"version https://git-lfs",
}


def _first_match(signatures: dict[str, bytes], data: bytes) -> str | None:
    head = data[:SNIFF_BYTES]
    return next((name for name, pattern in signatures.items() if re.match(pattern, head, re.DOTALL)), None)


def sniff_format(data: bytes) -> str | None:
    """The image format that `data` starts with, decodable or not; None if it is no image."""
    return _first_match(_PHOTOS, data)


def describe_non_image(data: bytes) -> str:
    """Why `data` is no image, as a reason for its row."""
    kind = _first_match(_OTHERS, data)
    return f"not an image: {kind}" if kind else f"not an image in a known format: starts with {data[:8]!r}"
