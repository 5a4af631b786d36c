"""WebDataset shards. A sample is the photo as it was, whatever lay with it, and its row as JSON."""

import io
import math
import re
import tarfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, count, islice

import pyarrow as pa
from pyspark import TaskContext

from qa_udfs.curation.exports import fetching
from qa_udfs.curation.exports.attachments import ATTACHED, RECORDS, one_row_an_image
from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, SHA256, ExportRow, Fetcher
from qa_udfs.curation.exports.records import as_json, record_columns
from qa_udfs.curation.exports.samples import WALK_RESULT, SampleWalk, scored_folder, staged, with_samples
from qa_udfs.curation.exports.source_files import SourceFiles
from qa_udfs.inputs.attachments.samples import Companion, ImageSample
from qa_udfs.scoring.workload import free_name
from qa_udfs.storage.access import Access
from qa_udfs.storage.locations import Location
from qa_udfs.storage.outputs import Staged
from qa_udfs.storage.ownership import OwnFiles
from qa_udfs.storage.replacement import Replacement, create_in_task

Members = dict[str, bytes]  # by ending
_SHARD_NAME = re.compile(r"shard-\d{6,}\.tar")
_FIRST_MEMBER = re.compile(r"\d{8,}0{6}\..+")


class WebDatasetExport(Export):
    """Each shard shows by its content that it is ours, so the folder holds nothing but shards."""

    @staticmethod
    def recognises(location: Location, names: list[str]) -> bool:
        return any(_is_our_shard(location, name) for name in names)

    @staticmethod
    def own_files(location: Location) -> OwnFiles:
        return lambda file: _is_our_shard(location, file.name)

    def stage(self, request: ExportRequest, replacement: Replacement) -> Staged:
        record = as_json(request.rows, {name: name for name in record_columns(request.rows)})
        replacement.open_to_tasks()
        source = SourceFiles(request, self.location, replacement.scratch)
        with fetching.with_addresses(request.rows, request.scores) as rows:
            rows = one_row_an_image(source.attach(rows, None), request.scores, record)
            rows = rows.select("path", ADDRESS_JSON, SHA256, DATA, fetching.format_of(rows), ATTACHED, RECORDS)
            write = partial(
                _write_partition,
                new_fetcher=partial(Fetcher, Access.current(), source.photos),
                scored_folder=scored_folder(request.scores),
                folder=replacement.scratch,
                shard_size=request.shard_size,
                with_rows=request.scores.has_rows_per_object,
            )
            parts = math.ceil(request.total / (0.9 * request.shard_size))  # ranges are uneven, so leave each some room
            written = fetching.in_reading_order(with_samples(rows, request), parts)
            tasks = written.mapInArrow(write, f"shards array<string>, rows long, {WALK_RESULT}").collect()
        found = replacement.scratch.children()
        tasks = [task for task in tasks if all(shard in found for shard in task.shards)]
        names = {shard: f"shard-{n:06d}.tar" for n, shard in enumerate(chain(*(task.shards for task in tasks)))}

        def rename(shard: str) -> None:
            (replacement.scratch / shard).move(replacement.new / names[shard])

        replacement.new.for_each(rename, names)
        return staged(sum(task.rows for task in tasks), tasks, source.warnings())


def _is_our_shard(folder: Location, name: str) -> bool:
    """Whether its name and its first member's header are as `_write_partition` has made them in every version."""
    if not _SHARD_NAME.fullmatch(name):
        return False
    try:
        with tarfile.open(fileobj=io.BytesIO((folder / name).head(2048)), mode="r:") as shard:
            first = shard.next()
    except tarfile.TarError:
        return False
    return bool(first and _FIRST_MEMBER.fullmatch(first.name) and not first.mtime and not first.uname)


def _write_partition(
    batches: Iterator[pa.RecordBatch],
    new_fetcher: Callable[[], Fetcher],
    scored_folder: str | None,
    folder: Location,
    shard_size: int,
    with_rows: bool,
) -> Iterator[pa.RecordBatch]:
    task, fetcher = TaskContext.get(), new_fetcher()
    assert task
    walk, shards, rows = SampleWalk(fetcher, scored_folder, with_views=True), [], 0
    samples = (_members(fetcher, *each, with_rows=with_rows) for each in walk.samples(fetching.rows_of(batches)))
    for number, first in zip(count(), samples, strict=False):
        name = f"{task.partitionId():06d}{number:02d}"
        shards.append(f"{name}-{task.taskAttemptId()}")  # only the files of the attempt that succeeds are taken
        with create_in_task(folder / shards[-1]) as file, tarfile.open(fileobj=file, mode="w|") as shard:
            for index, members in enumerate(chain([first], islice(samples, shard_size - 1))):
                for ending, data in members.items():
                    member = tarfile.TarInfo(f"{name}{index:06d}.{ending}")
                    member.size = len(data)
                    shard.addfile(member, io.BytesIO(data))
                rows += 1
        (folder / shards[-1]).flush()
    names = pa.array([shards], pa.list_(pa.string()))
    yield pa.record_batch({"shards": names, "rows": [rows], **walk.result()})


def _members(
    fetcher: Fetcher, row: ExportRow, sample: ImageSample | None, attached: list[Companion], *, with_rows: bool
) -> Members:
    ending, others = fetching.extension_for(row["format"]), [*sample.views, *sample.companions] if sample else []
    if sample and (sample.views or (others and "." in sample.ending)):
        ending = sample.ending
    members = {ending: fetcher.image(row)}
    places = {each.address.place for each in others}
    for other in (*others, *(each for each in attached if each.address.place not in places)):
        members[free_name(other.ending, members, "other.")] = fetcher.companion(row, other)
    records = row[RECORDS]
    if with_rows:  # in every sample, since loaders want all to have the same members
        members[free_name("rows.json", members, "other.")] = f"[{','.join(records)}]".encode()
    return members | {free_name("json", members, "scores."): records[0].encode()}
