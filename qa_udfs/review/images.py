"""Bring to the driver what the page shows of each image, and what no decision changes."""

import math
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.console import counted, say
from qa_udfs.curation.audit.caption_sources import TEXTS, as_one_text, caption_columns, find_captions
from qa_udfs.curation.audit.joining import NOTE, audit_column
from qa_udfs.curation.audit.record import CAPTION, SUGGESTED
from qa_udfs.curation.duplicates.labels import own_boxes
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, SHA256, with_addresses
from qa_udfs.curation.image_store import ImageStore, is_slow, needs_spark, read_to_driver
from qa_udfs.curation.selection.decisions import image_key
from qa_udfs.curation.selection.reasons import KEY
from qa_udfs.features.packing import packed
from qa_udfs.inputs.attachments.boxes import class_hash
from qa_udfs.review.classes import Choices
from qa_udfs.review.findings import Box, Image
from qa_udfs.spark.compat import from_arrow
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores, readable_columns
from qa_udfs.tables.vectors import semantic_column

IMAGE = "_qa_udfs_image"  # the `image_key` of a row
_LONGEST_VALUE, _LONGEST_CAPTION = 300, 2000


def image_column(scores: Scores) -> Column:
    """IMAGE. The rows that have no path share one."""
    return F.coalesce(image_key(scores), F.lit(":")).alias(IMAGE)


def is_among(rows: DataFrame, column: str, values: Iterable[str], *, negated: bool = False) -> DataFrame:
    """The rows whose `column` has one of many `values`."""
    wanted = F.broadcast(from_arrow(rows.sparkSession, pa.table({KEY: pa.array([*values, None], pa.string())})))
    return rows.join(wanted, col(column).cast("string") == F.col(KEY), "anti" if negated else "semi")


class KnownImages:
    """`keys` numbers the table's own `images`, and `foreign` those of the other tables, by their paths."""

    def __init__(self, scores: Scores, others: Sequence[Scores], choices: Choices, store: ImageStore) -> None:
        self.images, self.keys, self.foreign = list[Image](), dict[str, int](), dict[str, int]()
        self._scores, self._others, self._choices, self._store = scores, others, choices, store

    def add(self, keys: set[str], foreign: set[str]) -> None:
        if keys := keys - self.keys.keys():
            rows = self._scores.rows.select("*", image_column(self._scores))
            self._read(replace(self._scores, rows=is_among(rows, IMAGE, keys)), len(keys), is_foreign=False)
        for other in self._others:
            if paths := foreign - self.foreign.keys():
                rows = is_among(other.rows.filter(other.is_ok), "path", paths).withColumn(
                    IMAGE, F.col("path").cast("string")
                )
                self._read(replace(other, rows=rows), len(paths), is_foreign=True)

    def _read(self, some: Scores, count: int, *, is_foreign: bool) -> None:
        """The rows of an image, which may be its objects, become one Image."""
        numbers, images = self.foreign if is_foreign else self.keys, dict[str, Image]()
        with ExitStack() as cleanup:
            if not is_foreign:  # as it is for the whole table
                some = replace(some, object_rows=self._scores.has_rows_per_object)
            rows = _with_captions(some, count, cleanup) if not is_foreign else some.rows.withColumn(TEXTS, F.lit(None))
            rows = cleanup.enter_context(with_addresses(rows, some))
            rows = rows.select(*self._details(some, rows, is_foreign=is_foreign))
            if must_read := needs_spark(some.rows) or not rows.filter(is_slow(F.col(ADDRESS_JSON))).isEmpty():
                say(f"Reading {counted(count, 'image')}.")
            for row in read_to_driver(rows, count) if must_read else rows.collect():
                if earlier := images.get(row[IMAGE]):
                    earlier.boxes.extend(_boxes(row))
                else:
                    images[row[IMAGE]] = self._image(row, is_foreign=is_foreign)
        for key in sorted(images):
            numbers[key] = len(self.images)
            self.images.append(images[key])

    def _details(self, some: Scores, rows: DataFrame, *, is_foreign: bool) -> list[Column]:
        error = F.col("error").cast("string") if "error" in rows.columns else F.lit(None)
        vectors, is_audited = semantic_column(some), NOTE in rows.columns
        details = {
            "path": F.coalesce(F.col("path").cast("string"), F.lit("")),
            ADDRESS_JSON: F.coalesce(F.when(some.is_ok, F.col(ADDRESS_JSON)), F.lit("{}")),
            DATA: F.when(some.is_ok, F.col(DATA)),
            "scored_hash": F.lower(some.sha256.cast("string")),
            "problem": F.when(~some.is_ok, F.concat_ws(": ", F.coalesce("status", F.lit("no status")), error)),
            "classes": F.array() if is_foreign else self._choices.values,
            "suggested": audit_column(rows, SUGGESTED) if is_audited else F.lit(None),
            "caption": F.left(F.col(TEXTS).cast("string"), F.lit(_LONGEST_CAPTION)),
            "boxes": own_boxes(some),
            "values": _plain_values(some),
            "vector": col(vectors) if vectors else F.lit(None),
        }
        return [F.col(IMAGE), F.col(SHA256), *(value.alias(name) for name, value in details.items())]

    def _image(self, row: Row, *, is_foreign: bool) -> Image:
        classes, vector = [*map(self._choices.name_of, row["classes"])], row["vector"]
        return Image(
            row["path"],
            row["scored_hash"],
            row[SHA256] and str(row[SHA256]).lower(),
            self._store.put(row[ADDRESS_JSON], row[DATA]),
            row["problem"],
            is_foreign,
            classes[0] if classes and self._choices.is_single else None,
            row["suggested"] and self._choices.name_of(row["suggested"]),
            row["caption"],
            _boxes(row),
            row["values"],
            packed(np.array(vector)) if isinstance(vector, list) else vector and bytes(vector),
        )


def _with_captions(some: Scores, count: int, cleanup: ExitStack) -> DataFrame:
    """The rows with TEXTS as one text: the caption that the audit judged, or else any that is found."""
    named = None if some.has_rows_per_object else next(iter(caption_columns(some)), None)
    found = find_captions(some, named, count, cleanup).rows
    own = F.lit(None) if found is None else as_one_text(F.col(TEXTS))
    judged = F.nullif(F.col(NOTE)[CAPTION], F.lit("")) if NOTE in some.rows.columns else F.lit(None)
    return (some.rows if found is None else found).withColumn(TEXTS, F.coalesce(judged, own))


def _plain_values(some: Scores) -> Column:
    """The columns of numbers and text, as a JSON object."""
    values = []
    for name in readable_columns(some.rows):
        kind = some.rows.schema[name].dataType
        if (
            name in (IMAGE, "path", "status", "sha256")
            or isinstance(kind, T.BinaryType)
            or not isinstance(kind, T.AtomicType)
        ):
            continue
        value = F.left(col(name), F.lit(_LONGEST_VALUE)) if isinstance(kind, T.StringType) else col(name)
        values.append(value.alias(name))
    return F.to_json(F.struct(*values))


def _boxes(row: Row) -> list[Box]:
    """A box without a class of its own has the row's, if the row has just one."""
    names, boxes = {class_hash(name): name for name in row["classes"]}, []
    for kind, edges, may_be_size in filter(None, row["boxes"] or ()):
        if len(edges or ()) == 4 and all(edge is not None and math.isfinite(edge) for edge in edges):
            kind = kind or (min(names) if len(names) == 1 else 0)
            boxes.append(Box(kind, names.get(kind, ""), edges, may_be_size))
    return boxes
