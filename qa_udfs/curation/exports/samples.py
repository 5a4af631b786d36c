"""Find the sample of each row, and walk a task's rows as samples, so that every image is written once and counted."""

import json
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import pyarrow as pa
from pyspark.sql import DataFrame, Row
from pyspark.sql import functions as F

from qa_udfs.curation.exports.attachments import ATTACHED, FOLLOWS, RECORDS
from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.fetching import (
    ADDRESS_JSON,
    SAMPLE,
    SAMPLE_ERROR,
    ExportRow,
    Fetcher,
    sorted_within,
    task_count,
)
from qa_udfs.imaging.status import Limits, PhotoError
from qa_udfs.inputs.address import Address, Place
from qa_udfs.inputs.attachments.model import Tally
from qa_udfs.inputs.attachments.samples import Companion, ImageSample, SampleFinder
from qa_udfs.inputs.reader import Reader
from qa_udfs.sources.source import is_whole_file, parse_address
from qa_udfs.sources.steps.staging import spark_schema
from qa_udfs.storage.access import Access
from qa_udfs.storage.outputs import Staged
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.scores import Scores

# A task's rows that were written as part of another row's sample, those that were left out, and missing files.
# Last comes `Fetcher.guessed`.
WALK_RESULT = "carried long, left_out long, missing long, missing_example string, guessed array<string>"
_SCHEMA = pa.schema(dict.fromkeys((ADDRESS_JSON, SAMPLE, SAMPLE_ERROR), pa.string()))

Describe = Callable[[ImageSample, Reader], str | None]


def with_samples(rows: DataFrame, request: ExportRequest) -> DataFrame:
    """Add SAMPLE and SAMPLE_ERROR to `rows`, which are the request's and have ADDRESS_JSON.

    This comes before the export's tasks start, so that each folder and zip is listed only once. Both columns are null
    for an image that has no other files, and for one in a tar, whose address tells where they are.
    """
    at = parse_address(ADDRESS_JSON)
    images = request.rows.select(request.scores.address.alias(ADDRESS_JSON))
    images = images.filter(at["file"].isNotNull() & (is_whole_file(at) | at["packed"].isNotNull()))
    tasks = None if request.scores.is_small else max(task_count(request), 1)
    return rows.join(search_samples(images, tasks, _as_json), ADDRESS_JSON, "left")


def search_samples(images: DataFrame, tasks: int | None, describe: Describe) -> DataFrame:
    """From ADDRESS_JSON to that and SAMPLE_ERROR, or SAMPLE if `describe` has a text for the image's sample.

    One task lists each folder or archive. With None for `tasks` there is one for all, and no shuffle.
    """
    at = parse_address(ADDRESS_JSON)
    container = F.when(is_whole_file(at), F.regexp_replace(at["file"], "[^/]*$", "")).otherwise(at["file"])
    images = images.repartition(tasks, container) if tasks else images.coalesce(1)
    images = sorted_within(images, container, at["file"], at["offset"], F.col(ADDRESS_JSON))
    return images.mapInArrow(partial(_search, Access.current(), describe), spark_schema(_SCHEMA))


def _search(access: Access, describe: Describe, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    access.adopt()
    finder, previous = SampleFinder(reader := Reader(Limits())), None
    for batch in batches:
        found = []
        for address in batch[0].to_pylist():
            if address == previous:  # a list may name an image in several rows
                continue
            try:
                sample = finder.find(Address.from_json(previous := address))
                if sample and (text := describe(sample, reader)):
                    found.append({ADDRESS_JSON: address, SAMPLE: text})
            except PhotoError as error:
                found.append({ADDRESS_JSON: address, SAMPLE_ERROR: error.reason})
        yield pa.RecordBatch.from_pylist(found, _SCHEMA)


def _as_json(sample: ImageSample, reader: Reader) -> str | None:
    return sample.to_json() if sample.companions or sample.views or sample.is_companion else None


class SampleWalk:
    """A row may be a mask of another image. It is written as that image's sidecar, or else on its own.

    Version 0.1 gave rows to the masks in a folder unasked. Those are `left_out` when their image is not kept.
    """

    def __init__(self, fetcher: Fetcher, scored_folder: str | None, *, with_views: bool) -> None:
        """`with_views` says that the writer takes a sample's other photos along too."""
        self._fetcher, self._scored_folder, self._with_views = fetcher, scored_folder, with_views
        self._carried, self._left_out, self._missing = 0, 0, Tally()

    def samples(self, rows: Iterator[ExportRow]) -> Iterator[tuple[ExportRow, ImageSample | None, list[Companion]]]:
        """Each row to write, with its sample and with the files that are attached to it besides."""
        for row, sample in self._walk(rows):
            self._carried += len(row[RECORDS]) - 1
            attached = [Companion.from_list(json.loads(each)) for each in row[ATTACHED] or ()]
            for each in attached:
                if not each.address.file:
                    self._missing.add(each.name)
            yield row, sample, [each for each in attached if each.address.file]

    def result(self) -> dict[str, pa.Array]:
        """The columns of WALK_RESULT."""
        counts = {"carried": self._carried, "left_out": self._left_out, "missing": self._missing.count}
        example = pa.array([min(self._missing.examples, default=None)], pa.string())
        texts = {"missing_example": example, "guessed": pa.array([list(self._fetcher.guessed)], pa.list_(pa.string()))}
        return {name: pa.array([count]) for name, count in counts.items()} | texts

    def _walk(self, rows: Iterator[ExportRow]) -> Iterator[tuple[ExportRow, ImageSample | None]]:
        written, masks = set[Place](), []
        for row in rows:
            sample, at = self._fetcher.sample(row), Address.from_json(row[ADDRESS_JSON])
            views = sample.views if sample and self._with_views else []
            if sample and sample.is_companion:
                masks.append((row, sample, at))
            elif (views and at.place in written) or (self._with_views and row[FOLLOWS]):
                self._carried += len(row[RECORDS])
            else:
                yield row, sample
                written.update(each.address.place for each in (*views, *(sample.companions if sample else ())))
                written.update([at.place] if views else [])
        for row, sample, at in masks:
            if at.place in written:
                self._carried += len(row[RECORDS])
            elif self._scored_folder not in (None, row["path"]):
                self._left_out += 1
            else:
                yield row, sample


def scored_folder(scores: Scores) -> str | None:
    """The INPUT that was scored, unless that was a list or a table."""
    return None if "image_col" in table_record(scores.rows.schema) else scores.origin


def staged(written: int, tasks: list[Row], warnings: Iterable[str]) -> Staged:
    """The result of an export with `written` images or samples, from the WALK_RESULT of its tasks."""
    carried, left_out, missing = (sum(task[name] for task in tasks) for name in ("carried", "left_out", "missing"))
    own = []
    if left_out:
        own.append(f"{left_out:,} rows that pass the cut are masks of images that do not, and were left out with those")
    if missing:
        example = min(task.missing_example for task in tasks if task.missing)
        own.append(f"files that a column names, and that are missing or out of bounds: {missing:,} (such as {example})")
    if guessed := [path for task in tasks for path in task.guessed]:
        own.append(
            "images that --resize turned by their EXIF tag, and whose annotations are taken to be drawn upright:"
            f" {len(guessed):,} (such as {min(guessed)})"
        )
    return Staged(written + carried, left_out, [*own, *warnings])
