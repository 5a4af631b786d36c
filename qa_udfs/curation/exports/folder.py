"""A tree of photos and their sidecars, as torchvision's ImageFolder and Hugging Face's imagefolder read it."""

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
from qa_udfs.curation.exports.base import Export, ExportRequest, format_of_folder
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, SHA256
from qa_udfs.curation.exports.records import as_json, record_columns
from qa_udfs.curation.exports.single_file import join_parts
from qa_udfs.curation.exports.tree_names import TreeNamer
from qa_udfs.curation.exports.tree_writer import METADATA_FILE, parts_folder, write_partition
from qa_udfs.errors import OutputError
from qa_udfs.inputs.address import Address
from qa_udfs.sources.source import parse_address
from qa_udfs.spark.fields import col, made_by
from qa_udfs.storage import files, outputs
from qa_udfs.storage.locations import filesystem, is_local, local_path
from qa_udfs.storage.outputs import WORK_FOLDER
from qa_udfs.storage.stores import store_uris
from qa_udfs.tables.columns import ORIGINAL, images_in_catalog
from qa_udfs.tables.scores import Scores

TREE_MARKER = ".qa-udfs"  # tells a folder that we wrote, which --overwrite may replace, from any other
_MOVES_AT_ONCE = 32
_MARKER_TEXT = b"qa-udfs wrote this folder, and `select --overwrite` may replace all that is in it.\n"


class FolderExport(Export):
    @staticmethod
    def recognises(names: list[str]) -> bool:
        return TREE_MARKER in names

    def has_earlier_export(self) -> bool:
        try:
            return format_of_folder(self.location) is not None
        except OutputError:
            raise OutputError(f"{self.location} exists and is not an export of ours; choose another place") from None

    def write(self, request: ExportRequest) -> None:
        with self._tree() as tree, fetching.with_addresses(request) as rows:
            with files.create(f"{tree}/{TREE_MARKER}") as marker:
                marker.write(_MARKER_TEXT)
            named = _with_names(rows, request.scores, _record(request.rows), fold_case=_folds_case(tree))
            write = partial(write_partition, stores=store_uris(), tree=tree, link=request.link)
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
    """The user's columns as JSON, under their own names, or null if there are none.

    A metadata file would stop Hugging Face from taking the labels from the folders, so none is written needlessly.
    """
    user_columns = [
        name for name in record_columns(rows) if made_by(rows.schema[name]) is None and name not in ("path", "status")
    ]
    if _only_repeat_paths(rows, user_columns):
        return F.lit(None).cast("string")
    names: dict[str, str] = {}
    for name in user_columns:
        wanted = rows.schema[name].metadata.get(ORIGINAL, name)
        # The loader makes `image` out of `file_name`.
        while wanted in ("file_name", "image", *names.values()) or (wanted != name and wanted in user_columns):
            wanted += "_original"
        names[name] = wanted
    return as_json(rows, names)


def _only_repeat_paths(rows: DataFrame, columns: list[str]) -> bool:
    """Whether `columns` only repeat part of each path, as a shard's `key` and a folder's `split` do."""
    parts = {"key": F.col("key").cast("string"), "split": F.substring(F.col("split").cast("string"), 1, 3)}
    return set(columns) <= set(parts) and all(
        rows.filter(~F.lower("path").contains(F.lower(parts[name]))).isEmpty() for name in columns
    )


def _with_names(rows: DataFrame, scores: Scores, record: Column, *, fold_case: bool) -> DataFrame:
    """The rows with `name` and `namespace`, and with `copy` above 0 where another row keeps the name."""
    in_catalog = images_in_catalog(scores.rows.schema)
    groupings = scores.groupings()
    label = next(
        (key for name, key in groupings.items() if name.lower() not in ("folder", "split", "kind", "qa_kind")), None
    )
    split = next((key for name, key in groupings.items() if name.lower() == "split"), None)
    texts = [(F.lit(None) if key is None else key).cast("string") for key in (split, label)]
    address = F.lit("{}") if in_catalog else col(ADDRESS_JSON)
    naming = _naming_udf(_namer_for(scores, in_catalog))(
        address, F.col("path").cast("string"), fetching.format_of(rows), *texts
    )
    rows = rows.select("path", ADDRESS_JSON, SHA256, DATA, record.alias("record"), naming.alias("naming"))
    rows = rows.select("*", "naming.*").drop("naming")

    name = F.lower("name") if fold_case else F.col("name")
    rank = F.row_number().over(Window.partitionBy("namespace", name).orderBy(ADDRESS_JSON, "path")) - 1
    # Names that are the same up to their first dot may have sidecars of the same name.
    same_prefix = Window.partitionBy(F.regexp_replace(name, r"(?<=[^/])\.[^/]*$", "")).orderBy("rank", "namespace")
    is_first = F.dense_rank().over(same_prefix) == 1
    return rows.withColumn("rank", rank).withColumn("copy", F.when(is_first, 0).otherwise(F.col("rank") + 1))


def _namer_for(scores: Scores, in_catalog: bool) -> TreeNamer:
    """It goes by all the scored rows, so that an image's name does not depend on the cut."""
    at = parse_address(scores.address)
    location = F.col("path") if in_catalog else F.when(at["row"].isNull(), at["file"]).otherwise(F.col("path"))
    # A file:// location is percent-encoded, and would sort apart from its neighbours.
    location = F.when(~location.startswith("file://"), location)
    first, last = scores.rows.filter(scores.is_ok).agg(F.min(location), F.max(location)).collect()[0]
    anywhere = f"{scores.origin}/"
    return TreeNamer.spanning(scores.origin, first or anywhere, last or anywhere)


def _naming_udf(tree: TreeNamer) -> Any:
    def name(address: str, path: str | None, format: str | None, split: str | None, label: str | None) -> Any:
        return tuple(
            tree.name(Address.from_json(address), path or "", fetching.extension_for(format), split=split, label=label)
        )

    plain = F.udf(name, "name string, namespace string", useArrow=False)  # Spark 4.2's default warns about type hints
    return plain.asNondeterministic()  # or Spark calls it for each field
