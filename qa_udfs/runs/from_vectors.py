"""Give a table its new columns, and fill in those of models whose feature vectors it already holds."""

from functools import reduce
from operator import or_

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.console import say
from qa_udfs.runs.rows import ClassifiedRows
from qa_udfs.scoring.model import Model
from qa_udfs.scoring.workload import Workload
from qa_udfs.sources.source import KEY
from qa_udfs.spark.fields import col
from qa_udfs.spark.udfs import has_vectors_for, predictions
from qa_udfs.tables.columns import FILE
from qa_udfs.tables.formats.base import VALUES, Table, change_sql, stored_sql
from qa_udfs.tables.layout import TableLayout

_FILLED, _PREDICTED = "filled", "_qa_udfs_predicted"


def reshape_and_fill(table: Table, layout: TableLayout, work: str) -> None:
    """A format that rewrites its rows to change their columns gets the predictions in that same pass."""
    workload = layout.workload
    stored = T.StructType([layout.schema[name] for name in layout.filled_from])
    models = [model for model in workload.scorers if has_vectors_for(stored, model)]
    if added := [model for model in models if model.name not in layout.filled_from]:
        say(f"Applying {', '.join(model.name for model in added)} to the stored vectors, without reading images.")

    def filled(rows: DataFrame) -> DataFrame:
        for model in added:
            names = (each.name for each in workload.predicted_columns(model))
            values = {name: F.coalesce(col(name), F.col(_PREDICTED)[name]) for name in names}
            rows = rows.withColumn(_PREDICTED, predictions(rows, workload, model)).withColumns(values)
        return rows

    table.reshape(layout.schema, layout.filled_from, filled)
    if models:
        _fill_the_rest(table, workload, models, work)


def _fill_the_rest(table: Table, workload: Workload, models: list[Model], work: str) -> None:
    """In one commit."""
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
    if results.count(_FILLED):
        names = (each.name for model in models for each in workload.predicted_columns(model))
        table.change(
            results.rows(_FILLED), {name: f"coalesce({stored_sql(name)}, {change_sql(name)})" for name in names}
        )
    results.discard()
