"""table:NAME as a source: whatever Spark can read by that name.

It may be a view, or lie where only the catalog may look, so a photo has no file to be found in. Its address is the
hash of its bytes, which no compaction changes.
"""

import json
import re
from dataclasses import dataclass

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.inputs.detect import Dataset
from qa_udfs.sources.source import ADDRESS, Source, make_address, number_repeats, quoted
from qa_udfs.sources.steps.keyed_rows import image_rows, listed_rows
from qa_udfs.spark.fields import col, conform, made_by
from qa_udfs.spark.session import expect_photos
from qa_udfs.storage.locations import catalog_name

# The property in which a table whose format drops the metadata of columns keeps it.
COLUMNS_PROPERTY = "qa_udfs.columns"
_NAME_PART = re.compile(r"`((?:[^`]|``)+)`|([^.`]+)")
_FOUND_AT = "_qa_udfs_found_at"
_NAME_DIGITS = 16  # of the hash that names a row without a key


@dataclass(frozen=True)
class CatalogImages:
    table: DataFrame
    column: str

    def photos(self) -> DataFrame:
        expect_photos(self.table.sparkSession)
        many = isinstance(self.table.schema[self.column].dataType, T.ArrayType)
        images = self.table.select((F.explode(col(self.column)) if many else col(self.column)).alias("image"))
        photos = images.select(_bytes(F.col("image"), _image_type(self.table, self.column)).alias("bytes"))
        return photos.select(F.sha2("bytes", 256).alias("sha256"), "bytes")

    def attach(self, frame: DataFrame, name: str) -> DataFrame:
        return self.attach_by(frame, F.col(ADDRESS)["sha256"], name)

    def attach_by(self, frame: DataFrame, sha256: Column, name: str) -> DataFrame:
        """Only the wanted photos are shuffled, and of equal ones just one."""
        wanted = frame.select(sha256.alias("sha256"))
        photos = self.photos().join(wanted, "sha256", "semi").dropDuplicates(["sha256"]).toDF(_FOUND_AT, name)
        return frame.join(photos, sha256 == F.col(_FOUND_AT), "left").drop(_FOUND_AT)


def catalog_source(spark: SparkSession, found: Dataset) -> Source:
    table = read_catalog(spark, found)
    expect_photos(spark)
    rows, unnamed = image_rows(table, found), F.lit(f"{found.location}#")
    if rows.image.holds == "paths":
        return listed_rows(rows, found, position=unnamed)

    kind = _image_type(table, rows.image.name)
    data = _bytes(rows.value, kind)
    has_path = isinstance(kind, T.StructType) and "path" in kind.names
    linked = {"file": F.when(data.isNull(), rows.value["path"])} if has_path else {}
    frame = rows.frame.select(rows.key.alias("path"), make_address(sha256=F.sha2(data, 256), **linked), *rows.theirs)
    sha256 = F.col(ADDRESS)["sha256"]
    by_hash = F.concat_ws("", unnamed, F.substring(sha256, 1, _NAME_DIGITS))
    return Source(
        number_repeats(frame.withColumn("path", F.coalesce("path", by_hash)), sha256),
        bytes_column=rows.image.name,
        read_settings={**rows.read_settings, "images": "through Spark"},
        spark_images=CatalogImages(table, rows.image.name),
    )


def with_catalog_bytes(rows: DataFrame, name: str) -> DataFrame:
    """Rows of a table that was made from a catalog table, with each photo's bytes in `name`: null if they have left."""
    record = made_by(rows.schema["path"]) or {}
    table = read_catalog_table(rows.sparkSession, record["input"])
    if record["image_col"] not in table.columns:
        raise InputError(f"{record['input']} no longer has the column {record['image_col']!r}, which held the photos")
    return CatalogImages(table, record["image_col"]).attach_by(rows, F.get_json_object("_source", "$.sha256"), name)


def read_catalog(spark: SparkSession, found: Dataset) -> DataFrame:
    return read_catalog_table(spark, found.location)


def read_catalog_table(spark: SparkSession, location: str) -> DataFrame:
    """The table or view, with the records of any columns that are ours."""
    try:
        table = spark.table(sql_name(location))
        schema = table.schema
    except AnalysisException as error:
        if "NOT_FOUND" not in str(error).partition("]")[0]:
            raise
        raise InputError(f"{location} does not exist: Spark's catalog has no table or view of that name") from error
    if "status" not in schema.names or "path" not in schema.names or made_by(schema["path"]) is not None:
        return table
    properties = dict(map(tuple, spark.sql(f"SHOW TBLPROPERTIES {sql_name(location)}").collect()))
    stored = json.loads(properties.get(COLUMNS_PROPERTY, "{}"))
    fields = [T.StructField(f.name, f.dataType, True, stored.get(f.name, f.metadata)) for f in schema]
    return conform(table, T.StructType(fields)) if stored else table


def describe_table(spark: SparkSession, location: str) -> dict[str, str]:
    """What the catalog says of a table besides its columns, such as its Provider and Location."""
    lines = spark.sql(f"DESCRIBE TABLE EXTENDED {sql_name(location)}").collect()
    start = next((n for n, line in enumerate(lines) if line[0].startswith("# Detailed")), len(lines))
    return {line[0]: line[1] for line in lines[start:]}


def name_parts(location: str) -> list[str]:
    name = catalog_name(location) or ""
    matches = list(_NAME_PART.finditer(name))
    if ".".join(match[0] for match in matches) != name:
        raise InputError(f"{location!r} names no table; write table:NAME, as in table:main.photos.raw")
    return [match[2] or match[1].replace("``", "`") for match in matches]


def sql_name(location: str) -> str:
    return ".".join(map(quoted, name_parts(location)))


def _image_type(table: DataFrame, column: str) -> T.DataType:
    kind = table.schema[column].dataType
    return kind.elementType if isinstance(kind, T.ArrayType) else kind


def _bytes(image: Column, kind: T.DataType) -> Column:
    if isinstance(kind, T.StructType):
        return image["bytes"]
    if isinstance(kind, T.BinaryType):
        return image
    digits = F.translate(F.regexp_replace(image, r"^\s*data:[^,]*,|[\s=]", ""), "-_", "+/")
    return F.coalesce(F.try_to_binary(digits, F.lit("base64")), image.cast("binary"))
