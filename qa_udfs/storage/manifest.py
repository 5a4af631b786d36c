"""The list of the files that an export wrote into a folder, by which it knows them from a user's."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from qa_udfs.errors import OutputError
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.storage.ownership import OwnFiles, StoredFile

MANIFEST = ".qa-udfs"
IMAGE, SIDECAR, METADATA = "image", "sidecar", "metadata"  # the roles of files. A row has one IMAGE
_VERSION = 1
_HASHES_KEPT = 2**19
_START = b'{"qa_udfs_manifest": '
HEADER = _START + b'%d, "fields": ["name", "size", "sha256", "role"]}\n' % _VERSION


class ListedFile(NamedTuple):
    """A line of a manifest, after its HEADER."""

    name: str
    size: int
    sha256: str
    role: str
    source: str = ""  # of a link, the path of the file that it was made from


def encode_lines(listed: Iterable[ListedFile]) -> bytes:
    return "".join(
        f"{json.dumps(each if each.source else each[:-1], ensure_ascii=False)}\n" for each in listed
    ).encode()


def encode_recipe(recipe: Mapping[str, Any]) -> bytes:
    """The line after the HEADER. It names no file, so every version that reads manifests passes over it."""
    return f"{json.dumps(recipe)}\n".encode()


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
    listed = {each.name: each for each in read_lines(location)}

    def is_own(file: StoredFile) -> bool:
        if not (line := listed.get(file.name)):
            return file.name == MANIFEST
        if file.is_link and _is_link_to_source(folder / file.name, line.source):
            return True
        # No time shows that a file is unchanged, since a copy of the folder has times of its own.
        if file.size != line.size or _sha256_once(folder, file) != line.sha256:
            raise OutputError(
                f"{folder}/{file.name} has been changed since it was exported; move it away, or choose another place"
            )
        return True

    return is_own


def _is_link_to_source(location: Location, source: str) -> bool:
    """Whether deleting it loses nothing. Any other hard link may be one of a copy that is edited along with it."""
    with suppress(OSError):
        return location.is_link() or (bool(source) and LocalPath(location).path.samefile(LocalPath(source).path))
    return False


@lru_cache(_HASHES_KEPT)
def _sha256_once(folder: Location, file: StoredFile) -> str:
    """A run asks before its work and after it. The size and times in `file` tell whether it changed in between."""
    return sha256_of(folder / file.name)
