"""Index a tar or a zip: one record for each photo, with its address."""

import hashlib
import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import pyarrow as pa

from qa_udfs.imaging.status import Limits, PhotoError, Status
from qa_udfs.inputs.archive.members import Failure, Member
from qa_udfs.inputs.archive.tar import list_tar, split_member_name
from qa_udfs.inputs.archive.zip import is_zip, list_zip
from qa_udfs.inputs.file_kinds import METADATA_NAMES, FileKind, is_image_name, kind_by_name
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.folder.sidecars import SampleFiles, group_samples
from qa_udfs.inputs.folder.skipping import EXCLUDED, HIDDEN_FILES, MASKS, NESTED, SkipRules, is_dotfile
from qa_udfs.inputs.reader import Reader
from qa_udfs.inputs.splits import split_of_archive, split_of_folder
from qa_udfs.storage import files
from qa_udfs.storage.ranges import open_ranged

# What a record is, if it is no photo and not one of the reasons to skip a file.
FAILED, METADATA, OTHER = "failed", "metadata", "other"
ADDRESS_SCHEMA = pa.schema(
    [
        ("file", pa.string()),
        *((name, pa.int64()) for name in ("size", "modified", "offset", "length")),
        *((name, pa.list_(pa.int64())) for name in ("sample", "packed")),
        *((name, pa.string()) for name in ("status", "error")),
    ]
)
INDEX_SCHEMA = pa.schema(
    [*ADDRESS_SCHEMA, *((name, pa.string()) for name in ("path", "key", "split", "role")), ("count", pa.int64())]
)
_INDEX_VERSION = 1  # raise it with any change to what an archive's records are
_DEFAULT_RULES = SkipRules()


def list_archive(location: str) -> tuple[list[Member], Failure | None]:
    return list_zip(location) if is_zip(location) else list_tar(location)


def index_name(archive: Entry, skips: SkipRules) -> str:
    """What the index of an archive is kept under. It changes when the archive does."""
    return hashlib.sha256(
        repr((_INDEX_VERSION, archive[1:4], skips.exclude, skips.include_hidden)).encode()
    ).hexdigest()


def archive_index(archive: Entry, skips: SkipRules = _DEFAULT_RULES, keep: str | None = None) -> pa.Table:
    """The records of `archive`. They are taken from the folder `keep`, or else left there for the next run."""
    kept = f"{keep}/{index_name(archive, skips)}"
    if keep:
        with suppress(OSError, pa.ArrowException), open_ranged(kept) as file:
            return pa.ipc.open_file(pa.BufferReader(file.read())).read_all()
    stamp = {"file": archive.location, "size": archive.size, "modified": archive.modified}
    records = [stamp | record for record in _records(archive.location, stamp, skips)]
    index = pa.Table.from_pylist(records, INDEX_SCHEMA)
    if keep and not any(each.get("role") == FAILED and each["status"] == Status.UNREADABLE for each in records):
        draft, options = f"{kept}-{uuid.uuid4().hex}", pa.ipc.IpcWriteOptions(compression="zstd")
        with suppress(OSError):  # it only saves time
            with files.create(draft) as file, pa.ipc.new_file(file, INDEX_SCHEMA, options=options) as writer:
                writer.write_table(index)
            files.publish(draft, kept)
    return index


def member_address(member: Member) -> dict[str, Any]:
    """The fields that follow the archive's own."""
    if member.failure:
        return {"status": member.failure[0].value, "error": member.failure[1]}
    return {"offset": member.offset, "length": member.length} | ({"packed": member.packed} if member.packed else {})


def members_by_prefix(members: Iterable[Member]) -> Iterator[dict[str, Member]]:
    """The members that share a key, by base name, whether or not they are adjacent."""
    open_families: dict[str, dict[str, Member]] = defaultdict(dict)
    for member in members:
        key = split_member_name(member.name)[0]
        if member.base_name in open_families[key]:  # shards that were joined may use a key again
            yield open_families.pop(key)
        open_families[key][member.base_name] = member
    yield from open_families.values()


def groups_of(family: dict[str, Member], read: Callable[[dict[str, Any]], bytes]) -> dict[str, SampleFiles]:
    """The photos of a family. `read` takes a `member_address`, and is needed only for odd names in a zip."""

    def head(name: str) -> bytes:
        with suppress(PhotoError):
            return read(member_address(family[name])) if family[name].packed else family[name].head
        return b""

    return group_samples(family, head, shard=not next(iter(family.values())).packed)


def _records(location: str, stamp: dict[str, Any], skips: SkipRules) -> Iterator[dict[str, Any]]:
    members, failure = list_archive(location)
    skipped: Counter[str] = Counter()
    place = {member.start: number for number, member in enumerate(members)}
    read = partial(_read, Reader(Limits()), stamp)
    for family in members_by_prefix(members):
        photos = groups_of(family, read)
        for name, member in family.items():
            record = {"path": f"{location}#{member.name}", **member_address(member)}
            if reason := skips.check_member(member.name):
                skipped[HIDDEN_FILES if reason is FileKind.HIDDEN else EXCLUDED] += 1
            elif name in photos and not is_dotfile(name):
                if not member.packed and not member.failure:
                    sample = [name, *photos[name].companions.values(), *photos[name].views.values()]
                    record["sample"] = _spans([family[each] for each in sample], place)
                split = split_of_folder(member.name.rpartition("/")[0]) or split_of_archive(location.rpartition("/")[2])
                yield record | {"key": split_member_name(member.name)[0], "split": split}
            elif name in METADATA_NAMES and not member.failure:
                yield record | {"role": METADATA}
            else:
                kind = kind_by_name(name)
                skipped[
                    MASKS
                    if kind is FileKind.PHOTO and is_image_name(name)
                    else NESTED
                    if kind is FileKind.ARCHIVE
                    else OTHER
                ] += 1
    yield from ({"role": reason, "count": count} for reason, count in skipped.items())
    if failure:
        yield {"path": location, "status": failure[0].value, "error": failure[1], "role": FAILED}


def _read(reader: Reader, stamp: dict[str, Any], address: dict[str, Any]) -> bytes:
    return reader.read_at(stamp | address) or b""


def _spans(members: list[Member], place: dict[int, int]) -> list[int]:
    """The start and the end of each run of adjacent members."""
    bounds: list[int] = []
    previous = -2
    for member in sorted(members, key=lambda member: member.start):
        end = member.offset + member.length
        bounds = [*bounds[:-1], end] if place[member.start] == previous + 1 else [*bounds, member.start, end]
        previous = place[member.start]
    return bounds
