"""Tell when a cut on a shipped model drops most of a table, as it does on images unlike those that it learned from."""

import re

from pyspark.sql import functions as F

from qa_udfs.tables.scores import Scores


def describe_harsh_cut(cut: str, dropped: int, rows: int) -> list[str]:
    """The warning, if `dropped` is more than half of the `rows` that are ok."""
    if 2 * dropped <= rows:
        return []
    return [
        f"{cut} drops {dropped / rows:.0%} of the images ({dropped:,} of {rows:,}). A shipped model learned from"
        " everyday photos, and may misjudge these. Keep the best share with `select --top`, or teach a model of your"
        " own with `qa-udfs label`."
    ]


def harsh_cut_warnings(scores: Scores, where: str, dropped: int, rows: int) -> list[str]:
    """For a condition that has `dropped` so many of the `rows` that are ok. Only the models' part in that counts."""
    words = set(re.findall(r"\w+", where.lower()))
    if 2 * dropped <= rows or not (named := scores.shipped_columns(words)):
        return []
    # With the models' values unknown, a condition is false only for a row that its other parts drop.
    unknown = {name: F.lit(None).cast(scores.rows.schema[name].dataType) for name in named}
    failing = scores.rows.filter(scores.is_ok & ~F.expr(where)).withColumns(unknown)
    by_models = failing.filter(F.coalesce(F.expr(where), F.lit(True))).count()
    return describe_harsh_cut(f"the cut on {', '.join(named)}", by_models, rows)
