"""Reduce a score table of any size to the aggregates and the bounded sample that a report shows."""

import math
from collections.abc import Iterable
from typing import Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.imaging.status import Status
from qa_udfs.report.findings import FAULTS, Findings, Pictured, Sample, StatusCount, Step
from qa_udfs.scoring.workload import THUMBNAIL, Workload
from qa_udfs.spark.session import cores
from qa_udfs.spark.udfs import Analysis
from qa_udfs.tables.scores import Scores

STEPS = 100
AT_A_STEP = 2  # photos kept from each end of each step
EXTREMES = 12
AT_A_FAULT = 6
HISTOGRAM_BINS = 50
EXAMPLES = 3
AGREEMENT_ROWS = 20_000
MOST_MODELS, MOST_STATUSES, LONGEST_TEXT = 24, 20, 300
# Base64 adds a third, and the rest of the page is far under a megabyte: 10 MB is never reached.
THUMBNAIL_BUDGET = 6_000_000


def survey(scores: Scores, by: str) -> Findings:
    score, models = scores.value(by), scores.models[:MOST_MODELS]
    usable = scores.rows.filter(scores.is_ok & score.isNotNull())
    gallery = _Gallery(scores)
    faults = {name: high for name, (high, _) in FAULTS.items() if name in scores.rows.columns}
    overall = usable.agg(
        F.count("*").alias("rows"),
        F.min(score).alias("least"),
        F.max(score).alias("most"),
        gallery.ends(score, EXTREMES, high=True).alias("best"),
        gallery.ends(score, EXTREMES, high=False).alias("worst"),
        *(gallery.ends(scores.value(name), AT_A_FAULT, high=high).alias(name) for name, high in faults.items()),
    ).collect()[0]

    starts = _step_starts(overall["least"] or 0, overall["most"] or 0, is_model=by in models)
    width = starts[1] - starts[0]
    # The guess is checked against the very numbers that the slider offers, so its counts are exact.
    guess = F.least(F.round((score - starts[0]) / width).cast("int"), F.lit(len(starts) - 1))
    step = guess - (score < F.array(*map(F.lit, starts))[guess]).cast("int")
    ends = (gallery.ends(score, AT_A_STEP, high=high) for high in (False, True))
    found = {row[0]: row[1:] for row in usable.groupBy(step).agg(F.count("*"), *ends).collect()}
    steps = []
    for index, start in enumerate(starts):
        rows, lowest, highest = found.get(index, (0, [], []))
        steps.append(Step(start, rows, gallery.add(lowest), gallery.add(highest)))

    agreement, agreement_rows = _agreement(scores, usable, models, overall["rows"])
    return Findings(
        table=scores.location,
        by=by,
        statuses=_statuses(scores),
        steps=steps,
        histograms=_histograms(scores, models),
        best=gallery.add(overall["best"]),
        worst=gallery.add(overall["worst"]),
        faults={name: gallery.add(overall[name]) for name in faults},
        agreement=agreement,
        agreement_rows=agreement_rows,
        photos=gallery.pictures(),
    )


class _Gallery:
    """Numbers the sampled photos, so that each is read and embedded once."""

    def __init__(self, scores: Scores) -> None:
        self._scores = scores
        self._numbers: dict[tuple[str, str, str | None], int] = {}

    def ends(self, value: Column, count: int, *, high: bool) -> Column:
        """An aggregate: the `count` rows with the highest or lowest `value`."""
        sha256 = F.col("sha256") if "sha256" in self._scores.rows.columns else F.lit(None)
        entry = F.struct(value, F.left("path", F.lit(LONGEST_TEXT)), self._scores.address, sha256)
        return (F.max_by if high else F.min_by)(entry, value, count)

    def add(self, entries: Iterable[Any] | None) -> list[Sample]:
        return [Sample(self._numbers.setdefault(tuple(e[1:]), len(self._numbers)), e[0]) for e in entries or ()]

    def pictures(self) -> list[Pictured]:
        """A photo that has gone or changed since it was scored has no thumbnail."""
        if not self._numbers:
            return []
        spark, wanted = self._scores.rows.sparkSession, list(self._numbers)
        udf = Analysis(spark, Workload(thumbnail_bytes=THUMBNAIL_BUDGET // len(wanted))).of_addresses()
        frame = spark.createDataFrame(pa.table({"n": range(len(wanted)), "at": [at for _, at, _ in wanted]}))
        place = F.from_json("at", "file string, row long, offset long")
        frame = frame.repartitionByRange(min(len(wanted), 2 * cores(spark)), place).sortWithinPartitions(place)
        made: dict[int, Any] = dict(frame.select("n", udf("at", F.lit(""), F.lit(""))).collect())
        return [
            Pictured(path, made[n][THUMBNAIL] if sha256 in (None, made[n]["sha256"]) else None)
            for n, (path, _, sha256) in enumerate(wanted)
        ]


def _step_starts(least: float, most: float, *, is_model: bool) -> list[float]:
    """Whole points for a model's score; else about STEPS round numbers that span the column."""
    if is_model and least >= 0 and most <= 100:
        return [float(start) for start in range(STEPS + 1)]
    rough = (most - least) / STEPS or 1
    power = 10 ** math.floor(math.log10(rough))
    width = next(power * multiple for multiple in (1, 2, 5, 10) if power * multiple >= rough)
    first, last = math.floor(least / width) - 1, math.floor(most / width) + 1
    return [float(f"{number * width:.12g}") for number in range(first, last + 1)]


def _statuses(scores: Scores) -> list[StatusCount]:
    error = F.col("error") if "error" in scores.rows.columns else F.lit("")
    example = F.struct(*(F.left(text, F.lit(LONGEST_TEXT)) for text in (F.col("path"), error)))
    examples = F.min_by(example, F.when(~scores.is_ok, F.col("path")), EXAMPLES)
    found = scores.rows.groupBy("status").agg(F.count("*").alias("rows"), examples).orderBy(F.desc("rows"), "status")
    counts = [
        StatusCount(str(s), rows, [tuple(e) for e in shown or ()]) for s, rows, shown in found.take(MOST_STATUSES)
    ]
    return sorted(counts, key=lambda count: count.status != Status.OK)


def _histograms(scores: Scores, models: list[str]) -> dict[str, list[int]]:
    counts = {name: [0] * HISTOGRAM_BINS for name in models}
    if models:
        values = scores.rows.filter(scores.is_ok).select(F.posexplode(F.array(*map(scores.value, models)))).dropna()
        bin = F.floor(F.col("col") * (HISTOGRAM_BINS / 100))
        for model, index, rows in (
            values.groupBy("pos", F.least(F.greatest(bin, F.lit(0)), F.lit(HISTOGRAM_BINS - 1))).count().collect()
        ):
            counts[models[model]][index] = rows
    return counts


def _agreement(
    scores: Scores, usable: DataFrame, models: list[str], rows: int
) -> tuple[dict[str, dict[str, float]], int]:
    if len(models) < 2 or rows < 3:
        return {}, 0
    chosen = usable.filter(F.pmod(F.xxhash64(*scores.identity), F.lit(rows)) < AGREEMENT_ROWS)
    sample = chosen.select(*(scores.value(name).alias(name) for name in models)).limit(2 * AGREEMENT_ROWS).toArrow()
    return sample.to_pandas().corr(method="spearman").to_dict(), len(sample)
