"""`select`: cut a training set from a score table."""

from dataclasses import dataclass

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import show, show_table
from qa_udfs.curation.exports import Target
from qa_udfs.curation.photo_bytes import with_bytes
from qa_udfs.curation.selection import REASON, Cut, judge
from qa_udfs.errors import InputError, OutputError
from qa_udfs.scoring.workload import CONTENT
from qa_udfs.spark.fields import col
from qa_udfs.spark.session import expect_photos
from qa_udfs.storage.locations import absolute, holds
from qa_udfs.storage.outputs import refuse_overlap
from qa_udfs.tables.columns import with_record
from qa_udfs.tables.scores import Scores, find_scores, open_scores


@dataclass(frozen=True)
class Export:
    format: str | None = None
    with_bytes: bool = False
    shard_size: int = 5000
    dropped: str | None = None
    overwrite: bool = False


def select(scores_location: str, output: str, cut: Cut, export: Export) -> None:
    if not cut.top and (cut.per or cut.lowest):
        raise InputError("--per and --lowest say how --top ranks; add --top")
    found = find_scores(scores_location)
    places = [absolute(each) for each in (output, export.dropped) if each]
    _refuse_overlaps(places, found.location)
    _refuse_overlaps(places[:1], *places[1:])
    target = Target.checked(output, export.format, export.overwrite)
    rest = Target.checked(export.dropped, None, export.overwrite) if export.dropped else None
    if export.with_bytes and target.format in ("csv", "txt"):
        raise InputError("--with-bytes needs a Parquet or Delta output")
    if rest and rest.format not in ("parquet", "delta", "csv"):
        raise InputError("--dropped needs a table or a CSV file, to hold the reasons")

    with open_scores(found, delta=any(each and each.format == "delta" for each in (target, rest))) as scores:
        for place in places if scores.origin else ():
            _refuse_source(place, scores, export.overwrite)
        rows = judge(scores, cut)
        counts: dict[str | None, int] = dict(rows.groupBy(REASON).count().collect())
        kept = counts.pop(None, 0)
        _write(rows.filter(F.col(REASON).isNull()).drop(REASON), kept, target, scores, cut, export)
        if rest:
            dropped = rows.filter(F.col(REASON).isNotNull())
            name = "drop_reason" if "reason" in map(str.lower, rows.columns) else "reason"
            _write(dropped.withColumnRenamed(REASON, name), sum(counts.values()), rest, scores, cut, Export())
    show(f"Kept {kept:,} of {kept + sum(counts.values()):,} rows in {target.location}")
    if counts:
        show_table(["dropped for", "rows"], sorted(counts.items(), key=lambda item: (-item[1], item[0])))


def _refuse_overlaps(places: list[str], *others: str) -> None:
    for place in places:
        refuse_overlap(place, *others)
        for other in others:
            if holds(other, place):
                raise OutputError(f"{place} lies inside {other}; choose another place")


def _refuse_source(place: str, scores: Scores, overwrite: bool) -> None:
    """Shards or table files inside the scored input may be the very photos."""
    refuse_overlap(place, str(scores.origin))
    if overwrite and holds(str(scores.origin), place):
        inside = F.get_json_object(scores.address, "$.file").contains(f"{place}/")
        if not scores.rows.filter(inside).isEmpty():
            raise OutputError(f"{place} holds photos that were scored; choose another place")


def _write(rows: DataFrame, total: int, target: Target, scores: Scores, cut: Cut, export: Export) -> None:
    if target.format == "webdataset":
        target.write_shards(rows, scores.address, total, export.shard_size)
    elif target.is_table:
        if export.with_bytes:
            expect_photos(rows.sparkSession)
            rows = with_bytes(rows, scores.address, total, CONTENT)
        target.write_table(with_record(rows, kind="selected rows"))
    else:
        by = [col(scores.ranking_column(cut.by))] if cut.by or scores.models else []
        order = [each.asc_nulls_last() if cut.lowest else each.desc() for each in by]
        target.write_list(rows.orderBy(*order, *scores.identity))
