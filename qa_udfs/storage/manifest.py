"""The list of the files that an export wrote into a folder, by which it knows them from a user's."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from qa_udfs.errors import OutputError
from qa_udfs.storage.locations import Location
from qa_udfs.storage.ownership import OwnFiles, StoredFile, stored_file

MANIFEST = ".qa-udfs"
IMAGE, SIDECAR, METADATA = "image", "sidecar", "metadata"  # the roles of files. A row has one IMAGE
_VERSION = 1
_START = b'{"qa_udfs_manifest": '
HEADER = _START + b'%d, "fields": ["name", "size", "sha256", "role"]}\n' % _VERSION


class ListedFile(NamedTuple):
    """A line of a manifest, after its HEADER."""

    name: str
    size: int
    sha256: str
    role: str


def encode_lines(listed: Iterable[ListedFile]) -> bytes:
    return "".join(f"{json.dumps(each, ensure_ascii=False)}\n" for each in listed).encode()


def read_lines(location: Location) -> Iterator[ListedFile]:
    """The files that a manifest, or a part of one, lists. A damaged line lists none."""
    with location.open_ranged() as file:
        for line in file:
            with suppress(ValueError, TypeError):
                yield ListedFile(*json.loads(line))


def sha256_of(location: Location) -> str:
    digest = hashlib.sha256()
    with location.open_ranged() as file:
        while block := file.read(2**20):
            digest.update(block)
    return digest.hexdigest()


def listed_files(folder: Location) -> OwnFiles | None:
    """The files that the folder's manifest lists, or None if it is the bare marker of version 0.2.

    The test raises for a file that has been edited since, because the edit is the user's work.
    """
    location = folder / MANIFEST
    head = location.read(len(HEADER))  # one that cannot be read must not pass for a bare marker
    if not head.startswith(_START):
        return None
    if head != HEADER:
        raise OutputError(f"{folder} is an export of a later version; upgrade qa-udfs to replace it")
    manifest, listed = stored_file(folder, MANIFEST), {each.name: each[1:3] for each in read_lines(location)}

    def is_own(file: StoredFile) -> bool:
        if file.name not in listed or file.is_link:
            return file.name in listed or file.name == MANIFEST
        # The manifest is written and moved last, so an older file needs no reading.
        is_older = file.modified < manifest.modified and file.changed < manifest.changed
        size, sha256 = listed[file.name]
        if file.size != size or not (is_older or sha256_of(folder / file.name) == sha256):
            raise OutputError(
                f"{folder}/{file.name} has been changed since it was exported; move it away, or choose another place"
            )
        return True

    return is_own
