"""Index a tar or a zip: one record for each image, with its address.

The JSON file that a downloader such as img2dataset writes for each sample of a shard gives the image's columns.
"""

import hashlib
import json
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from qa_udfs.imaging.status import Limits, Status
from qa_udfs.inputs.address import ADDRESS_FIELDS, Address
from qa_udfs.inputs.archive.members import Member, members_by_key, samples_among
from qa_udfs.inputs.archive.tar import list_tar
from qa_udfs.inputs.archive.zip import is_zip, list_zip
from qa_udfs.inputs.columnar.schemas import cast_batch
from qa_udfs.inputs.file_kinds import METADATA_NAMES, FileKind, base_of, folder_of, is_image_name, kind_by_name
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.folder.skipping import DEFAULT_SKIPS, EXCLUDED, HIDDEN_FILES, MASKS, NESTED, SkipRules, is_dotfile
from qa_udfs.inputs.reader import Reader
from qa_udfs.inputs.splits import split_of_archive, split_of_folder
from qa_udfs.storage import seek_points
from qa_udfs.storage.locations import Location

# The `role` of a record that is no image. Records that count skipped members have a reason from `skipping` there.
FAILED, METADATA, OTHER = "failed", "metadata", "other"
MEMBER, COLUMN_TYPES = "member", "column types"  # any other file; the types of the values in the images' `record`
_ARROW_TYPES = {str: pa.string(), int: pa.int64(), list[str]: pa.list_(pa.string()), list[int]: pa.list_(pa.int64())}
# `kind` is the name of a FileKind. The members of a shard's samples have none, since no layout is sought among them.
_FIELDS = {
    **ADDRESS_FIELDS,
    **dict.fromkeys(("path", "key", "split", "role"), str),
    "count": int,
    "kind": str,
    "record": str,
}
INDEX_SCHEMA = pa.schema([(name, _ARROW_TYPES[kind]) for name, kind in _FIELDS.items()])
_UNCLAIMED = (FileKind.OTHER, FileKind.ARCHIVE)
_REASONS = {FileKind.HIDDEN: HIDDEN_FILES, FileKind.EXCLUDED: EXCLUDED, FileKind.MASK: MASKS, FileKind.ARCHIVE: NESTED}
_INDEX_VERSION = 3  # raise it with any change to which records an archive gets
_MOST_COLUMNS = 100
_LONGEST_KEY = 100
_OURS = {"path", "status", "error", "sha256", "width"}  # our own exports' records have all of these

ColumnTypes = dict[str, str | None]  # Spark SQL's names, or None for a column that is always null


class Record(NamedTuple):
    text: str  # a JSON object in which every value is text, which Spark casts once the types of all are known
    types: ColumnTypes


def index_name(archive: Entry, skips: SkipRules) -> str:
    """The file name under which the index of `archive` is cached. It changes when the archive does."""
    identity = _INDEX_VERSION, archive.version, skips.exclude, skips.include_hidden
    return hashlib.sha256(repr(identity).encode()).hexdigest()


def archive_index(
    archive: Entry, skips: SkipRules = DEFAULT_SKIPS, cache: Location | None = None, *, store: bool = True
) -> pa.Table:
    """The records of `archive`. They are taken from the folder `cache`, or else left there if `store` is set.

    So are the seek points of a large gzipped tar.
    """
    index = _index(archive, skips, cache, store)
    is_gzipped = archive.location.lower().endswith("gz")
    if cache and store and is_gzipped and seek_points.is_far(pc.max(index["offset"]).as_py() or 0):
        seek_points.keep(archive.version)
    return index


def _index(archive: Entry, skips: SkipRules, cache: Location | None, store: bool) -> pa.Table:
    cached = cache / index_name(archive, skips) if cache else None
    if cached:
        with suppress(OSError, pa.ArrowException), cached.open_ranged() as file:
            batches = pa.ipc.open_file(pa.BufferReader(file.read())).read_all().to_batches()
            return pa.Table.from_batches([cast_batch(each, INDEX_SCHEMA) for each in batches], INDEX_SCHEMA)
    members, failure = (list_zip if is_zip(archive.location) else list_tar)(archive.location)
    whole = Address(*archive.version)
    records = list(_records(whole, members, skips))
    if failure:
        records.append({**whole.failed(failure)._asdict(), "path": archive.location, "role": FAILED})
    index = pa.Table.from_pylist(records, INDEX_SCHEMA)
    if cached and store and not (failure and failure[0] == Status.UNREADABLE):
        draft, options = Location(f"{cached}-{uuid.uuid4().hex}"), pa.ipc.IpcWriteOptions(compression="zstd")
        with suppress(OSError):  # the cache only saves time
            with draft.create() as file, pa.ipc.new_file(file, INDEX_SCHEMA, options=options) as writer:
                writer.write_table(index)
            draft.publish(cached)
    return index


def _records(archive: Address, members: list[Member], skips: SkipRules) -> Iterator[dict[str, Any]]:
    records, position = [], {member.start: number for number, member in enumerate(members)}
    reader, archive_split = Reader(Limits()), split_of_archive(base_of(archive.location))
    with_sidecars, types = 0, []
    for key, related in members_by_key(members):
        samples = samples_among(related, archive, reader.read_at)
        sidecars = {name for sample in samples.values() for name in sample.companions.values()}
        for name, member in related.items():
            kind = skips.check_member(member.name) or _kind(name, name in samples, name in sidecars)
            split = split_of_folder(folder_of(member.name)) or archive_split
            record = {"path": f"{archive.file}#{member.name}", **member.address(archive)._asdict()}
            is_metadata = kind in _UNCLAIMED and name in METADATA_NAMES and not member.failure
            role = None if kind is FileKind.PHOTO else METADATA if is_metadata else MEMBER
            records.append((kind, record := record | {"key": key, "split": split, "role": role}))
            if kind is FileKind.PHOTO and not member.packed and not member.failure:
                companions = samples[name].companions
                names = [name, *companions.values(), *samples[name].views.values()]
                record["sample"] = _spans([related[each] for each in names], position)
                with_sidecars += bool(companions)
                if "json" in companions and (values := parse_record(related[companions["json"]].head, key)):
                    record["record"] = values.text
                    types.append(values.types)

    counts = Counter(kind for kind, _ in records)
    is_flat = len({folder_of(member.name) for member in members}) == 1 and counts.keys().isdisjoint(_UNCLAIMED)
    is_shard = not is_zip(archive.location) and (is_flat or 2 * with_sidecars > counts[FileKind.PHOTO])
    for kind, record in records:
        if not is_shard or kind not in (FileKind.PHOTO, FileKind.MASK, FileKind.SIDECAR):
            yield record | {"kind": kind.name}
        elif kind is FileKind.PHOTO:
            yield record
    skipped = Counter(_REASONS.get(kind, OTHER) for kind, record in records if record["role"] == MEMBER)
    yield from ({"role": reason, "count": count} for reason, count in skipped.items())
    if types:
        yield {"role": COLUMN_TYPES, "file": archive.file, "record": json.dumps(common_types(types))}


def _kind(name: str, is_photo: bool, is_sidecar: bool) -> FileKind:
    if is_photo and not is_dotfile(name):
        return FileKind.PHOTO
    by_name = kind_by_name(name)
    if by_name is FileKind.PHOTO and is_image_name(name):
        return FileKind.MASK
    if is_sidecar and name not in METADATA_NAMES:
        return FileKind.SIDECAR
    return by_name if by_name is FileKind.ARCHIVE else FileKind.OTHER


def _spans(members: list[Member], position: dict[int, int]) -> list[int]:
    """The start and the end of each run of adjacent members."""
    bounds: list[int] = []
    previous = -2
    for member in sorted(members, key=lambda member: member.start):
        end = member.offset + member.length
        bounds = [*bounds[:-1], end] if position[member.start] == previous + 1 else [*bounds, member.start, end]
        previous = position[member.start]
    return bounds


def parse_record(data: bytes, key: str) -> Record | None:
    """The values of the sample `key`. Anything but a JSON object has none, and neither has a row that we wrote."""
    try:
        record = json.loads(data)
    except (ValueError, RecursionError):
        return None
    if not isinstance(record, dict) or record.keys() >= _OURS:
        return None
    if record.get("key") == base_of(key):  # the row has that already
        del record["key"]
    values = {name: value for name, value in record.items() if name.isprintable() and 0 < len(name) <= _LONGEST_KEY}
    text = json.dumps({name: _as_text(value) for name, value in values.items()})
    return Record(text, {name: _type_of(value) for name, value in values.items()}) if values else None


def common_types(some: Iterable[ColumnTypes]) -> ColumnTypes:
    """For each of the first _MOST_COLUMNS keys, a type that holds all its values."""
    common: ColumnTypes = {}
    for name, kind in (pair for types in some for pair in types.items()):
        if name in common or len(common) < _MOST_COLUMNS:
            kinds = {kind, common.get(name)} - {None}
            wider = "double" if kinds == {"long", "double"} else "string"
            common[name] = wider if len(kinds) > 1 else next(iter(kinds), None)
    return common


def _as_text(value: Any) -> str | None:
    return value if isinstance(value, str | None) else json.dumps(value)


def _type_of(value: Any) -> str | None:
    if isinstance(value, bool):
        return "boolean"
    if isinstance(value, int) and abs(value) < 2**63:
        return "long"
    return None if value is None else "double" if isinstance(value, float) else "string"
