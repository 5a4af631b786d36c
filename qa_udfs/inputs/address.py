"""Where an image's bytes lie."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple, get_args, get_type_hints
from urllib.parse import quote, unquote

from qa_udfs.imaging.status import Status
from qa_udfs.storage.locations import Location

SOURCE = "_source"  # the column in which our tables store each row's address, as JSON
FIELD_ID = "PARQUET:field_id="  # in `column`, this and a number stand for a name that differs from file to file
Failure = tuple[Status, str]  # why something could not be listed or read
Place = tuple[str, int | None]


class Address(NamedTuple):
    """A whole file, a member of an archive, a value in a table, or a failure. Each sets only some of the fields.

    Reruns compare the stored JSON as text, so the order of the fields must not change.
    """

    file: str | None = None  # for a value in a table, spelled as `table_file_uri` does
    size: int | None = None  # of `file`; with `modified`, it tells a rerun that the file has changed
    modified: int | None = None
    offset: int | None = None  # of a member's bytes in a tar, or of its header in a zip
    length: int | None = None  # of the member
    sample: list[int] | None = None  # in a tar, the start and end of each run of members in the image's sample
    row: int | None = None  # within the table's file
    column: list[str] | None = None  # its name, and for a struct the `fields` of its ImageColumn
    item: int | None = None  # the image's index, if the value is a list
    packed: list[int] | None = None  # in a zip, the member's compression method, compressed length and checksum
    status: str | None = None  # of a failure that was met while listing
    error: str | None = None
    sha256: str | None = None  # of the bytes, which is all that locates an image in a catalog table

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Address":
        """The address among the keys of `record`. Other keys are ignored."""
        return cls._make(map(record.get, cls._fields))

    @classmethod
    def from_json(cls, text: str) -> "Address":
        """Raises ValueError unless `text` is a JSON object."""
        if not isinstance(record := json.loads(text), dict):
            raise ValueError(f"{text!r} is not an address")
        return cls.from_record(record)

    def to_json(self) -> str:
        return json.dumps({name: value for name, value in self._asdict().items() if value is not None})

    def failed(self, failure: Failure) -> "Address":
        """This address, marked so that reading it reports `failure`."""
        return self._replace(status=failure[0].value, error=failure[1])

    @property
    def is_in_table(self) -> bool:
        return self.row is not None

    @property
    def is_in_archive(self) -> bool:
        return self.offset is not None

    @property
    def is_whole_file(self) -> bool:
        return self.file is not None and not self.is_in_table and not self.is_in_archive

    @property
    def location(self) -> Location:
        """`file` in the spelling that `storage` opens, or an empty string if there is none."""
        file = self.file or ""
        return Location(unquote(file).removeprefix("file://").removeprefix("file:") if self.is_in_table else file)

    @property
    def place(self) -> Place:
        """What two addresses of one file or member share, however they spell it and whenever they were made."""
        return Location.parse(self.location), self.offset

    @property
    def container(self) -> "Address":
        """The address of the whole file that holds the image."""
        return Address(*self.version)

    @property
    def version(self) -> tuple[str | None, int | None, int | None]:
        """What tells that file from any other, and from an earlier one of its name."""
        return self.file, self.size, self.modified


# The type of each field where it is not None. Spark's and Arrow's schemas of an address are derived from this.
ADDRESS_FIELDS: dict[str, Any] = {name: get_args(hint)[0] for name, hint in get_type_hints(Address).items()}


def table_file_uri(location: Location) -> str:
    """The location of a table's file as Spark spells it, which is how addresses store it."""
    plain = "/:;=,'&@!$()*+~"
    return "".join(c if ord(c) > 0xA0 and not c.isspace() else quote(c, safe=plain) for c in location.for_spark)
