"""Keep an export from landing on the tables that it is made from, or on the photos."""

from pyspark.sql import functions as F

from qa_udfs.curation.exports.base import Export
from qa_udfs.errors import OutputError
from qa_udfs.storage.locations import absolute, catalog_name, contains
from qa_udfs.storage.outputs import refuse_overlap
from qa_udfs.tables.formats import catalog
from qa_udfs.tables.scores import Scores


def refuse_overlaps(output: str, *others: str) -> None:
    """Raise if `output` is, holds or lies inside any of `others`. Needs no Spark."""
    place = absolute(output)
    for other in map(absolute, others):
        refuse_overlap(place, other)
        if contains(other, place):
            raise OutputError(f"{place} lies inside {other}; choose another place")


def refuse_sources(export: Export, scores: Scores) -> None:
    """Raise if the output is taken, or is `scores` under another name, or would replace photos that were scored."""
    spark, place = scores.rows.sparkSession, export.location
    for source in filter(None, (scores.location, scores.origin)):
        if catalog.exists(spark, source) if catalog_name(source) else catalog_name(place):
            catalog.refuse_same_table(spark, place, source)
    if catalog_name(place):
        export.check(spark)
        return
    if scores.origin:
        refuse_overlap(place, scores.origin)
    # A list or a table of paths may name photos anywhere, and an earlier export may since have been scored.
    if export.overwrite and export.has_earlier_export():
        file = F.get_json_object(scores.address, "$.file")
        inside = file.contains(f"{place}/") | F.regexp_replace(file, "%20", " ").contains(f"{place}/")
        if not scores.rows.filter(inside).isEmpty():
            raise OutputError(f"{place} holds photos that were scored; choose another place")
