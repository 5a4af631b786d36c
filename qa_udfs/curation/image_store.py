"""Let the driver show a sample's images without Spark. Those that are slow to reach are copied to a file first."""

import os
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, in_reading_order
from qa_udfs.curation.exports.records import photo_column
from qa_udfs.features.packing import packed
from qa_udfs.labelling.previews import LIMITS
from qa_udfs.scoring.parent import Item
from qa_udfs.scoring.registry import FeatureSet
from qa_udfs.scoring.workload import CONTENT, Workload
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.udfs import Analysis
from qa_udfs.tables.columns import images_in_catalog

ROWS_TO_READ = 2_000  # the usual size of a sample whose images must all be read before the page opens
_ROWS_A_PARTITION = 250  # the driver holds one partition at a time, and the rows may have their images
_READ = "_qa_udfs_read"

Place = str | tuple[int, int]  # an image's address, or its length and offset in the store


class ImageStore:
    """One thread may `put` while others read."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def put(self, address: str, data: bytes | None) -> Place:
        if data is None:
            return address
        place = len(data), self._file.tell()
        self._file.write(data)
        self._file.flush()
        return place

    def item(self, place: Place) -> Item:
        return Item(address=place) if isinstance(place, str) else Item(os.pread(self._file.fileno(), *place))


def is_slow(address: Column) -> Column:
    """Whether an image lies in a table or a compressed tar, and so is reached by reading those before it."""
    return address.rlike(r'(?i)"row":|\.t?gz",.*"offset":')


def needs_spark(rows: DataFrame) -> bool:
    """Whether the images are in the rows themselves, or in a catalog."""
    return bool(photo_column(rows) or images_in_catalog(rows.schema))


def read_to_driver(rows: DataFrame, count: int, features: FeatureSet | None = None) -> Iterator[Row]:
    """About `count` rows, as `with_images` gives them, and never many at once."""
    parts = count // _ROWS_A_PARTITION + 1
    rows = with_images(in_reading_order(rows, max(cores(rows.sparkSession), parts - 1)), features)
    # The shuffle lets all tasks run at once, although the driver takes the partitions one by one.
    return rows.repartition(parts, "path", ADDRESS_JSON).toLocalIterator()


def with_images(rows: DataFrame, features: FeatureSet | None) -> DataFrame:
    """Add the bytes of the slow images to DATA, and compute the vectors of `features` where they are null.

    Each UDF gives a failure at once for a row that is not its own.
    """
    is_wanted = F.col(features.column).isNull() if features else F.lit(False)
    workload = Workload(features=(features,) if features else (), limits=LIMITS, bytes_column=CONTENT)
    analysis, data, slow = Analysis(rows.sparkSession, workload), F.col(DATA), is_slow(F.col(ADDRESS_JSON))
    address = F.when(data.isNull() & (slow | is_wanted), F.col(ADDRESS_JSON))
    rows = rows.withColumn(_READ, analysis.of_addresses()(address, F.lit(""), F.lit("")))
    if features:
        name = features.column
        vector = F.coalesce(F.col(_READ)[name], analysis.of_images()(F.when(is_wanted, data))[name])
        if rows.schema[name].dataType == T.BinaryType():
            vector = F.udf(lambda each: None if each is None else packed(np.array(each, np.float32)), "binary")(vector)
        rows = rows.withColumn(name, F.coalesce(name, vector))
    return rows.withColumn(DATA, F.coalesce(data, F.when(slow, F.col(_READ)[CONTENT]))).drop(_READ)
