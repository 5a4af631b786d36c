"""Fetch the images of selected rows from where they were scored, and check that they have not changed."""

import hashlib
import json
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.records import RESIZED, photo_column
from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Limits, PhotoError, Status
from qa_udfs.inputs.address import Address, Place
from qa_udfs.inputs.attachments.samples import Companion, ImageSample, SampleFinder
from qa_udfs.inputs.dataset import READING
from qa_udfs.inputs.folder.skipping import DEFAULT_SKIPS, SkipRules
from qa_udfs.inputs.reader import Reader
from qa_udfs.sources.catalog import with_catalog_bytes
from qa_udfs.sources.source import is_whole_file, parse_address
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.compat import settings
from qa_udfs.spark.fields import col
from qa_udfs.spark.image_choice import bytes_of
from qa_udfs.spark.session import expect_photos
from qa_udfs.storage.access import Access
from qa_udfs.tables.columns import images_in_catalog, table_record
from qa_udfs.tables.scores import Scores

ROWS_A_PART = 2000
IF_GONE = "if the images have moved, run `score NEW_PLACE SCORES --moved`; if some were deleted, `score --prune`"
FEWEST_TO_RESIZE, _TASKS_A_CORE = 100, 4  # fewer images than the first are not worth a task of their own
# The columns that lead to a row's image. DATA holds the bytes where Spark has them, and is null elsewhere.
ADDRESS_JSON, SHA256, DATA = "_qa_udfs_address", "_qa_udfs_sha256", "_qa_udfs_data"
# For an export that takes sidecars along: the image's ImageSample in JSON, or why it cannot be known.
SAMPLE, SAMPLE_ERROR = "_qa_udfs_sample", "_qa_udfs_sample_error"
SPLIT = "_qa_udfs_split"  # the row's split as text, or null
_EXTENSIONS = {"jpeg": "jpg", "jpeg2000": "jp2", "jpeg xl": "jxl"}
_PHOTOS_A_BATCH, _OTHER_ARCHIVES = 8, 8
_NO_LIMIT = Limits(max_megabytes=math.inf)

ExportRow = dict[str, Any]  # has `path`, ADDRESS_JSON, SHA256 and DATA


class Rewritten(bytes):
    """The content of a file that an export has changed."""

    extension: str | None = None  # to add to its name, if it has another format now


def extension_for(format: str | None) -> str:
    """The usual file extension for a value of the column `format`."""
    return _EXTENSIONS.get(format or "", (format or "img").replace(" ", "_"))


def format_of(rows: DataFrame) -> Column:
    """The column `format`, or nulls if the table has none."""
    return (F.col("format") if "format" in rows.columns else F.lit(None)).cast("string").alias("format")


def split_of(rows: DataFrame) -> Column:
    """The column SPLIT."""
    fields = (each for each in rows.schema if each.name.lower() == "split" and isinstance(each.dataType, T.AtomicType))
    split = next((col(each.name) for each in fields), F.lit(None)).cast("string")
    return F.when(split != "", split).alias(SPLIT)


@contextmanager
def with_addresses(rows: DataFrame, scores: Scores) -> Iterator[DataFrame]:
    """Yield `rows` of `scores` with ADDRESS_JSON, SHA256 and DATA. Spark's batch size suits them during the block."""
    spark, sha256 = rows.sparkSession, scores.sha256
    if name := photo_column(rows):
        data = bytes_of(rows.schema[name])
        assert data is not None
        if RESIZED in rows.schema[name].metadata:
            if table_record(rows.schema).get(READING, {}).get("layouts"):
                raise InputError(f"{scores.location} has resized images, which their annotation files do not fit")
            sha256 = F.sha2(data, 256)
        rows = rows.withColumn(DATA, data)
    elif images_in_catalog(rows.schema):
        expect_photos(spark)
        rows = with_catalog_bytes(rows, DATA)
    batch = _PHOTOS_A_BATCH if DATA in rows.columns else ROWS_A_PART
    more = {} if DATA in rows.columns else {DATA: F.lit(None).cast("binary")}
    with settings(spark, {"spark.sql.execution.arrow.maxRecordsPerBatch": str(batch)}):
        yield rows.withColumns({ADDRESS_JSON: scores.address, SHA256: sha256, **more})


def task_count(request: ExportRequest) -> int:
    """As many tasks for each core as for any other, with at most about ROWS_A_PART rows in each.

    Resizing keeps the cores busy, and takes longer in some tasks than in others. So each core then gets several.
    """
    slots = cores(request.rows.sparkSession)
    rounds = math.ceil(request.total / (slots * ROWS_A_PART))
    if request.resize:
        rounds = max(rounds, min(_TASKS_A_CORE, request.total // (slots * FEWEST_TO_RESIZE)))
    return min(slots * rounds, request.total)


def in_reading_order(rows: DataFrame, tasks: int, *first: str) -> DataFrame:
    """Partition `rows` so that each task reads its files from front to back, and has all the rows of a sample.

    The columns `first` order the rows before all else.
    """
    at, endings = parse_address(ADDRESS_JSON), r"(\.[A-Za-z][^./]*)+$"
    stem = F.when(is_whole_file(at), F.regexp_replace(at["file"], endings, ""))
    sample = F.coalesce(stem, at["file"]), at["row"], F.when(stem.isNull(), F.regexp_replace("path", endings, ""))
    keys = {f"_qa_udfs_sample_{number}": each for number, each in enumerate(sample)}
    rows = rows.withColumns(keys).repartitionByRange(max(tasks, 1), *first, *keys).drop(*keys)
    return sorted_within(rows, *map(F.col, first), at["file"], at["row"], at["offset"], F.col("path"))


def sorted_within(rows: DataFrame, *order: Column) -> DataFrame:
    """Sort each partition. The keys are computed first, or Spark would parse an address again for each comparison."""
    keys = {f"_qa_udfs_order_{number}": each for number, each in enumerate(order)}
    return rows.withColumns(keys).sortWithinPartitions(*keys).drop(*keys)


def address_of(row: ExportRow) -> Address:
    """Where to read the row's image. It is empty if the row has the bytes in DATA."""
    return Address.from_json(row[ADDRESS_JSON]) if row[DATA] is None else Address()


class Fetcher:
    """Reads the images of one task, and the files that belong to them. Any failure is an InputError."""

    rewrites = False  # whether what it gives may be Rewritten
    restate: Callable[[ExportRow, Companion, bytes], bytes] | None = None  # brings a sidecar up to date with its row

    def __init__(
        self, access: Access, photos: frozenset[Place] = frozenset(), skips: SkipRules = DEFAULT_SKIPS, root: str = ""
    ) -> None:
        """`photos` are no image's masks, whatever their names suggest. `skips` are those of the input at `root`."""
        access.adopt()
        self._skips, self._root = skips.relative_to(root), root
        self._reader, self._photos = Reader(_NO_LIMIT), photos
        self._finder = SampleFinder(self._reader)
        # The paths of the images that were turned, and whose annotations were taken as upright.
        self.guessed = set[str]()
        # A reader keeps one archive open, and an image's labels may lie in other archives than it does.
        self._reader_of = lru_cache(_OTHER_ARCHIVES)(lambda _archive: Reader(_NO_LIMIT))

    def sample(self, row: ExportRow) -> ImageSample | None:
        """The image's sample, or None if it has no other files. Call this before `image`, to read a tar only once."""
        at, sample = Address.from_json(row[ADDRESS_JSON]), row[SAMPLE] and ImageSample.from_json(row[SAMPLE])
        # A table that keeps the bytes can be exported when its input is gone.
        with _as_input_error(row["path"]) if row[DATA] is None else suppress(PhotoError):
            if row[SAMPLE_ERROR] is not None:
                raise PhotoError(Status.UNREADABLE, row[SAMPLE_ERROR])
            if at.is_in_archive and not at.packed:
                sample = self._finder.find(at)
        if not sample or not (self._photos or self._skips.exclude):
            return sample
        folder = row["path"].removeprefix(f"{at.file}#" if at.is_in_archive else f"{self._root}/").rpartition("/")[0]
        companions, views = (
            [each for each in some if not self._skips.excludes(f"{folder}/{each.name}".lstrip("/"))]
            for some in (sample.companions, sample.views)
        )
        companions = [each for each in companions if each.address.place not in self._photos]
        is_companion = sample.is_companion and at.place not in self._photos
        return sample._replace(companions=companions, views=views, is_companion=is_companion)

    def image(self, row: ExportRow) -> bytes:
        """The image's bytes, checked against the hash that was scored."""
        with _as_input_error(row["path"]):
            data = self._reader.read_at(address_of(row)) if row[DATA] is None else bytes(row[DATA])
        if data is None:
            raise InputError(f"{row['path']} is no longer in its table; run `score --prune` again first")
        if row[SHA256] and hashlib.sha256(data).hexdigest() != row[SHA256]:
            raise InputError(f"{row['path']} has changed since it was scored; run `score` again first")
        return data

    def companion(self, row: ExportRow, companion: Companion) -> bytes:
        at = companion.address
        is_elsewhere = at.is_in_archive and at.file != Address.from_json(row[ADDRESS_JSON]).file
        try:
            data = (self._reader_of(at.file) if is_elsewhere else self._reader).read_at(at) or b""
        except PhotoError as error:
            raise InputError(f"cannot read {companion.name}, beside {row['path']}: {error.reason}") from None
        return self.restate(row, companion, data) if self.restate else data

    def changed_fields(self, row: ExportRow, record: str) -> dict[str, Any]:
        """The new values for one of the row's records, which is in JSON."""
        return {}

    def record(self, row: ExportRow, record: str) -> str:
        """The record as it is to be written."""
        changed = self.changed_fields(row, record)
        return (
            json.dumps(json.loads(record) | changed, ensure_ascii=False, separators=(",", ":")) if changed else record
        )


def rows_of(batches: Iterator[pa.RecordBatch]) -> Iterator[ExportRow]:
    return (row for batch in batches for row in batch.to_pylist())


@contextmanager
def _as_input_error(path: str) -> Iterator[None]:
    try:
        yield
    except PhotoError as error:
        raise InputError(f"cannot read {path}: {error.reason}; {IF_GONE}") from None
