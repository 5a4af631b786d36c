"""Where each row of a large JSON Lines file of images begins, so that no reader has to start from its first line.

The driver finds the offsets when it lists the file, and keeps them in the table's cache.
"""

import io
import json
import struct
from collections.abc import Iterable
from contextlib import suppress
from functools import partial
from typing import Any, BinaryIO

from qa_udfs.inputs.columnar.base import Values
from qa_udfs.inputs.lists.list_files import ListFile
from qa_udfs.storage import seek_points
from qa_udfs.storage.seek_points import Version
from qa_udfs.text.decoding import text_lines

_FOLDER = "lines"  # in the cache
_OFFSET, _SPAN = struct.Struct("<Q"), struct.Struct("<2Q")
_ENCODINGS = ("utf-8", "utf-8-sig")


def keep_offsets(lists: Iterable[tuple[ListFile, Version, int]]) -> None:
    """Each list comes with its number of rows. The offsets of any other file are discarded."""
    large = [each for each in lists if each[0].encoding in _ENCODINGS and seek_points.is_far(each[1][1] or 0)]
    seek_points.discard_others([version for _, version, _ in large], _FOLDER)
    for file, version, rows in large:
        seek_points.keep(version, _FOLDER, partial(_write_offsets, file, rows))


def values_by_offset(file: BinaryIO, version: Version, column: str) -> Values | None:
    """None if the cache has no offsets for this version of the file."""
    offsets = b""
    with suppress(OSError):
        offsets = kept.read() if (kept := seek_points.place_of(version, _FOLDER)) else b""
    if offsets[-_OFFSET.size :] != _OFFSET.pack(version[1] or 0):
        return None

    def value(row: int) -> Any:
        start, end = _SPAN.unpack_from(offsets, row * _OFFSET.size)
        file.seek(start)
        line = next(text_lines(io.BytesIO(file.read(end - start)), _ENCODINGS[1]))
        return json.loads(line, strict=False).get(column)

    return value


def _write_offsets(listed: ListFile, rows: int, _: Version, index: BinaryIO) -> None:
    """They end with the file's size. There are none unless each line that is not blank is an object, and a row."""
    offsets, position = [], 0
    with listed.location.open_ranged() as file:
        for line in file:
            if text := line.removeprefix(b"\xef\xbb\xbf").strip():
                if not (text.startswith(b"{") and text.endswith(b"}")) or b"\r" in text:
                    return
                offsets.append(position)
            position += len(line)
    if len(offsets) == rows > 1:
        index.write(b"".join(map(_OFFSET.pack, [*offsets, position])))
