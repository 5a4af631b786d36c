"""The files inside a tar or a zip, and the samples that they make up."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from qa_udfs.imaging.status import PhotoError, Status
from qa_udfs.inputs.address import Address, Failure
from qa_udfs.inputs.attachments.sidecars import SampleFiles, group_samples, sample_key
from qa_udfs.inputs.file_kinds import base_of

LINK_FAILURE = Status.UNREADABLE, "a link, not a file, in the shard"
Read = Callable[[Address], bytes | None]  # it may raise PhotoError


class Member(NamedTuple):
    name: str
    offset: int  # of the bytes in a tar, of the header in a zip
    length: int
    start: int = 0  # of the header in a tar
    packed: list[int] | None = None  # as in an Address
    head: bytes = b""  # in a tar, all of a small JSON file, or the first bytes of one whose name leaves doubt
    failure: Failure | None = None

    @property
    def base_name(self) -> str:
        return base_of(self.name)

    def address(self, archive: Address) -> Address:
        """Its address, given that of the whole archive."""
        if self.failure:
            return archive.failed(self.failure)
        return archive._replace(offset=self.offset, length=self.length, packed=self.packed)


def members_by_key(members: Iterable[Member]) -> Iterator[tuple[str, dict[str, Member]]]:
    """Each key with the members that share it, by base name, whether or not they are adjacent."""
    unfinished: dict[str, dict[str, Member]] = defaultdict(dict)
    for member in members:
        key = sample_key(member.name)
        if member.base_name in unfinished[key]:  # shards that were concatenated may use a key again
            yield key, unfinished.pop(key)
        unfinished[key][member.base_name] = member
    yield from unfinished.items()


def samples_among(members: dict[str, Member], archive: Address, read: Read) -> dict[str, SampleFiles]:
    """The images among `members` that share a key, each with its sample. Only odd names in a zip need `read`."""

    def head(name: str) -> bytes:
        with suppress(PhotoError):
            if members[name].packed:
                return read(members[name].address(archive)) or b""
        return members[name].head

    return group_samples(members, head, shard=not next(iter(members.values())).packed)
