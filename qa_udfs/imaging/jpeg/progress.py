"""Which coefficients of a JPEG its scans have delivered."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from qa_udfs.imaging.jpeg.segments import END_OF_IMAGE, SCAN, Frame, JpegHeader, Segment, segments
from qa_udfs.imaging.raster import DamageError

_NOT_SENT = 255
_LEAST_DETAIL = 21  # coefficients of luma; the first scans of libjpeg and mozjpeg hold at most 19
_END_OF_SCAN = re.compile(rb"\xff[\xc0-\xcf\xd8-\xfe]")


class Scan(NamedTuple):
    components: tuple[int, ...]  # places in the frame
    tables: tuple[tuple[int, int], ...]  # DC and AC, for each component
    first: int  # coefficient
    last: int
    previous_bit: int  # 0 unless it refines an earlier scan
    bit: int

    @classmethod
    def parse(cls, body: bytes, frame: Frame) -> "Scan":
        names, places = body[1:-3:2], []
        for name in names:  # some writers give several components one name
            places += [at for at, each in enumerate(frame.components) if each.name == name and at not in places][:1]
        if not places or len(body) != 4 + 2 * len(places):
            raise DamageError("a scan's header is damaged")
        first, last, bits = body[-3:] if frame.is_progressive else (0, 63, 0)
        if not first <= last <= 63 or (first and len(places) > 1):
            raise DamageError("a scan's header is damaged")
        return cls(tuple(places), tuple(divmod(each, 16) for each in body[2:-3:2]), first, last, *divmod(bits, 16))


class Progress:
    def __init__(self, frame: Frame) -> None:
        self._lowest_bits = [bytearray([_NOT_SENT] * 64) for _ in frame.components]

    def add(self, scan: Scan) -> None:
        band, count = slice(scan.first, scan.last + 1), scan.last + 1 - scan.first
        for place in scan.components:
            if scan.previous_bit and self._lowest_bits[place][band].count(scan.previous_bit) != count:
                raise DamageError("inconsistent progression: a scan is missing")
            self._lowest_bits[place][band] = [scan.bit] * count

    @property
    def is_complete(self) -> bool:
        return not any(any(bits) for bits in self._lowest_bits)

    @property
    def is_enough(self) -> bool:
        """Whether an encoder may have meant to stop here: it can spare last bits, and fine or coloured detail."""
        has_detail = _NOT_SENT not in self._lowest_bits[0][:_LEAST_DETAIL]
        return has_detail and all(bits[0] != _NOT_SENT for bits in self._lowest_bits)


def has_enough_scans(data: bytes, header: JpegHeader) -> bool:
    """libjpeg says nothing when the end marker follows the first of ten scans."""
    frame = header.frame
    if not frame.is_progressive and header.scan.body[0] == len(frame.components):
        return True
    progress = Progress(frame)
    for segment in _scan_headers(data, header.scan):
        progress.add(Scan.parse(segment.body, frame))
        if progress.is_enough:
            return True
    return False


def _scan_headers(data: bytes, scan: Segment | None) -> Iterator[Segment]:
    while scan and scan.marker == SCAN:
        yield scan
        found = _END_OF_SCAN.search(data, scan.end)
        following = segments(data, found.start()) if found else ()
        scan = next((each for each in following if each.marker in (SCAN, END_OF_IMAGE)), None)
