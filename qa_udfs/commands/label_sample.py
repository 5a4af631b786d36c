"""Bring a seeded sample of a score table to the driver, with a way to read its images once Spark has stopped."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import BinaryIO

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.commands.labelled_vectors import NAMED, lacks, marked_as_named, stored_size
from qa_udfs.console import counted, say
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, SHA256, in_reading_order, with_addresses
from qa_udfs.curation.image_store import ROWS_TO_READ, ImageStore, is_slow, needs_spark, read_to_driver, with_images
from qa_udfs.errors import InputError
from qa_udfs.features.packing import unit_vectors
from qa_udfs.labelling.sample import Sample
from qa_udfs.labels.reader import Label
from qa_udfs.scoring.parent import Item
from qa_udfs.scoring.registry import CLASSIFIER, FeatureSet
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores

ROWS = 10_000  # the usual size of a sample whose images are read when they are shown
_ORDER = "_qa_udfs_order"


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
    total, slow, missing = rows.agg(F.count("*"), F.count_if(is_slow(scores.address)), F.count_if(gaps)).collect()[0]
    if not total:
        raise InputError(f"{scores.location} has no rows that are ok")
    must_read = bool(slow or missing or needs_spark(rows))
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
            fetched = read_to_driver(rows, size, features if missing else None)
        else:
            fetched = rows.repartition(size // ROWS + 1, _ORDER).toLocalIterator()
        images = ImageStore(store)
        found = [
            (order, str(path), sha256, _compact(vector), images.put(address, data))
            for order, path, sha256, address, data, vector in fetched
            if vector is not None
        ]
    found.sort(key=lambda row: row[:2])
    if not (drawn := sum(row[0] <= size / total for row in found)):
        raise InputError(
            f"no image of the sample has its {name} vector, or can be read for one; run `score` again"
            " first, with --moved if the images have moved"
        )
    _, paths, hashes, vectors, places = zip(*found, strict=True)
    matrix = unit_vectors(vectors, features.length) if features.packed else np.stack(vectors)
    return Sample(list(paths), list(hashes), matrix, drawn, total), lambda row: images.item(places[row])


@contextmanager
def with_missing_vectors(scores: Scores, features: FeatureSet) -> Iterator[DataFrame]:
    """The table's rows, with the vector computed from the image in each row that is ok and lacks it."""
    lacking = scores.rows.filter(lacks(scores, features))
    if not (count := lacking.count()):
        yield scores.rows
        return
    say(f"Computing the {features.name} vectors that the table lacks for {counted(count, 'labelled image')}.")
    with with_addresses(lacking, scores) as rows:
        rows = with_images(in_reading_order(rows, cores(rows.sparkSession)), features).select(
            *map(col, lacking.columns)
        )
        rows = rows.withColumn("error", F.lit("it has no vector, and its image cannot be read"))
        yield scores.rows.filter(~lacks(scores, features)).unionByName(rows)


def _compact(vector: list[float] | bytes) -> np.ndarray | bytes:
    return np.array(vector, np.float32) if isinstance(vector, list) else vector
