"""Tell how well the kept rows match, since --top keeps its number of rows however few of them do."""

from collections.abc import Sequence

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import table_lines
from qa_udfs.curation.queries.parsing import Query
from qa_udfs.spark.fields import col

_QUANTILES = {"highest": 1.0, "top tenth": 0.9, "median": 0.5, "lowest": 0.0}


def describe_matches(kept: DataFrame, queries: Sequence[Query]) -> list[str]:
    """A table with a line for each query."""
    if not queries:
        return []
    found = kept.agg(*(F.percentile_approx(col(each.name), [*_QUANTILES.values()]) for each in queries)).collect()[0]
    rows = [(each.name, *values, each.text) for each, values in zip(queries, found, strict=True) if values]
    return table_lines(["kept rows", *_QUANTILES, "cosine to"], rows, number=".3f") if rows else []
