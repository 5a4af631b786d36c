"""WebDataset shards. A sample is the photo as it was, whatever lay with it, and its row as JSON."""

import io
import math
import re
import tarfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, count, groupby, islice
from typing import NamedTuple

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.curation.exports import fetching
from qa_udfs.curation.exports.attachments import ATTACHED, FOLLOWS, RECORDS, one_row_an_image
from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, SHA256, SPLIT, ExportRow, Fetcher, Rewritten
from qa_udfs.curation.exports.records import as_json, record_columns
from qa_udfs.curation.exports.samples import WALK_RESULT, SampleWalk, scored_folder, staged, with_samples
from qa_udfs.curation.exports.source_files import SourceFiles
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.attachments.samples import Companion, ImageSample
from qa_udfs.inputs.file_kinds import base_of
from qa_udfs.scoring.workload import free_name
from qa_udfs.sources.source import parse_address
from qa_udfs.spark.capacity import cores
from qa_udfs.storage.locations import Location
from qa_udfs.storage.outputs import Staged
from qa_udfs.storage.ownership import OwnFiles
from qa_udfs.storage.replacement import Replacement, create_in_task

Members = dict[str, bytes]  # by ending
_KEY = "_qa_udfs_key"  # of the row's sample in the input's shard, unless an earlier shard of its split has that too
_SHARD_NAME = re.compile(r"shard-(\w+-)?\d{6,}\.tar")
_GROUP = "qa-udfs"  # in the header of each member
_NUMBERED_FIRST = re.compile(r"\d{8,}0{6}\..+")  # the first member of a shard from before there was a _GROUP
_SAFE_KEY = re.compile(r"([^/.\\][^/\\]*/)*[^/.\\]+")


class _Sample(NamedTuple):
    split: str | None
    key: str | None  # None if it is to be numbered
    members: Members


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
        source = SourceFiles(request, self.location, replacement.scratch, as_tree=False)
        with fetching.with_addresses(request.rows, request.scores) as rows:
            rows = one_row_an_image(source.attach(rows, None), request.scores, record)
            more = fetching.format_of(rows), fetching.split_of(rows), _own_key(rows, source)
            rows = rows.select("path", ADDRESS_JSON, SHA256, DATA, ATTACHED, FOLLOWS, RECORDS, *more)
            write = partial(
                _write_partition,
                new_fetcher=source.new_fetcher(),
                scored_folder=scored_folder(request.scores),
                folder=replacement.scratch,
                shard_size=request.shard_size,
                with_rows=request.scores.has_rows_per_object,
            )
            parts = math.ceil(request.total / (0.9 * request.shard_size))  # ranges are uneven, so leave each some room
            if request.resize:  # smaller shards are better than idle cores
                slots = cores(rows.sparkSession)
                parts = max(parts, min(slots * math.ceil(parts / slots), request.total // fetching.FEWEST_TO_RESIZE))
            written = fetching.in_reading_order(with_samples(rows, request), parts, SPLIT)
            tasks = written.mapInArrow(
                write, f"shards array<string>, splits array<string>, rows long, {WALK_RESULT}"
            ).collect()
        found = replacement.scratch.children()
        tasks = [task for task in tasks if all(shard in found for shard in task.shards)]
        splits = {shard: split for task in tasks for shard, split in zip(task.shards, task.splits, strict=True)}
        names = dict(zip(splits, _shard_names(list(splits.values())), strict=True))

        def rename(shard: str) -> None:
            (replacement.scratch / shard).move(replacement.new / names[shard])

        replacement.new.for_each(rename, names)
        warnings = source.warnings()
        if None in splits.values() and any(splits.values()):
            warnings.append("the rows without a split are in shard-000000.tar and so on, which Hugging Face leaves out")
        return staged(sum(task.rows for task in tasks), tasks, warnings)


def _own_key(rows: DataFrame, source: SourceFiles) -> Column:
    if not (source.has_archives and "key" in rows.columns):
        return F.lit(None).cast("string").alias(_KEY)
    shards = Window.partitionBy(fetching.split_of(rows), "key").orderBy(parse_address(ADDRESS_JSON)["file"])
    return F.when(F.dense_rank().over(shards) == 1, F.col("key").cast("string")).alias(_KEY)


def _shard_names(splits: list[str | None]) -> Iterator[str]:
    """A name for each shard, given their `splits`. Where there are several, loaders find them by these names."""
    numbers, has_several = defaultdict[str, Iterator[int]](count), len(set(splits)) > 1
    for split in splits:
        start = "shard-" + (re.sub(r"\W", "_", split[:50]) + "-" if split and has_several else "")
        yield f"{start}{next(numbers[start.lower()]):06d}.tar"


def _is_our_shard(folder: Location, name: str) -> bool:
    """Whether its name and its first member's header are as `_write_partition` makes them, or once did."""
    if not _SHARD_NAME.fullmatch(name):
        return False
    try:
        with tarfile.open(fileobj=io.BytesIO((folder / name).head(2**13)), mode="r:") as shard:
            first = shard.next()
    except tarfile.TarError:
        return False
    if not first or first.mtime or first.uname:
        return False
    return first.gname == _GROUP or bool(_NUMBERED_FIRST.fullmatch(first.name))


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
    walk, shards, splits, rows = SampleWalk(fetcher, scored_folder, with_views=True), list[str](), [], 0
    samples = (_sample(fetcher, *each, with_rows=with_rows) for each in walk.samples(fetching.rows_of(batches)))
    for split, of_split in groupby(samples, lambda each: each.split):
        remaining = iter(of_split)
        for first in remaining:
            name = f"{task.partitionId():06d}{len(shards):02d}"
            shards.append(f"{name}-{task.taskAttemptId()}")  # only the files of the attempt that succeeds are taken
            splits.append(split)
            rows += _write_shard(folder / shards[-1], chain([first], islice(remaining, shard_size - 1)), name)
    names, kinds = (pa.array([each], pa.list_(pa.string())) for each in (shards, splits))
    yield pa.record_batch({"shards": names, "splits": kinds, "rows": [rows], **walk.result()})


def _write_shard(location: Location, samples: Iterable[_Sample], number: str) -> int:
    """Returns the count of `samples`. One that has no key of its own is numbered, after the shard's `number`."""
    keys = set[str]()
    with create_in_task(location) as file, tarfile.open(fileobj=file, mode="w|") as shard:
        for index, (_, key, members) in enumerate(samples):
            key = key or f"{number}{index:06d}"
            while key in keys:
                key += f"_{index}"
            keys.add(key)
            for ending, data in members.items():
                member = tarfile.TarInfo(f"{key}.{ending}")
                member.size, member.gname = len(data), _GROUP
                shard.addfile(member, io.BytesIO(data))
    location.flush()
    return len(keys)


def _sample(
    fetcher: Fetcher, row: ExportRow, sample: ImageSample | None, attached: list[Companion], *, with_rows: bool
) -> _Sample:
    """A sample of a shard keeps its key and its endings, by which training code asks for its members."""
    ending, others = fetching.extension_for(row["format"]), [*sample.views, *sample.companions] if sample else []
    at, key = Address.from_json(row[ADDRESS_JSON]), (row[_KEY] or "").removeprefix("./")
    in_tar = at.is_in_archive and not at.packed
    if sample and sample.ending and (in_tar or sample.views or (others and "." in sample.ending)):
        ending = sample.ending
    has_key = sample and in_tar and _SAFE_KEY.fullmatch(key) and base_of(key) == sample.key
    if isinstance(image := fetcher.image(row), Rewritten) and image.extension:
        ending = re.sub(r"[^.]*$", image.extension, ending, count=1)
    members = {ending: image}
    places = {each.address.place for each in others}
    for other in (*others, *(each for each in attached if each.address.place not in places)):
        members[free_name(other.ending, members, "other.")] = fetcher.companion(row, other)
    records = [fetcher.record(row, each) for each in row[RECORDS]]
    if with_rows:  # in every sample, since loaders want all to have the same members
        members[free_name("rows.json", members, "other.")] = f"[{','.join(records)}]".encode()
    members[free_name("json", members, "scores.")] = records[0].encode()
    return _Sample(row[SPLIT], key if has_key else None, members)
