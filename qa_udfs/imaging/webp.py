"""WebP. libwebp gets the chunks that hold pixels, so that a wrong total size or damaged metadata does no harm."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import imagecodecs
import numpy as np

from qa_udfs.imaging.orientation import orientation_of
from qa_udfs.imaging.pillow import pillow_image, raster_of
from qa_udfs.imaging.raster import DamageError, Raster, Request, failure_is_damage

_PICTURES = (b"VP8 ", b"VP8L")
_FRAME = b"ANMF"
_ANIMATED_WITH_ALPHA = 0x12
_FLAGS = {b"ICCP": 0x20, b"EXIF": 0x08, b"XMP ": 0x04}  # a chunk counts only if the header announces it
_ZEROS = bytes(256)
_SPARE_BYTES = 16


def read_webp(data: bytes, request: Request) -> Raster:
    found: dict[bytes, bytes] = {}
    for name, body in _chunks(data):
        found.setdefault(name, body)
    picture = next((name for name in found if name in (*_PICTURES, _FRAME)), None)
    if not picture:
        raise DamageError("the webp header is damaged or cut short")
    flags = int.from_bytes(found.get(b"VP8X", b"")[:1])
    found = {name: body for name, body in found.items() if name not in _FLAGS or flags & _FLAGS[name]}
    orientation = orientation_of(found.get(b"EXIF"), found.get(b"XMP "))
    request.admit(*_size(found, picture), orientation)

    chunks = {name: found[name] for name in (b"VP8X", b"ANIM", b"ALPH", picture) if name in found}
    if b"VP8X" in chunks:
        chunks[b"VP8X"] = bytes([flags & _ANIMATED_WITH_ALPHA]) + chunks[b"VP8X"][1:]
    if picture == _FRAME:
        with failure_is_damage(), pillow_image(_file(chunks), "WEBP") as image:
            samples = raster_of(image, replace(request)).samples
    else:
        samples = _still(chunks, picture)
    return Raster(samples, orientation, found.get(b"ICCP"))


def _chunks(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    position, has_pixels = 12, False
    while position + 8 <= len(data):
        name, length = struct.unpack_from("<4sI", data, position)
        end = position + 8 + length
        if end > len(data) and name in (*_PICTURES, _FRAME):
            raise DamageError("the WebP data is cut short")
        yield name, data[position + 8 : end]
        has_pixels |= name in (*_PICTURES, _FRAME)
        following = end + length % 2
        if not has_pixels and not data[following : following + 4].strip().isalnum():  # metadata with a wrong length
            starts = [data.find(each, position + 8) for each in (b"ANIM", b"ALPH", *_PICTURES)]
            following = min((start for start in starts if start >= 0), default=len(data))
        position = following


def _size(found: dict[bytes, bytes], picture: bytes) -> tuple[int, int]:
    if len(canvas := found.get(b"VP8X", b"")) == 10:
        return int.from_bytes(canvas[4:7], "little") + 1, int.from_bytes(canvas[7:], "little") + 1
    body = found[picture]
    if b"VP8X" not in found and picture == b"VP8L" and body.startswith(b"\x2f"):
        bits = int.from_bytes(body[1:5], "little")
        return (bits & 0x3FFF) + 1, (bits >> 14 & 0x3FFF) + 1
    if b"VP8X" not in found and body[3:6] == b"\x9d\x01\x2a":
        return int.from_bytes(body[6:8], "little") & 0x3FFF, int.from_bytes(body[8:10], "little") & 0x3FFF
    raise DamageError("the webp header is damaged")


def _still(chunks: dict[bytes, bytes], picture: bytes) -> np.ndarray:
    def decoded(body: bytes) -> np.ndarray:
        return imagecodecs.webp_decode(_file(chunks | {picture: body}))

    body = chunks[picture]
    try:
        samples = decoded(body)
    except (imagecodecs.WebpError, ValueError, IndexError) as error:
        raise DamageError("the WebP data is damaged or cut short") from error
    if body.endswith(_ZEROS):
        # Padding is not needed at all, and a plain area's zeros are all needed. An unfinished download is between.
        with suppress(imagecodecs.WebpError):
            decoded(body[:-_SPARE_BYTES])
            with suppress(imagecodecs.WebpError):
                return decoded(body.rstrip(b"\0") + bytes(_SPARE_BYTES))
            raise DamageError("the WebP data ends in zeros: it is cut short")
    return samples


def _file(chunks: dict[bytes, bytes]) -> bytes:
    parts = [b"WEBP"]
    for name, body in chunks.items():
        parts += [name, struct.pack("<I", len(body)), body, bytes(len(body) % 2)]
    return b"".join([b"RIFF", struct.pack("<I", sum(map(len, parts))), *parts])
