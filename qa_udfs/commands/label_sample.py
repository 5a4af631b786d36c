"""Bring a seeded sample of a score table to the driver, with a way to read its images once Spark has stopped."""

import os
from collections.abc import Callable, Sequence
from typing import BinaryIO

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.commands.labelled_vectors import NAMED, marked_as_named, stored_size
from qa_udfs.console import say
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, SHA256, with_addresses
from qa_udfs.curation.exports.records import photo_column
from qa_udfs.errors import InputError
from qa_udfs.labelling.sample import Sample
from qa_udfs.labels.reader import Label
from qa_udfs.scoring.parent import Item
from qa_udfs.scoring.registry import CLASSIFIER
from qa_udfs.scoring.workload import Workload
from qa_udfs.spark.session import cores
from qa_udfs.spark.udfs import Analysis
from qa_udfs.storage.stores import store_uris
from qa_udfs.tables.columns import images_in_catalog
from qa_udfs.tables.scores import Scores

# The default sizes. The second is for a table whose sampled images must all be read before the page opens.
ROWS, ROWS_TO_READ = 10_000, 2_000
_ORDER, _VECTOR = "_qa_udfs_order", CLASSIFIER.features.column
_ROWS_A_PARTITION = 250  # the driver holds one partition at a time, and the rows may have their images


def draw_sample(
    scores: Scores, labels: Sequence[Label], store: BinaryIO, *, size: int | None, seed: int
) -> tuple[Sample, Callable[[int], Item]]:
    """About `size` rows, and those that `labels` name. Images that only Spark can read are copied to `store`."""
    rows, has_vectors = scores.rows.filter(scores.is_ok), _VECTOR in scores.rows.columns
    has_bytes = bool(photo_column(rows)) or images_in_catalog(rows.schema)
    size = size or (ROWS if has_vectors and not has_bytes else ROWS_TO_READ)
    if not (total := rows.count()):
        raise InputError(f"{scores.location} has no rows that are ok")
    if has_vectors:
        stored_size(rows, [CLASSIFIER.features])  # which refuses those of another version
    else:
        say(f"Computing the embedding of {min(size, total):,} images; `score --features embedding` would keep it.")
    # A hash of the row, so that the sample does not depend on how the table is partitioned.
    rows = rows.withColumn(_ORDER, F.xxhash64(*scores.identity, F.lit(seed)) / 2.0**64 + 0.5)
    is_drawn = F.col(_ORDER) <= size / total
    if size < total:
        rows = marked_as_named(rows, labels, scores.sha256).filter(is_drawn | F.col(NAMED))
    with with_addresses(rows, scores) as rows:
        parts = (
            max(cores(rows.sparkSession), min(size, total) // _ROWS_A_PARTITION) if has_bytes or not has_vectors else 1
        )
        rows = rows.select(_ORDER, "path", SHA256, ADDRESS_JSON, DATA, *([_VECTOR] if has_vectors else []))
        rows = rows.repartition(parts)
        found = sorted(_fetched(rows if has_vectors else _with_vectors(rows), store), key=lambda row: row[:2])
    if not (drawn := sum(row[0] <= size / total for row in found)):
        raise InputError(
            f"no row of the sample has an embedding; run `score --features embedding` into {scores.location}"
        )
    _, paths, hashes, vectors, places = zip(*found, strict=True)

    def item_of(row: int) -> Item:
        place = places[row]
        return Item(address=place) if isinstance(place, str) else Item(os.pread(store.fileno(), *place))

    return Sample(list(paths), list(hashes), np.stack(vectors), drawn, total), item_of


def _with_vectors(rows: DataFrame) -> DataFrame:
    """Either UDF gives a failure at once for the rows that are the other's."""
    analysis = Analysis(rows.sparkSession, Workload(features=(CLASSIFIER.features,), stores=store_uris()))
    address = F.when(F.col(DATA).isNull(), F.col(ADDRESS_JSON))
    results = analysis.of_images()(DATA), analysis.of_addresses()(address, F.lit(""), F.lit(""))
    return rows.withColumn(_VECTOR, F.coalesce(*(each[_VECTOR] for each in results)))


def _fetched(rows: DataFrame, store: BinaryIO) -> list[tuple]:
    """Each row's order, path, hash, vector, and its address or else its length and offset in `store`."""
    found = []
    for order, path, sha256, address, data, vector in rows.toLocalIterator():
        if vector is not None:
            place = address if data is None else (len(data), store.tell())
            found.append((order, str(path), sha256, np.array(vector, np.float32), place))
            store.write(data or b"")
    store.flush()
    return found
