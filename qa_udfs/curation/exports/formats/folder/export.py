"""A tree of photos and their sidecars, as torchvision's ImageFolder and Hugging Face's imagefolder read it."""

import json
import math
import posixpath
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial

from pyspark.sql import Column, DataFrame, Row, SparkSession
from pyspark.sql import functions as F

from qa_udfs.console import counted, say
from qa_udfs.curation.exports import fetching
from qa_udfs.curation.exports.attachments import FOLLOWS, one_row_an_image
from qa_udfs.curation.exports.base import Export, ExportRequest, format_of_folder
from qa_udfs.curation.exports.formats.folder.loaders import METADATA_FILE, LoaderCheck, differing_types
from qa_udfs.curation.exports.formats.folder.row_names import class_folders, namer_for, with_names
from qa_udfs.curation.exports.formats.folder.writer import TASK_RESULT, lines_file, write_partition
from qa_udfs.curation.exports.formats.single_file import join_parts
from qa_udfs.curation.exports.records import as_json, record_columns
from qa_udfs.curation.exports.samples import scored_folder, staged, with_samples
from qa_udfs.curation.exports.source_files import SourceFiles
from qa_udfs.curation.small_tables import is_in_one_task, stored
from qa_udfs.errors import OutputError
from qa_udfs.inputs.attachments.sidecars import name_prefix
from qa_udfs.inputs.file_kinds import METADATA_NAMES, base_of, extension, is_image_name
from qa_udfs.sources.source import DERIVED_FROM
from qa_udfs.spark.fields import made_by
from qa_udfs.storage.locations import Location
from qa_udfs.storage.manifest import (
    HEADER,
    IMAGE,
    MANIFEST,
    METADATA,
    ListedFile,
    encode_lines,
    encode_recipe,
    listed_files,
    read_lines,
    sha256_of,
)
from qa_udfs.storage.outputs import Staged
from qa_udfs.storage.ownership import OwnFiles, entries, stored_file, stored_files
from qa_udfs.storage.replacement import Replacement
from qa_udfs.tables.columns import ORIGINAL

_SHORTEST_EXPORT, _CLOCK_SKEW = 0.2e9, 3600e9  # nanoseconds


class FolderExport(Export):
    @staticmethod
    def recognises(location: Location, names: list[str]) -> bool:
        return MANIFEST in names

    @staticmethod
    def own_files(location: Location) -> OwnFiles:
        return listed_files(location) or unlisted_files(location)

    def earlier_format(self, spark: SparkSession | None) -> str | None:
        self.output().recover()
        try:
            return format_of_folder(self.location)
        except OutputError:
            raise OutputError(f"{self.location} exists and is not an export of ours; choose another place") from None

    def stage(self, request: ExportRequest, replacement: Replacement) -> Staged:
        replacement.open_to_tasks()
        scores, source = request.scores, SourceFiles(request, self.location, replacement.scratch, as_tree=True)
        # An object store can only move a file by copying it again, which an empty output can do without.
        tree = replacement.new if self.location.is_local or entries(self.location) else replacement.write_in_place()
        with fetching.with_addresses(request.rows, request.scores) as rows, ExitStack() as cleanup:
            namer = namer_for(scores, source.named.locations if source.named else ())
            columns = _metadata_columns(request.rows, source)
            record = F.when(~F.col(FOLLOWS).eqNullSafe(True), _record(request.rows, columns))
            rows = one_row_an_image(source.attach(rows, namer), scores, record, joins_repeats=True)
            classes = class_folders(request, namer, keeps_top=source.has_list)
            named = with_samples(with_names(rows, scores, namer, classes, fold_case=_folds_case(replacement)), request)
            if is_in_one_task(named):  # without a shuffle, finding the tasks' bounds would compute all this again
                named = stored(named, cleanup)
            write = partial(
                write_partition,
                new_fetcher=source.new_fetcher(),
                scored_folder=scored_folder(scores),
                replacement=replacement,
                tree=tree,
                link=request.link,
            )
            tasks = (
                fetching.in_reading_order(named, fetching.task_count(request)).mapInArrow(write, TASK_RESULT).collect()
            )
        found = replacement.claims.children()
        tasks = [task for task in tasks if all(part in found for part in task.parts)]
        parts = [replacement.claims / part for task in tasks for part in task.parts]
        # A metadata file would stop Hugging Face from taking the labels from the folders, so it needs a reason.
        is_needed = columns != ["split"] or any(task.splits_unshown for task in tasks)
        shared = list(_join_metadata(tasks, replacement)) if is_needed else []
        shared += source.write_shared_files(parts, replacement.new, self.location)
        metadata = [each for each in shared if base_of(each.name) in METADATA_NAMES]

        images, loaders = 0, LoaderCheck(namer.splits)
        for file in (file for part in parts for file in read_lines(part) if _is_written(tree, file)):
            images += file.role == IMAGE
            loaders.add(file)
        for file in metadata:
            loaders.add(file)
        join_parts(parts, replacement.new / MANIFEST, HEADER + encode_recipe(request.provenance) + encode_lines(shared))

        if request.link and (copied := sum(task.copied for task in tasks)):
            say(f"Copied {copied:,} photos: only a local file can be linked to, and only from a local folder.")
        # Images with labels or masks are not read as class folders.
        misreadings = loaders.warnings(as_classes=not source.is_paired) if metadata or not source.is_paired else []
        misreadings += differing_types(replacement.new, [each.name for each in metadata])
        if metadata and (misplaced := sum(task.splits_misplaced for task in tasks)):
            misreadings.append(
                f"the column `split` puts {counted(misplaced, 'image')} in another split than the folder's name does,"
                " and loaders go by the folder; filter on the column, or export each split with --where"
            )
        return staged(images, tasks, [*source.warnings(), *misreadings])


def _join_metadata(tasks: list[Row], replacement: Replacement) -> Iterator[ListedFile]:
    """Write each folder's metadata file from the tasks' lines."""
    parts = defaultdict(list)
    for task in tasks:
        for folder in task.folders:
            parts[folder + METADATA_FILE].append(lines_file(replacement, folder, task.task))
    for name, some in parts.items():
        join_parts(some, location := replacement.new / name)
        yield ListedFile(name, location.info().size, sha256_of(location), METADATA)


def _is_written(tree: Location, file: ListedFile) -> bool:
    """Whether the driver finds what a task wrote. An object store is the same for all, so it is not asked."""
    size = (tree / file.name).stamp()[0] if tree.is_local else file.size
    if size not in (None, file.size):
        raise OutputError(f"two different files would be called {file.name}, or it changed during the export")
    return size is not None


def _folds_case(replacement: Replacement) -> bool:
    """Whether A.jpg and a.jpg are one file in the output, as on macOS."""
    return replacement.new.is_local and (replacement.work / "NEW").exists()


def _metadata_columns(rows: DataFrame, source: SourceFiles) -> list[str]:
    """The user's columns, unless the export holds the files that they were read from."""
    fields = (rows.schema[name] for name in record_columns(rows) if name not in ("path", "status"))
    from_folder = source.dataset and source.dataset.format == "folder"  # so the files that columns derive from come too
    columns = [f.name for f in fields if made_by(f) is None and not (from_folder and DERIVED_FROM in f.metadata)]
    if source.metadata_files or (set(columns) <= {"key", "split"} and source.annotations):
        return []
    if set(columns) - {"split"} == {"key"} and rows.filter(~F.col("path").contains(F.col("key"))).isEmpty():
        columns.remove("key")  # it only repeats part of each path, as a shard's does
    return columns


def _record(rows: DataFrame, user_columns: list[str]) -> Column:
    """The columns as JSON, under their own names, or null if there are none."""
    if not user_columns:
        return F.lit(None).cast("string")
    names: dict[str, str] = {}
    for name in user_columns:
        wanted = rows.schema[name].metadata.get(ORIGINAL, name)
        # The loader makes `image` out of `file_name`.
        while wanted in ("file_name", "image", *names.values()) or (wanted != name and wanted in user_columns):
            wanted += "_original"
        names[name] = wanted
    return as_json(rows, names)


def unlisted_files(folder: Location) -> OwnFiles:
    """The files of a folder export of version 0.2, which has a marker where later ones have a manifest.

    They are what that version could have written: images, their sidecars, and metadata files with the files that they
    name. Where there are metadata files, they name every image. A file from another time is never its own.
    """
    marker = stored_file(folder, MANIFEST)
    # The marker was written first, and renamed when all else had been. A plain copy of it shows no such gap.
    is_dated = marker.changed - marker.modified > _SHORTEST_EXPORT
    start, end = (marker.modified - _CLOCK_SKEW, marker.changed) if is_dated else (-math.inf, math.inf)
    names = {each.name for each in stored_files(folder) if each.is_link or start <= each.modified <= end}
    metadata = {name for name in names if posixpath.basename(name) == METADATA_FILE}
    named = {name for each in metadata for name in _named_files(folder, each)}
    images = named or (name for name in names if is_image_name(name) or extension(name) in ("img", "camera_raw"))
    samples = set(map(_sample_key, images))
    own = {MANIFEST, *metadata, *(name for name in names if _sample_key(name) in samples)}
    return lambda file: file.name in own


def _named_files(folder: Location, metadata: str) -> Iterator[str]:
    with (folder / metadata).open_ranged() as file:
        for line in file:
            with suppress(ValueError, AttributeError):
                for column, value in json.loads(line).items():
                    if f"_{column}".endswith("_file_name") and isinstance(value, str):
                        yield posixpath.normpath(posixpath.join(posixpath.dirname(metadata), value))


def _sample_key(name: str) -> str:
    folder, slash, base = name.rpartition("/")
    return folder + slash + name_prefix(base)
