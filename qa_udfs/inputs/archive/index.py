"""Index a tar or a zip: one record for each image, with its address."""

import hashlib
import uuid
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa

from qa_udfs.imaging.status import Limits, PhotoError, Status
from qa_udfs.inputs.address import ADDRESS_FIELDS, Address
from qa_udfs.inputs.archive.members import Member
from qa_udfs.inputs.archive.tar import list_tar
from qa_udfs.inputs.archive.zip import is_zip, list_zip
from qa_udfs.inputs.columnar.schemas import cast_batch
from qa_udfs.inputs.file_kinds import METADATA_NAMES, FileKind, is_image_name, kind_by_name
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.folder.sidecars import SampleFiles, group_samples
from qa_udfs.inputs.folder.skipping import DEFAULT_SKIPS, EXCLUDED, HIDDEN_FILES, MASKS, NESTED, SkipRules, is_dotfile
from qa_udfs.inputs.reader import Reader
from qa_udfs.inputs.splits import split_of_archive, split_of_folder
from qa_udfs.storage import files
from qa_udfs.storage.ranges import open_ranged

# The `role` of a record that is no image. Records that count skipped members have a reason from `skipping` there.
FAILED, METADATA, OTHER = "failed", "metadata", "other"
_ARROW_TYPES = {str: pa.string(), int: pa.int64(), list[str]: pa.list_(pa.string()), list[int]: pa.list_(pa.int64())}
_FIELDS = {**ADDRESS_FIELDS, "path": str, "key": str, "split": str, "role": str, "count": int}
INDEX_SCHEMA = pa.schema([(name, _ARROW_TYPES[kind]) for name, kind in _FIELDS.items()])
_INDEX_VERSION = 1  # raise it with any change to which records an archive gets


def index_name(archive: Entry, skips: SkipRules) -> str:
    """The file name under which the index of `archive` is cached. It changes when the archive does."""
    identity = _INDEX_VERSION, (archive.location, archive.size, archive.modified), skips.exclude, skips.include_hidden
    return hashlib.sha256(repr(identity).encode()).hexdigest()


def archive_index(archive: Entry, skips: SkipRules = DEFAULT_SKIPS, cache: str | None = None) -> pa.Table:
    """The records of `archive`. They are taken from the folder `cache`, or else left there for the next run."""
    cached = f"{cache}/{index_name(archive, skips)}"
    if cache:
        with suppress(OSError, pa.ArrowException), open_ranged(cached) as file:
            batches = pa.ipc.open_file(pa.BufferReader(file.read())).read_all().to_batches()
            return pa.Table.from_batches([cast_batch(each, INDEX_SCHEMA) for each in batches], INDEX_SCHEMA)
    members, failure = (list_zip if is_zip(archive.location) else list_tar)(archive.location)
    whole = Address(archive.location, archive.size, archive.modified)
    records = list(_records(whole, members, skips))
    if failure:
        records.append({**whole.failed(failure)._asdict(), "path": archive.location, "role": FAILED})
    index = pa.Table.from_pylist(records, INDEX_SCHEMA)
    if cache and not (failure and failure[0] == Status.UNREADABLE):
        draft, options = f"{cached}-{uuid.uuid4().hex}", pa.ipc.IpcWriteOptions(compression="zstd")
        with suppress(OSError):  # the cache only saves time
            with files.create(draft) as file, pa.ipc.new_file(file, INDEX_SCHEMA, options=options) as writer:
                writer.write_table(index)
            files.publish(draft, cached)
    return index


def members_by_key(members: Iterable[Member]) -> Iterator[dict[str, Member]]:
    """Each set of members that share a key, by base name, whether or not they are adjacent."""
    unfinished: dict[str, dict[str, Member]] = defaultdict(dict)
    for member in members:
        if member.base_name in unfinished[key := member.key]:  # shards that were concatenated may use a key again
            yield unfinished.pop(key)
        unfinished[key][member.base_name] = member
    yield from unfinished.values()


def samples_among(members: dict[str, Member], archive: Address, reader: Reader) -> dict[str, SampleFiles]:
    """The images among `members` that share a key, each with its sample. Only odd names in a zip need `reader`."""

    def head(name: str) -> bytes:
        with suppress(PhotoError):
            if members[name].packed:
                return reader.read_at(members[name].address(archive)) or b""
        return members[name].head

    return group_samples(members, head, shard=not next(iter(members.values())).packed)


def _records(archive: Address, members: list[Member], skips: SkipRules) -> Iterator[dict[str, Any]]:
    skipped: Counter[str] = Counter()
    position = {member.start: number for number, member in enumerate(members)}
    reader, archive_split = Reader(Limits()), split_of_archive(archive.location.rpartition("/")[2])
    for related in members_by_key(members):
        samples = samples_among(related, archive, reader)
        for name, member in related.items():
            record = {"path": f"{archive.file}#{member.name}", **member.address(archive)._asdict()}
            if reason := skips.check_member(member.name):
                skipped[HIDDEN_FILES if reason is FileKind.HIDDEN else EXCLUDED] += 1
            elif name in samples and not is_dotfile(name):
                if not member.packed and not member.failure:
                    names = [name, *samples[name].companions.values(), *samples[name].views.values()]
                    record["sample"] = _spans([related[each] for each in names], position)
                split = split_of_folder(member.name.rpartition("/")[0]) or archive_split
                yield record | {"key": member.key, "split": split}
            elif name in METADATA_NAMES and not member.failure:
                yield record | {"role": METADATA}
            elif kind_by_name(name) is FileKind.PHOTO and is_image_name(name):
                skipped[MASKS] += 1
            else:
                skipped[NESTED if kind_by_name(name) is FileKind.ARCHIVE else OTHER] += 1
    yield from ({"role": reason, "count": count} for reason, count in skipped.items())


def _spans(members: list[Member], position: dict[int, int]) -> list[int]:
    """The start and the end of each run of adjacent members."""
    bounds: list[int] = []
    previous = -2
    for member in sorted(members, key=lambda member: member.start):
        end = member.offset + member.length
        bounds = [*bounds[:-1], end] if position[member.start] == previous + 1 else [*bounds, member.start, end]
        previous = position[member.start]
    return bounds
