"""`duplicates`: list the images that have a copy, and mark the one to keep."""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import counted, show
from qa_udfs.curation.duplicates.frames import CONFLICT, find_groups, find_matches
from qa_udfs.curation.duplicates.labels import is_annotated, labelled_images
from qa_udfs.curation.duplicates.signatures import require_signatures
from qa_udfs.curation.duplicates.threshold import Threshold
from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.curation.exports.destination import choose_export, refuse_sources, refuse_tables
from qa_udfs.curation.exports.registry import EXPORT_FORMATS
from qa_udfs.errors import InputError
from qa_udfs.spark.fields import col
from qa_udfs.storage.locations import Location
from qa_udfs.tables.columns import with_record
from qa_udfs.tables.scores import Scores, find_scores, open_scores

# What it means when a group spans several values of a column.
_MEANINGS = {
    "split": "a leak; the copy in test, else in val, is kept",
    "folder": "a label error or a leak, if folders are classes or splits",
}


@dataclass(frozen=True)
class MixedGroups:
    """The groups whose members differ in one column."""

    groups: int
    example: tuple[str, str]  # two paths of the largest, which differ in it


@dataclass(frozen=True)
class GroupSummary:
    """How many groups there are, the largest, and those that cross folders, labels or splits."""

    groups: int
    images: int
    largest: int
    largest_path: str | None  # of the image that the others in the largest group copy
    spans: dict[str, MixedGroups]  # by column. Under CONFLICT, a row's labels disagree with the kept one's


def duplicates(
    scores_location: str,
    output: str,
    threshold: Threshold,
    *,
    against: str | None,
    format: str | None,
    overwrite: bool,
) -> None:
    found, *others = map(find_scores, [scores_location] if against is None else [scores_location, against])
    location = Location.parse(output)
    refuse_tables(location, found, *others)
    export = choose_export(location, format, overwrite)
    if not EXPORT_FORMATS[export.format].has_columns:
        raise InputError(f"{export.location} cannot hold groups; write a table or a CSV file")
    formats = {export.format, *(each.format for each in others)}

    with open_scores(found, delta="delta" in formats, catalog="catalog" in formats, light=not others) as scores:
        compared = [scores.open_other(each) for each in others]
        for each in (scores, *compared):
            require_signatures(each.rows, each.location)
            refuse_sources(export, each)
        # Our own `kind` is a guess from the pixels, so copies that differ in it show no mistake of the user's.
        spanned = {name: column for name, column in scores.groupings().items() if name != scores.role("kind")}
        carry = [name for name in dict.fromkeys(("width", "height", *spanned)) if name in scores.rows.columns]
        if compared:
            members = find_matches(labelled_images(scores), labelled_images(compared[0]), threshold, carry=carry)
        else:
            members = find_groups(labelled_images(scores), threshold, carry=carry, conflicts=is_annotated(scores))
        try:
            summary = _summarise(members, {} if compared else spanned)
            _write(export, members, summary.images, scores)
        finally:
            members.unpersist()
    if compared:
        _show_matches(summary, compared[0].location, export.location)
    else:
        _show_groups(summary, export.location)


def _summarise(members: DataFrame, columns: dict[str, Column]) -> GroupSummary:
    """Summarise what `find_groups` or `find_matches` gives. Groups should not differ in any of `columns`."""
    if CONFLICT in members.columns:
        columns = {CONFLICT: F.when(F.col("keep") | F.col(CONFLICT), F.col(CONFLICT))} | columns
    ends = []
    for number, column in enumerate(columns.values()):
        placed = F.when(column.isNotNull(), F.struct(column.alias("value"), "path"))
        ends += [F.min(placed).alias(f"low{number}"), F.max(placed).alias(f"high{number}")]
    groups = members.groupBy("group").agg(F.count("*").alias("size"), F.max("copy_of").alias("kept"), *ends)

    spanning = []
    for number in range(len(columns)):
        low, high = F.col(f"low{number}"), F.col(f"high{number}")
        example = F.when(
            low["value"] != high["value"], F.struct("size", low["path"].alias("a"), high["path"].alias("b"))
        )
        spanning += [F.count(example), F.max(example)]
    count, images, largest, *rest = groups.agg(
        F.count("*"), F.sum("size"), F.max(F.struct("size", "kept")), *spanning
    ).collect()[0]
    found = zip(columns, rest[::2], rest[1::2], strict=True)
    spans = {name: MixedGroups(groups, (example.a, example.b)) for name, groups, example in found if groups}
    size, path = largest or (0, None)
    return GroupSummary(count, images or 0, size, path, spans)


def _write(export: Export, members: DataFrame, count: int, scores: Scores) -> None:
    rows = with_record(members.coalesce(1) if scores.is_small else members, kind="duplicates")
    with export.writing(ExportRequest(rows, scores, count, order=[col("group"), F.desc("keep"), col("path")])):
        pass


def _show_groups(summary: GroupSummary, location: str) -> None:
    if not summary.groups:
        show(f"No image has a copy; {location} has no rows")
        return
    show(f"Found {counted(summary.groups, 'group')} of copies, with {summary.images:,} images, in {location}")
    show(f"Keeping the best of each drops {counted(summary.images - summary.groups, 'image')}")
    show(f"The largest has {summary.largest:,} images, and keeps {summary.largest_path}")
    for name, span in summary.spans.items():
        groups, verb = counted(span.groups, "group"), "spans" if span.groups == 1 else "span"
        show()
        if name == CONFLICT:
            show(f"Conflicting labels, for the same picture, are in {groups}, such as")
        else:
            show(f"{groups} {verb} more than one {name} ({_MEANINGS.get(name.lower(), 'a label error')}), such as")
        for path in span.example:
            show(f"  {path}")


def _show_matches(summary: GroupSummary, other: str, location: str) -> None:
    if not summary.groups:
        show(f"No image copies one in {other}; {location} has no rows")
        return
    copies = "copy" if summary.images == 1 else "copies"
    show(f"Found {summary.images:,} {copies} of {counted(summary.groups, 'image')} of {other}, listed in {location}")
    show(f"The most copied, with {summary.largest:,}, is {summary.largest_path}")
