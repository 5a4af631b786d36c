"""Divide vectors into overlapping cells of bounded size, such that two near ones are likely to share a cell.

Some rows, chosen by their hash, are centres. Each row goes to the cells of its few nearest centres, and a cell that is
still too large is divided again. The driver sees only counts.
"""

import math

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from threadpoolctl import threadpool_limits

from qa_udfs.curation.duplicates.distributed import Search
from qa_udfs.curation.selection.variety.coverage import whole_vectors
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.compat import nullable

# Unlike the sizes of the search for copies, these bear on the result.
MOST_ROWS = 8192  # in a cell, so a table of no more is searched exactly
ROWS_A_CENTRE, _MOST_CENTRES = 400, 2048
CELLS_A_ROW = 3  # in the first round. Later ones add no rows, which keeps the work linear
_ROUNDS = 3  # what is too large after these, such as a crowd of equal vectors, is divided at random

_ROWS_A_PIECE, _ROWS_AT_ONCE = 30_000, 1024
_NORM = 2000  # products of whole numbers with this norm are exact in float32, and so the same on every machine


def in_cells(rows: DataFrame, count: int, search: Search) -> DataFrame:
    """The `count` rows, which have a `vector` and a `hash`, once for each `cell` of theirs, and partitioned by it."""
    rows = rows.withColumn("cell", F.lit(0).cast("long"))
    if count <= MOST_ROWS:
        return rows.repartition(1, "cell")
    tasks, schema = max(cores(rows.sparkSession), math.ceil(count / _ROWS_A_PIECE)), nullable(rows.schema)
    for number in range(_ROUNDS + 1):
        large, any_large = search.cached(rows.groupBy("cell").count().filter(F.col("count") > MOST_ROWS))
        if not any_large:
            break
        crowded, rest = rows.join(large, "cell"), rows.join(large, "cell", "anti")
        if number == _ROUNDS:
            divided = crowded.withColumn("cell", F.xxhash64("cell", _one_of(_parts(MOST_ROWS // 2), "cell")))
        else:
            crowded = _with_centres(crowded.withColumn("cells_a_row", F.lit(1 if number else CELLS_A_ROW)))
            pieces = crowded.repartition(tasks, "cell", "piece").groupBy("cell", "piece")
            divided = search.cached(pieces.applyInPandas(_divide, schema))[0]
        rows = rest.unionByName(divided.select(rows.columns))
    return rows.repartition(CELLS_A_ROW * tasks, "cell")


def _with_centres(rows: DataFrame) -> DataFrame:
    """Each row in a random `piece` of its cell, and the cell's centres once more in every piece."""
    pieces, rows_a_centre = _parts(_ROWS_A_PIECE), F.greatest(F.lit(ROWS_A_CENTRE), _parts(_MOST_CENTRES))
    # A row that is a centre stays one as the table grows.
    is_centre = _one_of(F.lit(2**40), "cell") * rows_a_centre < 2**40
    centres = rows.filter(is_centre).withColumn("piece", F.explode(F.sequence(F.lit(0).cast("long"), pieces - 1)))
    others = rows.withColumn("piece", _one_of(pieces, "count"))
    return centres.withColumn("is_centre", F.lit(True)).union(others.withColumn("is_centre", F.lit(False)))


def _parts(rows: int) -> Column:
    return F.ceil(F.col("count") / rows)


def _one_of(choices: Column, seed: str) -> Column:
    return F.pmod(F.xxhash64("hash", seed), choices)


def _divide(piece: pd.DataFrame) -> pd.DataFrame:
    """From some rows of a cell, and all its centres, to those rows in the cells of their nearest centres."""
    centres, cells_a_row = piece[piece["is_centre"]].sort_values("hash"), piece["cells_a_row"].iloc[0]
    rows = piece[~piece["is_centre"]].drop(columns=["count", "cells_a_row", "piece", "is_centre"])
    if centres.empty or rows.empty:
        return rows
    # From the origin, a centre near the mean would be the nearest to almost every row.
    directions = _scaled(whole_vectors(centres["vector"]))
    mean = np.rint(directions.mean(axis=0, dtype=float)).astype(np.float32)
    directions, nearest = _scaled(directions - mean), []
    with threadpool_limits(1):
        for start in range(0, len(rows), _ROWS_AT_ONCE):
            alike = (_scaled(whole_vectors(rows["vector"].iloc[start : start + _ROWS_AT_ONCE])) - mean) @ directions.T
            nearest.append(chosen := np.empty((len(alike), min(cells_a_row, len(centres))), int))
            for each in chosen.T:
                each[:] = alike.argmax(axis=1)
                alike[np.arange(len(alike)), each] = -np.inf
    cells = pd.util.hash_array(centres["hash"].to_numpy() ^ centres["cell"].to_numpy()).view(np.int64)
    found = cells[np.concatenate(nearest)]
    return rows.iloc[np.arange(len(rows)).repeat(found.shape[1])].assign(cell=found.ravel())


def _scaled(vectors: np.ndarray) -> np.ndarray:
    return np.rint(vectors * (_NORM / np.sqrt(np.einsum("ij,ij->i", vectors, vectors)).clip(1))[:, None])
