"""Bring feature vectors to the driver, computed on the executors or read from a features table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import counted, progress, say
from qa_udfs.errors import InputError
from qa_udfs.evaluation.labelled_set import Need
from qa_udfs.features.packing import unit_vectors
from qa_udfs.imaging.status import ANALYSIS_SIZE, Limits, Status
from qa_udfs.labels.reader import Label, examples
from qa_udfs.scoring.registry import CLASSIFIER, SEMANTIC, SIGNATURE, FeatureSet
from qa_udfs.scoring.workload import Workload
from qa_udfs.sources.source import ADDRESS, KEY, REPEAT, Source, partition_rows
from qa_udfs.spark import compat
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.fields import col, made_by
from qa_udfs.spark.udfs import Analysis, Meter
from qa_udfs.tables.scores import Scores
from qa_udfs.tables.vectors import how_to_add, semantic_column

NAMED, _BYTES = "_qa_udfs_named", "_bytes"


class Collected(NamedTuple):
    """The usable rows, in the order of their keys."""

    keys: list[tuple[str, int]]
    sha256: list[str | None]
    vectors: dict[Need, np.ndarray]
    signatures: list[bytes | None]


def classifier_features(scores: Scores) -> FeatureSet:
    """What a classifier learns from by default: `semantic`, if the table has it wherever it has `embedding`."""
    embedding = CLASSIFIER.features
    if not semantic_column(scores):
        return embedding
    if embedding.column in scores.rows.columns:
        lacking = scores.rows.filter(lacks(scores, SEMANTIC) & ~lacks(scores, embedding)).count()
        if lacking:
            say(f"Using embedding, as semantic vectors are missing in {counted(lacking, 'row')}; {how_to_add(scores)}")
            return embedding
    say("Using the table's semantic vectors. For classes of blur, colour or texture, try --features embedding.")
    return SEMANTIC


def lacks(scores: Scores, features: FeatureSet) -> Column:
    """Whether a row is ok and yet has no vector, as after a run that was killed while it added them."""
    return scores.is_ok & F.col(features.column).isNull()


def collect_vectors(
    source: Source, needs: list[Need], *, photos: int, limits: Limits, signature: bool = False
) -> Collected:
    """A matrix for each need. The source's frame has `photos` rows, of addresses or else of vectors.

    `signature` asks for the signatures too, which are null for a table of vectors that has none.
    """
    frame, spark = source.frame, source.frame.sparkSession
    meter = Meter(spark)
    if source.spark_images:
        frame = source.spark_images.attach(frame, F.col(ADDRESS)["sha256"], _BYTES)
    if ADDRESS in frame.columns:
        frame = partition_rows(frame, min(photos, 8 * cores(spark)), sequential=source.sequential)
    columns, stored = [], signature and Scores(frame, "").role(SIGNATURE)
    signatures = [col(stored).alias(SIGNATURE)] if stored else []
    for size in dict.fromkeys(size for _, size in needs):
        features = tuple(each for each, needed in needs if needed == size)
        result = F.struct("status", "error", "sha256", *(each.column for each in features), *signatures)
        if ADDRESS in frame.columns:
            workload = Workload(features=features, size=size, limits=limits, signature=signature)
            result = _analysed(Analysis(spark, workload, meter=meter), source)
        columns.append(result.alias(str(size)))
    with progress("features", photos * len(columns), lambda: meter.photos.value):
        table = compat.to_arrow(frame.select(*KEY, *columns)).flatten()
    table = table.sort_by([(name, "ascending") for name in KEY])

    usable = np.all([table[f"{size}.{each.column}"].is_valid().to_numpy() for each, size in needs], axis=0)
    if not usable.all():
        failed = table.filter(~usable).select(["path", f"{needs[0][1]}.status", f"{needs[0][1]}.error"])
        described = ["{} ({}: {})".format(*row.values()) for row in failed.to_pylist()]
        if not usable.any():
            raise InputError(f"none of the labelled photos can be used: {examples(described)}")
        say(f"{len(described):,} labelled photos cannot be used: {examples(described)}.")
    table = table.filter(usable)
    keys = list(zip(*(table[name].to_pylist() for name in KEY), strict=True))
    vectors = {(each, size): _matrix(table[f"{size}.{each.column}"], each) for each, size in needs}
    name = f"{needs[0][1]}.{SIGNATURE}"
    found = table[name] if name in table.column_names else pa.nulls(len(table))
    return Collected(keys, table[f"{needs[0][1]}.sha256"].to_pylist(), vectors, found.to_pylist())


def marked_as_named(rows: DataFrame, labels: Sequence[Label], sha256: Column) -> DataFrame:
    """Add NAMED: whether a label has the row's hash or its exact file name."""
    for name, key, values in (
        ("_name", F.substring_index("path", "/", -1), {label.name.rpartition("/")[2] for label in labels}),
        ("_hash", sha256, {label.sha256 for label in labels}),
    ):
        wanted = compat.from_arrow(rows.sparkSession, pa.table({f"{NAMED}{name}": pa.array([*values, ""]).unique()}))
        rows = rows.join(F.broadcast(wanted), key == F.col(f"{NAMED}{name}"), "left")
    return rows.withColumn(NAMED, F.coalesce(f"{NAMED}_name", f"{NAMED}_hash").isNotNull())


def with_keys(table: DataFrame) -> DataFrame:
    """A features table that came from `qa_udfs.features` lacks some of our columns."""
    if "path" not in table.columns:
        raise InputError("a features table needs a `path` column for the labels to name")
    defaults = {REPEAT: F.lit(0), "status": F.lit(Status.OK.value), "error": F.lit("no features")}
    defaults["sha256"] = F.lit(None).cast("string")
    return table.withColumns({name: value for name, value in defaults.items() if name not in table.columns})


def stored_size(table: DataFrame, features: list[FeatureSet]) -> int:
    sizes = set()
    for each in features:
        record = made_by(table.schema[each.column]) or {}
        if record.get("feature_version", each.version) != each.version:
            raise InputError(
                f"the table has version {record['feature_version']} of the {each.name} features, and this is"
                f" version {each.version}; compute them again"
            )
        sizes.add(record.get("analysis_size", ANALYSIS_SIZE))
    if len(sizes) > 1:
        raise InputError("the table's feature columns were made at different sizes")
    return sizes.pop()


def _analysed(analysis: Analysis, source: Source) -> Column:
    if source.spark_images:
        return analysis.of_images()(F.struct(F.col(_BYTES).alias("bytes"), F.col(ADDRESS)["file"].alias("path")))
    return analysis.of_addresses()(F.to_json(ADDRESS), F.lit(""), F.lit(""))


def _matrix(column: pa.ChunkedArray, features: FeatureSet) -> np.ndarray:
    if features.packed and column.type in (pa.binary(), pa.large_binary()):
        return unit_vectors(column.to_numpy(zero_copy_only=False), features.length)
    values = column.combine_chunks().flatten().to_numpy(zero_copy_only=False)
    if values.size != len(column) * features.length or not np.isfinite(values).all():
        raise InputError(f"{features.column} must hold {features.length} finite values in every row")
    return values.reshape(len(column), features.length)
