"""Keep a long computation's query plans short."""

from pyspark.sql import DataFrame


def replanned(cached: DataFrame) -> DataFrame:
    """The rows of `cached` under a plan of one step.

    Spark's planning time doubles with each cached frame that rests on another. A local checkpoint would also
    stop that, but it fails the job when an executor is lost; these rows are computed again.
    """
    spark = cached.sparkSession
    if type(spark).__module__.startswith("pyspark.sql.connect"):
        return cached.localCheckpoint()
    return DataFrame(spark._jsparkSession.createDataFrame(cached._jdf.rdd(), cached._jdf.schema()), spark)
