"""What a report shows of an audit: the surest suspects of each issue, and those that were only just flagged."""

from pyspark.sql import Column, Row
from pyspark.sql import functions as F

from qa_udfs.curation.audit.joining import NOTE, audit_column
from qa_udfs.curation.audit.record import CAPTION, FITS, GIVEN, OFF_TOPIC, SUGGESTED, WRONG_CAPTION, WRONG_LABEL
from qa_udfs.report.findings import Suspects
from qa_udfs.report.gallery import AT_A_STRIP, Gallery
from qa_udfs.spark.compat import max_by, min_by
from qa_udfs.tables.scores import Scores

SUREST = 3 * AT_A_STRIP
_TITLES = {WRONG_LABEL: "Wrong labels", OFF_TOPIC: "Off-topic images", WRONG_CAPTION: "Wrong captions"}
_LONGEST_LINE = 120


class Audited:
    """It gives aggregates over the rows that are ok, and then reads the row of their results."""

    def __init__(self, scores: Scores, gallery: Gallery) -> None:
        self._rows, self._gallery = scores.rows, gallery
        self._issues = _TITLES if NOTE in scores.rows.columns else {}

    def aggregates(self) -> dict[str, Column]:
        found, given = {}, F.col(NOTE)[GIVEN]
        for issue in self._issues:
            why = {
                WRONG_LABEL: F.concat_ws(" \u2192 ", given, audit_column(self._rows, SUGGESTED)),
                OFF_TOPIC: given,
                WRONG_CAPTION: F.col(NOTE)[CAPTION],
            }[issue]
            entry = F.struct(F.left(F.coalesce(why, F.lit("")), F.lit(_LONGEST_LINE)), *self._gallery.photo)
            fit = F.when(audit_column(self._rows) == issue, F.struct(audit_column(self._rows, FITS[issue]), "path"))
            found[issue] = F.struct(F.count(fit), min_by(entry, fit, SUREST), max_by(entry, fit, AT_A_STRIP))
        return found

    def suspects(self, overall: Row) -> list[Suspects]:
        found = []
        for issue, title in self._issues.items():
            if overall[issue] and overall[issue][0]:
                rows, *ends = overall[issue]
                surest, last = ([(self._gallery.number(*photo), why) for why, *photo in each] for each in ends)
                found.append(Suspects(title, issue, rows, surest, [each for each in last if each not in surest]))
        return found
