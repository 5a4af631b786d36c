"""How close a call each row of a cut was: how far it lies from the limits that it passed or failed.

Each limit gives a margin, which is positive on the side that is kept. Margins are divided by their standard deviation
over the table, so that those of different columns can be compared.
"""

import math
from contextlib import suppress

from pyspark.errors import AnalysisException
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.audit.joining import audit_column
from qa_udfs.curation.audit.record import FITS
from qa_udfs.curation.selection.clauses import comparisons, split_clauses
from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.selection.reasons import COPY_OF, FAILED, LEFT, REASON
from qa_udfs.curation.selection.where import WITHOUT_ERRORS
from qa_udfs.spark.compat import settings
from qa_udfs.tables.scores import Scores

ORDER, MARGINS = "_qa_udfs_order", "_qa_udfs_margins"


class Closeness:
    """`with_margins` comes first. Its result may be cached, since `order` needs only REASON, COPY_OF and its own."""

    def __init__(self, scores: Scores, cut: Cut) -> None:
        self._scores, self._cut = scores, cut
        self._clauses = split_clauses(cut.where) if cut.where else []
        # A margin is measured from the best row that was dropped for its reason. Those of clauses come before these.
        self._reasons = [*(FITS if cut.audit else ()), "below_top"]

    def with_margins(self, rows: DataFrame) -> DataFrame:
        """`rows` are as `mark_dropped` gives them. They get MARGINS, and FAILED even if the cut has no clauses."""
        scores, cut = self._scores, self._cut
        by = cut.ranking_column(scores)
        score = scores.value(by) * (-1 if cut.lowest else 1) if by else F.lit(None).cast("double")
        ranked = score
        if cut.per:  # each group has its own limit
            within = Window.partitionBy(*map(scores.group, cut.per))
            ranked = score - F.max(F.when(F.col(REASON) == "below_top", score)).over(within)
        fits = [audit_column(rows, FITS[each]) for each in self._reasons[:-1]]
        with settings(rows.sparkSession, WITHOUT_ERRORS):
            margins = [*(_margin(rows, each) for each in self._clauses), *fits, ranked, score]
            values = F.array(*(F.when(F.abs(each) < math.inf, each.cast("double")) for each in margins))
            if cut.leave:  # no limit applies to those rows
                values = F.when(~F.col(LEFT), values)
            failed = F.col(FAILED) if cut.where else F.lit(None)
            return rows.withColumns({MARGINS: values, FAILED: F.coalesce(failed.cast("array<int>"), F.array())})

    def order(self, rows: DataFrame) -> Column:
        """An array that sorts the closest calls first, among rows of one reason. Computing it takes one query."""
        reason, values = F.col(REASON), F.col(MARGINS)
        applies = [F.array_contains(FAILED, number) for number in range(len(self._clauses))]
        applies += [reason == each for each in self._reasons]
        measures = (F.struct(F.stddev(values[n]), F.max(F.when(each, values[n]))) for n, each in enumerate(applies))
        margins = []
        for number, (spread, limit) in enumerate(rows.agg(*measures).collect()[0]):
            limit = 0.0 if number < len(self._clauses) else limit
            margins.append((values[number] - F.lit(limit).cast("double")) / (spread or 1.0))
        nothing, copy, score = F.lit(None).cast("double"), F.col(COPY_OF), values[len(applies)]
        distance = F.when(reason.isNull(), F.least(nothing, *margins)).otherwise(
            F.coalesce(
                F.greatest(nothing, *(F.when(each, -margin) for each, margin in zip(applies, margins, strict=True))),
                F.coalesce(copy["similarity"], F.lit(1.0)) - copy["conflict"].cast("int"),
            )
        )
        parts = F.size(FAILED), distance, F.when(reason.isNull(), score).otherwise(-score)
        return F.array(*(F.coalesce(each.cast("double"), F.lit(math.inf)) for each in parts))


def _margin(rows: DataFrame, clause: str) -> Column:
    """It is null unless the clause compares numbers."""
    differences = [F.expr(f"({greater}) - ({less})") for greater, less in comparisons(clause)]
    with suppress(AnalysisException):
        if differences and all(isinstance(each.dataType, T.NumericType) for each in rows.select(*differences).schema):
            return F.least(F.lit(None), *(each.cast("double") for each in differences))
    return F.lit(None).cast("double")
