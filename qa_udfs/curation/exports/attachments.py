"""Bring the files that belong to an image to its row, for the task that writes it."""

import json
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import pyarrow as pa
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.curation.exports.fetching import ADDRESS_JSON, ExportRow
from qa_udfs.curation.exports.tree_names import name_in_export
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.attachments.model import Annotations, Fragment
from qa_udfs.inputs.attachments.samples import Companion
from qa_udfs.sources.steps.staging import to_dataframe
from qa_udfs.storage import files
from qa_udfs.tables.scores import Scores

# A row's AttachedFiles in JSON; the image's name in an annotated dataset, or null; the records of the image's rows.
ATTACHED, LAYOUT_NAME, RECORDS = "_qa_udfs_attached", "_qa_udfs_layout_name", "_qa_udfs_records"
_SCHEMA = pa.schema([("path", pa.string()), (LAYOUT_NAME, pa.string()), (ATTACHED, pa.list_(pa.string()))])


class AttachedFile(NamedTuple):
    name: str  # in a folder export
    ending: str  # in a WebDataset sample
    address: str | None = None  # in JSON; None for a file that a column names and that cannot be exported
    named_as: str | None = None  # the value in the row that names it

    def to_json(self) -> str:
        return json.dumps(self)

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
    by_name, attached = found.tree.by_name, defaultdict(list)
    for image in kept:
        for file, ending, named_as in found.attached.get(image, ()):
            attached[image].append(AttachedFile(name_in_export(file.name), ending, file.address.to_json(), named_as))
    # Fragments wait in one file, from which tasks read them as they would a tar's members. The JVM never has them.
    with files.create(location := f"{scratch}/fragments") as spool:
        for image, ending, text in fragments:
            at = Address(location, offset=spool.tell(), length=spool.write(text.encode()))
            attached[image].append(AttachedFile(ending, ending, at.to_json()))
    images = sorted(kept)
    columns = [
        [by_name[image].path for image in images],
        [name_in_export(image) if by_name[image].is_image else None for image in images],
        [[each.to_json() for each in attached.pop(image, ())] for image in images],
    ]
    return rows.join(to_dataframe(rows.sparkSession, pa.table(columns, schema=_SCHEMA), scratch), "path", "left")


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
