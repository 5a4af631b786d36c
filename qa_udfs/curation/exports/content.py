"""Join the photos back onto the rows of a table export."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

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
from qa_udfs.curation.exports.records import photo_column
from qa_udfs.scoring.parent import BATCH_BYTES
from qa_udfs.scoring.workload import CONTENT, free_name
from qa_udfs.spark.session import expect_photos
from qa_udfs.storage.access import Access


@contextmanager
def with_content(request: ExportRequest) -> Iterator[DataFrame]:
    """The rows with each photo in CONTENT. A user's other column of that name is kept, as `input_content`."""
    schema = request.rows.schema
    expect_photos(request.rows.sparkSession)
    if photo_column(request.rows) == CONTENT and isinstance(schema[CONTENT].dataType, T.BinaryType):
        yield request.rows
        return
    with with_addresses(request.rows, request.scores) as rows:
        for name in (each for each in schema.names if each.lower() == CONTENT):
            rows = rows.withColumnRenamed(name, free_name(name, schema.names, "input_"))
        photos = _fetching_udf(Access.current())(F.struct("path", ADDRESS_JSON, SHA256, DATA))
        yield in_reading_order(rows, task_count(request)).withColumn(CONTENT, photos).drop(ADDRESS_JSON, SHA256, DATA)


def _fetching_udf(access: Access) -> Any:
    def fetch(batches: Iterator[pd.DataFrame]) -> Iterator[pd.Series]:
        fetcher = Fetcher(access)
        for batch in batches:
            photos, size = [], 0
            for row in batch.to_dict("records"):
                photos.append(fetcher.image(row))
                size += len(photos[-1])
                if size > BATCH_BYTES:
                    yield pd.Series(photos, dtype=object)
                    photos, size = [], 0
            if photos:
                yield pd.Series(photos, dtype=object)

    return F.pandas_udf(fetch, "binary")  # type: ignore[call-overload]
