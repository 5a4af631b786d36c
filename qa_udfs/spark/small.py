"""The column `small`, which commands compute when they need it."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.scoring.small import SMALL, fault_columns, is_small_sql
from qa_udfs.spark.fields import made_by, quoted


def is_small(rows: DataFrame) -> Column | None:
    """Whether each row scores low for its size alone, or None if no model of the table names faults."""
    records = {each.name: record for each in rows.schema if (record := made_by(each)) is not None}
    names = next(fault_columns(records), None)
    return F.expr(is_small_sql({role: quoted(name) for role, name in names.items()})) if names else None


def small_column(rows: DataFrame) -> dict[str, Column]:
    """What to add to `rows` for a user who asks for `small`. A column of their own by that name wins."""
    value = None if SMALL in map(str.lower, rows.columns) else is_small(rows)
    return {} if value is None else {SMALL: value}
