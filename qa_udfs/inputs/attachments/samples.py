"""Find an image's sample from its address: the captions, labels and masks that an export must take along."""

import io
import json
import tarfile
from bisect import bisect_left
from functools import lru_cache
from typing import Any, NamedTuple

from qa_udfs.imaging.formats import SNIFF_BYTES
from qa_udfs.imaging.status import PhotoError, Status
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.archive.members import Member, members_by_key, samples_among
from qa_udfs.inputs.archive.tar import members_between
from qa_udfs.inputs.archive.zip import list_zip
from qa_udfs.inputs.attachments.sidecars import SampleFiles, group_samples, name_prefix
from qa_udfs.inputs.file_kinds import METADATA_NAMES, is_image_name, stem_of
from qa_udfs.inputs.reader import Reader, as_photo_error
from qa_udfs.storage.locations import Location

_LARGEST_SPAN = 64 * 2**20  # of a sample that is read in one piece
_GROUPS_KEPT = 8


class Companion(NamedTuple):
    """A file that belongs to an image."""

    name: str  # a sidecar's base name, or any other file's name in a folder export
    ending: str  # what follows the sample's key; no two sidecars of a sample have the same
    address: Address  # empty for a file that a column names, and that cannot be exported
    named_as: str | None = None  # the value in the image's row that names it

    def to_json(self) -> str:
        return json.dumps(self)

    @classmethod
    def from_list(cls, values: list[Any]) -> "Companion":
        """The inverse of `to_json`, once the JSON is parsed."""
        name, ending, address, named_as = values
        return cls(name, ending, Address(*address), named_as)


class ImageSample(NamedTuple):
    """An image and the files that belong to it."""

    key: str  # the base name that the sample's files share
    ending: str  # the image's own
    companions: list[Companion]
    views: list[Companion]  # the sample's other images, which have rows too
    is_companion: bool  # whether the row is another image's mask, as tables of version 0.1 have them

    def to_json(self) -> str:
        return json.dumps(self)

    @classmethod
    def from_json(cls, text: str) -> "ImageSample":
        key, ending, *files, is_companion = json.loads(text)
        companions, views = (list(map(Companion.from_list, some)) for some in files)
        return cls(key, ending, companions, views, is_companion)


class _RelatedFiles:
    """The files of a folder or an archive that share a name prefix, grouped into samples."""

    def __init__(self, samples: dict[str, SampleFiles], addresses: dict[str, Address]) -> None:
        self._samples = samples
        self._usable = {name: at for name, at in addresses.items() if not at.status and name not in METADATA_NAMES}
        self._companion_names = {name for each in samples.values() for name in each.companions.values()}

    def sample_of(self, name: str) -> ImageSample:
        sample = self._samples.get(name) or SampleFiles(stem_of(name))
        companions, views = (
            [Companion(each, ending, self._usable[each]) for ending, each in names.items() if each in self._usable]
            for names in (sample.companions, sample.views)
        )
        is_mask = name in self._companion_names and is_image_name(name)
        return ImageSample(sample.key, name[len(sample.key) + 1 :], companions, views, is_mask)


class SampleFinder:
    """Remembers the last folder and the last archive, so that finding addresses in ascending order is cheap."""

    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._names_in = lru_cache(1)(_sorted_names)
        self._related_in = lru_cache(_GROUPS_KEPT)(self._related_files)
        self._listed: object = None  # the archive, or the part of it, that the next two describe
        self._members: dict[int, tuple[str, dict[str, Member]]] = {}  # by offset: the name, and all with its key
        self._grouped: dict[int, _RelatedFiles] = {}  # by the id of those members

    def find(self, at: Address) -> ImageSample | None:
        """The sample, or None for an image in a table. Raises PhotoError if its folder or archive cannot be read."""
        if at.status or at.is_in_table or at.file is None:
            return None
        with as_photo_error():
            if at.offset is not None:
                return self._of_member(at, at.offset)
            folder, _, name = Location.parse(at.file).decoded.rpartition("/")
            return self._related_in(folder, name_prefix(name)).sample_of(name)

    def _related_files(self, folder: str, prefix: str) -> _RelatedFiles:
        names = self._names_in(folder)
        first, end = (bisect_left(names, prefix + mark) for mark in "./")  # a slash sorts just after a dot
        related = sorted(name[:-1] for name in names[first:end])
        addresses = {name: Address(Location.of_path(f"{folder}/{name}")) for name in related}
        samples = group_samples(addresses, lambda name: addresses[name].location.head(SNIFF_BYTES))
        return _RelatedFiles(samples, addresses)

    def _of_member(self, at: Address, offset: int) -> ImageSample:
        if self._listed != (at.container, at.sample):
            groups = members_by_key(self._list_members(at))
            self._members = {member.offset: (name, group) for _, group in groups for name, member in group.items()}
            self._listed, self._grouped = (at.container, at.sample), {}
        if offset not in self._members:
            raise PhotoError(Status.UNREADABLE, "the archive has changed since it was listed")
        name, group = self._members[offset]
        if id(group) not in self._grouped:
            addresses = {each: member.address(at.container) for each, member in group.items()}
            samples = samples_among(group, at.container, self._reader.read_at)
            self._grouped[id(group)] = _RelatedFiles(samples, addresses)
        return self._grouped[id(group)].sample_of(name)

    def _list_members(self, at: Address) -> list[Member]:
        """All the members of a zip, or those of the image's sample in a tar."""
        if at.packed:
            members, failure = list_zip(at.location)
            if failure:
                raise PhotoError(*failure)
            return members
        members, bounds = [], at.sample or []
        try:
            for start, end in zip(bounds[::2], bounds[1::2], strict=True):
                if end - start > _LARGEST_SPAN:
                    members += members_between(self._reader.archive(at), start, end)
                    continue
                span = io.BytesIO(self._reader.read_span(at, start, end - start))
                found = members_between(span, 0, end - start)
                members += (each._replace(offset=each.offset + start, start=each.start + start) for each in found)
        except tarfile.TarError as error:
            raise PhotoError(Status.UNREADABLE, f"the shard has changed since it was listed: {error}") from error
        return members


def _sorted_names(folder: str) -> list[str]:
    """One list, since a folder may hold millions of files. With a dot after each name, those of one prefix adjoin."""
    return sorted(f"{name}." for name in Location.of_path(folder).file_names())
