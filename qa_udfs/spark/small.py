"""The fault `small` for rows that were scored without it: by an earlier release, or from stored vectors."""

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.scoring.small import SMALL, fault_columns, is_small_sql
from qa_udfs.spark.fields import made_by, quoted


def small_conditions(schema: T.StructType) -> dict[str, str]:
    """For each column of faults, the SQL condition under which a row's value must become `small`."""
    records = {each.name: record for each in schema if (record := made_by(each)) is not None}
    return {
        names["fault"]: is_small_sql({role: quoted(name) for role, name in names.items()})
        for names in fault_columns(records)
    }


def with_small(rows: DataFrame) -> DataFrame:
    for name, condition in small_conditions(schema := rows.schema).items():
        fault = F.expr(f"IF({condition}, '{SMALL}', {quoted(name)})")
        rows = rows.withColumn(name, fault).withMetadata(name, schema[name].metadata)
    return rows
