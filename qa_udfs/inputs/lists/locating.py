"""From a path in a list or a table to the address of its photo."""

import json
import re
from functools import lru_cache
from typing import Any

from qa_udfs.imaging.status import Status
from qa_udfs.inputs.archive.index import ADDRESS_SCHEMA, FAILED, archive_index
from qa_udfs.inputs.base64_images import is_encoded
from qa_udfs.inputs.file_kinds import FileKind
from qa_udfs.inputs.folder.listing import Entry, stamp
from qa_udfs.inputs.folder.skipping import SkipRules
from qa_udfs.inputs.lists.resolving import PathResolver
from qa_udfs.storage.locations import is_local

Address = dict[str, Any]

# The archive in shard.tar#member, for Python's and Java's regular expressions.
ARCHIVE_PATTERN = r"(?is)^(.*?\.(?:tar|tar\.gz|tgz|zip))#"
_ARCHIVES_KEPT = 2


class PathLocator:
    """Paths into one archive should come together: its index is kept only while they do."""

    def __init__(self, root: str | None, keep: str | None = None) -> None:
        self._resolver, self._keep = PathResolver(root), keep and f"{keep}/listed"
        self._members = lru_cache(_ARCHIVES_KEPT)(self._index)
        self._archive_stamp = lru_cache(1024)(stamp)

    def locate(self, path: str | None, listed_in: str | None, scored_at: str | None = None) -> Address:
        """`scored_at` is the row's address, in what `select` writes."""
        try:
            at = json.loads(scored_at or "{}")
        except ValueError:
            at = {}
        if isinstance(at, dict) and at and (found := self._as_scored(at, path or "")):
            return found
        if not path:
            return {}
        if is_encoded(path):
            return {"file": path}
        found = _file(self._resolver.resolve(path, listed_in))
        if "size" not in found and (match := re.match(ARCHIVE_PATTERN, path)):
            return self._member(self._resolver.resolve(match[1], listed_in), path[match.end() :])
        return found

    def _as_scored(self, at: Address, path: str) -> Address | None:
        """None where `path` says more: it names the file, which may have been moved and the path mended."""
        file = at.get("file")
        if "row" in at:
            return at
        if file and "offset" in at and self._archive_stamp(file) == (at.get("size"), at.get("modified")):
            return at
        if path.startswith(("/", "file:")) or not is_local(path):
            return None
        if not file:
            reason = "its bytes are in a catalog table; give that as INPUT, or select with --with-bytes"
            return {"status": Status.UNREADABLE.value, "error": reason} if "sha256" in at else None
        match = re.match(ARCHIVE_PATTERN, path)
        return self._member(file, path[match.end() :]) if match and "offset" in at else _file(file)

    def _member(self, archive: str, name: str) -> Address:
        members = self._members(archive)
        missing = {"file": archive, "status": Status.UNREADABLE.value, "error": "the archive has no such photo"}
        return members.get(name) or members.get(None, missing)

    def _index(self, archive: str) -> dict[str | None, Address]:
        """Addresses by name, and under None what stopped the reading."""
        entry, members = Entry(FileKind.ARCHIVE, archive, *stamp(archive)), dict[str | None, Address]()
        for record in archive_index(entry, SkipRules(include_hidden=True), self._keep).to_pylist():
            if record["path"]:
                name = None if record["role"] == FAILED else record["path"][len(archive) + 1 :]
                at = {field: record[field] for field in ADDRESS_SCHEMA.names if record[field] is not None}
                members.setdefault(name, at)
        return members


def _file(location: str) -> Address:
    size, modified = stamp(location)
    return {"file": location} if size is None else {"file": location, "size": size, "modified": modified}
