"""table:NAME as an OUTPUT: Iceberg in an Iceberg catalog, and Delta in any other."""

import re
from collections.abc import Callable
from urllib.parse import quote

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import types as T

from qa_udfs.errors import OutputError
from qa_udfs.sources.catalog import describe_table, name_parts, read_catalog_table, sql_name
from qa_udfs.spark.fields import col, kept_names
from qa_udfs.storage.locations import CatalogName, Location
from qa_udfs.storage.overlap import contains
from qa_udfs.storage.ownership import WORK_FOLDER
from qa_udfs.tables.columns import storable_type
from qa_udfs.tables.formats.delta import DeltaTable
from qa_udfs.tables.formats.iceberg import IcebergTable

_FORMATS: dict[str, type[DeltaTable | IcebergTable]] = {"delta": DeltaTable, "iceberg": IcebergTable}


def table_exists(spark: SparkSession, location: Location) -> bool:
    return spark.catalog.tableExists(sql_name(location))


def write_rows(rows: DataFrame, location: Location, overwrite: bool = False) -> None:
    """Make `rows` the table at `location`, in one transaction, with the records of their columns."""
    spark = rows.sparkSession
    existing = stored_format(spark, location)
    if existing and not overwrite:
        raise OutputError(f"{location} exists; add --overwrite to replace it")
    format = existing or native_format(spark, location)
    delta = format == "delta"
    values = (
        col(old).cast(storable_type(each.dataType, delta=delta)).alias(new, metadata=each.metadata)
        for old, new in kept_names(rows.schema, (), delta=delta).items()
        if isinstance(each := rows.schema[old], T.StructField)
    )
    catalog_table(spark, location, format, lambda: None).overwrite(rows.select(*values))


def catalog_table(
    spark: SparkSession, location: Location, format: str, check_lock: Callable[[], None]
) -> DeltaTable | IcebergTable:
    """The Table for table:NAME in `format`."""
    if format not in _FORMATS:
        raise OutputError(f"{location} would be a {format} table, and one in the catalog must be Delta or Iceberg")
    return _FORMATS[format](spark, location, check_lock)


def stored_format(spark: SparkSession, location: Location) -> str | None:
    """The format of a catalog table, or None if there is none. Raises if it is neither Delta nor Iceberg."""
    if not table_exists(spark, location):
        return None
    format = describe_table(spark, location).get("Provider", "view").lower()
    if format not in _FORMATS:
        what = "a view" if format == "view" else f"a {format} table"
        raise OutputError(f"{location} is {what}, and an output must be Delta or Iceberg; choose another name")
    return format


def native_format(spark: SparkSession, location: Location) -> str:
    """The format for a new table: Iceberg in an Iceberg catalog, and Delta in any other."""
    plugin = _plugin(spark, _full_name(spark, location)[0])
    return "iceberg" if "iceberg" in plugin.lower() else "delta"


def work_folder(spark: SparkSession, location: Location, work_dir: str | None) -> Location:
    """Where runs that write to the table keep their lock and scratch files. Its own folder is the catalog's."""
    root = Location.parse(work_dir or str(spark.conf.get("spark.sql.warehouse.dir")))
    return root / WORK_FOLDER / quote(".".join(_full_name(spark, location)).lower(), safe="").replace("%", "-")


def refuse_same_table(spark: SparkSession, output: Location, input: Location) -> None:
    """Raise if `output` is `input` under another name: with its catalog, behind a view, or by its folder."""
    writes_by_name, reads_by_name = isinstance(output, CatalogName), isinstance(input, CatalogName)
    if not (table_exists(spark, output) if writes_by_name else reads_by_name):
        return
    folder = describe_table(spark, output).get("Location") if writes_by_name else output
    read = [input]
    if reads_by_name:
        read = list(map(Location, read_catalog_table(spark, input).inputFiles()))
        plan = spark.sql(f"EXPLAIN EXTENDED SELECT * FROM {sql_name(input)}").collect()[0][0].replace("`", "")
        alias = re.escape(".".join(_full_name(spark, output))) if writes_by_name else None
        if alias and re.search(rf"SubqueryAlias {alias}$", plan, re.MULTILINE | re.IGNORECASE):
            read = [output]
    if any(each == output or (folder and contains(Location(folder), each)) for each in read):
        raise OutputError(f"the output {output} is or holds the input {input}; choose another place")


def _full_name(spark: SparkSession, location: Location) -> list[str]:
    parts = name_parts(location)
    if len(parts) > 1 and (parts[0] == "spark_catalog" or _plugin(spark, parts[0])):
        return parts
    catalog = spark.catalog.currentCatalog()
    return [catalog, *parts] if len(parts) > 1 else [catalog, spark.catalog.currentDatabase(), *parts]


def _plugin(spark: SparkSession, catalog: str) -> str:
    return spark.conf.get(f"spark.sql.catalog.{catalog}", None) or ""
