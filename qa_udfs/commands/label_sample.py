"""Bring a seeded sample of a score table to the driver, with a way to read its images once Spark has stopped."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.commands.labelled_vectors import NAMED, lacks, marked_as_named, stored_size
from qa_udfs.console import counted, say
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, SHA256, in_reading_order, with_addresses
from qa_udfs.curation.exports.records import photo_column
from qa_udfs.errors import InputError
from qa_udfs.features.packing import packed, unit_vectors
from qa_udfs.labelling.previews import LIMITS
from qa_udfs.labelling.sample import Sample
from qa_udfs.labels.reader import Label
from qa_udfs.scoring.parent import Item
from qa_udfs.scoring.registry import CLASSIFIER, FeatureSet
from qa_udfs.scoring.workload import CONTENT, Workload
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.fields import col
from qa_udfs.spark.udfs import Analysis
from qa_udfs.tables.columns import images_in_catalog
from qa_udfs.tables.scores import Scores

# The default sizes. The second is for a table whose sampled images must all be read before the page opens.
ROWS, ROWS_TO_READ = 10_000, 2_000
_ORDER, _READ = "_qa_udfs_order", "_qa_udfs_read"
_ROWS_A_PARTITION = 250  # the driver holds one partition at a time, and the rows may have their images


def draw_sample(
    scores: Scores,
    labels: Sequence[Label],
    store: BinaryIO,
    *,
    size: int | None,
    seed: int,
    features: FeatureSet = CLASSIFIER.features,
) -> tuple[Sample, Callable[[int], Item]]:
    """About `size` rows, and those that `labels` name. Images that are slow to reach are copied to `store`."""
    rows, name, is_stored = scores.rows.filter(scores.is_ok), features.name, features.column in scores.rows.columns
    gaps = lacks(scores, features) if is_stored and features.opt_in else F.lit(not is_stored)
    total, slow, missing = rows.agg(F.count("*"), F.count_if(_is_slow(scores.address)), F.count_if(gaps)).collect()[0]
    if not total:
        raise InputError(f"{scores.location} has no rows that are ok")
    must_read = bool(slow or missing or photo_column(rows) or images_in_catalog(rows.schema))
    size = min(size or (ROWS_TO_READ if must_read else ROWS), total)
    if is_stored:
        stored_size(rows, [features])  # which refuses those of another version
    else:
        rows = rows.withColumn(features.column, F.lit(None).cast("array<float>"))
    if missing:
        say(
            f"The table has no {name} vector for {counted(missing, 'row')}, so the sample's are computed now;"
            f" `score --features {name}` keeps them."
        )
    # A hash of the row, so that the sample does not depend on how the table is partitioned.
    rows = rows.withColumn(_ORDER, F.xxhash64(*scores.identity, F.lit(seed)) / 2.0**64 + 0.5)
    if size < total:
        rows = marked_as_named(rows, labels, scores.sha256).filter((F.col(_ORDER) <= size / total) | F.col(NAMED))
    with with_addresses(rows, scores) as rows:
        rows = rows.select(_ORDER, "path", SHA256, ADDRESS_JSON, DATA, features.column)
        if must_read:
            say(f"Reading about {size:,} images.")
            rows = in_reading_order(rows, max(cores(rows.sparkSession), size // _ROWS_A_PARTITION))
            rows = _with_images(rows, features if missing else None)
        parts = size // (_ROWS_A_PARTITION if must_read else ROWS) + 1
        # The shuffle lets all tasks run at once, although the driver takes the partitions one by one.
        found = sorted(_fetched(rows.repartition(parts, _ORDER), store), key=lambda row: row[:2])
    if not (drawn := sum(row[0] <= size / total for row in found)):
        raise InputError(
            f"no image of the sample has its {name} vector, or can be read for one; run `score` again"
            " first, with --moved if the images have moved"
        )
    _, paths, hashes, vectors, places = zip(*found, strict=True)

    def item_of(row: int) -> Item:
        place = places[row]
        return Item(address=place) if isinstance(place, str) else Item(os.pread(store.fileno(), *place))

    matrix = unit_vectors(vectors, features.length) if features.packed else np.stack(vectors)
    return Sample(list(paths), list(hashes), matrix, drawn, total), item_of


@contextmanager
def with_missing_vectors(scores: Scores, features: FeatureSet) -> Iterator[DataFrame]:
    """The table's rows, with the vector computed from the image in each row that is ok and lacks it."""
    lacking = scores.rows.filter(lacks(scores, features))
    if not (count := lacking.count()):
        yield scores.rows
        return
    say(f"Computing the {features.name} vectors that the table lacks for {counted(count, 'labelled image')}.")
    with with_addresses(lacking, scores) as rows:
        rows = _with_images(in_reading_order(rows, cores(rows.sparkSession)), features).select(
            *map(col, lacking.columns)
        )
        rows = rows.withColumn("error", F.lit("it has no vector, and its image cannot be read"))
        yield scores.rows.filter(~lacks(scores, features)).unionByName(rows)


def _is_slow(address: Column) -> Column:
    """Whether an image lies in a table or a compressed tar, and so is reached by reading those before it."""
    return address.rlike(r'(?i)"row":|\.t?gz",.*"offset":')


def _with_images(rows: DataFrame, features: FeatureSet | None) -> DataFrame:
    """Add the bytes of the slow images to DATA, and compute the vectors of `features` where they are null.

    Each UDF gives a failure at once for a row that is not its own.
    """
    is_wanted = F.col(features.column).isNull() if features else F.lit(False)
    workload = Workload(features=(features,) if features else (), limits=LIMITS, bytes_column=CONTENT)
    analysis, data, is_slow = Analysis(rows.sparkSession, workload), F.col(DATA), _is_slow(F.col(ADDRESS_JSON))
    address = F.when(data.isNull() & (is_slow | is_wanted), F.col(ADDRESS_JSON))
    rows = rows.withColumn(_READ, analysis.of_addresses()(address, F.lit(""), F.lit("")))
    if features:
        name = features.column
        vector = F.coalesce(F.col(_READ)[name], analysis.of_images()(F.when(is_wanted, data))[name])
        if rows.schema[name].dataType == T.BinaryType():
            vector = F.udf(lambda each: None if each is None else packed(np.array(each, np.float32)), "binary")(vector)
        rows = rows.withColumn(name, F.coalesce(name, vector))
    return rows.withColumn(DATA, F.coalesce(data, F.when(is_slow, F.col(_READ)[CONTENT]))).drop(_READ)


def _fetched(rows: DataFrame, store: BinaryIO) -> list[tuple]:
    """Each row's order, path, hash, vector, and its address or else its length and offset in `store`."""
    found = []
    for order, path, sha256, address, data, vector in rows.toLocalIterator():
        if vector is not None:
            place = address if data is None else (len(data), store.tell())
            values = np.array(vector, np.float32) if isinstance(vector, list) else vector
            found.append((order, str(path), sha256, values, place))
            store.write(data or b"")
    store.flush()
    return found
