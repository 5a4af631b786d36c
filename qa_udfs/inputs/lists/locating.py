"""From a path in a list or a table to the address of its image."""

import re
from functools import lru_cache

from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.archive.index import FAILED, archive_index
from qa_udfs.inputs.base64_images import is_encoded
from qa_udfs.inputs.file_kinds import FileKind
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.folder.skipping import SkipRules
from qa_udfs.inputs.lists.resolving import PathResolver
from qa_udfs.inputs.lists.root import RootFolder
from qa_udfs.storage.locations import is_local
from qa_udfs.storage.lookup import file_stamp

# Captures the archive in shard.tar#member. It is valid in both Python and Java.
ARCHIVE_PATTERN = r"(?is)^(.*?\.(?:tar|tar\.gz|tgz|zip))#"
_ARCHIVES_KEPT = 2


class PathLocator:
    """Give it the paths into one archive together, since it keeps only the last archives' indexes."""

    def __init__(self, root: str | None, cache: str | None = None, *, under: str | None = None) -> None:
        """`root` is the folder of a table of several files, and `under` the one that `--root` names."""
        self._under, self._folder = under, under and RootFolder(under)
        self._resolver, self._cache = PathResolver(root), cache and f"{cache}/listed"
        self._members = lru_cache(_ARCHIVES_KEPT)(self._index)
        self._archive_stamp = lru_cache(1024)(file_stamp)

    def locate(self, path: str | None, listed_in: str | None, scored_at: str | None = None) -> Address:
        """The address of `path`. `scored_at` is the stored address, if the row is one that `select` wrote."""
        try:
            stored = Address.from_json(scored_at or "{}")
        except ValueError:
            stored = Address()
        if found := self._as_scored(stored, path or ""):
            return found
        if not path or is_encoded(path):
            return Address(path or None)
        is_absolute = path.startswith(("/", "~/", "file:")) or not is_local(path)
        if self._folder and not (is_absolute and self._is_there(path)):
            if len(meant := self._folder.find(path)) > 1:
                reason = f"several images under --root have this name, such as {meant[0]} and {meant[1]}"
                return Address().failed((Status.UNREADABLE, reason))
            path = meant[0] if meant else path if is_absolute else f"{self._under}/{path}"
        found = _whole_file(self._resolver.resolve(path, listed_in))
        if found.size is None and (match := re.match(ARCHIVE_PATTERN, path)):
            return self._member(self._resolver.resolve(match[1], listed_in), path[match.end() :])
        return found

    def _is_there(self, path: str) -> bool:
        archive = re.match(ARCHIVE_PATTERN, path)
        return any(
            file_stamp(self._resolver.resolve(each, None))[0] is not None
            for each in (path, *(archive.groups() if archive else ()))
        )

    def _as_scored(self, at: Address, path: str) -> Address | None:
        """The stored address, brought up to date. An absolute path wins over it, since the user may have edited it."""
        if at.is_in_table or (at.is_in_archive and self._archive_stamp(at.location) == (at.size, at.modified)):
            return at
        if path.startswith(("/", "file:")) or not is_local(path):
            return None
        if not at.file:
            reason = "its bytes are in a catalog table; give that as INPUT, or select with --with-bytes"
            return Address().failed((Status.UNREADABLE, reason)) if at.sha256 else None
        match = re.match(ARCHIVE_PATTERN, path)
        return self._member(at.file, path[match.end() :]) if match and at.is_in_archive else _whole_file(at.file)

    def _member(self, archive: str, name: str) -> Address:
        members = self._members(archive)
        missing = Address(archive).failed((Status.UNREADABLE, "the archive has no such photo"))
        return members.get(name) or members.get(None, missing)

    def _index(self, archive: str) -> dict[str | None, Address]:
        """Each member's address by its name, and under None the failure that stopped the listing."""
        entry, members = Entry(FileKind.ARCHIVE, archive, *file_stamp(archive)), dict[str | None, Address]()
        for record in archive_index(entry, SkipRules(include_hidden=True), self._cache).to_pylist():
            if record["path"]:
                name = None if record["role"] == FAILED else record["path"][len(archive) + 1 :]
                members.setdefault(name, Address.from_record(record))
        return members


def _whole_file(location: str) -> Address:
    size, modified = file_stamp(location)
    return Address(location) if size is None else Address(location, size, modified)
