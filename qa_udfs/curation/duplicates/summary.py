"""What to tell a user about the groups: how many, the largest, and those that cross folders, labels or splits."""

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.curation.duplicates.frames import CONFLICT


@dataclass(frozen=True)
class MixedGroups:
    """The groups whose members differ in one column."""

    name: str
    groups: int
    example: tuple[str, str]  # two paths of the largest, which differ in it


@dataclass(frozen=True)
class GroupSummary:
    groups: int
    images: int
    largest: int
    largest_path: str | None  # of the image that the others in the largest group copy
    spans: list[MixedGroups]
    conflicts: MixedGroups | None  # the groups in which a row's labels disagree with the kept one's


def summarise(members: DataFrame, columns: dict[str, Column]) -> GroupSummary:
    """Summarise what `find_groups` or `find_matches` gives. Groups should not differ in any of `columns`."""
    if CONFLICT in members.columns:
        columns = columns | {CONFLICT: F.when(F.col("keep") | F.col(CONFLICT), F.col(CONFLICT))}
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
    spans = {name: MixedGroups(name, groups, (example.a, example.b)) for name, groups, example in found if groups}
    conflicts = spans.pop(CONFLICT, None)
    size, path = largest or (0, None)
    return GroupSummary(count, images or 0, size, path, [*spans.values()], conflicts)
