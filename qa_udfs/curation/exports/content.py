"""Join the photos back onto the rows of a table export, resized if it asks for that."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.exports.attachments import NamedColumns
from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.fetching import (
    ADDRESS_JSON,
    DATA,
    SHA256,
    Fetcher,
    in_reading_order,
    task_count,
    with_addresses,
)
from qa_udfs.curation.exports.records import RESIZED, as_json, photo_column
from qa_udfs.errors import InputError
from qa_udfs.inputs.attachments.boxes import BOXES
from qa_udfs.scoring.parent import BATCH_BYTES
from qa_udfs.scoring.workload import CONTENT, free_name
from qa_udfs.spark.fields import col
from qa_udfs.spark.session import expect_photos
from qa_udfs.storage.access import Access
from qa_udfs.tables.scores import derived_column

_FETCHED = "_qa_udfs_fetched"


@contextmanager
def with_content(request: ExportRequest) -> Iterator[DataFrame]:
    """The rows with each photo in CONTENT. A user's other column of that name is kept, as `input_content`."""
    schema, photo = request.rows.schema, photo_column(request.rows)
    expect_photos(request.rows.sparkSession)
    if photo == CONTENT and isinstance(schema[CONTENT].dataType, T.BinaryType) and not request.resize:
        yield request.rows
        return
    new_fetcher, followed, stale = _resizing(request, photo) if request.resize else (Fetcher, [], [])
    with with_addresses(request.rows, request.scores) as rows:
        record = as_json(rows, {name: name for name in followed}) if followed else F.lit("{}")
        fetch = _fetching_udf(partial(new_fetcher, Access.current()))
        rows = in_reading_order(rows, task_count(request))
        rows = rows.withColumn(_FETCHED, fetch(F.struct("path", ADDRESS_JSON, SHA256, DATA, record.alias("record"))))
        rows = _with_changes(rows, followed).drop(ADDRESS_JSON, SHA256, DATA, *stale)
        for name in (each for each in rows.columns if each.lower() == CONTENT):
            rows = rows.withColumnRenamed(name, free_name(name, schema.names, "input_"))
        metadata = {**(schema[CONTENT].metadata if photo == CONTENT else {}), RESIZED: request.resize}
        content = F.col(_FETCHED)[CONTENT].alias(CONTENT, metadata=metadata if request.resize else {})
        yield rows.select("*", content).drop(_FETCHED)


def _resizing(request: ExportRequest, photo: str | None) -> tuple[Callable[..., Fetcher], list[str], list[str]]:
    """What makes a task's Fetcher, the columns that follow the images, and those that would be stale."""
    from qa_udfs.curation.exports.resizing.columns import followed_columns, plan_for  # they bring the decoders
    from qa_udfs.curation.exports.resizing.fetcher import ResizingFetcher

    if named := NamedColumns.of(request.scores).names:
        raise InputError(
            f"the files in `{named[0]}` cannot follow --resize into a table; use --format folder or webdataset"
        )
    stale = [name for name in (photo, derived_column(request.rows.schema, BOXES)) if name]
    return partial(ResizingFetcher, plan_for(request)), followed_columns(request.rows), stale


def _with_changes(rows: DataFrame, names: list[str]) -> DataFrame:
    """`rows` with the new values for the columns `names` that were fetched."""
    if not names:
        return rows
    types = T.StructType([T.StructField(name, rows.schema[name].dataType) for name in names])
    changes = F.from_json(F.col(_FETCHED)["changes"], types)
    new = {
        name: F.coalesce(changes[name], col(name)).alias(name, metadata=rows.schema[name].metadata) for name in names
    }
    return rows.select(*(new.get(name, col(name)) for name in rows.columns))


def _fetching_udf(new_fetcher: Callable[[], Fetcher]) -> Any:
    def fetch(batches: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        fetcher = new_fetcher()
        for batch in batches:
            fetched, size = [], 0
            for row in batch.to_dict("records"):
                fetched.append((photo := fetcher.image(row), json.dumps(fetcher.changed_fields(row, row["record"]))))
                if (size := size + len(photo)) > BATCH_BYTES:
                    yield pd.DataFrame(fetched, columns=[CONTENT, "changes"])
                    fetched, size = [], 0
            if fetched:
                yield pd.DataFrame(fetched, columns=[CONTENT, "changes"])

    udf = F.pandas_udf(fetch, f"{CONTENT} binary, changes string")  # type: ignore[call-overload]
    return udf.asNondeterministic()  # or Spark calls it for each field
