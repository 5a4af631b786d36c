"""What tar and zip archives have in common."""

from typing import NamedTuple

from qa_udfs.imaging.status import Status

Failure = tuple[Status, str]
LINK_FAILURE = Status.UNREADABLE, "a link, not a file, in the shard"


class Member(NamedTuple):
    name: str
    offset: int  # of the bytes in a tar, of the header in a zip
    length: int
    start: int = 0  # of the header in a tar
    packed: tuple[int, int, int] | None = None  # in a zip: the method, the packed length and the checksum
    head: bytes = b""  # the first bytes, where the name leaves doubt about what it is
    failure: Failure | None = None

    @property
    def base_name(self) -> str:
        return self.name.rpartition("/")[2]
