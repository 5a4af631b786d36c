"""From a path or an id in a list or a table to the address of its image, which may lie below `--root`."""

import re
from collections import defaultdict
from functools import cached_property, lru_cache
from operator import methodcaller

from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.archive.index import FAILED, archive_index
from qa_udfs.inputs.file_kinds import FileKind, extension, kind_by_name
from qa_udfs.inputs.folder.listing import Entry, walk_folder
from qa_udfs.inputs.folder.skipping import DEFAULT_SKIPS, SkipRules
from qa_udfs.inputs.image_values import is_encoded
from qa_udfs.inputs.lists.resolving import PathResolver, unicode_spellings
from qa_udfs.storage.locations import CatalogName, Location

# Captures the archive in shard.tar#member. It is valid in both Python and Java.
ARCHIVE_PATTERN = r"(?is)^(.*?\.(?:tar|tar\.gz|tgz|zip))#"
_ARCHIVES_KEPT = 2
# These are tried before the folder is listed. A JPEG comes first, since a PNG of the same name is often its mask.
_USUAL_EXTENSIONS = ("jpg", "jpeg", "png")


class PathLocator:
    """Give it the paths into one archive together, since it keeps only the last archives' indexes."""

    def __init__(
        self,
        root: str | None,
        cache: Location | None = None,
        *,
        under: str | None = None,
        skips: SkipRules = DEFAULT_SKIPS,
    ) -> None:
        """`root` is the folder of a table of several files, and `under` the one that `--root` names."""
        self._under, self._folder = under, RootFolder(under, skips) if under else None
        self._resolver, self._cache = PathResolver(root), cache and cache / "listed"
        self._members = lru_cache(_ARCHIVES_KEPT)(self._index)
        self._archive_stamp = lru_cache(1024)(methodcaller("stamp"))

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
        is_absolute = path.startswith(("/", "~/", "file:")) or not Location(path).is_local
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
            self._resolver.resolve(each, None).stamp()[0] is not None
            for each in (path, *(archive.groups() if archive else ()))
        )

    def _as_scored(self, at: Address, path: str) -> Address | None:
        """The stored address, brought up to date. An absolute path wins over it, since the user may have edited it."""
        if at.is_in_table or (at.is_in_archive and self._archive_stamp(at.location) == (at.size, at.modified)):
            return at
        if path.startswith(("/", "file:")) or not Location(path).is_local:
            return None
        if not at.file:
            reason = "its bytes are in a catalog table; give that as INPUT, or select with --with-bytes"
            return Address().failed((Status.UNREADABLE, reason)) if at.sha256 else None
        match = re.match(ARCHIVE_PATTERN, path)
        return (
            self._member(at.location, path[match.end() :]) if match and at.is_in_archive else _whole_file(at.location)
        )

    def _member(self, archive: Location, name: str) -> Address:
        members = self._members(archive)
        missing = Address(archive).failed((Status.UNREADABLE, "the archive has no such photo"))
        return members.get(name) or members.get(None, missing)

    def _index(self, archive: Location) -> dict[str | None, Address]:
        """Each member's address by its name, and under None the failure that stopped the listing."""
        entry, members = Entry(FileKind.ARCHIVE, archive, *archive.stamp()), dict[str | None, Address]()
        for record in archive_index(entry, SkipRules(include_hidden=True), self._cache).to_pylist():
            if record["path"]:
                name = None if record["role"] == FAILED else record["path"][len(archive) + 1 :]
                members.setdefault(name, Address.from_record(record))
        return members


def _whole_file(location: Location) -> Address:
    size, modified = location.stamp()
    return Address(location) if size is None else Address(location, size, modified)


def find_root(root: str, listed_in: Location) -> Location:
    """The location that `--root` means. A relative one may start from the current folder, or from the list's."""
    may_lie_beside = Location(root).is_local and not root.startswith("/") and not isinstance(listed_in, CatalogName)
    for each in map(Location.parse, [root, listed_in.parent / root, listed_in / root] if may_lie_beside else [root]):
        if each.exists() and (each.is_folder() or kind_by_name(each) is FileKind.ARCHIVE):
            return each
    raise InputError(f"--root: there is no folder {root}")


class RootFolder:
    """It may be an archive too. It is listed only if an image is not where its path or id says at once."""

    def __init__(self, root: str, skips: SkipRules = DEFAULT_SKIPS) -> None:
        """The search for an id passes over what `skips` rules out."""
        self._root, self._skips = Location(root), skips
        self._is_archive = kind_by_name(root) is FileKind.ARCHIVE and not self._root.is_folder()

    def find(self, path: str) -> list[str]:
        """The images that `path` may mean: one, or none, or several if it is ambiguous."""
        path = re.sub(r"^(\./|/)+", "", path.replace("\\", "/"))
        endings = ("", *(f".{each}" for each in _USUAL_EXTENSIONS))
        for file in () if self._is_archive else (self._root / (path + ending) for ending in endings):
            if file.stamp()[0] is not None and not (file.is_local and file.is_folder()):
                return [file]
        # The path may start with the root's own name, or with folders of the machine that the list was made on.
        own = re.sub(r"\..*", "", self._root.name)
        for end in (path, path.rpartition(f"{own}/")[2]):
            for spelling in unicode_spellings(end):
                if found := self._by_end.get(spelling):
                    only_extensions_differ = len({each.rpartition(".")[0] for each in found}) == 1
                    return [min(found, key=lambda each: extension(each) == "png")] if only_extensions_differ else found
        return []

    @cached_property
    def _by_end(self) -> dict[str, list[str]]:
        """Each image under every end of its path, with its extension and without."""
        if self._is_archive:
            records = archive_index(Entry(FileKind.ARCHIVE, self._root, *self._root.stamp()), self._skips).to_pylist()
            images = [each["path"] for each in records if each["role"] is None]
        else:
            entries = walk_folder(self._root, skips=self._skips)
            images = [each.location for each in entries if each.kind is FileKind.PHOTO]
        by_end = defaultdict(list)
        for image in sorted(images):
            parts = image[len(self._root) + 1 :].split("/")
            for end in ("/".join(parts[start:]) for start in range(len(parts))):
                for key in {end, end.rpartition(".")[0] or end}:
                    by_end[key].append(image)
        return by_end
