"""List tar archives, gzipped or not."""

import os
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import BinaryIO

from qa_udfs.imaging.formats import SNIFF_BYTES
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import Failure
from qa_udfs.inputs.archive.members import LINK_FAILURE, Member
from qa_udfs.inputs.file_kinds import FileKind, extension, is_image_name, kind_by_name
from qa_udfs.storage.locations import Location
from qa_udfs.storage.seekable_gzip import open_unzipped

LARGEST_RECORD = 2**16  # bytes; a larger JSON file holds annotations, and no values to filter on


def list_tar(location: Location) -> tuple[list[Member], Failure | None]:
    """The members of a tar, as far as it can be read, and the failure that stopped the reading, if any."""
    members: list[Member] = []
    try:
        with open_unzipped(location) as file, tarfile.open(fileobj=file, mode="r:") as shard:
            for member in _members(shard, file):
                members.append(member)
            # tarfile stops quietly at a damaged or missing header; a whole shard has zeros there.
            file.seek(shard.offset)
            if file.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
                raise tarfile.ReadError("it is cut short or has a bad header")
    except (tarfile.TarError, EOFError, zlib.error) as error:
        return members, (Status.CORRUPT, f"the shard is damaged after {len(members)} members: {error}")
    except (OSError, ValueError) as error:
        return members, (Status.UNREADABLE, f"cannot read the shard: {getattr(error, 'strerror', None) or error}")
    return members, None


def first_names(location: Location, count: int = 100) -> list[str]:
    """The names of the first `count` members of a tar, or of as many as can be read."""
    names = []
    with suppress(tarfile.TarError, EOFError, zlib.error, OSError), open_unzipped(location) as file:
        for member in islice(tarfile.TarFile(fileobj=file), count):
            names.append(member.name)
    return names


def members_between(file: BinaryIO, start: int, end: int) -> Iterator[Member]:
    """The members of an open shard from the header at `start`, up to the one that ends at `end`."""
    file.seek(start)
    with tarfile.open(fileobj=file, mode="r:") as shard:
        for member in _members(shard, file):
            yield member
            if member.offset + member.length >= end:
                return


def _members(shard: tarfile.TarFile, file: BinaryIO) -> Iterator[Member]:
    for each in shard:
        if each.isdir():
            continue
        name = os.fsencode(each.name).decode(errors="backslashreplace")
        in_doubt = extension(name) == "png" or (not is_image_name(name) and kind_by_name(name) is FileKind.PHOTO)
        is_record = extension(name) == "json" and each.size <= LARGEST_RECORD
        head = b""
        if (in_doubt or is_record) and each.isreg():  # now, since gzip cannot come back for it
            file.seek(each.offset_data)
            head = file.read(each.size if is_record else min(each.size, SNIFF_BYTES))
        yield Member(
            name, each.offset_data, each.size, each.offset, head=head, failure=None if each.isreg() else LINK_FAILURE
        )
