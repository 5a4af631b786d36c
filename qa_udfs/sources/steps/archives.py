"""The photos in tar and zip archives, indexed on the executors."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from qa_udfs.inputs.archive.index import ADDRESS_SCHEMA, FAILED, INDEX_SCHEMA, METADATA, archive_index, index_name
from qa_udfs.inputs.detect import Dataset
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.folder.skipping import SkipRules
from qa_udfs.inputs.splits import split_of_folder
from qa_udfs.sources.steps.staging import numbers, spark_schema
from qa_udfs.spark.session import cores
from qa_udfs.storage import files
from qa_udfs.storage.locations import absolute, store_uris

_TASKS_A_CORE = 8


@dataclass(frozen=True)
class Archived:
    photos: DataFrame  # of INDEX_SCHEMA, with a row too for each archive that could not be read to its end
    has_splits: bool
    left_out: Counter[str]  # members without a row, by the reason
    unreachable: list[str]
    metadata: list[tuple[str, dict[str, Any]]]  # the path and address of each metadata file


def index_archives(spark: SparkSession, found: Dataset, keep: str | None) -> Archived:
    """Indexes are kept in the folder `keep` from run to run, so an archive that has not changed is not read."""
    skips, folder = found.options.skips, keep and f"{keep}/archives"
    if folder:
        for stale in set(files.names(folder)) - {index_name(each, skips) for each in found.shards}:
            files.remove(f"{folder}/{stale}")
    archives = [(each, split_of_folder(found.relative(each.location).rpartition("/")[0])) for each in found.shards]
    index = partial(_index, archives=archives, skips=skips, keep=folder, stores=store_uris())
    tasks = numbers(spark, len(archives), _TASKS_A_CORE * cores(spark))
    records = tasks.mapInArrow(index, spark_schema(INDEX_SCHEMA)).persist()

    role = F.col("role")
    splits, others = records.agg(F.count("split"), F.collect_list(F.when(role.isNotNull(), F.struct("*")))).collect()[0]
    left_out: Counter[str] = Counter()
    for each in others:
        left_out[each["role"]] += each["count"] or 0
    metadata = [
        (each["path"], {name: each[name] for name in ADDRESS_SCHEMA.names if each[name] is not None})
        for each in others
        if each["role"] == METADATA
    ]
    failed = [each["file"] for each in others if each["role"] == FAILED]
    photos = records.filter(role.isNull() | (role == FAILED))
    return Archived(photos, splits > 0, left_out, sorted(failed), sorted(metadata, key=lambda each: each[0]))


def _index(
    tasks: Iterator[pa.RecordBatch],
    archives: list[tuple[Entry, str | None]],
    skips: SkipRules,
    keep: str | None,
    stores: tuple[str, ...],
) -> Iterator[pa.RecordBatch]:
    for uri in stores:
        absolute(uri)
    for archive, split in (archives[number] for task in tasks for number in task["id"].to_pylist()):
        index = archive_index(archive, skips, keep)
        if split:  # of the folder that the archive lies in
            index = index.set_column(INDEX_SCHEMA.get_field_index("split"), "split", index["split"].fill_null(split))
        yield from index.to_batches(10_000)
