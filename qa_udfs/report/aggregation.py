"""Reduce a score table of any size to the aggregates and the bounded sample that a report shows."""

import math
from collections.abc import Sequence

import numpy as np
from pyspark.sql import Column, DataFrame, Row
from pyspark.sql import functions as F

from qa_udfs.curation.duplicates.frames import find_groups
from qa_udfs.curation.duplicates.labels import LABELS, labelled_images
from qa_udfs.curation.duplicates.threshold import Threshold
from qa_udfs.curation.queries.parsing import Query
from qa_udfs.curation.selection.losses import CLASS, Grouping, count_groups, describe_harsh_cut
from qa_udfs.imaging.status import Status
from qa_udfs.report.detected import Detected
from qa_udfs.report.extremes import Extremes, Matches
from qa_udfs.report.findings import Copies, Copy, CopyGroup, Findings, GroupRow, GroupTable, StatusCount, Step
from qa_udfs.report.gallery import LONGEST_TEXT, Gallery
from qa_udfs.report.suspects import Audited
from qa_udfs.spark.compat import min_by, to_arrow
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores

STEPS = 100
AT_A_STEP = 3  # photos kept from each end of each step: as many as the page shows on either side of a cut
# A column without a recommended cut opens at one that drops no more than this share.
MILD_CUT = 0.1
HISTOGRAM_BINS = 50
EXAMPLES = 3
AGREEMENT_ROWS = 20_000
MOST_MODELS, MOST_STATUSES = 24, 20
# The page lists this many of the largest groups, shared among its tables, and those that a warning names.
GROUPS_SHOWN = 800
COPY_GROUPS, AT_A_COPY_GROUP = 8, 6  # the largest groups of near-duplicates that are shown, and the photos of each
_CARRIED = ["shown_path", "shown_address", "shown_sha256", "shown_size"]


def gather_findings(
    scores: Scores,
    by: str | None,
    *,
    per: Sequence[str] = (),
    similarity: float | None = None,
    queries: Sequence[Query] = (),
) -> Findings:
    """`per` adds ways to group the rows. Near-duplicates are looked for if `similarity` is given.

    `queries` are those whose columns were added for this report, and so are not in the stored table.
    """
    models, groupings = scores.models[:MOST_MODELS], scores.loss_groupings(*per)
    value = scores.value(by) if by else F.lit(None).cast("double")
    score = F.when(scores.is_ok & (F.abs(value) < math.inf), value)
    usable, gallery, fault = scores.rows.filter(score.isNotNull()), Gallery(scores), scores.role("fault")

    is_search = bool(by and scores.query_of(by))
    extremes, detected, matches = Extremes(scores, score, gallery), Detected(scores, gallery), Matches(scores, gallery)
    ends = {} if is_search else extremes.aggregates()
    audited = Audited(scores, gallery)
    statuses, overall = _overview(
        scores, score, ends | detected.aggregates() | matches.aggregates() | audited.aggregates()
    )
    starts = _step_starts(overall["least"] or 0, overall["most"] or 0, is_model=by in models)
    step = _step(value, starts)
    has_scores = overall["scored"] > 0
    steps = _steps(usable, value, step, starts, gallery) if has_scores else [Step(start, 0, [], []) for start in starts]

    by_fault = {fault: col(fault)} if fault and fault not in groupings else {}
    counted = count_groups(scores, usable, groupings | by_fault, step, len(steps))[0] if has_scores else []
    # A cut is meant to take more of the blurred than of the rest, and a search to keep few groups.
    judged = {each.name: each for each in counted if each.name not in by_fault and not is_search}
    has_signatures = scores.role("signature") is not None
    agreement, agreement_rows = _agreement(scores, usable, models, overall["scored"])
    flags = detected.flags(overall)
    shipped = scores.shipped_columns([by.lower()]) if by else []
    recommended = scores.recommended_cut(by) if by else None
    return Findings(
        table=scores.location,
        by=by,
        query=next((str(each) for each in queries if each.name == by), None),
        is_search=is_search,
        matches=matches.best(overall),
        statuses=statuses,
        steps=steps,
        first_cut=_first_cut(steps, _halfway_to_best(steps) if is_search and has_scores else recommended),
        recommended_cut=recommended,
        histograms=_histograms(scores, models, by, steps),
        best=extremes.best(overall) if ends else [],
        worst=extremes.worst(overall) if ends else [],
        faults=extremes.faults(overall) if ends else [],
        faults_are_named=fault is not None,
        flags=flags,
        suspects=audited.suspects(overall),
        sides=detected.sides(overall),
        groups=[
            _group_table(each, GROUPS_SHOWN // len(counted), is_judged=each.name in judged)
            for each in counted
            if len(each.groups) > 1 or each.name == CLASS
        ],
        warnings=[
            _harsh_cut(shipped, steps, step.start) + [line for each in judged.values() for line in each.warnings(cut)]
            for cut, step in enumerate(steps)
        ],
        notices=[
            *(_harsh_cut(shipped, steps, recommended) if recommended else ()),
            *(line for each in flags for line in describe_harsh_cut(f"a cut at {each.rule}", each.rows, each.judged)),
        ],
        copies=_largest_groups(scores, gallery, similarity) if has_signatures and similarity is not None else None,
        has_signatures=has_signatures,
        unscored=sum(each.rows for each in statuses if each.status == Status.OK) - overall["scored"] if by else 0,
        agreement=agreement,
        agreement_rows=agreement_rows,
        photos=gallery.pictures(),
    )


def _first_cut(steps: list[Step], recommended: float | None) -> int:
    if recommended is not None:
        return max(sum(step.start <= recommended for step in steps) - 1, 0)
    up_to = np.cumsum([step.rows for step in steps])
    return int(np.argmax(up_to > MILD_CUT * up_to[-1]))


def _halfway_to_best(steps: list[Step]) -> float:
    """From the mean. Most of a table does not match a query, so its mean is the score of an image that does not."""
    starts, rows = zip(*((step.start, step.rows) for step in steps if step.rows), strict=True)
    return float(np.average(starts, weights=rows) + max(starts)) / 2


def _harsh_cut(shipped: list[str], steps: list[Step], least: float) -> list[str]:
    """The warning for a cut at `least`, if the table is ranked by a `shipped` column."""
    dropped, rows = sum(step.rows for step in steps if step.start < least), sum(step.rows for step in steps)
    return [line for name in shipped for line in describe_harsh_cut(f"the cut {name} >= {least:g}", dropped, rows)]


def _overview(scores: Scores, score: Column, more: dict[str, Column]) -> tuple[list[StatusCount], Row]:
    """In one query: each status; and among the rows that are ok, the score's range and `more` aggregates."""
    error = F.col("error") if "error" in scores.rows.columns else F.lit("")
    example = F.struct(*(F.left(text, F.lit(LONGEST_TEXT)) for text in (F.col("path"), error)))
    aggregates = {
        "rows": F.count("*"),
        "examples": min_by(example, F.when(~scores.is_ok, F.col("path")), EXAMPLES),
        "scored": F.count(score),
        "least": F.min(score),
        "most": F.max(score),
        **more,
    }
    by_status = scores.rows.groupBy("status").agg(*(value.alias(name) for name, value in aggregates.items()))
    found = by_status.orderBy(~scores.is_ok, F.desc("rows"), "status").take(MOST_STATUSES)
    statuses = [StatusCount(str(row["status"]), row["rows"], list(map(tuple, row["examples"]))) for row in found]
    nothing = Row(**dict.fromkeys(aggregates, 0))
    return statuses, next((row for row in found if row["status"] == Status.OK), nothing)


def _step(score: Column, starts: list[float]) -> Column:
    """The guess is checked against the very numbers that the slider offers, so its counts are exact."""
    guess = F.least(F.round((score - starts[0]) / (starts[1] - starts[0])).cast("int"), F.lit(len(starts) - 1))
    return guess - (score < F.expr(f"array({','.join(f'{start!r}D' for start in starts)})")[guess]).cast("int")


def _steps(usable: DataFrame, score: Column, step: Column, starts: list[float], gallery: Gallery) -> list[Step]:
    ends = (gallery.ends(score, AT_A_STEP, high=high) for high in (False, True))
    found = {row[0]: row[1:] for row in usable.groupBy(step).agg(F.count("*"), *ends).collect()}
    steps = []
    for index, start in enumerate(starts):
        rows, lowest, highest = found.get(index, (0, [], []))
        steps.append(Step(start, rows, gallery.add(lowest), gallery.add(highest)))
    return steps


def _group_table(grouping: Grouping, most: int, *, is_judged: bool) -> GroupTable:
    named = {group for cut in range(len(grouping.totals)) for group in grouping.worst_hit(cut)} if is_judged else set()
    shown = sorted({*range(min(most, len(grouping.groups))), *named})
    rows = [
        GroupRow(
            grouping.groups[group],
            [(step, count) for step, count in enumerate(grouping.counts[group].tolist()) if count],
            np.flatnonzero(grouping.disparities[group]).tolist() if is_judged else [],
        )
        for group in shown
    ]
    return GroupTable(grouping.name, rows, grouping.is_whole and len(shown) == len(grouping.groups))


def _step_starts(least: float, most: float, *, is_model: bool) -> list[float]:
    """Whole points for a model's score; else about STEPS round numbers that span the column."""
    if is_model and least >= 0 and most <= 100:
        return [float(start) for start in range(STEPS + 1)]
    rough = (most - least) / STEPS or 1
    power = 10 ** math.floor(math.log10(rough))
    width = next(power * multiple for multiple in (1, 2, 5, 10) if power * multiple >= rough)
    first, last = math.floor(least / width) - 1, math.floor(most / width) + 1
    return [float(f"{number * width:.12g}") for number in range(first, last + 1)]


def _histograms(scores: Scores, models: list[str], by: str | None, steps: list[Step]) -> dict[str, list[int]]:
    counts = {name: [0] * HISTOGRAM_BINS for name in models}
    if by and models == [by] and [step.start for step in steps] == list(range(STEPS + 1)):  # already counted
        for step in steps:
            counts[by][min(int(step.start) * HISTOGRAM_BINS // STEPS, HISTOGRAM_BINS - 1)] += step.rows
    elif models:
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
    sample = to_arrow(chosen.select(*(scores.value(name).alias(name) for name in models)).limit(2 * AGREEMENT_ROWS))
    return sample.to_pandas().corr(method="spearman").to_dict(), len(sample)


def _largest_groups(scores: Scores, gallery: Gallery, similarity: float) -> Copies:
    has_size = {"width", "height"} <= set(scores.rows.columns)
    size = F.concat_ws("\u00d7", "width", "height") if has_size else F.lit("")
    carried = (value.alias(name) for value, name in zip((*gallery.photo, size), _CARRIED, strict=True))
    signature = col(str(scores.role("signature"))).alias("signature")
    rows = (
        labelled_images(scores)
        .filter(scores.is_ok & signature.isNotNull())
        .select(*scores.identity, signature, LABELS, *carried)
    )
    found = find_groups(rows, Threshold(similarity), carry=_CARRIED)
    some = min_by(F.struct(*_CARRIED, "keep"), F.struct(~F.col("keep"), "path"), AT_A_COPY_GROUP)
    largest = min_by(F.struct("rows", "shown"), F.struct(-F.col("rows"), "group"), COPY_GROUPS)
    try:
        by_group = found.groupBy("group").agg(F.count("*").alias("rows"), some.alias("shown"))
        groups, members, chosen = by_group.agg(F.count("*"), F.sum("rows"), largest).collect()[0]
    finally:
        found.unpersist()
    shown_groups = [
        CopyGroup(count, [Copy(gallery.number(*photo), pixels, bool(keep)) for *photo, pixels, keep in shown])
        for count, shown in chosen
    ]
    return Copies(groups, members or 0, shown_groups)
