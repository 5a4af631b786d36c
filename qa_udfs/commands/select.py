"""`select`: cut a training set from a score table."""

from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from itertools import product

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.commands.select_inputs import CutInputs
from qa_udfs.commands.select_outputs import choose_exports
from qa_udfs.commands.select_summary import Selected, summary_lines
from qa_udfs.console import say, show
from qa_udfs.curation.audit.joining import with_audit
from qa_udfs.curation.duplicates.distributed import SharedLinks
from qa_udfs.curation.duplicates.labels import LABELS
from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.curation.exports.destination import refuse_sources
from qa_udfs.curation.exports.registry import EXPORT_FORMATS
from qa_udfs.curation.queries.columns import with_queries
from qa_udfs.curation.queries.summary import describe_matches
from qa_udfs.curation.selection.apply import mark_dropped
from qa_udfs.curation.selection.copies import COPY_REASONS, copy_losses
from qa_udfs.curation.selection.counts import class_losses, count_cut
from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.selection.cut_warnings import cut_warnings
from qa_udfs.curation.selection.decisions import match_decisions, read_decisions
from qa_udfs.curation.selection.lasting import ROW_ID, lasting, with_row_id
from qa_udfs.curation.selection.options import Selection
from qa_udfs.curation.selection.reasons import COPY_OF, FAILED, LEFT, REASON, still_kept
from qa_udfs.curation.selection.recipes import needs_saving, save_recipe
from qa_udfs.curation.selection.relabel import Relabelled, relabel
from qa_udfs.curation.selection.splits.assign import Assignment, assign_splits
from qa_udfs.curation.selection.where import failed_clauses
from qa_udfs.curation.small_tables import is_in_one_task, stored
from qa_udfs.errors import InputError
from qa_udfs.inputs.address import SOURCE
from qa_udfs.inputs.dataset import READING
from qa_udfs.scoring.small import SMALL
from qa_udfs.scoring.workload import free_name
from qa_udfs.spark.fields import col
from qa_udfs.spark.small import is_small
from qa_udfs.storage.outputs import Staged
from qa_udfs.tables.columns import table_record, with_record
from qa_udfs.tables.scores import FRAME, Scores

_WORKING_COLUMNS = (REASON, COPY_OF, FAILED, LEFT, LABELS, ROW_ID)


def select(scores_location: str, output: str, selection: Selection) -> None:
    result = apply_selection(scores_location, output, selection)
    for line in result.summary:
        show(line)
    for warning in result.warnings:
        say(f"warning: {warning}")


def apply_selection(
    source: str | Scores, output: str | None, selection: Selection, *, lasts: bool = False, audit: Scores | None = None
) -> Selected:
    """Cut the table `source`, and write what is asked for. The result's frames can be used only if it `lasts`.

    `audit` stands in for the table that the selection names.
    """
    cut, options, saved = selection.cut, selection.export, selection.save_recipe
    inputs = CutInputs(source, cut, audit)
    target, rest = choose_exports(output, selection, inputs.tables, inputs.files)
    is_unsaved = saved and needs_saving(saved, selection.recipe, overwrite=options.overwrite)
    readings = read_decisions(cut.decisions) if cut.decisions else None
    exports = [each for each in (target, rest) if each]

    with inputs.opened(each.format for each in exports) as (scored, compared, audit), ExitStack() as stack:
        for export, each in product(exports, (scored, *compared, *filter(None, [audit]))):
            refuse_sources(export, each)
        _explain_object_rows(scored, cut)
        decisions = match_decisions(scored, readings) if readings else None
        audited, warnings = with_audit(scored, audit) if audit else (scored, [])
        relabelled = relabel(audited, decisions.images if decisions else ())
        warnings += [*(decisions.warnings if decisions else ()), *relabelled.warnings]
        warnings += _check_target(target, relabelled, selection) if target else []

        scores, notes = with_queries(relabelled.scores, cut.query, stack)
        shared = SharedLinks(stack) if cut.split else None
        rows = mark_dropped(scores, cut, compared, stack, decisions, shared)
        rows = stored(rows, stack) if is_in_one_task(rows) else rows
        counts = count_cut(scores, rows, cut)
        matches = describe_matches(still_kept(rows), cut.query)
        warnings += [*notes, *cut_warnings(scores, cut, counts)]
        copies = copy_losses(scores, rows, scenes=cut.scenes) if counts.dropped.keys() & COPY_REASONS else None
        rows = with_row_id(scores, rows) if lasts else rows
        split = Assignment(rows, [], [])
        if cut.split:
            split = assign_splits(scores, rows, cut, relabelled.new_classes, stack, shared)
        warnings += [*(copies.warnings if copies else ()), *split.warnings]

        kept, by = _kept(split.rows), cut.ranking_column(scores)
        dropped = _explained(rows, cut) if rest else rows
        if rest:  # both exports are staged before either replaces anything
            stack.enter_context(_writing(rest, ExportRequest(dropped, scored, counts.dropped.total()), cut, by))
        written = counts.kept
        if target:
            request = ExportRequest(
                kept if target.format == "folder" else relabelled.with_label(kept),
                scored,
                counts.kept,
                options.shard_size,
                options.link,
                options.with_bytes,
                resize=options.resize,
                is_split=bool(cut.split),
                new_classes=relabelled.new_classes,
                recipe=selection.recipe,
            )
            staged = stack.enter_context(_writing(target, request, cut, by))
            written, warnings = staged.rows, [*warnings, *staged.warnings]
        if lasts:
            columns = [REASON, COPY_OF, *[FAILED] * bool(cut.where)]
            columns += [scores.find("split") or "split"] * bool(cut.split)
            rows = lasting(scores, split.rows, columns, counts.kept + counts.dropped.total())
            kept, dropped = relabelled.with_label(_kept(rows)), _explained(rows, cut)
        if saved and is_unsaved:
            save_recipe(saved, selection.recipe)
        sentences = [copies.leaks if copies else None, decisions.summary if decisions else None, *split.summary]
        classes = class_losses(scores, counts)
        summary = summary_lines(counts, written, target.location if target else None, classes, [*sentences, *matches])
        totals = {"kept": counts.kept, **counts.dropped}
        return Selected(kept, dropped, totals, counts.by_clause, summary, warnings, selection.recipe)


def _check_target(target: Export, relabelled: Relabelled, selection: Selection) -> list[str]:
    """Raise, or warn, if the export would lose labels."""
    rows, kind = relabelled.scores.rows, EXPORT_FORMATS[target.format]
    if relabelled.new_classes and target.format == "txt":
        raise InputError("a .txt list has no place for the new classes of --decisions; write a .csv file")
    record = table_record(rows.schema)
    is_frame = relabelled.scores.location == FRAME
    if is_frame and SOURCE in rows.columns and not (record or kind.has_columns or kind.is_file):
        raise InputError(
            "these rows have lost their table's record of its input, as they do in pandas, so the export could not find"
            " their annotations; give the table's location, or a DataFrame that Spark read from it"
        )
    if selection.export.with_bytes and kind.is_table and record.get(READING, {}).get("layouts"):
        return ["--with-bytes packs only the images; --format folder or webdataset keeps their annotations"]
    return []


def _explain_object_rows(scores: Scores, cut: Cut) -> None:
    if cut.object_rows is not None and not scores.may_repeat_images:
        raise InputError("--object-rows is for a list or a table of paths, and here each image has one row")
    if cut.object_rows is None and cut.where and (places := scores.found_object_rows.places):
        say(
            f"The rows of an image are its objects, going by {', '.join(places[:4])}, so --where keeps them all if one"
            " passes; --no-object-rows judges each alone."
        )


def _kept(rows: DataFrame) -> DataFrame:
    return still_kept(rows).drop(*_WORKING_COLUMNS)


def _explained(rows: DataFrame, cut: Cut) -> DataFrame:
    """The dropped rows, with `reason`, `copy_of`, `failed` and `small`, under names that no column has yet."""
    added = {"reason": F.col(REASON)}
    if cut.drops_copies:
        added["copy_of"] = F.col(COPY_OF)["path"]
    if cut.where:
        added["failed"] = failed_clauses(cut.where)
    if (small := is_small(rows)) is not None:
        added[SMALL] = small
    named = {free_name(name, rows.columns, "drop_"): value for name, value in added.items()}
    return rows.filter(F.col(REASON).isNotNull()).withColumns(named).drop(*_WORKING_COLUMNS)


def _writing(export: Export, request: ExportRequest, cut: Cut, by: str | None) -> AbstractContextManager[Staged]:
    if EXPORT_FORMATS[export.format].is_table:
        made = {"selection": request.provenance} if request.recipe else {}
        return export.writing(replace(request, rows=with_record(request.rows, kind="selected rows", **made)))
    order = [col(by).asc_nulls_last() if cut.lowest else col(by).desc()] if by else []
    return export.writing(replace(request, order=[*order, *request.scores.identity]))
