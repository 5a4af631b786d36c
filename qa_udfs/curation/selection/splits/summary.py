"""Count how the groups were placed, and say so."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import counted
from qa_udfs.curation.selection.splits.balance import FREE
from qa_udfs.curation.selection.splits.shares import SPLITS, TEST, VAL, Shares
from qa_udfs.spark import compat

_MOST_NAMED = 5
# The shares that were reached get a warning if one is off by more than this much, and by more than this many images.
_OFF_SHARE, _OFF_IMAGES = 0.03, 2


@dataclass(frozen=True)
class Tally:
    """Of the kept images that are not set aside."""

    reached: list[int]  # the images in each of SPLITS
    given: list[int]  # of those, the ones that were there before
    groups: int
    largest: int  # the images of the largest group
    too_large: int  # the images in groups that spoil the shares
    torn: int  # the groups whose images were given different splits
    followed: int  # the images that are in val or test because they are linked to one that was
    classes: int
    pooled: int  # the classes that were too small to be split each by itself
    incomplete: int  # the other classes that a split lacks
    examples: list[tuple[str, list[int]]]  # the largest of those, with their images in each split

    @classmethod
    def of(cls, placed: DataFrame, shares: Shares) -> "Tally":
        """`placed` is PLACED. One query counts everything."""
        given, is_group = F.col("given"), F.col("whole") > 0
        split, numbers = F.when(given == FREE, F.col("split")).otherwise(given), range(len(SPLITS))
        sums = {f"reached{n}": _total("size", split == n) for n in numbers}
        sums |= {f"given{n}": _total("size", given == n) for n in numbers}
        sums |= {"groups": F.count(F.when(is_group, 1)), "torn": F.count(F.when(is_group & F.col("is_torn"), 1))}
        sums |= {"too_large": _total("whole", F.col("is_too_large"))}
        sums |= {"followed": _total("size", F.col("is_pinned") & (given == FREE) & split.isin(VAL, TEST))}
        labels = placed.groupBy("label").agg(
            *(value.alias(name) for name, value in sums.items()),
            F.max("whole").alias("largest"),
            F.max("is_pooled").alias("is_pooled"),
            F.array(*(_total("images", split == n) for n in numbers)).alias("images"),
        )
        images, is_pooled = F.col("images"), F.col("is_pooled")
        is_class = F.col("label").isNotNull() & (F.array_max(images) > 0)
        least = F.least(*(images[n] for n in numbers if shares.fractions[n]))
        is_incomplete = is_class & ~is_pooled & (least == 0)
        order = F.when(is_incomplete, F.struct((-F.array_max(images)).alias("most"), "label"))
        kinds = {"classes": is_class, "pooled": is_class & is_pooled, "incomplete": is_incomplete}
        found = labels.agg(
            *(F.sum(name).alias(name) for name in sums),
            F.max("largest").alias("largest"),
            *(F.count(F.when(holds, 1)).alias(name) for name, holds in kinds.items()),
            compat.min_by(F.struct("label", "images"), order, _MOST_NAMED).alias("examples"),
        ).collect()[0]
        values: dict[str, Any] = {name: value or 0 for name, value in found.asDict().items()}
        values |= {name: [values.pop(f"{name}{n}") for n in numbers] for name in ("reached", "given")}
        values["examples"] = list(map(tuple, found["examples"]))
        return cls(**values)

    def lines(self, classes: str) -> list[str]:
        """`classes` says where those come from."""
        groups = f"{counted(self.groups, 'group')}, of which the largest has {counted(self.largest, 'image')}"
        lines = [f"Linked images share a split. There are {groups}."] if self.largest > 1 else []
        if stayed := [f"{self.given[n]:,} in {SPLITS[n]}" for n in (VAL, TEST) if self.given[n]]:
            lines.append(f"Images that had a split stay there, and count towards its share: {', '.join(stayed)}.")
        if self.followed:
            lines.append(f"Images that joined val or test, being linked to one that was there: {self.followed:,}.")
        if (whole := self.classes - self.pooled - self.incomplete) and self.classes > 1:
            lines.append(f"Classes in every split: {whole:,} of {self.classes:,}, going by {classes}.")
        return lines

    def warnings(self, shares: Shares, classes: str) -> list[str]:
        warnings, fractions = [], np.array(shares.fractions)
        reached = np.array(self.reached)
        wanted = fractions * reached[fractions > 0].sum()
        is_off = np.abs(reached - wanted) > max(_OFF_SHARE * wanted.sum(), _OFF_IMAGES)
        if ((is_off | (reached == 0)) & (fractions > 0)).any() and reached.any():
            found = ", ".join(f"{SPLITS[n]} {count / reached.sum():.0%}" for n, count in enumerate(reached) if count)
            warnings.append(f"--split {shares} could only reach {found}: {self._obstacle(wanted)}")
        if self.pooled and self.classes > 1:
            warnings.append(
                f"going by {classes}, {self.pooled:,} of {self.classes:,} classes have too few groups to be in every"
                " split, so the shares hold only for them all together, and train may lack some"
            )
        if self.incomplete and self.classes > 1:
            named = ", ".join(
                f"'{label}' (none in {' or '.join(np.array(SPLITS)[(np.array(images) == 0) & (fractions > 0)])})"
                for label, images in self.examples
            )
            more = f", and {self.incomplete - _MOST_NAMED:,} more" * (self.incomplete > _MOST_NAMED)
            warnings.append(
                f"too few groups were free to put {self.incomplete:,} of {self.classes:,} classes in every split:"
                f" {named}{more}"
            )
        return warnings

    def _obstacle(self, wanted: np.ndarray) -> str:
        if self.given == self.reached:
            return "every image had its split already"
        if overfull := [n for n in (VAL, TEST) if self.given[n] > wanted[n] > 0]:
            return " and ".join(f"{SPLITS[n]} had {counted(self.given[n], 'image')}" for n in overfull) + " already"
        if self.groups < np.count_nonzero(wanted):
            return f"the images make only {counted(self.groups, 'group')}"
        if self.too_large:
            return f"linked images stay together, and the largest group has {self.largest:,} of {sum(self.reached):,}"
        return "whole groups are placed, and each class that has enough of them gives one to every split"


class Placement(NamedTuple):
    components: DataFrame
    placed: DataFrame
    tally: Tally


def _total(name: str, holds: Column) -> Column:
    return F.sum(F.when(holds, F.col(name)).otherwise(0))
