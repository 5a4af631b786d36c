"""Add the columns of queries to a score table or a DataFrame."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import pandas as pd
from pyspark.sql import Column as SparkColumn
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from threadpoolctl import threadpool_limits

from qa_udfs.console import counted
from qa_udfs.curation.queries.cosines import cosines, cut_off_warnings, query_vectors
from qa_udfs.curation.queries.parsing import Query, given_queries
from qa_udfs.errors import InputError
from qa_udfs.scoring.computed import Column
from qa_udfs.spark.fields import col, field
from qa_udfs.spark.frames import Frame, as_spark
from qa_udfs.tables.scores import FRAME, QUERY, Scores
from qa_udfs.tables.vectors import how_to_add, needed_semantic_column

# The cosines of up to this many rows are computed once and broadcast, which takes about 70 bytes a row. Those of more
# rows are computed in each pass that uses them, since any other join would shuffle the table with its vectors.
MOST_BROADCAST = 2_000_000
_KEY, _COSINES = "_qa_udfs_query_key", "_qa_udfs_cosines"


def match(df: Frame, query: Any) -> DataFrame:
    """Add a column to `df` for each query: the cosine of the row's `semantic_features` to it. No photo is read.

    `query` is words, or an image as a path, bytes, a uint8 array or a PIL image. Its column is `match`, unless it is
    written as `"NAME=..."`. Give several in a list, or in a dict by their names. A row without a vector gets nulls.
    `df` may be streaming, or belong to a Spark Connect session. A pandas frame is sent to the active session.
    """
    scores, queries = Scores(as_spark(df), FRAME), given_queries(query)
    rows = _with_columns(scores, scores.rows.withColumn(_COSINES, _cosines(scores, queries)), queries)
    for warning in cut_off_warnings(queries):
        warnings.warn(warning, stacklevel=2)
    return rows


def with_queries(scores: Scores, queries: Sequence[Query], cleanup: ExitStack) -> tuple[Scores, list[str]]:
    """The table with the queries' columns, for a command that reads it many times until `cleanup`, and warnings."""
    if not queries:
        return scores, []
    rows, computed = scores.rows, _cosines(scores, queries)
    is_ok = scores.is_ok if "status" in rows.columns else F.lit(True)
    matched, lacking = rows.withColumn(_COSINES, computed), None
    if scores.identity and (scores.is_small or rows.count() <= MOST_BROADCAST):
        key = F.xxhash64(*scores.identity)
        once = matched.select(key.alias(_KEY), is_ok.alias("is_ok"), f"{_COSINES}.*")
        cleanup.callback(once.persist().unpersist)
        is_unique = F.count_distinct(_KEY) == F.count("*")  # in someone else's table two rows may have one path
        can_join, lacking = once.agg(is_unique, F.count_if(F.col("is_ok") & F.isnull("_0"))).collect()[0]
        if can_join:
            found = once.select(_KEY, F.struct(*once.columns[2:]).alias(_COSINES))
            matched = rows.join(F.broadcast(found), key == F.col(_KEY), "left")
    if lacking is None:
        lacking = rows.filter(is_ok & col(needed_semantic_column(scores, "--query")).isNull()).count()
    notes = cut_off_warnings(queries)
    if lacking:
        notes.append(f"no query can match the {counted(lacking, 'ok row')} without a vector; {how_to_add(scores)}")
    return replace(scores, rows=_with_columns(scores, matched, queries)), notes


def _vector_column(scores: Scores, queries: Sequence[Query]) -> str:
    """The column of vectors. Raises if there is none, or if a query would replace any column but an earlier query's."""
    column = needed_semantic_column(scores, "--query")
    if not queries:
        raise InputError("--query is empty")
    for each in queries:
        if (taken := scores.find(each.name)) and scores.query_of(taken) is None:
            example = str(replace(each, name=f"my_{each.name}"))
            raise InputError(f"--query: {scores.location} has a column {taken!r}; use another name, as in {example!r}")
    return column


def _cosines(scores: Scores, queries: Sequence[Query]) -> SparkColumn:
    """A struct with the fields _0, _1 and so on."""
    vector = col(_vector_column(scores, queries))

    def stored(path: str) -> list[Any]:
        if "path" not in scores.rows.columns or scores.rows.isStreaming:
            return []
        rows = scores.rows.filter((F.col("path").cast("string") == path) & vector.isNotNull())
        return [each for (each,) in rows.select(vector).collect()]

    vectors, names = query_vectors(queries, stored, scores.origin), [f"_{n}" for n in range(len(queries))]

    def compute(batches: Iterator[pd.Series]) -> Iterator[pd.DataFrame]:
        with threadpool_limits(1):
            yield from (pd.DataFrame(cosines(each, vectors), columns=names) for each in batches)

    result = T.StructType([T.StructField(name, T.DoubleType()) for name in names])
    # Or Spark would copy the function into each filter on its result.
    return F.pandas_udf(compute, result).asNondeterministic()(vector)  # type: ignore[call-overload]


def _with_columns(scores: Scores, matched: DataFrame, queries: Sequence[Query]) -> DataFrame:
    replaced = {scores.find(each.name) for each in queries}
    fields = (field(Column(each.name, "double", {QUERY: each.text})) for each in queries)
    return matched.select(
        *(col(name) for name in scores.rows.columns if name not in replaced),
        *(F.col(_COSINES)[f"_{n}"].alias(each.name, metadata=each.metadata) for n, each in enumerate(fields)),
    )
