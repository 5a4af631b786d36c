"""Loose photos and archives as a source."""

import shutil

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import ADDRESS_FIELDS
from qa_udfs.inputs.archive.index import OTHER
from qa_udfs.inputs.columnar.schemas import unique_names
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.folder.contents import LISTING_SCHEMA, FolderContents
from qa_udfs.inputs.folder.metadata import Metadata, MetadataFile, read_metadata
from qa_udfs.inputs.folder.skipping import skip_notes
from qa_udfs.sources.source import (
    ADDRESS,
    REPEAT,
    USER_COLUMNS,
    Source,
    SourceContext,
    make_address,
    number_repeats,
    reading_order,
)
from qa_udfs.sources.steps.archives import index_archives
from qa_udfs.sources.steps.staging import FEW_ROWS, spark_schema, to_dataframe
from qa_udfs.spark.readers import read_parquet
from qa_udfs.storage import files
from qa_udfs.storage.lookup import file_stamp

_NAMED = "_named"
_PATHS_TRIED = 20


def folder_source(dataset: Dataset, context: SourceContext) -> Source:
    """Opening a folder of loose images costs no Spark job. Archives are indexed in one."""
    contents, frames = dataset.contents, []
    assert contents
    if dataset.loose_image_count:
        failed = F.when(F.col("error").isNotNull(), Status.UNREADABLE.value)
        address = make_address(**{name: F.col(name) for name in ("file", "size", "modified", "error")}, status=failed)
        listing = _listing(contents, dataset.loose_image_count, context)
        frames.append(listing.select(F.col("file").alias("path"), address, "split", F.lit(0).alias(REPEAT)))
    derived = ["split"] * contents.has_splits
    metadata_files: list[MetadataFile] = [(each.location, None) for each in contents.metadata]
    skipped, notes, unreachable = dataset.skipped, dataset.notes, dataset.unreachable
    if dataset.archives:
        archived = index_archives(dataset, context)
        address = make_address(**{name: F.col(name) for name in ADDRESS_FIELDS})
        frames.append(number_repeats(archived.images.select("path", address, "key", "split"), *reading_order()))
        derived = ["key", *["split"] * (contents.has_splits or archived.has_splits)]
        metadata_files += archived.metadata
        skipped += archived.left_out[OTHER]
        notes = (*notes[len(skip_notes(contents.left_out)) :], *skip_notes(contents.left_out + archived.left_out))
        unreachable += tuple(archived.unreachable)

    metadata = read_metadata(metadata_files)
    tried = [] if dataset.archives else metadata.paths[:_PATHS_TRIED]
    if tried and all(file_stamp(path)[0] is None for path in tried):
        notes += (f"The metadata names photos that are not there, such as {tried[0]}.",)
    frame = frames[0] if len(frames) == 1 else frames[1].unionByName(frames[0], allowMissingColumns=True)
    frame, columns = _with_metadata(frame, derived, metadata, context.work)
    return Source(
        frame.select("path", ADDRESS, REPEAT, *([F.struct(*columns).alias(USER_COLUMNS)] if columns else [])),
        sequential=bool(dataset.archives),
        row_count=None if dataset.archives else dataset.loose_image_count,
        skipped=skipped,
        notes=(*notes, *metadata.notes),
        unreachable=tuple(dict.fromkeys(unreachable)),
    )


def _listing(contents: FolderContents, count: int, context: SourceContext) -> DataFrame:
    contents.listing.seek(0)
    if context.work is None or count <= FEW_ROWS:
        return to_dataframe(context.spark, pq.ParquetFile(contents.listing).read(), None)
    with files.create(f"{context.work}/listing.parquet") as copy:
        shutil.copyfileobj(contents.listing, copy)
    return read_parquet(context.spark, f"{context.work}/listing.parquet", schema=spark_schema(LISTING_SCHEMA))


def _with_metadata(
    frame: DataFrame, derived: list[str], metadata: Metadata, work: str | None
) -> tuple[DataFrame, list[Column]]:
    """`frame` joined to the metadata, and the columns of both. A `split` in the metadata wins over a `derived` one."""
    columns = {name: F.col(name) for name in derived}
    if not metadata.columns.num_columns or not metadata.paths:
        return frame, list(columns.values())
    numbered = metadata.columns.rename_columns([f"m{n}" for n in range(metadata.columns.num_columns)])
    described = to_dataframe(frame.sparkSession, numbered.append_column(_NAMED, pa.array(metadata.paths)), work)
    named = F.col("path")
    if "key" in derived:
        # Metadata beside an archive names a member as if it were unpacked; metadata inside names its row.
        file, member = F.col(ADDRESS)["file"], F.expr(f"substring(path, length({ADDRESS}.file) + 2)")
        unpacked = F.concat(F.regexp_replace(file, "[^/]*$", ""), F.regexp_replace(member, r"^\./", ""))
        named = F.when(F.col("key").isNull() | file.isin(metadata.archives), named).otherwise(unpacked)
    given = dict(zip(metadata.columns.column_names, map(F.col, numbered.column_names), strict=True))
    if "split" in columns and (own := next((name for name in given if name.lower() == "split"), None)):
        given[own] = F.coalesce(given[own].cast("string"), columns.pop("split"))
    names = unique_names([*columns, *given])
    values = [*columns.values(), *given.values()]
    joined = frame.join(described, named == F.col(_NAMED), "left")
    return joined, [value.alias(name) for name, value in zip(names, values, strict=True)]
