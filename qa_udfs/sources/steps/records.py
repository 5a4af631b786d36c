"""The columns that an image gets from the JSON file of its own that a downloader writes, in a shard or beside it."""

import json
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.imaging.status import Limits, PhotoError
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.archive.index import ColumnTypes, common_types, parse_record
from qa_udfs.inputs.archive.tar import LARGEST_RECORD
from qa_udfs.inputs.attachments.model import Annotations
from qa_udfs.inputs.file_kinds import FileKind, base_of, extension, stem_of
from qa_udfs.inputs.reader import Reader
from qa_udfs.scoring.workload import Workload
from qa_udfs.sources.source import SourceContext
from qa_udfs.sources.steps.staging import spark_schema, to_dataframe
from qa_udfs.spark.capacity import cores
from qa_udfs.storage.access import Access

_PAIRS = pa.schema(dict.fromkeys(("path", "address"), pa.string()))
# The first row of a batch has the `types` of all its records.
_RECORDS = pa.schema(dict.fromkeys(("path", "own_record", "types"), pa.string()))
_FILES_A_TASK = 500


def with_loose_records(images: DataFrame, found: Annotations, context: SourceContext) -> tuple[DataFrame, ColumnTypes]:
    """`images` with the `record` of each that is loose or in a zip, and their types. A tar's index has its own."""
    pairs = pa.Table.from_batches(_pairs(found), _PAIRS)
    if not pairs.num_rows:
        return images, {}
    tasks = min(4 * cores(context.spark), 1 + pairs.num_rows // _FILES_A_TASK)
    files = to_dataframe(context.spark, pairs, context.work).repartitionByRange(tasks, "path")
    read = files.sortWithinPartitions("path").mapInArrow(partial(_read, Access.current()), spark_schema(_RECORDS))
    records = context.persist(read)
    types = sorted(records.filter("types IS NOT NULL").select("path", "types").collect())
    record = F.coalesce("record", "own_record") if "record" in images.columns else F.col("own_record")
    images = images.join(records.drop("types"), "path", "left").withColumn("record", record)
    return images, common_types(json.loads(each) for _, each in types)


def record_columns(values: Column, types: ColumnTypes, taken: list[str]) -> dict[str, Column]:
    """A column for each key of the map `values`. One that would take the name of another column gets a prefix."""
    in_use = {name.lower() for name in (*taken, *Workload().with_user_columns(types).user_columns)}
    return {
        f"input_{name}" if name.lower() in in_use else name: values[name].cast(kind or "string")
        for name, kind in types.items()
    }


def _pairs(found: Annotations) -> Iterator[pa.RecordBatch]:
    """For each folder, the images that have a JSON file named after them, with its address."""
    tree = found.tree
    for folder in tree.folders_with("json"):
        files = [each for each in tree.readable_in(folder) if each.name not in found.claimed]
        files = [each for each in files if not each.member or each.member.packed]
        small = (each for each in files if extension(each.name) == "json" and (each.size or 0) <= LARGEST_RECORD)
        records = {stem_of(each.name): each for each in small}
        pairs = [
            {"path": image.path, "address": record.address.to_json()}
            for image in files
            if image.kind is FileKind.PHOTO
            and (record := records.get(base_of(image.name)) or records.get(stem_of(image.name)))
        ]
        yield pa.RecordBatch.from_pylist(pairs, _PAIRS)


def _read(access: Access, batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    access.adopt()
    reader = Reader(Limits())

    def read(at: Address) -> bytes:
        with suppress(PhotoError, OSError):  # an export that needs the file reports it
            return at.location.read() if at.is_whole_file else reader.read_at(at) or b""
        return b""

    for batch in (each for each in batches if each.num_rows):
        addresses = list(map(Address.from_json, batch["address"].to_pylist()))
        # A reader has one zip open at a time, so only whole files in a store are read side by side.
        each_of = addresses[0].location.map_each if all(each.is_whole_file for each in addresses) else map
        records = [parse_record(data, "") for data in each_of(read, addresses)]
        types = json.dumps(common_types(each.types for each in records if each))
        texts = [each and each.text for each in records]
        yield pa.record_batch([batch["path"], texts, [types, *[None] * (len(texts) - 1)]], schema=_RECORDS)
