"""PNG. Only the chunks that hold pixels must be sound; the rest is used if it can be."""

import logging
import re
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import imagecodecs
import numpy as np

from qa_udfs.imaging.orientation import orientation_of
from qa_udfs.imaging.png_rows import unfilter
from qa_udfs.imaging.profiles import profile_of_code_points, profile_of_gamma
from qa_udfs.imaging.raster import DamageError, Raster, Request, failure_is_damage

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _PALETTE = 0, 3
_BANDS = {_GREY: 1, 2: 3, _PALETTE: 1, 4: 2, 6: 4}
# The first column and row of each pass, and its steps across and down.
_ADAM7 = ((0, 0, 8, 8), (4, 0, 8, 8), (0, 4, 4, 8), (2, 0, 4, 4), (0, 2, 2, 4), (1, 0, 2, 2), (0, 1, 1, 2))
_NEEDED_CHUNK = re.compile(rb"IHDR|PLTE|tRNS|IDAT")
_METADATA_BYTES = 2**24  # of a compressed chunk, no more is unpacked
_XMP, _EXIF_AS_TEXT = b"XML:com.adobe.xmp\0", b"Raw profile type exif\0"

# libpng's warnings would go to stderr, one for every interlaced file.
logging.getLogger("imagecodecs").addHandler(logging.NullHandler())


class _Chunk(NamedTuple):
    name: bytes
    body: memoryview
    checksum: bytes

    @property
    def is_sound(self) -> bool:
        return zlib.crc32(self.body, zlib.crc32(self.name)).to_bytes(4) == self.checksum


def read_png(data: bytes, request: Request) -> Raster:
    chunks = list(_chunks(data))
    stream = [chunk for chunk in chunks if chunk.name == b"IDAT"]
    others = [chunk for chunk in chunks if chunk.name not in (b"IDAT", b"fdAT") and chunk.is_sound]
    found = {name: bytes(body) for name, body, _ in reversed(others)}
    if b"CgBI" in found:
        raise NotImplementedError("Apple's variant of PNG for iOS apps cannot be decoded")
    if len(found.get(b"IHDR", b"")) != 13 or found[b"IHDR"][9] not in _BANDS:
        raise DamageError("the png header is damaged or cut short")
    width, height, depth, kind, _, _, interlaced = struct.unpack(">IIBBBBB", found[b"IHDR"])
    orientation = orientation_of(found.get(b"eXIf") or _exif_as_text(others), _text(others, _XMP))
    request.admit(width, height, orientation)
    if depth not in (1, 2, 4, 8, 16):
        raise DamageError("the png header is damaged")

    bits = depth * _BANDS[kind]
    rows = _inflate(stream, _filtered_size(width, height, bits, interlaced))
    key = found.get(b"tRNS") if kind < 4 else None
    if interlaced or depth < 8 or kind == _PALETTE or key:
        samples = _by_libpng(found, rows)
    else:
        samples = unfilter(rows, height, bits // 8).view(f">u{depth // 8}").reshape(height, width, -1)
        samples = samples.astype(samples.dtype.newbyteorder("="), copy=False)
    return Raster(samples, orientation, _profile(found))


def _chunks(data: bytes) -> Iterator[_Chunk]:
    """Up to IEND or the end of the file. After a chunk with a wrong length, the next one that matters is sought."""
    position, view = len(_SIGNATURE), memoryview(data)
    while position + 8 <= len(data):
        length, name = struct.unpack_from(">I4s", data, position)
        if name == b"IEND":
            return
        start, end = position + 8, position + 8 + length
        yield _Chunk(name, view[start:end], data[end : end + 4])
        if data[end + 8 : end + 12].isalpha():
            position = end + 4
        elif found := _NEEDED_CHUNK.search(data, end if name == b"IDAT" else start):
            position = max(found.start() - 4, position + 1)
        else:
            return


def _filtered_size(width: int, height: int, bits: int, interlaced: int) -> int:
    passes = _ADAM7 if interlaced else ((0, 0, 1, 1),)
    shapes = [(len(range(left, width, across)), len(range(top, height, down))) for left, top, across, down in passes]
    return sum(rows * (1 + (columns * bits + 7) // 8) for columns, rows in shapes if columns)


def _inflate(chunks: list[_Chunk], size: int) -> np.ndarray:
    """The filtered rows. Either of PNG's two checksums vouches for them: the stream's, or those of its chunks."""
    stream, rows = b"".join(chunk.body for chunk in chunks), np.empty(size, np.uint8)
    with suppress(imagecodecs.DeflateError):
        if stream and len(imagecodecs.deflate_decode(stream, out=rows.data)) == size:
            return rows
    if not all(chunk.is_sound or len(chunk.checksum) < 4 for chunk in chunks):
        raise DamageError("the PNG data is damaged: bad checksum")
    with failure_is_damage():
        inflated = zlib.decompressobj(-zlib.MAX_WBITS).decompress(stream[2:], size)
    if len(inflated) < size:
        raise DamageError("the PNG data is cut short")
    rows[:] = np.frombuffer(inflated, np.uint8)
    return rows


def _by_libpng(found: dict[bytes, bytes], rows: np.ndarray) -> np.ndarray:
    """Palettes, packed bits, colour keys and interlacing, from a file of the sound chunks alone."""
    names = (b"IHDR", b"PLTE", b"tRNS") if found[b"IHDR"][9] == _PALETTE else (b"IHDR", b"tRNS")
    chunks = {name: found[name] for name in names if name in found}
    if b"PLTE" in chunks and b"tRNS" in chunks:
        chunks[b"tRNS"] = chunks[b"tRNS"][: len(chunks[b"PLTE"]) // 3]  # libpng drops one that is too long
    chunks |= {b"IDAT": zlib.compress(rows.data, 0), b"IEND": b""}
    parts = [_SIGNATURE]
    for name, body in chunks.items():
        parts += [len(body).to_bytes(4), name, body, zlib.crc32(body, zlib.crc32(name)).to_bytes(4)]
    with failure_is_damage():
        return imagecodecs.png_decode(b"".join(parts))


def _profile(found: dict[bytes, bytes]) -> bytes | None:
    """From the first of the chunks that the standard ranks: cICP, iCCP, sRGB, then gAMA and cHRM."""
    if len(points := found.get(b"cICP", b"")) == 4:
        return profile_of_code_points(points[0], points[1])
    if b"iCCP" in found:
        return _unpacked(found[b"iCCP"].partition(b"\0")[2][1:])
    if b"sRGB" in found:
        return None
    gamma, corners = int.from_bytes(found.get(b"gAMA", b"")[:4]), found.get(b"cHRM", b"")
    primaries = tuple(each / 100_000 for each in struct.unpack(">8I", corners)) if len(corners) == 32 else None
    return profile_of_gamma(100_000 / gamma, primaries) if gamma else None


def _text(chunks: list[_Chunk], keyword: bytes) -> bytes | None:
    for name, body, _ in chunks:
        if name in (b"tEXt", b"zTXt", b"iTXt") and body[: len(keyword)] == keyword:
            text = bytes(body[len(keyword) :])
            if name == b"iTXt":
                is_packed, text = text.startswith(b"\1"), text[2:].split(b"\0", 2)[-1]
                return _unpacked(text) if is_packed else text
            return _unpacked(text[1:]) if name == b"zTXt" else text
    return None


def _exif_as_text(chunks: list[_Chunk]) -> bytes | None:
    """ImageMagick writes three lines, and then hexadecimal."""
    try:
        return bytes.fromhex((_text(chunks, _EXIF_AS_TEXT) or b"").split(b"\n", 3)[-1].decode())
    except ValueError:
        return None


def _unpacked(packed: bytes) -> bytes | None:
    try:
        return zlib.decompressobj().decompress(packed, _METADATA_BYTES)
    except zlib.error:
        return None
