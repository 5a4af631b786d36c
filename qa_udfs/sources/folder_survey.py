"""All that a folder holds: its images, its archives' members, its metadata and its annotations."""

import shutil
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import ADDRESS_FIELDS
from qa_udfs.inputs.annotations.registry import find_annotations
from qa_udfs.inputs.archive.index import INDEX_SCHEMA
from qa_udfs.inputs.attachments.model import Annotations
from qa_udfs.inputs.attachments.sidecars import sample_key
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.file_kinds import FileKind, folder_of
from qa_udfs.inputs.folder.contents import LISTING_SCHEMA, FolderContents
from qa_udfs.inputs.folder.metadata import MetadataFile, read_metadata
from qa_udfs.inputs.folder.tree import TreeFile
from qa_udfs.inputs.splits import split_of_folder
from qa_udfs.sources.source import ADDRESS, REPEAT, SourceContext, make_address, number_repeats, reading_order
from qa_udfs.sources.steps.archives import ArchiveContents, index_archives
from qa_udfs.sources.steps.staging import FEW_ROWS, read_staged, to_dataframe
from qa_udfs.storage import files


class FolderSurvey(NamedTuple):
    images: DataFrame  # `path`, ADDRESS, REPEAT and `split`, and with archives `key` and `record`
    archived: ArchiveContents | None
    annotations: Annotations
    companions: DataFrame | None  # the `path` of each file that would be among `images`, were it not an annotation
    companion_count: int


def survey_folder_input(dataset: Dataset, context: SourceContext, *, store: bool = True) -> FolderSurvey:
    """A folder of loose images costs no Spark job. Archives are indexed in one, which `store` keeps for the next."""
    contents, frames = dataset.contents, []
    assert contents
    metadata_files: list[MetadataFile] = [(each.location, None) for each in contents.metadata]
    if archived := index_archives(dataset, context, store=store) if dataset.archives else None:
        frames.append(number_repeats(_addressed(archived.images), *reading_order()))
        metadata_files += archived.metadata
        contents.tree.add_archives(archived.members)
    if dataset.loose_image_count:
        failed = F.when(F.col("error").isNotNull(), Status.UNREADABLE.value)
        address = make_address(**{name: F.col(name) for name in ("file", "size", "modified", "error")}, status=failed)
        listing = _listing(contents, dataset.loose_image_count, context)
        frames.append(listing.select(F.col("file").alias("path"), address, "split", F.lit(0).alias(REPEAT)))

    found = find_annotations(contents.tree, read_metadata(metadata_files), dataset.options)
    if found.photos:
        restored = pa.Table.from_pylist(list(map(_as_record, found.photos)), INDEX_SCHEMA)
        frames.append(_addressed(to_dataframe(context.spark, restored, context.work)).withColumn(REPEAT, F.lit(0)))
    images, companions = frames[0], None
    for frame in frames[1:]:
        images = images.unionByName(frame, allowMissingColumns=True)
    if paths := [each.path for each in found.claimed.values() if each.kind is FileKind.PHOTO]:
        companions = to_dataframe(context.spark, pa.table({"path": paths}), context.work)
        images = images.join(companions, "path", "anti")
    return FolderSurvey(images, archived, found, companions, len(paths))


def _addressed(records: DataFrame) -> DataFrame:
    address = make_address(**{name: F.col(name) for name in ADDRESS_FIELDS})
    return records.select("path", address.alias(ADDRESS), "key", "split", "record")


def _as_record(file: TreeFile) -> dict[str, object]:
    key = sample_key(file.path[len(file.address.location) + 1 :]) if file.member else None
    return {**file.address._asdict(), "path": file.path, "key": key, "split": split_of_folder(folder_of(file.name))}


def _listing(contents: FolderContents, count: int, context: SourceContext) -> DataFrame:
    contents.listing.seek(0)
    if context.work is None or count <= FEW_ROWS:
        return to_dataframe(context.spark, pq.ParquetFile(contents.listing).read(), None)
    with files.create(f"{context.work}/listing.parquet") as copy:
        shutil.copyfileobj(contents.listing, copy)
    return read_staged(context.spark, f"{context.work}/listing.parquet", LISTING_SCHEMA)
