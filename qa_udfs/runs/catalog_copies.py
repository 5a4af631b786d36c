"""Copy images that only Spark can read into the work folder, where workers read them like any Parquet input.

A catalog table can be scanned but not asked for single rows, and a scan for each commit would take quadratic time.
"""

import math
import uuid
from collections.abc import Iterator

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.imaging.status import Status
from qa_udfs.sources.source import ADDRESS, SparkImages, make_address
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.readers import read_parquet
from qa_udfs.storage.locations import Location

# About ten minutes of scoring. Each round scans the input once, so there are never many.
ROUND_PHOTOS_A_CORE = 20_000
MOST_ROUNDS = 8
# Up to this many wanted photos are picked out during the scan; beyond it, copying all is cheaper than a shuffle.
BROADCAST_PHOTOS = 4_000_000
_GONE = "the input changed while this run was reading it"


def copied_rounds(pending: DataFrame, count: int, input: SparkImages, work: Location) -> Iterator[DataFrame]:
    """Yield `pending` in rounds. ADDRESS leads to a copy of each image, which lasts until the next round."""
    spark, sha256 = pending.sparkSession, F.col(ADDRESS)["sha256"]
    rounds = min(MOST_ROUNDS, math.ceil(count / (ROUND_PHOTOS_A_CORE * cores(spark))))
    for number in range(rounds):
        rows = pending.filter(F.pmod(F.xxhash64(sha256), F.lit(rounds)) == number)
        photos = input.all().withColumn("short", F.xxhash64("sha256")).filter(F.pmod("short", F.lit(rounds)) == number)
        if count <= rounds * BROADCAST_PHOTOS:
            photos = photos.join(F.broadcast(rows.select(F.xxhash64(sha256).alias("short"))), "short", "semi")
        folder, photos = work / uuid.uuid4().hex, photos.select("sha256", "bytes")
        photos.write.option("compression", "none").parquet(folder.for_spark)

        file = F.col("_metadata")
        copy = make_address(
            file=file["file_path"], size=file["file_size"], row=file["row_index"], column=F.array(F.lit("bytes"))
        )
        copies = read_parquet(spark, folder, schema=photos.schema).select("sha256", copy)
        copies = copies.groupBy(F.col("sha256").alias("copied")).agg(F.min(ADDRESS).alias("copy"))
        missing = make_address(status=F.lit(Status.UNREADABLE.value), error=F.lit(_GONE))
        to_read = F.when(sha256.isNull(), F.col(ADDRESS)).otherwise(F.coalesce("copy", missing))
        yield rows.join(copies, sha256 == F.col("copied"), "left").withColumn(ADDRESS, to_read).drop("copied", "copy")
        folder.remove()
