"""Bring a seeded sample of a score table to the driver, with a way to read its images once Spark has stopped."""

import os
from collections.abc import Callable, Sequence
from typing import BinaryIO

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.commands.labelled_vectors import NAMED, marked_as_named, stored_size
from qa_udfs.console import say
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, SHA256, in_reading_order, with_addresses
from qa_udfs.curation.exports.records import photo_column
from qa_udfs.errors import InputError
from qa_udfs.labelling.previews import LIMITS
from qa_udfs.labelling.sample import Sample
from qa_udfs.labels.reader import Label
from qa_udfs.scoring.parent import Item
from qa_udfs.scoring.registry import CLASSIFIER
from qa_udfs.scoring.workload import CONTENT, Workload
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.udfs import Analysis
from qa_udfs.tables.columns import images_in_catalog
from qa_udfs.tables.scores import Scores

# The default sizes. The second is for a table whose sampled images must all be read before the page opens.
ROWS, ROWS_TO_READ = 10_000, 2_000
_ORDER, _READ, _VECTOR = "_qa_udfs_order", "_qa_udfs_read", CLASSIFIER.features.column
_ROWS_A_PARTITION = 250  # the driver holds one partition at a time, and the rows may have their images


def draw_sample(
    scores: Scores, labels: Sequence[Label], store: BinaryIO, *, size: int | None, seed: int
) -> tuple[Sample, Callable[[int], Item]]:
    """About `size` rows, and those that `labels` name. Images that are slow to reach are copied to `store`."""
    rows, has_vectors = scores.rows.filter(scores.is_ok), _VECTOR in scores.rows.columns
    total, slow = rows.agg(F.count("*"), F.count_if(_is_slow(scores.address))).collect()[0]
    if not total:
        raise InputError(f"{scores.location} has no rows that are ok")
    must_read = bool(slow or not has_vectors or photo_column(rows) or images_in_catalog(rows.schema))
    size = min(size or (ROWS_TO_READ if must_read else ROWS), total)
    if has_vectors:
        stored_size(rows, [CLASSIFIER.features])  # which refuses those of another version
    else:
        say("The table has no embedding, so the sample's is computed now; `score --features embedding` keeps it.")
    # A hash of the row, so that the sample does not depend on how the table is partitioned.
    rows = rows.withColumn(_ORDER, F.xxhash64(*scores.identity, F.lit(seed)) / 2.0**64 + 0.5)
    if size < total:
        rows = marked_as_named(rows, labels, scores.sha256).filter((F.col(_ORDER) <= size / total) | F.col(NAMED))
    with with_addresses(rows, scores) as rows:
        rows = rows.select(_ORDER, "path", SHA256, ADDRESS_JSON, DATA, *([_VECTOR] if has_vectors else []))
        if must_read:
            say(f"Reading about {size:,} images.")
            rows = _with_images(in_reading_order(rows, max(cores(rows.sparkSession), size // _ROWS_A_PARTITION)))
        parts = size // (_ROWS_A_PARTITION if must_read else ROWS) + 1
        # The shuffle lets all tasks run at once, although the driver takes the partitions one by one.
        found = sorted(_fetched(rows.repartition(parts, _ORDER), store), key=lambda row: row[:2])
    if not (drawn := sum(row[0] <= size / total for row in found)):
        raise InputError(
            "no image of the sample has an embedding, or can be read for one; run `score` again"
            " first, with --moved if the images have moved"
        )
    _, paths, hashes, vectors, places = zip(*found, strict=True)

    def item_of(row: int) -> Item:
        place = places[row]
        return Item(address=place) if isinstance(place, str) else Item(os.pread(store.fileno(), *place))

    return Sample(list(paths), list(hashes), np.stack(vectors), drawn, total), item_of


def _is_slow(address: Column) -> Column:
    """Whether an image lies in a table or a compressed tar, and so is reached by reading those before it."""
    return address.rlike(r'(?i)"row":|\.t?gz",.*"offset":')


def _with_images(rows: DataFrame) -> DataFrame:
    """Add the bytes of the slow images to DATA, and the vectors if there are none.

    Each UDF gives a failure at once for a row that is not its own.
    """
    features = () if _VECTOR in rows.columns else (CLASSIFIER.features,)
    workload = Workload(features=features, limits=LIMITS, bytes_column=CONTENT)
    analysis, data, is_slow = Analysis(rows.sparkSession, workload), F.col(DATA), _is_slow(F.col(ADDRESS_JSON))
    address = F.when(data.isNull() & (is_slow | F.lit(bool(features))), F.col(ADDRESS_JSON))
    rows = rows.withColumn(_READ, analysis.of_addresses()(address, F.lit(""), F.lit("")))
    if features:
        rows = rows.withColumn(_VECTOR, F.coalesce(F.col(_READ)[_VECTOR], analysis.of_images()(data)[_VECTOR]))
    return rows.withColumn(DATA, F.coalesce(data, F.when(is_slow, F.col(_READ)[CONTENT]))).drop(_READ)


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
