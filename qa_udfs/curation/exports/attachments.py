"""Bring the files that belong to an image to its row, for the task that writes it."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import Column, DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from qa_udfs.curation.exports.fetching import ADDRESS_JSON, ExportRow
from qa_udfs.curation.exports.tree_names import name_in_export
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.annotations.model import Annotations, Fragment
from qa_udfs.inputs.samples import Companion
from qa_udfs.sources.steps.staging import read_staged
from qa_udfs.storage import files
from qa_udfs.tables.scores import Scores

# A row's AttachedFiles in JSON; the image's name in an annotated dataset, or null; the records of the image's rows.
ATTACHED, LAYOUT_NAME, RECORDS = "_qa_udfs_attached", "_qa_udfs_layout_name", "_qa_udfs_records"
_SCHEMA = pa.schema([(name, pa.string()) for name in ("path", LAYOUT_NAME, ATTACHED)])
_BATCH_ROWS = 10_000


class AttachedFile(NamedTuple):
    """It has an `address` or a `text`. With neither, it is a file that a column names and that cannot be exported."""

    name: str  # in a folder export
    ending: str  # in a WebDataset sample
    address: str | None = None  # in JSON
    named_as: str | None = None  # the value in the row that names it
    text: str | None = None

    def to_json(self) -> str:
        return json.dumps(self)

    @property
    def is_missing(self) -> bool:
        return self.address is None and self.text is None

    @property
    def companion(self) -> Companion:
        return Companion(self.name, self.ending, Address.from_json(self.address or "{}"))


def attached_to(row: ExportRow) -> list[AttachedFile]:
    return [AttachedFile(*json.loads(each)) for each in row[ATTACHED] or ()]


def without_attachments(rows: DataFrame) -> DataFrame:
    return rows.withColumns({ATTACHED: F.lit(None).cast("array<string>"), LAYOUT_NAME: F.lit(None).cast("string")})


def with_annotations(
    rows: DataFrame, found: Annotations, kept: set[str], fragments: Iterable[Fragment], scratch: str
) -> DataFrame:
    """Add ATTACHED and LAYOUT_NAME. `kept` has the names of the rows' images."""
    by_name = found.tree.by_name

    def lines() -> Iterator[tuple[str, str | None, str | None]]:
        for image in kept:
            path = by_name[image].path
            yield path, name_in_export(image) if by_name[image].is_image else None, None
            for file, ending, named_as in found.attached.get(image, ()):
                yield (
                    path,
                    None,
                    AttachedFile(name_in_export(file.name), ending, file.address.to_json(), named_as).to_json(),
                )
        for image, ending, text in fragments:
            yield by_name[image].path, None, AttachedFile("", ending, text=text).to_json()

    staged = _stage(rows.sparkSession, lines(), f"{scratch}/attached.parquet").groupBy("path")
    gathered = F.max(LAYOUT_NAME).alias(LAYOUT_NAME), F.sort_array(F.collect_set(ATTACHED)).alias(ATTACHED)
    return rows.join(staged.agg(*gathered), "path", "left")


def one_row_an_image(rows: DataFrame, scores: Scores, record: Column) -> DataFrame:
    """Add RECORDS. Where a list has a row for each of an image's boxes, the first of them stands for all."""
    if not scores.has_rows_per_object:
        return rows.withColumn(RECORDS, F.array(record))
    in_order = Window.partitionBy(ADDRESS_JSON).orderBy(*scores.identity)
    whole = in_order.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    gathered = {
        RECORDS: F.collect_list(F.struct(record.alias("record"))).over(whole)["record"],  # a struct keeps the nulls
        ATTACHED: F.array_distinct(F.flatten(F.collect_list(ATTACHED).over(whole))),
        "_qa_udfs_number": F.row_number().over(in_order),
    }
    return rows.withColumns(gathered).filter("_qa_udfs_number = 1")


def _stage(spark: SparkSession, lines: Iterator[tuple[str | None, ...]], location: str) -> DataFrame:
    """Unlike `to_dataframe`, it never holds all the lines, which may have the text of a whole COCO file."""
    with files.create(location) as file, pq.ParquetWriter(file, _SCHEMA) as writer:
        while batch := list(islice(lines, _BATCH_ROWS)):
            writer.write_table(pa.table(list(map(list, zip(*batch, strict=True))), schema=_SCHEMA))
    return read_staged(spark, location, _SCHEMA)
