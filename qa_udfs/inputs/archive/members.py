"""A file inside a tar or a zip."""

from typing import NamedTuple

from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import Address, Failure
from qa_udfs.inputs.file_kinds import base_of

LINK_FAILURE = Status.UNREADABLE, "a link, not a file, in the shard"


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
