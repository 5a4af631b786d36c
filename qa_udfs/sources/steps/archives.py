"""The images in tar and zip archives, indexed on the executors."""

from collections import Counter
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.inputs.address import Address
from qa_udfs.inputs.archive.index import FAILED, INDEX_SCHEMA, METADATA, archive_index, index_name
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.folder.listing import Entry
from qa_udfs.inputs.splits import split_of_folder
from qa_udfs.sources.source import SourceContext
from qa_udfs.sources.steps.staging import map_on_executors
from qa_udfs.storage import files


class ArchiveContents(NamedTuple):
    images: DataFrame  # of INDEX_SCHEMA, with a row too for each archive that could not be read to its end
    has_splits: bool
    left_out: Counter[str]  # members without a row, by the reason
    unreachable: list[str]
    metadata: list[tuple[str, Address]]  # the path and address of each metadata file


def index_archives(dataset: Dataset, context: SourceContext) -> ArchiveContents:
    """Index all of a folder's archives. One that has not changed since its index was cached is not read."""
    skips, cache = dataset.options.skips, context.cache and f"{context.cache}/archives"
    if cache:
        for stale in set(files.names(cache)) - {index_name(each, skips) for each in dataset.archives}:
            files.remove(f"{cache}/{stale}")

    def read(archive_and_split: tuple[Entry, str | None]) -> list[pa.RecordBatch]:
        archive, folder_split = archive_and_split
        index = archive_index(archive, skips, cache)
        split = index["split"].fill_null(folder_split) if folder_split else index["split"]
        return index.set_column(INDEX_SCHEMA.get_field_index("split"), "split", split).to_batches(10_000)

    archives = [
        (each, split_of_folder(dataset.relative(each.location).rpartition("/")[0])) for each in dataset.archives
    ]
    records = map_on_executors(context.spark, read, archives, INDEX_SCHEMA, tasks_a_core=8).persist()
    role = F.col("role")
    splits, others = records.agg(F.count("split"), F.collect_list(F.when(role.isNotNull(), F.struct("*")))).collect()[0]
    left_out: Counter[str] = Counter()
    for each in others:
        left_out[each["role"]] += each["count"] or 0
    metadata = [(each["path"], Address.from_record(each.asDict())) for each in others if each["role"] == METADATA]
    failed = [each["file"] for each in others if each["role"] == FAILED]
    images = records.filter(role.isNull() | (role == FAILED))
    return ArchiveContents(images, splits > 0, left_out, sorted(failed), sorted(metadata, key=lambda each: each[0]))
