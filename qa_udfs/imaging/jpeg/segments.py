"""A JPEG's marker segments (ITU-T T.81, annex B), read past stray bytes and damaged metadata."""

import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from qa_udfs.imaging.orientation import orientation_of
from qa_udfs.imaging.raster import DamageError

START, END = b"\xff\xd8", b"\xff\xd9"
HUFFMAN_TABLES, END_OF_IMAGE, SCAN, QUANTISATION_TABLES, RESTART_INTERVAL = 0xC4, 0xD9, 0xDA, 0xDB, 0xDD
TABLES = {HUFFMAN_TABLES, QUANTISATION_TABLES, RESTART_INTERVAL, 0xCC}
_FRAMES = {*range(0xC0, 0xD0), 0xDE, 0xF7} - TABLES - {0xC8}
_METADATA = {*range(0xE0, 0xF0), 0xFE}
_WHOLE_BLOCK = b"\x00\x3f\x00"  # the only band and bits that a sequential scan can have
_PLAIN_JFIF = b"JFIF\0\1\1\0\0\1\0\1\0\0"

# Where to pick up again after bytes that are no segment. Each pattern is too long for chance to write it.
_SURE_MARKER = re.compile(
    rb"\xff(?:\xd8\xff[\xc0-\xfe]|\xdb[\0-\x02].[\0-\x03\x10-\x13]|\xc4[\0-\x08].[\0-\x03\x10-\x13]|\xdd\0\x04"
    rb"|[\xc0-\xc3\xc9\xca]\0[\x0b\x11\x14][\x02-\x10]|\xda\0(?:\x08\x01|\x0a\x02|\x0c\x03|\x0e\x04)"
    rb"|\xe0..JFIF\0|\xe1..(?:Exif\0|http:)|\xe2..ICC_PROFILE|\xee..Adobe)",
    re.DOTALL,
)


class Segment(NamedTuple):
    marker: int
    body: bytes
    start: int = 0
    end: int = 0

    def encoded(self) -> bytes:
        return struct.pack(">BBH", 0xFF, self.marker, len(self.body) + 2) + self.body


class Component(NamedTuple):
    name: int
    across: int  # blocks in each unit of an interleaved scan
    down: int


class Frame(NamedTuple):
    marker: int
    precision: int
    height: int
    width: int
    components: tuple[Component, ...]

    @property
    def is_progressive(self) -> bool:
        return self.marker in (0xC2, 0xCA)

    @property
    def is_lossless(self) -> bool:
        return self.marker == 0xC3

    @property
    def is_sequential(self) -> bool:
        return self.marker in (0xC0, 0xC1, 0xC9)

    @property
    def is_arithmetic(self) -> bool:
        return self.marker in (0xC9, 0xCA)

    @property
    def sampling(self) -> tuple[int, int]:
        """The most blocks that a component has in a unit, across and down."""
        return max(each.across for each in self.components), max(each.down for each in self.components)

    def tidied_scan(self, scan: Segment) -> Segment:
        """Some phones write zeros for the band of a sequential scan, which decoders ignore."""
        return scan._replace(body=scan.body[:-3] + _WHOLE_BLOCK) if self.is_sequential else scan


@dataclass
class JpegHeader:
    """Everything up to the first scan's data."""

    frame: Frame
    scan: Segment
    needed: list[Segment] = field(default_factory=list)  # the frame, its tables and what tells its colours
    metadata: list[Segment] = field(default_factory=list)
    is_tidy: bool = True  # libjpeg would warn of nothing in it

    def opening(self) -> bytes:
        """A header up to the first scan, without metadata or quirks."""
        return START + b"".join(each.encoded() for each in self.needed)

    def tidied(self, data: bytes) -> bytes:
        """The file with a header that libjpeg has nothing to say about. Its first warning would hide all later ones."""
        if self.is_tidy:
            return data
        return b"".join(
            (self.opening(), self.frame.tidied_scan(self.scan).encoded(), memoryview(data)[self.scan.end :])
        )

    @property
    def orientation(self) -> int:
        xmp = self.payloads(0xE1, b"http://ns.adobe.com/xap/1.0/\0")
        return orientation_of(b"".join(self.payloads(0xE1, b"Exif\0\0")), xmp[-1] if xmp else None)

    def payloads(self, marker: int, label: bytes) -> list[bytes]:
        return [body[len(label) :] for each, body, _, _ in self.metadata if each == marker and body.startswith(label)]


def parse_header(data: bytes) -> JpegHeader:
    """Raises DamageError if no scan is reached, and NotImplementedError for a kind of JPEG that we do not read."""
    header = _parse(data, rewind=True) or _parse(data, rewind=False)
    if not header:
        raise DamageError("the jpeg header is damaged or cut short")
    return header


def segments(data: bytes, position: int, *, rewind: bool = False) -> Iterator[Segment]:
    """Those from `position` up to and with the next scan header. An end marker may be a thumbnail's.

    Metadata that ends at no marker may have a wrong length. With `rewind` the search goes on from its start.
    """
    while position + 2 <= len(data):
        marker = data[position + 1] if data[position] == 0xFF else 0
        end = position + 2 + int.from_bytes(data[position + 2 : position + 4])
        if marker == END_OF_IMAGE:
            yield Segment(marker, b"", position, position + 2)
            position += 2
        elif marker == 0xFF or 0xD0 <= marker <= 0xD8:  # fill, and markers without a body
            position += 1 if marker == 0xFF else 2
        elif marker < 0xC0 or not position + 4 <= end <= len(data):
            position = _next_sure_marker(data, position + 1)
        else:
            yield Segment(marker, data[position + 4 : end], position, end)
            if marker == SCAN:
                return
            is_astray = rewind and marker in _METADATA and not data[end : end + 2] >= b"\xff\xc0"
            position = _next_sure_marker(data, position + 4) if is_astray else end


def _next_sure_marker(data: bytes, position: int) -> int:
    while found := _SURE_MARKER.search(data, position):
        if not found[0].startswith(START):
            return found.start()
        position = data.find(END, found.end())  # a thumbnail
        if position < 0:
            break
    return len(data)


def _parse(data: bytes, *, rewind: bool) -> JpegHeader | None:
    frame, needed, metadata, is_tidy, position = None, [], [], True, 2
    for segment in segments(data, position, rewind=rewind):
        is_tidy &= segment.start == position
        position = segment.end
        if segment.marker in _METADATA:
            metadata.append(segment)
        elif segment.marker in TABLES:
            needed.append(segment)
        elif segment.marker in _FRAMES:
            frame = _frame(segment)
            needed.append(segment)
        elif segment.marker != SCAN:
            is_tidy = False
        elif frame and len(segment.body) >= 6:
            hints, are_tidy = _colour_hints(metadata, len(frame.components))
            is_tidy &= are_tidy and frame.tidied_scan(segment) == segment
            return JpegHeader(frame, segment, hints + needed, metadata, is_tidy)
    return None


def _colour_hints(metadata: list[Segment], components: int) -> tuple[list[Segment], bool]:
    """The JFIF and Adobe segments as libjpeg understands them, and whether they stood so."""
    hints, are_tidy = [], True
    for marker, body, _, _ in metadata:
        if marker == 0xE0 and body.startswith(b"JFIF\0") and len(body) >= len(_PLAIN_JFIF):
            hints.append(Segment(marker, _PLAIN_JFIF))
            are_tidy &= body[5] == 1
        elif marker == 0xEE and body.startswith(b"Adobe") and len(body) >= 12:
            transform = body[11] and (2 if components == 4 else 1)
            hints.append(Segment(marker, body[:11] + bytes([transform])))
            are_tidy &= body[11] == transform
    return hints, are_tidy


def _frame(segment: Segment) -> Frame | None:
    body = segment.body
    if len(body) < 9 or len(body) != 6 + 3 * body[5]:
        return None
    components = tuple(Component(body[at], *divmod(body[at + 1], 16)) for at in range(6, len(body), 3))
    frame = Frame(segment.marker, body[0], int.from_bytes(body[1:3]), int.from_bytes(body[3:5]), components)
    if not (frame.width and all(1 <= each.across <= 4 and 1 <= each.down <= 4 for each in components)):
        return None
    across, down = frame.sampling
    if not (frame.is_sequential or frame.is_progressive or frame.is_lossless):
        raise NotImplementedError(f"JPEG of type SOF{segment.marker - 0xC0} cannot be decoded")
    if len(components) not in (1, 3, 4):
        raise NotImplementedError(f"JPEG with {len(components)} components cannot be decoded")
    if any(across % each.across or down % each.down for each in components):
        raise NotImplementedError("JPEG with fractional subsampling cannot be decoded")
    if not frame.height:
        raise NotImplementedError("JPEG that gives its height after the pixels cannot be decoded")
    return frame
