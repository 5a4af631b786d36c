"""The boxes of an ISO media file, in which AVIF, HEIC, JPEG XL and JPEG 2000 are wrapped.

Those of an AVIF or HEIC file say where it keeps its main picture, and in what colours (ISO/IEC 23008-12).
"""

import io
from collections.abc import Iterator
from typing import NamedTuple

from qa_udfs.imaging.raster import DamageError


class MainPicture(NamedTuple):
    extents: list[tuple[int, int]]  # start and end of its HEVC or AV1 data, or of its tiles'
    code_points: tuple[int, int] | None  # primaries and transfer curve


class _Fields(io.BytesIO):
    """The body of a box that starts with a version and flags."""

    def __init__(self, body: bytes) -> None:
        super().__init__(body)
        self.version, self.flags = self.number(1), self.number(3)

    def number(self, size: int) -> int:
        field = self.read(size)
        if len(field) < size:
            raise EOFError
        return int.from_bytes(field)


def boxes(data: bytes) -> Iterator[tuple[bytes, int, int]]:
    """The name, and the start and end of the body, of each box."""
    position = 0
    while position + 8 <= len(data):
        size, start = int.from_bytes(data[position : position + 4]), position + 8
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        end = position + size if size else len(data)
        yield data[position + 4 : position + 8], start, end
        position = max(start, end)


def main_picture(data: bytes) -> MainPicture:
    """Raises DamageError if the file ends before its index does. An index that makes no sense gives nothing."""
    for name, start, end in boxes(data):
        if name in (b"meta", b"moov") and end <= len(data):
            try:
                return _from_index(data[start + 4 : end]) if name == b"meta" else MainPicture([], None)
            except (KeyError, EOFError):
                return MainPicture([], None)
    raise DamageError("the header is damaged or cut short")


def _bodies(data: bytes) -> list[tuple[bytes, bytes]]:
    return [(name, data[start:end]) for name, start, end in boxes(data)]


def _from_index(meta: bytes) -> MainPicture:
    index = dict(_bodies(meta))
    primary = int.from_bytes(index[b"pitm"][4:])
    items = [primary, *_tiles(index.get(b"iref", b""), primary)]
    extents = [extent for item, extent in _locations(_Fields(index[b"iloc"])) if item in items]

    extents = extents if b"hvcC" in index[b"iprp"] or b"av1C" in index[b"iprp"] else []
    inner = dict(_bodies(index[b"iprp"]))
    properties, associations = dict(enumerate(_bodies(inner[b"ipco"]), 1)), dict(_associations(_Fields(inner[b"ipma"])))
    for name, body in (properties[number] for item in items for number in associations.get(item, ()) if number):
        if name == b"colr" and body.startswith(b"nclx"):
            return MainPicture(extents, (int.from_bytes(body[4:6]), int.from_bytes(body[6:8])))
    return MainPicture(extents, None)


def _tiles(references: bytes, primary: int) -> Iterator[int]:
    size = 2 if references.startswith(b"\0") else 4
    for name, body in _bodies(references[4:]):
        if name == b"dimg" and int.from_bytes(body[:size]) == primary:
            yield from (int.from_bytes(body[at : at + size]) for at in range(size + 2, len(body), size))


def _locations(box: _Fields) -> Iterator[tuple[int, tuple[int, int]]]:
    (offset_size, length_size), (base_size, index_size) = divmod(box.number(1), 16), divmod(box.number(1), 16)
    id_size = 4 if box.version == 2 else 2
    for _ in range(box.number(id_size)):
        item, is_elsewhere = box.number(id_size), box.number(4 if box.version else 2)
        base = box.number(base_size)
        for _ in range(box.number(2) if length_size else 0):
            box.number(index_size if box.version else 0)
            start, length = base + box.number(offset_size), box.number(length_size)
            if not is_elsewhere:
                yield item, (start, start + length)


def _associations(box: _Fields) -> Iterator[tuple[int, list[int]]]:
    size, mask = (2, 0x7FFF) if box.flags & 1 else (1, 0x7F)
    for _ in range(box.number(4)):
        item = box.number(4 if box.version else 2)
        yield item, [box.number(size) & mask for _ in range(box.number(1))]
