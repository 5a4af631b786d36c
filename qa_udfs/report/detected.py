"""What a report shows of the `overlay` and `resolution` models: their counts and galleries."""

from pyspark.sql import Column, Row
from pyspark.sql import functions as F

from qa_udfs.report.findings import Flag, SideCount, Strip
from qa_udfs.report.gallery import AT_A_STRIP, Gallery
from qa_udfs.scoring.registry import FLAGGED
from qa_udfs.tables.scores import Scores

SIDES = (256, 512, 1024, 2048)
# An image is shown as too large if its short side is at least this many times the side that its real detail fills.
TOO_LARGE = 1.5
_TITLES = {"overlay": "Watermarks, logos and captions", "collage": "Collages"}


class Detected:
    """It gives aggregates over the rows that are ok, and then reads the row of their results."""

    def __init__(self, scores: Scores, gallery: Gallery) -> None:
        self._scores, self._gallery = scores, gallery
        self._columns = {role: name for role in _TITLES if (name := scores.role(role))}
        self._side = scores.role("effective_side") if {"width", "height"} <= set(scores.rows.columns) else None

    def aggregates(self) -> dict[str, Column]:
        found, ends = {}, self._gallery.ends
        for role, name in self._columns.items():
            value = self._scores.value(name)
            flagged, passed = F.when(value >= FLAGGED, value), F.when(value < FLAGGED, value)
            found[role] = F.struct(
                F.count(value),
                F.count(flagged),
                ends(flagged, AT_A_STRIP, high=True),
                ends(flagged, AT_A_STRIP, high=False),
                ends(passed, AT_A_STRIP, high=True),
            )
        if self._side:
            real, short = self._scores.value(self._side), F.least("width", "height")
            factor = F.when((real > 0) & (real <= short / TOO_LARGE), short / real)
            found["effective_side"] = F.struct(
                F.count(real), F.count(factor), *(ends(factor, AT_A_STRIP, high=high) for high in (True, False))
            )
            counts = (F.struct(F.count_if(real.isNotNull() & (short >= n)), F.count_if(real >= n)) for n in SIDES)
            found["sides"] = F.array(*counts)
        return found

    def flags(self, overall: Row) -> list[Flag]:
        found = [
            self._flag(_TITLES[role], f"{name} >= {FLAGGED}", overall[role], "Surest", "Just flagged", "Just passed")
            for role, name in self._columns.items()
        ]
        if self._side:
            rule, title = f"{self._side} <= least(width, height) / {TOO_LARGE}", "Larger than their detail"
            found.append(self._flag(title, rule, overall["effective_side"], "Most times too large", "Just flagged"))
        return [each for each in found if each]

    def sides(self, overall: Row) -> list[SideCount]:
        counts = (self._side and overall["sides"]) or []
        return [SideCount(side, *each) for side, each in zip(SIDES, counts, strict=False) if each[0]]

    def _flag(self, title: str, rule: str, found: Row | None, *headings: str) -> Flag | None:
        if not found or not found[0]:
            return None
        judged, flagged, *galleries = found
        strips: list[Strip] = []
        for heading, entries in zip(headings, galleries, strict=True):
            shown = [sample for strip in strips for sample in strip.samples]
            if samples := [sample for sample in self._gallery.add(entries) if sample not in shown]:
                strips.append(Strip(heading, "", samples))
        return Flag(title, rule, flagged, judged, strips)
