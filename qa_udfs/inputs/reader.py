"""Read a photo's bytes from its address.

An address is the JSON in a table's `_source` column:

    file, size, modified   a file, and the stamp that tells when it has changed
    offset, length         a member of the archive `file`
    sample                 in a tar, the start and end of each run of members in the photo's sample
    packed                 in a zip, the member's method, packed length and checksum
    row, column, item      a value in the table's file `file`, or one of a list of them
    status, error          a failure met while listing, which only needs its row
"""

import gzip
import json
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any, BinaryIO, cast
from urllib.parse import quote, unquote

from qa_udfs.imaging.status import Limits, PhotoError, Status
from qa_udfs.inputs.archive.tar import open_tar
from qa_udfs.inputs.archive.zip import unpack
from qa_udfs.inputs.base64_images import PREFIX_LENGTH, image_bytes, is_encoded
from qa_udfs.inputs.lists.resolving import PathResolver
from qa_udfs.storage.locations import for_spark, is_local, local_path
from qa_udfs.storage.ranges import open_ranged

if TYPE_CHECKING:
    from qa_udfs.inputs.cursor import Cursor

# gzip goes back by starting again. After this many times, unpacking the shard to a file is cheaper.
_RESTARTS = 3


def read_file(location: str, limits: Limits) -> bytes:
    with as_photo_error():
        if is_local(location) and (path := local_path(location)).exists() and not path.is_file():
            raise PhotoError(Status.UNREADABLE, "not a regular file")
        with open_ranged(location) as file:
            limits.check_bytes(file.seek(0, os.SEEK_END))
            file.seek(0)
            return file.read()


def table_file_uri(location: str) -> str:
    """A table's file as addresses spell it, which is how Spark does."""
    plain = "/:;=,'&@!$()*+~"
    return "".join(c if ord(c) > 0xA0 and not c.isspace() else quote(c, safe=plain) for c in for_spark(location))


def stored_file(at: dict[str, Any]) -> str:
    """The location of an address's file."""
    if "row" not in at:
        return at["file"]
    file = unquote(at["file"])
    return file.removeprefix("file://").removeprefix("file:")


class Reader:
    """Keeps the last archive and the last table's file open, so that ascending addresses are cheap."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._archive: tuple[object, BinaryIO] | None = None
        self._span, self._restarts = (0, b""), 0
        self._cursor: tuple[object, Cursor] | None = None
        self._resolver = PathResolver()

    def read(self, address: str) -> bytes | None:
        """The bytes, or None where the table holds a null. Raises PhotoError."""
        return self.read_at(json.loads(address))

    def read_at(self, at: dict[str, Any]) -> bytes | None:
        if "status" in at:
            raise PhotoError(Status(at["status"]), at["error"])
        if "row" in at:
            return self._read_value(at)
        if "packed" in at:
            self._limits.check_bytes(max(at["length"], at["packed"][1]))
            return unpack(partial(self.read_span, at), at["offset"], at["length"], at["packed"])
        if "offset" in at:
            self._limits.check_bytes(at["length"])
            return self.read_span(at, at["offset"], at["length"])
        if "file" not in at:
            return None
        return image_bytes(at["file"]) if is_encoded(at["file"]) else read_file(at["file"], self._limits)

    def read_span(self, at: dict[str, Any], offset: int, length: int) -> bytes:
        """Bytes of an archive. Those within the last span are not read again."""
        with as_photo_error():
            file = self.archive(at)
            if not 0 <= offset - self._span[0] <= len(self._span[1]) - length:
                if isinstance(file, gzip.GzipFile) and offset < file.tell():
                    file = self._going_back(at, file)
                file.seek(offset)
                self._span = offset, file.read(length)
        start = offset - self._span[0]
        if len(data := self._span[1][start : start + length]) < length:
            raise PhotoError(Status.CORRUPT, "the shard ends in the middle of this photo")
        return data

    def archive(self, at: dict[str, Any]) -> BinaryIO:
        if self._archive is None or self._archive[0] != _identity(at):
            file = open_ranged(at["file"]) if "packed" in at else open_tar(at["file"])
            if "packed" in at and at.get("size") not in (None, file.seek(0, os.SEEK_END)):
                raise PhotoError(Status.UNREADABLE, "the zip has changed since it was listed")
            self._archive, self._span, self._restarts = (_identity(at), file), (0, b""), 0
        return self._archive[1]

    def _going_back(self, at: dict[str, Any], file: BinaryIO) -> BinaryIO:
        self._restarts += 1
        if self._restarts != _RESTARTS:
            return file
        unpacked = cast(BinaryIO, tempfile.TemporaryFile())  # noqa: SIM115
        try:
            file.seek(0)
            shutil.copyfileobj(file, unpacked)
        except (OSError, EOFError, zlib.error):  # no room, or damage further on: the slow way still works
            unpacked.close()
            unpacked = open_tar(at["file"])
        self._archive = _identity(at), unpacked
        return unpacked

    def _read_value(self, at: dict[str, Any]) -> bytes | None:
        from qa_udfs.inputs.cursor import open_cursor

        file, path = stored_file(at), None
        with as_photo_error():
            if self._cursor is None or self._cursor[0] != _identity(at):
                self._cursor = _identity(at), open_cursor(file, at["column"][0], at["size"])
            value = self._cursor[1].value(at["row"])
        if isinstance(value, list):
            value = value[at.get("item", 0)] if at.get("item", 0) < len(value) else None
        if isinstance(value, dict):
            value, path = (value.get(name) for name in (*at["column"][1:], "", "")[:2])
        elif isinstance(value, str) and "." in value and len(value) < PREFIX_LENGTH and not is_encoded(value):
            value, path = None, value  # among base64, which has no dots
        if not value and path:
            return read_file(self._resolver.resolve(path, file), self._limits)
        return None if value is None else image_bytes(value if isinstance(value, bytes) else str(value))


def _identity(at: dict[str, Any]) -> object:
    return at["file"], at.get("size"), at.get("modified"), at.get("column")


@contextmanager
def as_photo_error() -> Iterator[None]:
    try:
        yield
    except PhotoError:
        raise
    except (EOFError, zlib.error) as error:
        raise PhotoError(Status.CORRUPT, f"the shard is damaged: {error}") from error
    except (OSError, ValueError) as error:
        raise PhotoError(Status.UNREADABLE, getattr(error, "strerror", None) or str(error)) from error
