"""Open and list tar shards."""

import gzip
import os
import tarfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import BinaryIO, cast

from qa_udfs.imaging.formats import SNIFF_BYTES
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.archive.members import LINK_FAILURE, Failure, Member
from qa_udfs.inputs.file_kinds import FileKind, extension, is_image_name, kind_by_name
from qa_udfs.inputs.folder.sidecars import name_prefix
from qa_udfs.storage.ranges import open_ranged


def split_member_name(name: str) -> tuple[str, str]:
    """WebDataset's key and extension: the name splits at the first dot of its last part."""
    folder, slash, base = name.rpartition("/")
    return folder + slash + name_prefix(base), base[len(name_prefix(base)) + 1 :]


def open_tar(location: str) -> BinaryIO:
    """A tar shard, seekable whether or not it is gzipped."""
    file = open_ranged(location)
    packed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    return cast(BinaryIO, gzip.GzipFile(fileobj=file)) if packed else file


def list_tar(location: str) -> tuple[list[Member], Failure | None]:
    """Its members, as far as it can be read, and what stopped the reading."""
    members: list[Member] = []
    try:
        with open_tar(location) as file, tarfile.open(fileobj=file, mode="r:") as shard:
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


def first_names(location: str, count: int = 100) -> list[str]:
    names = []
    with suppress(tarfile.TarError, EOFError, zlib.error, OSError), open_tar(location) as file:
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
        head = b""
        if in_doubt and each.isreg():  # now, since gzip cannot come back for it
            file.seek(each.offset_data)
            head = file.read(min(each.size, SNIFF_BYTES))
        yield Member(
            name, each.offset_data, each.size, each.offset, head=head, failure=None if each.isreg() else LINK_FAILURE
        )
