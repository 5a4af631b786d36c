"""`audit`: find wrong labels, off-topic images and wrong captions, as a command and for a notebook."""

import os
from collections.abc import Sequence
from contextlib import ExitStack

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.commands.notebook import given_scores
from qa_udfs.console import counted, say, show
from qa_udfs.curation.audit.record import CHECKS, FITS, ISSUE, parse_checks
from qa_udfs.curation.audit.table import audit_table
from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.destination import choose_export, refuse_sources, refuse_tables
from qa_udfs.curation.exports.registry import EXPORT_FORMATS
from qa_udfs.curation.selection.lasting import computed_now
from qa_udfs.errors import InputError
from qa_udfs.spark.frames import Frame
from qa_udfs.storage.locations import Location
from qa_udfs.tables.columns import table_record, with_record
from qa_udfs.tables.scores import Scores, find_scores, open_scores


def audit_command(
    scores_location: str,
    output: str,
    *,
    label_col: str | None,
    caption_col: str | None,
    checks: str,
    format: str | None,
    overwrite: bool,
) -> None:
    wanted, found, location = parse_checks(checks), find_scores(scores_location), Location.parse(output)
    refuse_tables(location, found)
    export = choose_export(location, format, overwrite)
    if not EXPORT_FORMATS[export.format].has_columns:
        raise InputError(f"{export.location} cannot hold an audit; write a table or a CSV file")
    needs = {"delta": export.format == "delta", "catalog": export.format == "catalog"}
    with open_scores(found, **needs, light=True) as scores, ExitStack() as cleanup:
        refuse_sources(export, scores)
        result = audit_table(scores, wanted, label_col, caption_col, cleanup)
        fit = F.coalesce(*(F.when(F.col(ISSUE) == issue, F.col(name)) for issue, name in FITS.items()))
        order = [F.asc_nulls_last(ISSUE), fit, *scores.identity]
        rows = result.rows.coalesce(1) if scores.is_small else result.rows
        with export.writing(ExportRequest(rows, scores, result.count, order=order)):
            pass
    for line in (f"Audited {counted(result.count, 'row')} in {export.location}", *result.summary):
        show(line)
    for warning in result.warnings:
        say(f"warning: {warning}")


def audit(
    scores: "str | os.PathLike[str] | Frame",
    *,
    label_col: str | None = None,
    caption_col: str | None = None,
    checks: str | Sequence[str] = CHECKS,
) -> DataFrame:
    """Return a row for each row of `scores`: `path`, `issue`, `suggested_label`, and the three columns `*_fit`.

    `scores` is the location of a score table, or a Spark or pandas DataFrame with `path`, `status` and
    `semantic_features`. The arguments are the options of the command `audit`, whose summary goes to stderr.
    The work is done at once, in your active Spark session. Give the result to `select` as `audit`, or write it as a
    table. Beyond 200,000 rows it is a local checkpoint, which is lost if an executor is.
    """
    wanted = parse_checks(checks)
    with ExitStack() as cleanup:
        source = cleanup.enter_context(given_scores(scores))
        table = source if isinstance(source, Scores) else cleanup.enter_context(open_scores(find_scores(source)))
        result = audit_table(table, wanted, label_col, caption_col, cleanup)
        for line in (*result.summary, *(f"warning: {each}" for each in result.warnings)):
            say(line)
        return with_record(computed_now(result.rows, result.count), **table_record(result.rows.schema))
