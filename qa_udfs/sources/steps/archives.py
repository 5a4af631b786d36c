"""The images in tar and zip archives, indexed on the executors."""

import json
from collections import Counter, defaultdict
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.inputs.address import ADDRESS_FIELDS, Address
from qa_udfs.inputs.archive.index import (
    COLUMN_TYPES,
    FAILED,
    INDEX_SCHEMA,
    MEMBER,
    METADATA,
    ColumnTypes,
    archive_index,
    common_types,
    index_name,
)
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.file_kinds import FileKind, folder_of
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.folder.split_folders import SplitFolders
from qa_udfs.inputs.folder.tree import TreeFile
from qa_udfs.inputs.splits import split_of_folder
from qa_udfs.sources.source import SourceContext
from qa_udfs.sources.steps.staging import map_on_executors
from qa_udfs.spark.compat import to_arrow
from qa_udfs.storage import seek_points

# The driver looks for annotations among this many members at the most. Of more, it takes only those left unexplained.
_MOST_MEMBERS = 5_000_000


class ArchiveContents(NamedTuple):
    images: DataFrame  # of INDEX_SCHEMA, with a row too for each archive that could not be read to its end
    has_splits: bool
    no_splits: set[str]  # the archives, and the folders of archives, that are named like splits and are none
    left_out: Counter[str]  # members without a row, by the reason
    unreachable: list[str]
    metadata: list[tuple[str, Address]]  # the path and address of each metadata file
    members: dict[str, list[TreeFile]]  # by archive, apart from the samples of shards
    record_types: ColumnTypes  # of the values in the images' `record`


def index_archives(dataset: Dataset, context: SourceContext, *, store: bool = True) -> ArchiveContents:
    """Index all of a folder's archives. One that has not changed since its index was cached is not read.

    Without `store`, the cache is only read.
    """
    skips, cache = dataset.options.skips, context.cache and context.cache / "archives"
    if cache and store:
        for stale in cache.children().keys() - {index_name(each, skips) for each in dataset.archives}:
            (cache / stale).remove()
        seek_points.discard_others(each.version for each in dataset.archives)

    def read(item: tuple[Entry, str | None, bool]) -> list[pa.RecordBatch]:
        archive, folder_split, is_misnamed = item
        index = archive_index(archive, skips, cache, store=store)
        split = index["split"]
        if is_misnamed:  # only the folders inside it count
            members = ((path or "")[len(archive.location) + 1 :] for path in index["path"].to_pylist())
            split = pa.array([split_of_folder(folder_of(each)) for each in members], pa.string())
        split = split.fill_null(folder_split) if folder_split else split
        return index.set_column(INDEX_SCHEMA.get_field_index("split"), "split", split).to_batches(10_000)

    names = {each: dataset.relative(each.location) for each in dataset.archives}
    named = SplitFolders({*map(folder_of, names.values())}, names.values(), dataset.options.named_splits)
    archives = [(each, named.split_of(folder_of(name)), name in named.refused) for each, name in names.items()]
    records = context.persist(map_on_executors(context.spark, read, archives, INDEX_SCHEMA, tasks_a_core=8))
    role = F.col("role")
    about_archives = F.collect_list(F.when(role != MEMBER, F.struct("*")))
    splits, members, others = records.agg(
        F.count(F.when(role.isNull(), F.col("split"))), F.count("kind"), about_archives
    ).collect()[0]
    left_out: Counter[str] = Counter()
    for each in others:
        left_out[each["role"]] += each["count"] or 0
    metadata = [(each["path"], Address.from_record(each.asDict())) for each in others if each["role"] == METADATA]
    types = sorted((each["file"], each["record"]) for each in others if each["role"] == COLUMN_TYPES)
    return ArchiveContents(
        images=records.filter(role.isNull() | (role == FAILED)),
        has_splits=splits > 0,
        no_splits=named.refused,
        left_out=left_out,
        unreachable=sorted(each["file"] for each in others if each["role"] == FAILED),
        metadata=sorted(metadata, key=lambda each: each[0]),
        members=_members(records, members) if members else {},
        record_types=common_types(json.loads(each) for _, each in types),
    )


def _members(records: DataFrame, count: int) -> dict[str, list[TreeFile]]:
    kind = F.col("kind")
    wanted = records.filter(kind.isNotNull() if count <= _MOST_MEMBERS else kind == FileKind.OTHER.name)
    members = defaultdict(list)
    for batch in to_arrow(wanted.select("path", "kind", *ADDRESS_FIELDS)).to_batches(10_000):
        for record in batch.to_pylist():
            at, path = Address.from_record(record), record["path"]
            name = path[len(at.location) + 1 :]
            members[at.location].append(TreeFile(name, FileKind[record["kind"]], path, at.length or 0, member=at))
    return dict(sorted(members.items()))
