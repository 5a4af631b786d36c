"""Read an image's bytes from its address."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, BinaryIO, cast

from qa_udfs.imaging.status import Limits, PhotoError, Status
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.archive.zip import unpack
from qa_udfs.inputs.image_values import PREFIX_LENGTH, image_bytes, is_encoded, pixels_as_file
from qa_udfs.inputs.lists.resolving import PathResolver
from qa_udfs.storage.locations import Location
from qa_udfs.storage.seekable_gzip import SeekableGzip, is_gzipped

if TYPE_CHECKING:
    from qa_udfs.inputs.columnar.base import Values


def read_file(location: Location, limits: Limits) -> bytes:
    """The bytes of a whole file. Raises PhotoError."""
    with as_photo_error():
        if location.is_local and location.exists() and not location.is_file():
            raise PhotoError(Status.UNREADABLE, "not a regular file")
        with location.open_ranged() as file:
            limits.check_bytes(file.seek(0, os.SEEK_END))
            file.seek(0)
            return file.read()


class Reader:
    """Keeps the last archive and the last table file open, so that reading addresses in ascending order is cheap."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._archive: tuple[Address, BinaryIO] | None = None
        self._span = 0, b""
        self._cursor: tuple[object, Values, list[str]] | None = None
        self._resolver = PathResolver()

    def read(self, stored: str) -> bytes | None:
        """Like `read_at`, for an address in JSON."""
        return self.read_at(Address.from_json(stored))

    def read_at(self, at: Address) -> bytes | None:
        """The image's bytes, or None where the input holds a null. Raises PhotoError."""
        if at.status:
            raise PhotoError(Status(at.status), at.error or "")
        if at.row is not None:
            return self._read_table_value(at, at.row)
        if at.offset is not None and at.length is not None:
            self._limits.check_bytes(max(at.length, at.packed[1] if at.packed else 0))
            read = partial(self.read_span, at)
            return unpack(read, at.offset, at.length, at.packed) if at.packed else read(at.offset, at.length)
        if at.file is None:
            return None
        return image_bytes(at.file) if is_encoded(at.file) else read_file(at.location, self._limits)

    def read_span(self, at: Address, offset: int, length: int) -> bytes:
        """A range of bytes from the archive of `at`. A range within the previous one is not read again."""
        with as_photo_error():
            file = self.archive(at)
            if not 0 <= offset - self._span[0] <= len(self._span[1]) - length:
                file.seek(offset)
                self._span = offset, file.read(length)
        start = offset - self._span[0]
        if len(data := self._span[1][start : start + length]) < length:
            raise PhotoError(Status.CORRUPT, "the shard ends, or is damaged, in the middle of this photo")
        return data

    def archive(self, at: Address) -> BinaryIO:
        """The open archive of `at`."""
        if self._archive is None or self._archive[0] != at.container:
            file = at.location.open_ranged()
            if not at.packed and is_gzipped(file):
                file = cast(BinaryIO, SeekableGzip(file, at.version))
            if at.packed and at.size not in (None, file.seek(0, os.SEEK_END)):
                raise PhotoError(Status.UNREADABLE, "the zip has changed since it was listed")
            self._archive, self._span = (at.container, file), (0, b"")
        return self._archive[1]

    def _read_table_value(self, at: Address, row: int) -> bytes | None:
        from qa_udfs.inputs.columnar.table_files import names_in_file, open_values  # loose files need no pyarrow

        with as_photo_error():
            if self._cursor is None or self._cursor[0] != (at.container, at.column):
                name, *fields = names_in_file(at.location, at.column or [""])
                self._cursor = (at.container, at.column), open_values(at, name), fields
            _, values, fields = self._cursor
            value, path = values(row), None
        if isinstance(value, list):
            value = value[at.item or 0] if (at.item or 0) < len(value) else None
        if isinstance(value, dict):
            data, path, *shape = map(value.get, [*fields, "", ""][: max(len(fields), 2)])
            value = pixels_as_file(data, *shape) if shape else data
        elif isinstance(value, str) and "." in value and len(value) < PREFIX_LENGTH and not is_encoded(value):
            value, path = None, value  # a path in a column of base64, which has no dots
        if not value and path:
            return read_file(self._resolver.resolve(path, at.location), self._limits)
        return None if value is None else image_bytes(value if isinstance(value, bytes) else str(value))


@contextmanager
def as_photo_error() -> Iterator[None]:
    """Turn the errors of reading a file into a PhotoError with the right status."""
    try:
        yield
    except PhotoError:
        raise
    except (OSError, ValueError) as error:
        raise PhotoError(Status.UNREADABLE, getattr(error, "strerror", None) or str(error)) from error
