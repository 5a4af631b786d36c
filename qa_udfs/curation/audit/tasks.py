"""What the executors run for an audit: from batches of rows to their verdicts."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from threadpoolctl import threadpool_limits

from qa_udfs.curation.audit import captions as caption_check
from qa_udfs.curation.audit import record
from qa_udfs.curation.audit.caption_sources import TEXTS
from qa_udfs.curation.audit.judge import Judge
from qa_udfs.curation.audit.record import FITS, GIVEN, ISSUE, LOOKS_LIKE, SUGGESTED, VERDICT
from qa_udfs.features.packing import unit_vectors
from qa_udfs.features.semantic.prepared import supply
from qa_udfs.scoring.registry import SEMANTIC
from qa_udfs.spark.files import received
from qa_udfs.spark.udfs import Meter

VECTOR = "_qa_udfs_vector"
RESULT = VERDICT | {LOOKS_LIKE: "string"}
_DECIMALS = 6


def judge_batches(
    judge: Any, files: dict[str, str], has_topics: bool, meter: Meter | None, batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """The columns of RESULT replace TEXTS and VECTOR. `judge` is a broadcast, and `files` are the model's, as sent."""
    supply({name: received(sent) for name, sent in files.items()})
    with threadpool_limits(1):
        for batch in filter(len, batches):
            has_vector = batch[VECTOR].is_valid().to_numpy(zero_copy_only=False)
            found = _verdicts(batch.filter(has_vector), judge.value, has_topics) if has_vector.any() else {}
            places = pa.array(has_vector.cumsum() - 1, mask=~has_vector)
            columns = {name: batch[name] for name in batch.schema.names if name not in (TEXTS, VECTOR)}
            for name, kind in RESULT.items():
                columns[name] = pa.array(found.get(name, [None] * len(batch)), kind, from_pandas=True).take(places)
            yield pa.record_batch(columns)
            if meter:
                meter.photos.add(len(batch))


def _verdicts(rows: pa.RecordBatch, judge: Judge | None, has_topics: bool) -> dict[str, np.ndarray]:
    vectors = stored_vectors(rows[VECTOR])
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


def stored_vectors(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    return unit_vectors(column.to_numpy(zero_copy_only=False), SEMANTIC.length)
