"""From a row's address to its whole sample: the photo's name below INPUT, and the files that go with it."""

import io
import os
import tarfile
from collections import defaultdict
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

from qa_udfs.imaging.formats import SNIFF_BYTES
from qa_udfs.imaging.status import PhotoError, Status
from qa_udfs.inputs.archive.index import groups_of, member_address, members_by_prefix
from qa_udfs.inputs.archive.members import Member
from qa_udfs.inputs.archive.tar import members_between
from qa_udfs.inputs.archive.zip import list_zip
from qa_udfs.inputs.file_kinds import METADATA_NAMES, is_image_name
from qa_udfs.inputs.folder.listing import file_names
from qa_udfs.inputs.folder.sidecars import SampleFiles, group_samples, name_prefix
from qa_udfs.inputs.reader import Reader, as_photo_error
from qa_udfs.storage.locations import absolute, from_local, is_local, local_path
from qa_udfs.storage.ranges import read_head

_LARGEST_SPAN = 64 * 2**20  # of a sample that is read in one piece
_FOLDERS_KEPT = 8


@dataclass(frozen=True)
class Companion:
    name: str
    ending: str  # after the sample's key; no two of a sample have the same
    location: str | None  # None in an archive
    read: Callable[[], bytes]  # raises PhotoError


@dataclass(frozen=True)
class Sample:
    relative: str | None = None  # as the input spells it, so unfit to write to; None for bytes in a table
    key: str = ""  # the base name that the sample's files share
    ending: str = ""  # the photo's own
    companions: list[Companion] = field(default_factory=list)
    views: list[Companion] = field(default_factory=list)  # the sample's other photos, which have rows too
    is_companion: bool = False  # the row is another photo's mask, as tables of version 0.1 have them


class SampleFinder:
    """Remembers the last folders and archives, so that ascending addresses are cheap."""

    def __init__(self, reader: Reader, origin: str | None) -> None:
        """`origin` is the INPUT that was scored."""
        self._reader, self._origin = reader, origin
        self._in_folder = lru_cache(_FOLDERS_KEPT)(_folder_families)
        self._folder_groups = lru_cache(_FOLDERS_KEPT)(self._group_files)
        self._archive: tuple[object, _Listed] | None = None

    def find(self, at: dict[str, Any], path: str = "") -> Sample:
        """Raises PhotoError if the photo's folder or archive cannot be read."""
        if "row" in at or "file" not in at or "status" in at:
            return Sample()
        with as_photo_error():
            return self._of_member(at, path) if "offset" in at else self._of_file(absolute(at["file"]))

    def _of_file(self, location: str) -> Sample:
        folder, _, name = _plain(location).rpartition("/")

        def companion(ending: str, name: str) -> Companion:
            file = from_local(f"{folder}/{name}")
            return Companion(name, ending, file, partial(self._read, {"file": file}, {}))

        groups, members = self._folder_groups(folder, name_prefix(name))
        return _sample(self._relative(f"{folder}/{name}"), name, groups, members, companion)

    def _group_files(self, folder: str, key: str) -> tuple[dict[str, SampleFiles], set[str]]:
        names = self._in_folder(folder).get(key, [])
        groups = group_samples(names, lambda name: read_head(from_local(f"{folder}/{name}"), SNIFF_BYTES))
        return groups, _companion_names(groups)

    def _relative(self, file: str) -> str:
        """Below INPUT if it is a folder, or else below the folder of the list or table, or the one above that."""
        base = _plain(self._origin) if self._origin else ""
        for _ in range(3):
            if base and file.startswith(f"{base}/"):
                return file[len(base) + 1 :]
            base = base.rpartition("/")[0]
        return file.rpartition("/")[2]

    def _of_member(self, at: dict[str, Any], path: str) -> Sample:
        stamp: dict[str, Any] = {name: at[name] for name in ("file", "size", "modified") if name in at}
        identity = stamp, at.get("sample")
        if self._archive is None or self._archive[0] != identity:
            self._archive = identity, _Listed(self._members(at), partial(self._read, stamp))
        if (found := self._archive[1].at(at["offset"])) is None:
            raise PhotoError(Status.UNREADABLE, f"the archive has changed since {path or 'it'} was listed")
        member, members, groups, companions = found

        def companion(ending: str, name: str) -> Companion:
            return Companion(name, ending, None, partial(self._read, stamp, member_address(members[name])))

        links = {name for name, each in members.items() if each.failure}
        return _sample(member.name, member.base_name, groups, companions, companion, without=links)

    def _members(self, at: dict[str, Any]) -> list[Member]:
        if "packed" in at:
            members, failure = list_zip(at["file"])
            if failure:
                raise PhotoError(*failure)
            return members
        members = []
        try:
            for start, end in zip(at["sample"][::2], at["sample"][1::2], strict=True):
                if end - start > _LARGEST_SPAN:
                    members += members_between(self._reader.archive(at), start, end)
                    continue
                span = io.BytesIO(self._reader.read_span(at, start, end - start))
                found = members_between(span, 0, end - start)
                members += (each._replace(offset=each.offset + start, start=each.start + start) for each in found)
        except tarfile.TarError as error:
            raise PhotoError(Status.UNREADABLE, f"the shard has changed since it was listed: {error}") from error
        return members

    def _read(self, stamp: dict[str, Any], address: dict[str, Any]) -> bytes:
        return self._reader.read_at(stamp | address) or b""


class _Listed:
    """Members of an archive by offset. A family is grouped when it is first asked for."""

    def __init__(self, members: list[Member], read: Callable[[dict[str, Any]], bytes]) -> None:
        self._read = read
        self._families = {
            member.offset: (member, each) for each in members_by_prefix(members) for member in each.values()
        }
        self._grouped: dict[int, tuple[dict[str, SampleFiles], set[str]]] = {}

    def at(self, offset: int) -> tuple[Member, dict[str, Member], dict[str, SampleFiles], set[str]] | None:
        if offset not in self._families:
            return None
        member, members = self._families[offset]
        if id(members) not in self._grouped:
            groups = groups_of(members, self._read)
            self._grouped[id(members)] = groups, _companion_names(groups)
        return member, members, *self._grouped[id(members)]


def _sample(
    relative: str,
    name: str,
    groups: dict[str, SampleFiles],
    companion_names: set[str],
    companion: Callable[[str, str], Companion],
    without: Container[str] = (),
) -> Sample:
    group = groups.get(name) or SampleFiles(name.rpartition(".")[0] or name)
    companions, views = (
        [
            companion(ending, each)
            for ending, each in files.items()
            if each not in without and each not in METADATA_NAMES
        ]
        for files in (group.companions, group.views)
    )
    is_mask = name in companion_names and is_image_name(name)
    return Sample(relative, group.key, name[len(group.key) + 1 :], companions, views, is_mask)


def _companion_names(groups: dict[str, SampleFiles]) -> set[str]:
    return {name for group in groups.values() for name in group.companions.values()}


def _folder_families(folder: str) -> dict[str, list[str]]:
    names = defaultdict(list)
    for name in sorted(file_names(from_local(folder))):
        names[name_prefix(name)].append(name)
    return names


def _plain(location: str) -> str:
    return os.fspath(local_path(location)) if is_local(location) else location
