"""Give a table its new columns, and fill in those of models whose feature vectors it already holds."""

from functools import reduce
from operator import or_

from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.console import say
from qa_udfs.runs.rows import ClassifiedRows
from qa_udfs.scoring.computed import Computation
from qa_udfs.sources.source import KEY
from qa_udfs.spark.fields import col
from qa_udfs.spark.udfs import has_vectors_for, predictions
from qa_udfs.storage.locations import Location
from qa_udfs.tables.columns import FILE
from qa_udfs.tables.formats.base import VALUES, Table, change_sql, stored_sql
from qa_udfs.tables.layout import TableLayout

_FILLED, _PREDICTED = "filled", "_qa_udfs_predicted"


def reshape_and_fill(table: Table, layout: TableLayout, work: Location) -> None:
    """A format that rewrites its rows to change their columns gets the predictions in that same pass.

    That saves a second rewrite, which is about a third of the run.
    """
    stored = T.StructType([layout.schema[name] for name in layout.filled_from])
    usable = [each for each in layout.workload.computations if has_vectors_for(stored, each)]
    if added := [each for each in usable if each.product not in layout.filled_from]:
        say(f"Applying {', '.join(each.product for each in added)} to the stored vectors, without reading images.")

    rest = usable

    def filled(rows: DataFrame) -> DataFrame:
        nonlocal rest
        rest = [each for each in usable if each not in added]
        for each in added:
            names = (column.name for column in each.columns)
            values = {name: F.coalesce(col(name), F.col(_PREDICTED)[name]) for name in names}
            rows = rows.withColumn(_PREDICTED, predictions(rows, each)).withColumns(values)
        return rows

    table.reshape(layout.schema, layout.filled_from, filled)
    if rest:
        _fill_the_rest(table, rest, work)


def _fill_the_rest(table: Table, usable: list[Computation], work: Location) -> None:
    """In one commit."""
    lacks = (col(each.product).isNull() & col(each.features.column).isNotNull() for each in usable if each.features)
    rows = table.read().filter(reduce(or_, lacks))
    structs = [predictions(rows, each).alias(f"_{n}") for n, each in enumerate(usable)]
    values = F.struct(*(f"_{n}.*" for n in range(len(usable)))).alias(VALUES)
    # A change is read more than once, so it is stored first.
    results = ClassifiedRows(work)
    results.add(rows.select(*KEY, FILE, *structs).select(*KEY, FILE, values), F.lit(_FILLED))
    if results.count(_FILLED):
        names = (column.name for each in usable for column in each.columns)
        assignments = {name: f"coalesce({stored_sql(name)}, {change_sql(name)})" for name in names}
        table.change(results.rows(_FILLED), assignments)
    results.discard()
