"""Join the photos back onto the rows of a table export."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.exports.base import Cargo
from qa_udfs.curation.exports.fetching import (
    ADDRESS,
    DATA,
    SHA256,
    Fetcher,
    Origin,
    addressed,
    in_reading_order,
    parts_for,
)
from qa_udfs.curation.exports.records import free_name, photo_column
from qa_udfs.scoring.parent import BATCH_BYTES
from qa_udfs.scoring.workload import CONTENT
from qa_udfs.spark.session import expect_photos


@contextmanager
def with_content(cargo: Cargo) -> Iterator[DataFrame]:
    """The rows with each photo in CONTENT. A user's other column of that name is kept, as `input_content`."""
    schema = cargo.rows.schema
    expect_photos(cargo.rows.sparkSession)
    if photo_column(cargo.rows) == CONTENT and isinstance(schema[CONTENT].dataType, T.BinaryType):
        yield cargo.rows
        return
    with addressed(cargo) as rows:
        for name in (each for each in schema.names if each.lower() == CONTENT):
            rows = rows.withColumnRenamed(name, free_name(name, schema.names, "input_"))
        photos = _fetching(Origin.of(cargo))(F.struct("path", ADDRESS, SHA256, DATA))
        yield in_reading_order(rows, parts_for(cargo)).withColumn(CONTENT, photos).drop(ADDRESS, SHA256, DATA)


def _fetching(origin: Origin) -> Any:
    def fetch(batches: Iterator[pd.DataFrame]) -> Iterator[pd.Series]:
        fetcher = Fetcher(origin)
        for batch in batches:
            photos, size = [], 0
            for row in batch.to_dict("records"):
                photos.append(fetcher.photo(row))
                size += len(photos[-1])
                if size > BATCH_BYTES:
                    yield pd.Series(photos, dtype=object)
                    photos, size = [], 0
            if photos:
                yield pd.Series(photos, dtype=object)

    return F.pandas_udf(fetch, "binary")  # type: ignore[call-overload]
