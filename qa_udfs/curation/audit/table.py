"""Audit a score table: fit on a bounded sample on the driver, and judge every row on the executors."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import counted, progress
from qa_udfs.curation.audit import record
from qa_udfs.curation.audit.caption_sources import TEXTS, Captions, as_one_text, find_captions
from qa_udfs.curation.audit.classes import Classes, find_classes
from qa_udfs.curation.audit.judge import MOST_CLASSES, Judge, sample_quota
from qa_udfs.curation.audit.record import CAPTION, GIVEN, VERDICT
from qa_udfs.curation.audit.summary import describe
from qa_udfs.curation.audit.tasks import RESULT, VECTOR, judge_batches, stored_vectors
from qa_udfs.curation.selection.reasons import cached
from qa_udfs.errors import InputError
from qa_udfs.features.semantic.prepared import WORD_FILES, prepared
from qa_udfs.labelling.names import vectors_of_names
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.compat import from_arrow, is_connect, nullable, to_arrow
from qa_udfs.spark.fields import col
from qa_udfs.spark.files import send_file
from qa_udfs.spark.udfs import Meter, broadcast
from qa_udfs.tables.columns import with_record
from qa_udfs.tables.scores import Scores
from qa_udfs.tables.vectors import how_to_add, needed_semantic_column

_CAPTIONS_A_TASK = 2000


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
    identity = (F.col(name).alias(name, metadata={}) for name in scores.identity_names)
    rows = scores.rows if captions.rows is None else captions.rows
    rows = rows.select(*identity, given, texts, vector.alias(VECTOR))
    judge = _fit(rows, scores, classes) if checks - {record.CAPTIONS} else None
    meter = None if is_connect(rows.sparkSession) else Meter(rows.sparkSession)
    with progress("Auditing", count, lambda: meter.photos.value if meter else 0):
        judged = cached(_judged(rows, judge, checks, None if captions.rows is None else usable, meter), cleanup)
    summary, more = describe(judged, judge, checks, classes, captions)

    made = {"version": record.FORMAT_VERSION, "label_col": classes.column, "caption_col": captions.column}
    own = [name for name in scores.identity_names if name != "path"]
    table = with_record(judged.select("path", *VERDICT, GIVEN, CAPTION, *own), kind=record.KIND, audit=made)
    return Audit(table, count, summary, warnings + more)


def _fit(rows: DataFrame, scores: Scores, classes: Classes) -> Judge | None:
    """The sample takes up to a quota of each class. It does not depend on the order of the rows."""
    rows, label = rows.filter(F.col(VECTOR).isNotNull()), F.coalesce(GIVEN, F.lit(""))
    sizes = to_arrow(rows.groupBy(label.alias("name")).count().orderBy(F.desc("count"), "name").limit(MOST_CLASSES))
    draw, quota = F.pmod(F.xxhash64(*scores.identity), F.lit(2**40)), sample_quota(len(sizes))
    drawn = rows.join(F.broadcast(from_arrow(rows.sparkSession, sizes)), label == F.col("name"))
    drawn = drawn.filter(draw / 2**40 * F.col("count") < quota).select(draw.alias("draw"), GIVEN, VECTOR)
    # Only rows that share a path, in someone else's table, can reach this limit.
    sample = to_arrow(drawn.limit(2 * quota * len(sizes) + 100)).sort_by("draw")

    def name_vectors(values: Sequence[str]) -> dict[str, np.ndarray]:
        found = vectors_of_names([classes.names.get(each, each) for each in values])
        return {each: found[name] for each in values if (name := classes.names.get(each, each)) in found}

    return Judge.fit(stored_vectors(sample[VECTOR]), np.array(sample[GIVEN].to_pylist(), object), name_vectors)


def _judged(
    rows: DataFrame, judge: Judge | None, checks: set[str], captioned: int | None, meter: Meter | None
) -> DataFrame:
    """`captioned` is the number of rows that may have a caption, if there are captions."""
    spark, files = rows.sparkSession, {}
    if captioned:
        files = {name: send_file(spark, prepared(name)) for name in WORD_FILES}
        tasks = max(math.ceil(captioned / _CAPTIONS_A_TASK), 2 * cores(spark))
        rows = rows.repartition(tasks, TEXTS).sortWithinPartitions(TEXTS)  # so each text is read by the model once
    rows = rows.withColumn(CAPTION, as_one_text(F.col(TEXTS)))
    results = (F.lit(None).cast(kind).alias(name) for name, kind in RESULT.items())
    schema = nullable(rows.drop(TEXTS, VECTOR).select("*", *results).schema)
    return rows.mapInArrow(
        partial(judge_batches, broadcast(spark, judge), files, record.TOPICS in checks, meter), schema
    )
