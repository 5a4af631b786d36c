"""table:NAME as a source: whatever Spark can read by that name.

It may be a view, or lie where only the catalog has access, so we cannot open its files. An image's address is the
hash of its bytes, which no compaction changes.
"""

import json
import re
from typing import NamedTuple

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.inputs.address import SOURCE
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.image_values import SPARK_IMAGE_FIELDS, file_or_pixels
from qa_udfs.sources.source import ADDRESS, Source, SourceContext, make_address, number_repeats, parse_address
from qa_udfs.sources.steps.image_rows import image_column_of, image_rows, spark_sampler
from qa_udfs.sources.steps.keyed_rows import listed_rows, without_excluded
from qa_udfs.spark.fields import col, conform, made_by, quoted
from qa_udfs.spark.image_choice import element_type
from qa_udfs.spark.session import expect_photos
from qa_udfs.storage.locations import CatalogName, Location

# The property in which a table whose format drops the metadata of columns keeps it.
COLUMNS_PROPERTY = "qa_udfs.columns"
_NAME_PART = re.compile(r"`((?:[^`]|``)+)`|([^.`]+)")
_FOUND_AT = "_qa_udfs_found_at"
_NAME_DIGITS = 16  # of the hash that names a row without a key


class CatalogImages(NamedTuple):
    """The SparkImages of a catalog table's `column`."""

    table: DataFrame
    column: str

    def all(self) -> DataFrame:
        expect_photos(self.table.sparkSession)
        field, value = self.table.schema[self.column], col(self.column)
        images = self.table.select(
            (F.explode(value) if isinstance(field.dataType, T.ArrayType) else value).alias("image")
        )
        images = images.select(_bytes(F.col("image"), element_type(field)).alias("bytes"))
        return images.select(F.sha2("bytes", 256).alias("sha256"), "bytes")

    def attach(self, frame: DataFrame, sha256: Column, name: str) -> DataFrame:
        # Only the wanted images are shuffled, and only one of each set of equal ones.
        wanted = frame.select(sha256.alias("sha256"))
        images = self.all().join(wanted, "sha256", "semi").dropDuplicates(["sha256"]).toDF(_FOUND_AT, name)
        return frame.join(images, sha256 == F.col(_FOUND_AT), "left").drop(_FOUND_AT)


def catalog_source(dataset: Dataset, context: SourceContext) -> Source:
    table = read_catalog_input(context.spark, dataset)
    expect_photos(context.spark)
    image = image_column_of(table.schema, dataset, spark_sampler(table))
    rows, keyless = image_rows(table, dataset, image), F.lit(f"{dataset.location}#")
    if image.holds == "paths":
        return listed_rows(
            rows._replace(key=F.coalesce(rows.key, keyless)), dataset, order=keyless, listed_in=F.lit(None)
        )

    data = _bytes(rows.value, element_type(table.schema[image.name]))
    linked = {"file": F.when(data.isNull(), rows.value[image.path_field])} if image.path_field else {}
    frame, notes = without_excluded(rows.frame, rows.key, dataset)
    frame = frame.select(rows.key.alias("path"), make_address(sha256=F.sha2(data, 256), **linked), *rows.user_columns)
    sha256 = F.col(ADDRESS)["sha256"]
    by_hash = F.concat_ws("", keyless, F.substring(sha256, 1, _NAME_DIGITS))
    return Source(
        number_repeats(frame.withColumn("path", F.coalesce("path", by_hash)), sha256),
        notes=notes,
        bytes_column=image.name,
        read_settings={**rows.read_settings, "images": "through Spark"},
        spark_images=CatalogImages(table, image.name),
    )


def with_catalog_bytes(rows: DataFrame, name: str) -> DataFrame:
    """Add each image's bytes as `name` to rows that were scored from a catalog table. They are null if it is gone."""
    record = made_by(rows.schema["path"]) or {}
    table = read_catalog_table(rows.sparkSession, CatalogName(record["input"]))
    if record["image_col"] not in table.columns:
        raise InputError(f"{record['input']} no longer has the column {record['image_col']!r}, which held the photos")
    return CatalogImages(table, record["image_col"]).attach(rows, parse_address(SOURCE)["sha256"], name)


def read_catalog_input(spark: SparkSession, dataset: Dataset) -> DataFrame:
    return read_catalog_table(spark, dataset.location)


def read_catalog_table(spark: SparkSession, location: Location) -> DataFrame:
    """The table or view, with the metadata of any columns that we wrote."""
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


def describe_table(spark: SparkSession, location: Location) -> dict[str, str]:
    """What the catalog says of a table besides its columns, such as its Provider and Location."""
    lines = spark.sql(f"DESCRIBE TABLE EXTENDED {sql_name(location)}").collect()
    start = next((n for n, line in enumerate(lines) if line[0].startswith("# Detailed")), len(lines))
    return {line[0]: line[1] for line in lines[start:]}


def name_parts(location: Location) -> list[str]:
    """The catalog, database and table in table:NAME, as far as it gives them, without their quotes."""
    name = CatalogName(location).table
    matches = list(_NAME_PART.finditer(name))
    if ".".join(match[0] for match in matches) != name:
        raise InputError(f"{location!r} names no table; write table:NAME, as in table:main.photos.raw")
    return [match[2] or match[1].replace("``", "`") for match in matches]


def sql_name(location: Location) -> str:
    """The NAME of table:NAME, quoted for SQL."""
    return ".".join(map(quoted, name_parts(location)))


def _bytes(image: Column, kind: T.DataType) -> Column:
    if isinstance(kind, T.StructType) and "bytes" not in kind.names:
        data, _, *shape = (image[name] for name in SPARK_IMAGE_FIELDS)
        return F.udf(file_or_pixels, "binary", useArrow=False)(data, *shape)
    if isinstance(kind, T.StructType):
        return image["bytes"]
    if isinstance(kind, T.BinaryType):
        return image
    digits = F.translate(F.regexp_replace(image, r"^\s*data:[^,]*,|[\s=]", ""), "-_", "+/")
    return F.coalesce(F.try_to_binary(digits, F.lit("base64")), image.cast("binary"))
