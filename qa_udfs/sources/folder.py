"""Loose photos and archives as a source."""

import shutil
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import ADDRESS_FIELDS
from qa_udfs.inputs.annotations.registry import find_annotations
from qa_udfs.inputs.archive.index import INDEX_SCHEMA, OTHER, common_types
from qa_udfs.inputs.attachments.boxes import BOXES
from qa_udfs.inputs.attachments.left_behind import annotations_beside
from qa_udfs.inputs.attachments.model import Annotations
from qa_udfs.inputs.attachments.sidecars import sample_key
from qa_udfs.inputs.columnar.schemas import unique_names
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.file_kinds import FileKind, folder_of
from qa_udfs.inputs.folder.contents import LISTING_SCHEMA, FolderContents
from qa_udfs.inputs.folder.metadata import Metadata, MetadataFile, read_metadata
from qa_udfs.inputs.folder.skipping import MASKS, skip_notes
from qa_udfs.inputs.folder.tree import TreeFile
from qa_udfs.inputs.lists.reading import valid_text
from qa_udfs.inputs.splits import split_of_folder
from qa_udfs.labels.reader import examples
from qa_udfs.sources.source import (
    ADDRESS,
    DERIVED_FROM,
    PLACES,
    REPEAT,
    UNREAD_PLACES,
    USER_COLUMNS,
    Source,
    SourceContext,
    make_address,
    number_repeats,
    reading_order,
)
from qa_udfs.sources.steps.archives import ArchiveContents, index_archives
from qa_udfs.sources.steps.records import record_columns, with_loose_records
from qa_udfs.sources.steps.staging import FEW_ROWS, read_staged, to_dataframe
from qa_udfs.storage.locations import Location

_NAMED, _VALUES = "_named", "_values"
_PATHS_TRIED = 20
_ANNOTATED_SCHEMA = pa.schema(
    {
        "path": pa.string(),
        "objects": pa.int32(),
        "classes": pa.list_(pa.string()),
        PLACES: pa.int64(),
        BOXES: pa.list_(pa.float32()),
        "listed_split": pa.string(),
    }
)


class Inventory(NamedTuple):
    """All that a folder holds: its images, its archives' members, its metadata and its annotations."""

    images: DataFrame  # `path`, ADDRESS, REPEAT and `split`, and with archives `key` and `record`
    archived: ArchiveContents | None
    annotations: Annotations
    companions: DataFrame | None  # the `path` of each file that would be among `images`, were it not an annotation
    companion_count: int


def folder_source(dataset: Dataset, context: SourceContext) -> Source:
    assert dataset.contents
    inventory = take_inventory(dataset, context)
    archived, found = inventory.archived, inventory.annotations
    frame, columns = inventory.images, {"key": F.col("key")} if archived else {}
    masked = {image for image, files in found.attached.items() if any(each.file.is_image for each in files)}
    if found.object_readers or found.splits or masked:
        frame = frame.join(to_dataframe(context.spark, _annotated(found, masked), context.work), "path", "left")
        frame = frame.withColumn("split", F.coalesce("listed_split", "split"))
    has_splits = dataset.contents.has_splits or (archived and archived.has_splits)
    if _no_splits(inventory):  # a rerun empties the column of a table in which they were taken for splits
        has_splits = (
            "split" in (context.stored or T.StructType()).names or not frame.where("split IS NOT NULL").isEmpty()
        )
    if has_splits or found.splits:
        columns["split"] = F.col("split")
    frame, given = _with_metadata(frame, found.metadata, context.work, in_archives=bool(archived))
    derived: dict[str, str] = {}
    frame, loose_types = with_loose_records(frame, found, context)
    if types := common_types([archived.record_types if archived else {}, loose_types]):
        frame = frame.withColumn(_VALUES, F.from_json("record", "map<string,string>"))
        recorded = record_columns(F.col(_VALUES), types, taken=[*given, *columns.keys() - {"split"}])
        given, derived = given | recorded, dict.fromkeys(recorded, "record")
    if "split" in columns and (own := next((name for name in given if name.lower() == "split"), None)):
        given[own] = F.coalesce(given[own].cast("string"), columns.pop("split"))  # the user's own wins
    stored = context.stored.names if context.stored else []
    boxes = [] if PLACES in stored and BOXES not in stored else [BOXES]  # adding it would rewrite every row
    for role in ("objects", "classes", PLACES, *boxes) if found.object_readers else [PLACES] if masked else ():
        name = f"qa_{role}" if role in map(str.lower, given) else role
        given[name], derived[name] = F.col(role), role

    named = zip(unique_names([*columns, *given]), [*columns.items(), *given.items()], strict=True)
    values = [
        value.alias(name, metadata={DERIVED_FROM: derived[old]} if old in derived else {})
        for name, (old, value) in named
    ]
    label_files = sum(each.kind in (FileKind.OTHER, FileKind.SIDECAR) for each in found.claimed.values())
    return Source(
        frame.select("path", ADDRESS, REPEAT, *([F.struct(*values).alias(USER_COLUMNS)] if values else [])),
        sequential=bool(archived),
        row_count=None if archived else dataset.loose_image_count - inventory.companion_count + len(found.photos),
        skipped=dataset.skipped + (archived.left_out[OTHER] if archived else 0) - label_files,
        notes=tuple(_notes(dataset, inventory)),
        unreachable=tuple(dict.fromkeys([*dataset.unreachable, *(archived.unreachable if archived else ())])),
        companions=inventory.companions,
        layouts=tuple(found.layouts),
        shared_files=tuple(sorted(each.name for each in found.shared if each.name in found.claimed)),
    )


def take_inventory(dataset: Dataset, context: SourceContext, *, for_export: bool = False) -> Inventory:
    """A folder of loose images costs no Spark job. Archives are indexed in one, which is kept for the next run.

    One that is `for_export` keeps nothing, and does not read the objects in the annotations.
    """
    contents, frames = dataset.contents, []
    assert contents
    metadata_files: list[MetadataFile] = [(each.location, None) for each in contents.metadata]
    if archived := index_archives(dataset, context, store=not for_export) if dataset.archives else None:
        frames.append(number_repeats(_addressed(archived.images), *reading_order()))
        metadata_files += archived.metadata
        contents.tree.add_archives(archived.members)
    if dataset.loose_image_count:
        failed = F.when(F.col("error").isNotNull(), Status.UNREADABLE.value)
        address = make_address(**{name: F.col(name) for name in ("file", "size", "modified", "error")}, status=failed)
        listing = _listing(contents, dataset.loose_image_count, context)
        frames.append(listing.select(F.col("file").alias("path"), address, "split", F.lit(0).alias(REPEAT)))

    found = find_annotations(contents.tree, read_metadata(metadata_files), dataset.options, with_objects=not for_export)
    if found.photos:
        restored = pa.Table.from_pylist(list(map(_as_record, found.photos)), INDEX_SCHEMA)
        frames.append(_addressed(to_dataframe(context.spark, restored, context.work)).withColumn(REPEAT, F.lit(0)))
    images, companions = frames[0], None
    for frame in frames[1:]:
        images = images.unionByName(frame, allowMissingColumns=True)
    if corrected := _corrected_splits(found):
        images = images.join(to_dataframe(context.spark, corrected, context.work), "path", "left")
        split = F.when(F.col("is_corrected"), F.col("corrected_split")).otherwise(F.col("split"))
        images = images.withColumn("split", split).drop("is_corrected", "corrected_split")
    if paths := [each.path for each in found.claimed.values() if each.kind is FileKind.PHOTO]:
        companions = to_dataframe(context.spark, pa.table({"path": paths}), context.work)
        images = images.join(companions, "path", "anti")
    return Inventory(images, archived, found, companions, len(paths))


def _corrected_splits(found: Annotations) -> pa.Table | None:
    """The images below folders that are named like splits and are none, each with the split that it has instead."""
    judged, tree = found.split_folders, found.tree
    folders = [each for each in tree.extensions if judged.refused and judged.split_of(each) != split_of_folder(each)]
    splits = {file.path: judged.split_of(each) for each in folders for file in tree.scan(each)}
    columns = {"path": [*splits], "corrected_split": pa.array(splits.values(), pa.string())}
    return pa.table({**columns, "is_corrected": [True] * len(splits)}) if splits else None


def _no_splits(inventory: Inventory) -> set[str]:
    return inventory.annotations.split_folders.refused | (inventory.archived.no_splits if inventory.archived else set())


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
    with (location := context.work / "listing.parquet").create() as copy:
        shutil.copyfileobj(contents.listing, copy)
    return read_staged(context.spark, location, LISTING_SCHEMA)


def _notes(dataset: Dataset, inventory: Inventory) -> Iterator[str]:
    assert dataset.contents
    found, left_out = inventory.annotations, dataset.contents.left_out
    yield from dataset.notes[len(skip_notes(left_out)) :]
    archived = inventory.archived.left_out if inventory.archived else Counter()
    yield from skip_notes(left_out + archived - Counter({MASKS: len(found.photos)}))
    tried = [] if inventory.archived else found.metadata.paths[:_PATHS_TRIED]
    if tried and all(Location(path).stamp()[0] is None for path in tried):
        yield f"The metadata names photos that are not there, such as {tried[0]}."
    doubtful = sorted(name for name in _no_splits(inventory) if not found.split_folders.split_of(folder_of(name)))
    if doubtful and dataset.options.named_splits is None:
        yield f"Took {examples(doubtful)} for no split, going by the names beside it; --named-splits overrules this."
    yield from (*found.metadata.notes, *found.findings, *found.problem_notes())
    if not found.layouts and (beside := annotations_beside(dataset.location)):
        yield f"{beside}."


def _annotated(found: Annotations, masked: set[str]) -> pa.Table:
    objects = found.read_objects()
    images = sorted({*objects, *found.splits, *masked})
    described = list(map(objects.get, images))
    columns = [
        [found.tree.by_name[image].path for image in images],
        [each and each.number for each in described],
        [each and sorted(filter(None, map(valid_text, each.classes))) for each in described],
        [
            UNREAD_PLACES if image in masked and not (each and each.number) else each and each.places
            for image, each in zip(images, described, strict=True)
        ],
        [each and each.boxes for each in described],
        [valid_text(found.splits.get(image)) for image in images],
    ]
    return pa.table(columns, schema=_ANNOTATED_SCHEMA)


def _with_metadata(
    frame: DataFrame, metadata: Metadata, work: Location | None, *, in_archives: bool
) -> tuple[DataFrame, dict[str, Column]]:
    """`frame` joined to the metadata, and the metadata's columns."""
    if not metadata.columns.num_columns or not metadata.paths:
        return frame, {}
    numbered = metadata.columns.rename_columns([f"m{n}" for n in range(metadata.columns.num_columns)])
    described = to_dataframe(frame.sparkSession, numbered.append_column(_NAMED, pa.array(metadata.paths)), work)
    named = F.col("path")
    if in_archives:
        # Metadata beside an archive names a member as if it were unpacked; metadata inside names its row.
        file, member = F.col(ADDRESS)["file"], F.expr(f"substring(path, length({ADDRESS}.file) + 2)")
        unpacked = F.concat(F.regexp_replace(file, "[^/]*$", ""), F.regexp_replace(member, r"^\./", ""))
        named = F.when(F.col("key").isNull() | file.isin(metadata.archives), named).otherwise(unpacked)
    columns = dict(zip(metadata.columns.column_names, map(F.col, numbered.column_names), strict=True))
    return frame.join(described, named == F.col(_NAMED), "left"), columns
