"""Decide whether a JPEG that libjpeg complains of is whole, and rewrite it without what is harmless.

libjpeg tells only its first warning, and gives the same one for stray bytes as for a scan that damage has ended
early. So every scan is walked here. What is left after its last block is stray, unless something speaks against it.
"""

import re
from functools import cache
from typing import NamedTuple

import numpy as np
import simplejpeg

from qa_udfs.imaging.jpeg import huffman
from qa_udfs.imaging.jpeg.damage import count_seams, has_hole
from qa_udfs.imaging.jpeg.progress import Progress, Scan
from qa_udfs.imaging.jpeg.segments import (
    END,
    END_OF_IMAGE,
    HUFFMAN_TABLES,
    RESTART_INTERVAL,
    SCAN,
    TABLES,
    JpegHeader,
    Segment,
    parse_header,
    segments,
)
from qa_udfs.imaging.raster import DamageError

CUT_SHORT = "premature end of the JPEG data"
_LOST_ITS_PLACE = "the JPEG data is damaged: its blocks are out of place"
_MARKER = re.compile(rb"\xff[^\0\xff]")
_STUFFED = re.compile(rb"\xff+\0")
# An encoder may code whole tiles, so some rows below the picture. It codes no more than these.
_SPARE_ROWS = 64
_SPARE_UNITS = 4  # for a picture so narrow that a few stray bytes could pass for rows
_BEYOND_CHANCE = 1024  # bytes; noise seldom decodes as far


class _Ending(NamedTuple):
    """What follows the last block of a scan or of a restart interval."""

    left_over: int  # bytes, but for zeros
    padding: str  # the bits that fill its last byte. The standard asks for ones
    spare_units: int  # more units of the scan, if that is all the bytes hold
    coded_bytes: int  # how far the bytes go on as units

    @property
    def is_ragged(self) -> bool:
        return bool(self.left_over) and "0" in self.padding

    @property
    def is_mixed(self) -> bool:
        return self.is_ragged and "1" in self.padding


def mended(data: bytes, header: JpegHeader) -> bytes:
    """A JPEG of the same pixels, with nothing else in it. Raises DamageError if any are missing or wrong."""
    if has_hole(data, header):
        raise DamageError("part of the JPEG data is overwritten with zeros")
    return _Inspection(data, header).run()


class _Inspection:
    def __init__(self, data: bytes, header: JpegHeader) -> None:
        self._data, self._header, self._frame = data, header, header.frame
        self._parts = [header.opening()]
        self._tables = _standard_tables().copy()
        self._interval = 0
        self._nonzero: dict[int, np.ndarray] = {}
        self._seams_needed = 0  # to call it damaged; 0 while nothing speaks against it

    def run(self) -> bytes:
        for segment in self._header.needed:
            self._take_tables(segment)
        progress, segment = Progress(self._frame), self._header.scan
        while segment.marker == SCAN:
            scan = Scan.parse(segment.body, self._frame)
            progress.add(scan)
            self._parts.append(self._frame.tidied_scan(segment).encoded())
            position = self._take_scan(scan, segment.end)
            if progress.is_complete:
                break
            segment = self._up_to_next_scan(position)
        if not progress.is_enough:
            raise DamageError(f"{CUT_SHORT}: scans are missing")
        clean = b"".join((*self._parts, END))
        if self._seams_needed and count_seams(clean, self._frame) >= self._seams_needed:
            raise DamageError(_LOST_ITS_PLACE)
        return clean

    def _up_to_next_scan(self, position: int) -> Segment:
        for segment in segments(self._data, position):
            if segment.marker in (SCAN, END_OF_IMAGE):
                return segment
            if segment.marker in TABLES:
                self._take_tables(segment)
                self._parts.append(segment.encoded())
        raise DamageError(f"{CUT_SHORT}: scans are missing")

    def _take_tables(self, segment: Segment) -> None:
        if segment.marker == HUFFMAN_TABLES:
            huffman.read_tables(segment.body, self._tables)
        elif segment.marker == RESTART_INTERVAL:
            self._interval = int.from_bytes(segment.body)

    def _take_scan(self, scan: Scan, position: int) -> int:
        """Copy the scan's blocks, and give the place of the marker after them."""
        columns, rows, blocks = self._layout(scan)
        units, endings = columns * rows, []
        if scan.first and scan.components[0] not in self._nonzero:
            self._nonzero[scan.components[0]] = np.zeros(units, np.int64)
        nonzero = self._nonzero[scan.components[0]] if scan.first else np.zeros(0, np.int64)
        interval = self._interval or units
        for number, start in enumerate(range(0, units, interval)):
            if number:
                restart = bytes([0xFF, 0xD0 + (number - 1) % 8])
                if not self._data.startswith(restart, position):
                    raise DamageError(f"{CUT_SHORT}: a restart marker is missing")
                self._parts.append(restart)
                position += 2
            found = _MARKER.search(self._data, position)
            end = found.start() if found else len(self._data)
            coded = _STUFFED.sub(b"\xff", self._data[position:end].rstrip(b"\xff"))
            endings.append(self._take_units(coded, min(interval, units - start), blocks, scan, nonzero[start:]))
            position = end
        self._judge(endings, columns, rows, has_end=self._data.find(END, position) >= 0)
        return position

    def _take_units(self, coded: bytes, units: int, blocks: np.ndarray, scan: Scan, nonzero: np.ndarray) -> _Ending:
        bits = np.frombuffer(coded + huffman.SLACK, np.uint8)
        band = scan.first, 0 if self._frame.is_lossless else scan.last, scan.previous_bit
        outcome, _, position = huffman.walk(bits, 0, units, blocks, self._tables, band, nonzero)
        used, filled = -(-position // 8), len(coded.rstrip(b"\0"))
        if outcome == huffman.IMPOSSIBLE:
            raise DamageError("the JPEG data is damaged: bad Huffman code")
        # Zeros decode as blocks. Those of a download that never finished stop in the middle of the zeros.
        if outcome == huffman.RAN_OUT or filled + 1 < used < len(coded):
            raise DamageError(CUT_SHORT)
        self._parts.append(coded[:used].replace(b"\xff", b"\xff\0"))

        spare_units, stop = 0, position
        if filled > used and self._frame.is_sequential:
            _, more, stop = huffman.walk(bits, position, 8 * len(coded), blocks, self._tables, band, nonzero)
            spare_units = more if stop > 8 * (filled - 1) and "0" not in _rest_of_byte(coded, stop) else 0
        return _Ending(max(filled - used, 0), _rest_of_byte(coded, position), spare_units, (stop - position) // 8)

    def _judge(self, endings: list[_Ending], columns: int, rows: int, *, has_end: bool) -> None:
        *intervals, last = endings
        # An encoder that pads its restart intervals pads most of them, and not with blocks.
        padded = [each for each in intervals if each.left_over]
        if any(each.is_mixed for each in padded) or 2 * sum(each.spare_units > 0 for each in padded) > len(padded):
            raise DamageError(_LOST_ITS_PLACE)
        if last.spare_units > max(columns * _SPARE_ROWS * rows / self._frame.height, _SPARE_UNITS):
            raise DamageError(_LOST_ITS_PLACE)
        if last.is_ragged and not (has_end and self._frame.is_sequential):
            raise DamageError(_LOST_ITS_PLACE if has_end else CUT_SHORT)
        # Blocks beyond the last are the end of a picture that damage has pushed along, or the encoder's own.
        if last.spare_units % columns or (last.is_ragged and not last.spare_units):
            self._seams_needed = 1
        elif last.coded_bytes > _BEYOND_CHANCE and not last.spare_units:
            self._seams_needed = self._seams_needed or 2

    def _layout(self, scan: Scan) -> tuple[int, int, np.ndarray]:
        """The scan's units across and down, and the rows of `_tables` for each block of a unit."""
        frame, side = self._frame, 1 if self._frame.is_lossless else 8
        components, (across, down) = [frame.components[place] for place in scan.components], frame.sampling
        counts = [each.across * each.down for each in components]
        if len(components) == 1:
            across, down, counts = across // components[0].across, down // components[0].down, [1]
        blocks = np.repeat([(dc & 3, 4 + (ac & 3)) for dc, ac in scan.tables], counts, axis=0)
        return -(-frame.width // (side * across)), -(-frame.height // (side * down)), blocks


def _rest_of_byte(coded: bytes, position: int) -> str:
    return f"{coded[position // 8]:08b}"[position % 8 :] if position % 8 else ""


@cache
def _standard_tables() -> np.ndarray:
    """Frames of webcams leave these out. libjpeg writes them into every file that it does not optimise."""
    tables = np.zeros((8, 2**16), np.uint16)
    for segment in parse_header(simplejpeg.encode_jpeg(np.zeros((8, 8, 3), np.uint8))).needed:
        if segment.marker == HUFFMAN_TABLES:
            huffman.read_tables(segment.body, tables)
    return tables
