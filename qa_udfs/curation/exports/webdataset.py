"""WebDataset shards. A sample is the photo as it was, whatever lay with it, and its row as JSON."""

import io
import math
import tarfile
from collections.abc import Iterator
from functools import partial
from itertools import chain, count, islice

import pyarrow as pa
from pyspark import TaskContext

from qa_udfs.curation.exports import fetching
from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, SHA256, ExportRow, Fetcher
from qa_udfs.curation.exports.records import as_json, free_name, record_columns
from qa_udfs.storage import files
from qa_udfs.storage.stores import store_uris

Members = dict[str, bytes]  # by ending


class WebDatasetExport(Export):
    @staticmethod
    def recognises(names: list[str]) -> bool:
        return all(name.startswith("shard-") and name.endswith(".tar") for name in names)

    def write(self, request: ExportRequest) -> None:
        record = as_json(request.rows, {name: name for name in record_columns(request.rows)}).alias("record")
        with self.staging() as staged, fetching.with_addresses(request) as rows:
            rows = rows.select("path", ADDRESS_JSON, SHA256, DATA, fetching.format_of(rows), record)
            write = partial(_write_partition, stores=store_uris(), folder=staged, shard_size=request.shard_size)
            parts = math.ceil(request.total / (0.9 * request.shard_size))  # ranges are uneven, so leave each some room
            fetching.in_reading_order(rows, parts).mapInArrow(write, "n long").collect()
            self.replace_with({f"shard-{number:06d}.tar": part for number, part in enumerate(files.part_files(staged))})


def _write_partition(
    batches: Iterator[pa.RecordBatch], stores: tuple[str, ...], folder: str, shard_size: int
) -> Iterator[pa.RecordBatch]:
    task = TaskContext.get()
    assert task
    samples = _samples(Fetcher(stores), fetching.rows_of(batches))
    for number, first in zip(count(), samples, strict=False):
        name = f"{task.partitionId():06d}{number:02d}"
        # A retried task writes its own draft and then replaces the same shard.
        draft = f"{folder}/_{name}-{task.taskAttemptId()}"
        with files.create(draft) as file, tarfile.open(fileobj=file, mode="w|") as shard:
            for index, members in enumerate(chain([first], islice(samples, shard_size - 1))):
                for ending, data in members.items():
                    member = tarfile.TarInfo(f"{name}{index:06d}.{ending}")
                    member.size = len(data)
                    shard.addfile(member, io.BytesIO(data))
        files.publish(draft, f"{folder}/{name}.tar")
    yield from ()


def _samples(fetcher: Fetcher, rows: Iterator[ExportRow]) -> Iterator[Members]:
    written: set[tuple[str, str]] = set()  # the samples that have several views
    for row in rows:
        ending, others = fetching.extension_for(row["format"]), []
        if sample := fetcher.sample(row):
            if sample.is_companion:
                continue
            if sample.views:
                at = fetching.address_of(row)
                key = (row["path"] if at.is_in_archive else at.location).removesuffix(sample.ending), str(at.sample)
                if key in written:
                    continue
                written.add(key)
            others = [*sample.views, *sample.companions]
            if sample.views or (others and "." in sample.ending):
                ending = sample.ending
        members = {ending: fetcher.image(row)}
        for other in others:
            members[free_name(other.ending, members, "other.")] = fetcher.companion(row, other)
        yield members | {free_name("json", members, "scores."): row["record"].encode()}
