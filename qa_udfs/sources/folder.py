"""Loose photos and archives as a source."""

import shutil

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from qa_udfs.imaging.status import Status
from qa_udfs.inputs.archive.index import ADDRESS_SCHEMA, OTHER
from qa_udfs.inputs.columnar.schemas import unique_names
from qa_udfs.inputs.detect import Dataset
from qa_udfs.inputs.folder.contents import LISTING_SCHEMA, FolderContents
from qa_udfs.inputs.folder.listing import stamp
from qa_udfs.inputs.folder.metadata import Metadata, MetadataFile, read_metadata
from qa_udfs.inputs.folder.skipping import skip_notes
from qa_udfs.sources.source import ADDRESS, REPEAT, USER_COLUMNS, Source, make_address, number_repeats, reading_order
from qa_udfs.sources.steps.archives import index_archives
from qa_udfs.sources.steps.staging import FEW_ROWS, spark_schema, staged
from qa_udfs.spark.readers import read_parquet
from qa_udfs.storage import files

_NAMED = "_named"
_PATHS_TRIED = 20


def folder_source(spark: SparkSession, found: Dataset, work: str | None, keep: str | None = None) -> Source:
    """`work` and `keep` are as for `open_source`. A folder of loose photos costs no Spark job."""
    contents = found.contents
    assert contents
    failed = F.when(F.col("error").isNotNull(), Status.UNREADABLE.value)
    at = make_address(**{name: F.col(name) for name in ("file", "size", "modified", "error")}, status=failed)
    frames = []
    if found.photos:
        listing = _listing(spark, contents, found.photos, work)
        frames.append(listing.select(F.col("file").alias("path"), at, "split", F.lit(0).alias(REPEAT)))
    ours = ["split"] * contents.has_splits
    described: list[MetadataFile] = [(each.location, None) for each in contents.metadata]
    skipped, notes, unreachable = found.skipped, found.notes, found.unreachable
    if found.shards:
        archived = index_archives(spark, found, keep)
        at = make_address(**{name: F.col(name) for name in ADDRESS_SCHEMA.names})
        frames.append(number_repeats(archived.photos.select("path", at, "key", "split"), *reading_order()))
        ours = ["key", *["split"] * (contents.has_splits or archived.has_splits)]
        described += archived.metadata
        skipped += archived.left_out[OTHER]
        notes = (*notes[len(skip_notes(contents.left_out)) :], *skip_notes(contents.left_out + archived.left_out))
        unreachable += tuple(archived.unreachable)

    metadata = read_metadata(described)
    if metadata.paths and not found.shards and all(stamp(path)[0] is None for path in metadata.paths[:_PATHS_TRIED]):
        notes += (f"The metadata names photos that are not there, such as {metadata.paths[0]}.",)
    frame = frames[0] if len(frames) == 1 else frames[1].unionByName(frames[0], allowMissingColumns=True)
    frame, theirs = _with_metadata(frame, ours, metadata, work)
    return Source(
        frame.select("path", ADDRESS, REPEAT, *([F.struct(*theirs).alias(USER_COLUMNS)] if theirs else [])),
        sequential=bool(found.shards),
        row_count=None if found.shards else found.photos,
        skipped=skipped,
        notes=(*notes, *metadata.notes),
        unreachable=tuple(dict.fromkeys(unreachable)),
    )


def _listing(spark: SparkSession, contents: FolderContents, photos: int, work: str | None) -> DataFrame:
    contents.listing.seek(0)
    if work is None or photos <= FEW_ROWS:
        return staged(spark, pq.ParquetFile(contents.listing).read(), None)
    with files.create(f"{work}/listing.parquet") as copy:
        shutil.copyfileobj(contents.listing, copy)
    return read_parquet(spark, f"{work}/listing.parquet", schema=spark_schema(LISTING_SCHEMA))


def _with_metadata(
    frame: DataFrame, ours: list[str], metadata: Metadata, work: str | None
) -> tuple[DataFrame, list[Column]]:
    """`frame` joined to the metadata, and the columns of both. The metadata's own `split` comes before ours."""
    columns = {name: F.col(name) for name in ours}
    if not metadata.columns.num_columns or not metadata.paths:
        return frame, list(columns.values())
    numbered = metadata.columns.rename_columns([f"m{n}" for n in range(metadata.columns.num_columns)])
    described = staged(frame.sparkSession, numbered.append_column(_NAMED, pa.array(metadata.paths)), work)
    named = F.col("path")
    if "key" in ours:
        # Metadata beside an archive names a member as if it were unpacked; metadata inside names its row.
        file, member = F.col(ADDRESS)["file"], F.expr(f"substring(path, length({ADDRESS}.file) + 2)")
        unpacked = F.concat(F.regexp_replace(file, "[^/]*$", ""), F.regexp_replace(member, r"^\./", ""))
        named = F.when(F.col("key").isNull() | file.isin(metadata.archives), named).otherwise(unpacked)
    theirs = dict(zip(metadata.columns.column_names, map(F.col, numbered.column_names), strict=True))
    if "split" in columns and (own := next((name for name in theirs if name.lower() == "split"), None)):
        theirs[own] = F.coalesce(theirs[own].cast("string"), columns.pop("split"))
    names = unique_names([*columns, *theirs])
    values = [*columns.values(), *theirs.values()]
    joined = frame.join(described, named == F.col(_NAMED), "left")
    return joined, [value.alias(name) for name, value in zip(names, values, strict=True)]
