"""A tree of photos and their sidecars, as torchvision's ImageFolder and Hugging Face's imagefolder read it."""

import json
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from pyarrow.fs import FileSelector
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.console import say
from qa_udfs.curation.exports import fetching
from qa_udfs.curation.exports.base import TREE_MARKER, Export, ExportRequest, format_of_folder
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, SHA256, Origin
from qa_udfs.curation.exports.records import as_json, record_columns
from qa_udfs.curation.exports.single_file import join_parts
from qa_udfs.curation.exports.tree_names import TreeNamer
from qa_udfs.curation.exports.tree_writer import METADATA_FILE, parts_folder, write_partition
from qa_udfs.errors import OutputError
from qa_udfs.spark.fields import col, made_by
from qa_udfs.storage import files, outputs
from qa_udfs.storage.locations import filesystem, is_local, local_path
from qa_udfs.storage.outputs import WORK_FOLDER
from qa_udfs.tables.columns import ORIGINAL, images_in_catalog
from qa_udfs.tables.scores import Scores

_MOVES_AT_ONCE = 32
_MARKER_TEXT = b"qa-udfs wrote this folder, and `select --overwrite` may replace all that is in it.\n"


class FolderExport(Export):
    format = "folder"

    def has_earlier_export(self) -> bool:
        try:
            return format_of_folder(self.location) is not None
        except OutputError:
            raise OutputError(f"{self.location} exists and is not an export of ours; choose another place") from None

    def write(self, request: ExportRequest) -> None:
        assert request.scores
        with self._tree() as tree, fetching.with_addresses(request) as rows:
            with files.create(f"{tree}/{TREE_MARKER}") as marker:
                marker.write(_MARKER_TEXT)
            named = _named(rows, request.scores, _record(request.rows), fold_case=_folds_case(tree))
            write = partial(write_partition, origin=Origin.of(request), tree=tree, link=request.link)
            written = fetching.in_reading_order(named, fetching.task_count(request)).mapInArrow(
                write, "folder string, copied long"
            )
            done = written.collect()
            for folder in sorted({row.folder for row in done} - {None}):
                join_parts(files.part_files(parts_folder(tree, folder)), f"{tree}/{folder}{METADATA_FILE}")
            files.remove(f"{tree}/{WORK_FOLDER}")
        if request.link and (copied := sum(row.copied for row in done)):
            say(f"Copied {copied:,} photos: only a local file can be linked to, and only from a local folder.")

    @contextmanager
    def _tree(self) -> Iterator[str]:
        """A folder to fill, which becomes the output if all goes well."""
        if not is_local(self.location) and not outputs.entries(self.location):
            try:  # a store can only move by copying each file again
                yield self.location
            except BaseException:
                files.remove(self.location)
                raise
            return
        with self.staging() as staged:
            yield staged
            # The marker goes last and comes first, so that an interrupted swap can be overwritten.
            files.make_folder(self.location)
            files.publish(f"{staged}/{TREE_MARKER}", f"{self.location}/{TREE_MARKER}")
            for name in set(outputs.entries(self.location)) - {TREE_MARKER}:
                files.remove(f"{self.location}/{name}")
            _move_contents(staged, self.location)


def _move_contents(source: str, target: str) -> None:
    if is_local(source):
        for entry in list(local_path(source).iterdir()):
            entry.rename(local_path(target) / entry.name)
        return
    store, base = filesystem(source)
    names = [
        each.path.removeprefix(base) for each in store.get_file_info(FileSelector(base, recursive=True)) if each.is_file
    ]
    with ThreadPoolExecutor(_MOVES_AT_ONCE) as pool:
        list(pool.map(lambda name: files.publish(source + name, target + name), names))


def _folds_case(tree: str) -> bool:
    """Whether A.jpg and a.jpg are one file here, as on macOS."""
    return is_local(tree) and Path(local_path(tree), TREE_MARKER.upper()).exists()


def _record(rows: DataFrame) -> Column:
    """The user's columns under their own names; null if there are none.

    A metadata file would stop Hugging Face from taking the labels from the folders, so none is written needlessly.
    """
    theirs = [
        name for name in record_columns(rows) if made_by(rows.schema[name]) is None and name not in ("path", "status")
    ]
    if _paths_tell(rows, theirs):
        return F.lit(None).cast("string")
    names: dict[str, str] = {}
    for name in theirs:
        wanted = rows.schema[name].metadata.get(ORIGINAL, name)
        # The loader makes `image` out of `file_name`.
        while wanted in ("file_name", "image", *names.values()) or (wanted != name and wanted in theirs):
            wanted += "_original"
        names[name] = wanted
    return as_json(rows, names)


def _paths_tell(rows: DataFrame, columns: list[str]) -> bool:
    """Whether `columns` only repeat part of each path, as a shard's `key` and a folder's `split` do."""
    parts = {"key": F.col("key").cast("string"), "split": F.substring(F.col("split").cast("string"), 1, 3)}
    return set(columns) <= set(parts) and all(
        rows.filter(~F.lower("path").contains(F.lower(parts[name]))).isEmpty() for name in columns
    )


def _named(rows: DataFrame, scores: Scores, record: Column, *, fold_case: bool) -> DataFrame:
    """The rows with a `name` and a `home`, and in `copy` a number above 0 where the name is not theirs to keep."""
    in_spark = images_in_catalog(scores.rows.schema)
    groupings = scores.groupings()
    label = next(
        (key for name, key in groupings.items() if name.lower() not in ("folder", "split", "kind", "qa_kind")), None
    )
    split = next((key for name, key in groupings.items() if name.lower() == "split"), None)
    texts = [(F.lit(None) if key is None else key).cast("string") for key in (split, label)]
    address = F.lit("{}") if in_spark else col(ADDRESS_JSON)
    placed = _placing(_tree_of(scores, in_spark))(
        address, F.col("path").cast("string"), fetching.format_of(rows), *texts
    )
    rows = rows.select("path", ADDRESS_JSON, SHA256, DATA, record.alias("record"), placed.alias("placed"))
    rows = rows.select("*", "placed.*").drop("placed")

    name = F.lower("name") if fold_case else F.col("name")
    twins = F.row_number().over(Window.partitionBy("home", name).orderBy(ADDRESS_JSON, "path")) - 1
    # Names that are the same up to their first dot may have sidecars of the same name.
    family = Window.partitionBy(F.regexp_replace(name, r"(?<=[^/])\.[^/]*$", "")).orderBy("twin", "home")
    is_first = F.dense_rank().over(family) == 1
    return rows.withColumn("twin", twins).withColumn("copy", F.when(is_first, 0).otherwise(F.col("twin") + 1))


def _tree_of(scores: Scores, in_spark: bool) -> TreeNamer:
    """By all the scored rows, so that a photo's name does not depend on the cut."""
    at = F.from_json(scores.address, "file string, row long")
    place = F.col("path") if in_spark else F.when(at["row"].isNull(), at["file"]).otherwise(F.col("path"))
    # A file:// place is percent-encoded, and would sort apart from its neighbours.
    place = F.when(~place.startswith("file://"), place)
    first, last = scores.rows.filter(scores.is_ok).agg(F.min(place), F.max(place)).collect()[0]
    anywhere = f"{scores.origin}/"
    return TreeNamer.spanning(scores.origin, first or anywhere, last or anywhere)


def _placing(tree: TreeNamer) -> Any:
    def place(address: str, path: str | None, format: str | None, split: str | None, label: str | None) -> Any:
        return tuple(tree.place(json.loads(address), path or "", fetching.extension(format), split=split, label=label))

    plain = F.udf(place, "name string, home string", useArrow=False)  # Spark 4.2's default warns about type hints
    return plain.asNondeterministic()  # or Spark calls it for each field
