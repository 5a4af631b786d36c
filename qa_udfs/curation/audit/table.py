"""Audit a score table: fit on a bounded sample on the driver, and judge every row on the executors."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from threadpoolctl import threadpool_limits

from qa_udfs.console import counted, say
from qa_udfs.curation.audit import captions as caption_check
from qa_udfs.curation.audit import record
from qa_udfs.curation.audit.caption_sources import TEXTS, Captions, as_one_text, find_captions
from qa_udfs.curation.audit.classes import Classes, find_classes
from qa_udfs.curation.audit.judge import MOST_CLASSES, Judge, sample_quota
from qa_udfs.curation.audit.record import CAPTION, FITS, GIVEN, ISSUE, SUGGESTED, VERDICT
from qa_udfs.curation.audit.summary import LOOKS_LIKE, describe
from qa_udfs.errors import InputError
from qa_udfs.features.packing import unit_vectors
from qa_udfs.features.semantic.prepared import WORD_FILES, prepared, supply
from qa_udfs.labelling.names import vectors_of_names
from qa_udfs.scoring.registry import SEMANTIC
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.compat import from_arrow, nullable, to_arrow
from qa_udfs.spark.fields import col
from qa_udfs.spark.files import received, send_file
from qa_udfs.spark.udfs import broadcast
from qa_udfs.tables.columns import with_record
from qa_udfs.tables.scores import Scores
from qa_udfs.tables.vectors import how_to_add, needed_semantic_column

_VECTOR = "_qa_udfs_vector"
_RESULT = VERDICT | {LOOKS_LIKE: "string"}
_CAPTIONS_A_TASK = 2000
_DECIMALS = 6


@dataclass(frozen=True)
class Audit:
    rows: DataFrame  # they are cached until the `cleanup` of `audit_table` closes
    count: int
    summary: list[str]
    warnings: list[str]


def audit_table(
    scores: Scores, checks: set[str], label_col: str | None, caption_col: str | None, cleanup: ExitStack
) -> Audit:
    for check, option, value in ((record.LABELS, "label", label_col), (record.CAPTIONS, "caption", caption_col)):
        if value is not None and not (check in checks and value.strip()):
            raise InputError(f"--{option}-col needs a name, and `{check}` among the --checks")
    vector = F.when(scores.is_ok, col(needed_semantic_column(scores, "audit")))
    count, is_ok, usable = scores.rows.agg(F.count("*"), F.count_if(scores.is_ok), F.count(vector)).collect()[0]
    if not usable:
        raise InputError(f"no row of {scores.location} has a semantic vector; {how_to_add(scores)}")
    classes, captions = Classes("Labels: left out by --checks."), Captions("Captions: left out by --checks.")
    if record.LABELS in checks:
        classes = find_classes(scores, label_col)
    if record.CAPTIONS in checks:
        captions = find_captions(scores, caption_col, count, cleanup)
    warnings = [*captions.warnings]
    if usable < is_ok:
        warnings.append(f"{counted(is_ok - usable, 'ok row')} had no vector, and so no verdict; {how_to_add(scores)}")

    given = (F.lit(None) if classes.value is None else classes.value).cast("string").alias(GIVEN)
    texts = F.lit(None).cast("array<string>").alias(TEXTS) if captions.rows is None else F.col(TEXTS)
    identity = [
        each.alias(name, metadata={}) for each, name in zip(scores.identity, scores.identity_names, strict=True)
    ]
    rows = (scores.rows if captions.rows is None else captions.rows).select(
        *identity, given, texts, vector.alias(_VECTOR)
    )
    judge = _fit(rows, scores, classes) if checks - {record.CAPTIONS} else None
    judged = _judged(rows, judge, checks, None if captions.rows is None else usable)
    cleanup.callback(judged.persist().unpersist)
    summary, more = describe(judged, judge, checks, classes, captions)

    made = {"version": record.FORMAT_VERSION, "label_col": classes.column, "caption_col": captions.column}
    own = [name for name in scores.identity_names if name != "path"]
    table = with_record(judged.select("path", *VERDICT, GIVEN, CAPTION, *own), kind=record.KIND, audit=made)
    return Audit(table, count, summary, warnings + more)


def _fit(rows: DataFrame, scores: Scores, classes: Classes) -> Judge | None:
    """The sample takes up to a quota of each class. It does not depend on the order of the rows."""
    rows, label = rows.filter(F.col(_VECTOR).isNotNull()), F.coalesce(GIVEN, F.lit(""))
    sizes = to_arrow(rows.groupBy(label.alias("name")).count().orderBy(F.desc("count"), "name").limit(MOST_CLASSES))
    draw, quota = F.pmod(F.xxhash64(*scores.identity), F.lit(2**40)), sample_quota(len(sizes))
    drawn = rows.join(F.broadcast(from_arrow(rows.sparkSession, sizes)), label == F.col("name"))
    drawn = drawn.filter(draw / 2**40 * F.col("count") < quota).select(draw.alias("draw"), GIVEN, _VECTOR)
    # Only rows that share a path, in someone else's table, can reach this limit.
    sample = to_arrow(drawn.limit(2 * quota * len(sizes) + 100)).sort_by("draw")

    def name_vectors(values: Sequence[str]) -> dict[str, np.ndarray]:
        found = vectors_of_names([classes.names.get(each, each) for each in values])
        return {each: found[name] for each in values if (name := classes.names.get(each, each)) in found}

    return Judge.fit(_vectors(sample[_VECTOR]), np.array(sample[GIVEN].to_pylist(), object), name_vectors)


def _judged(rows: DataFrame, judge: Judge | None, checks: set[str], captioned: int | None) -> DataFrame:
    """`captioned` is the number of rows that may have a caption, if there are captions."""
    spark, files = rows.sparkSession, {}
    if captioned:
        files = {name: send_file(spark, prepared(name)) for name in WORD_FILES}
        tasks = max(math.ceil(captioned / _CAPTIONS_A_TASK), 2 * cores(spark))
        rows = rows.repartition(tasks, TEXTS).sortWithinPartitions(TEXTS)  # so each text is read by the model once
        say(f"Judging the captions of {counted(captioned, 'row')}, each at a third of the cost of its image's vector.")
    rows = rows.withColumn(CAPTION, as_one_text(F.col(TEXTS)))
    results = (F.lit(None).cast(kind).alias(name) for name, kind in _RESULT.items())
    schema = nullable(rows.drop(TEXTS, _VECTOR).select("*", *results).schema)
    return rows.mapInArrow(partial(_judge_batches, broadcast(spark, judge), files, record.TOPICS in checks), schema)


def _judge_batches(
    judge: Any, files: dict[str, str], has_topics: bool, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    supply({name: received(sent) for name, sent in files.items()})
    with threadpool_limits(1):
        for batch in filter(len, batches):
            has_vector = batch[_VECTOR].is_valid().to_numpy(zero_copy_only=False)
            found = _verdicts(batch.filter(has_vector), judge.value, has_topics) if has_vector.any() else {}
            places = pa.array(has_vector.cumsum() - 1, mask=~has_vector)
            columns = {name: batch[name] for name in batch.schema.names if name not in (TEXTS, _VECTOR)}
            for name, kind in _RESULT.items():
                columns[name] = pa.array(found.get(name, [None] * len(batch)), kind, from_pandas=True).take(places)
            yield pa.record_batch(columns)


def _verdicts(rows: pa.RecordBatch, judge: Judge | None, has_topics: bool) -> dict[str, np.ndarray]:
    vectors = _vectors(rows[_VECTOR])
    pairs = zip(vectors, rows[TEXTS].to_pylist(), strict=True)
    fits = {record.WRONG_CAPTION: np.array([caption_check.caption_fit(*each) if each[1] else np.nan for each in pairs])}
    flags, found = {record.WRONG_CAPTION: fits[record.WRONG_CAPTION] < caption_check.FLAGGED}, {}
    if judge:
        verdicts = judge.verdicts(vectors, np.array(rows[GIVEN].to_pylist(), object))
        fits[record.WRONG_LABEL], flags[record.WRONG_LABEL] = verdicts.label_fit, verdicts.is_wrong
        if has_topics:
            fits[record.OFF_TOPIC], flags[record.OFF_TOPIC] = verdicts.topic_fit, verdicts.is_off_topic
        found = {SUGGESTED: verdicts.other_class, LOOKS_LIKE: verdicts.looks_like}
    found[ISSUE] = np.full(len(rows), None)
    for issue in (each for each in reversed(FITS) if each in fits):
        found[ISSUE][flags[issue]], found[FITS[issue]] = issue, fits[issue].astype(float).round(_DECIMALS)
    if judge:
        found[SUGGESTED][found[ISSUE] != record.WRONG_LABEL] = None
    return found


def _vectors(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return unit_vectors(column.to_numpy(zero_copy_only=False), SEMANTIC.length)
