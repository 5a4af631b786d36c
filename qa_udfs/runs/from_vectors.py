"""Fill in the columns of models whose feature vectors the table already holds."""

from functools import reduce
from operator import or_

from pyspark.sql import functions as F

from qa_udfs.runs.classified_rows import ClassifiedRows
from qa_udfs.scoring.workload import Workload
from qa_udfs.sources.source import KEY
from qa_udfs.spark.fields import col
from qa_udfs.spark.stored_vectors import has_vectors_for, predictions
from qa_udfs.tables.columns import FILE
from qa_udfs.tables.formats.base import VALUES, Table, change_sql, stored_sql

_FILLED = "filled"


def fill_from_vectors(table: Table, workload: Workload, work: str) -> int:
    """Give each row the predictions that it lacks and has the vector for, in one commit. Returns how many rows."""
    models = [model for model in workload.scorers if has_vectors_for(table.schema(), model)]
    if not models:
        return 0
    lacks = (col(model.name).isNull() & col(model.method.features.column).isNotNull() for model in models)
    rows = table.read().filter(reduce(or_, lacks))
    rows = rows.select(
        *KEY, FILE, *(predictions(rows, workload, model).alias(f"_{n}") for n, model in enumerate(models))
    )
    # A change is read more than once, so it is stored first.
    results = ClassifiedRows(work)
    results.add(
        rows.select(*KEY, FILE, F.struct(*(f"_{n}.*" for n in range(len(models)))).alias(VALUES)), F.lit(_FILLED)
    )
    if count := results.count(_FILLED):
        names = (each.name for model in models for each in workload.predicted_columns(model))
        table.change(
            results.rows(_FILLED), {name: f"coalesce({stored_sql(name)}, {change_sql(name)})" for name in names}
        )
    results.discard()
    return count
