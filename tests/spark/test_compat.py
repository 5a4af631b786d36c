"""tests/platforms runs this file again on every other Spark."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.errors import ParseException
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.spark import compat


def test_ends_are_in_order_and_leave_out_nulls(spark):
    rows = spark.range(0, 20, numPartitions=2).withColumn("by", F.when(F.col("id") % 2 == 0, F.col("id") * 7 % 20))
    ends = [end(F.struct("id"), F.col("by"), 3) for end in (compat.max_by, compat.min_by)]
    found = rows.groupBy(F.col("id") % 2).agg(*ends).collect()
    assert {odd: ([row.id for row in high], [row.id for row in low]) for odd, high, low in found} == {
        0: ([14, 8, 2], [0, 6, 12]),
        1: ([], []),
    }


def test_rows_go_to_the_partition_that_they_name(spark):
    dealt = compat.repartition_by_id(spark.range(15), 5, (F.col("id") % 5).cast("int"))
    assert dict(dealt.select("id", F.spark_partition_id()).collect()) == {id: id % 5 for id in range(15)}


def test_partition_keys_agree_with_sparks_hash(spark):
    keys = ",".join(map(str, compat.keys_of_partitions(300)))
    assert spark.sql(f"SELECT transform(array({keys}), key -> pmod(hash(key), 300))").head()[0] == list(range(300))


@pytest.mark.parametrize("rows", [0, 2])
def test_arrow_goes_there_and_back_with_its_types_and_nulls(spark, rows):
    table = pa.table(
        {
            "long": [2**62 + 1, None],
            "int": pa.array([None, 1], pa.int32()),
            "text": ["é", None],
            "bytes": [None, b"\0"],
            "floats": pa.array([[0.5], None], pa.list_(pa.float32())),
            "nothing": pa.nulls(2, pa.string()),
        }
    ).slice(0, rows)
    back = compat.to_arrow(compat.from_arrow(spark, table))
    assert (back.to_pylist(), back.schema.types) == (table.to_pylist(), table.schema.types)


def test_nullable_reaches_every_depth():
    def schema(nulls):
        inner = T.StructType([T.StructField("x", T.MapType(T.StringType(), T.LongType(), nulls), nulls)])
        return T.StructType([T.StructField("a", T.ArrayType(inner, nulls), nulls, {"kept": 1})])

    assert compat.nullable(schema(False)) == schema(True)


def test_file_metadata_is_not_hidden_by_a_column(spark, tmp_path):
    pq.write_table(pa.table({"_metadata": ["theirs"]}), tmp_path / "a.parquet")
    rows = spark.read.parquet(str(tmp_path))
    assert tuple(rows.select("_metadata", compat.file_metadata(rows)["file_name"]).head()) == ("theirs", "a.parquet")


def test_statements_that_write_are_told_from_those_that_read(spark):
    reads = ["SELECT 1", "WITH t AS (SELECT 1) SELECT * FROM t", "DESCRIBE t", "EXPLAIN SELECT 1", "SHOW TABLES"]
    writes = ["DROP TABLE t", "WITH t AS (SELECT 1) INSERT INTO u SELECT * FROM t", "SET a=b"]
    assert [each for each in reads + writes if compat.only_reads(spark, each)] == reads
    with pytest.raises(ParseException):
        compat.only_reads(spark, "SELEC 1")


@pytest.mark.parametrize(
    ("version", "scala", "installed", "expected"),
    [
        ("3.5.1", "2.12", None, "delta-spark_2.12:3.2.0"),
        ("3.5.6+amzn.2", "2.12", None, "delta-spark_2.12:3.3.3"),
        ("3.5.10", "2.13", "3.2.1", "delta-spark_2.13:3.2.1"),
        ("3.5.10", "2.12", "4.4.1", "delta-spark_2.12:3.3.3"),
        ("4.0.5", "2.13", None, "delta-spark_2.13:4.0.1"),
        ("4.0.5", "2.13", "4.3.0", "delta-spark_4.0_2.13:4.3.0"),
        ("4.1.4", "2.13", "4.0.1", "delta-spark_4.1_2.13:4.4.1"),
        ("4.2.0", "2.13", "4.4.0", "delta-spark_4.2_2.13:4.4.0"),
    ],
)
def test_each_spark_gets_a_delta_that_serves_it(version, scala, installed, expected):
    assert ":".join(compat.delta_artifact(version, scala, installed)) == expected
