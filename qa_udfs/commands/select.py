"""`select`: cut a training set from a score table."""

from collections import Counter
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import say, show, show_table
from qa_udfs.curation.copy_losses import COPY_REASONS, copy_losses
from qa_udfs.curation.duplicates.labels import LABELS
from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.curation.exports.destination import choose_export, refuse_nesting, refuse_sources, refuse_tables
from qa_udfs.curation.exports.records import free_name
from qa_udfs.curation.exports.registry import EXPORT_FORMATS, SHARD_SIZE
from qa_udfs.curation.group_losses import CLASS, Grouping, count_groups
from qa_udfs.curation.harsh_cuts import harsh_cut_warnings
from qa_udfs.curation.selection import COPY_OF, REASON, Cut, mark_dropped
from qa_udfs.curation.small_tables import in_one_task
from qa_udfs.errors import InputError
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.dataset import READING, Dataset
from qa_udfs.spark.fields import col
from qa_udfs.storage.outputs import Staged
from qa_udfs.tables.columns import table_record, with_record
from qa_udfs.tables.scores import LABEL_NAMES, Scores, find_scores, open_scores

_CLASSES_SHOWN = 100
_FAILURES = {*(status.value for status in Status), "no_status"}  # the reasons of rows that are not ok


@dataclass(frozen=True)
class ExportOptions:
    format: str | None = None
    with_bytes: bool = False
    shard_size: int = SHARD_SIZE
    dropped: str | None = None
    overwrite: bool = False
    link: bool = False


def select(scores_location: str, output: str, cut: Cut, options: ExportOptions) -> None:
    if not cut.top and (cut.per or cut.lowest):
        raise InputError("--per and --lowest say how --top ranks; add --top")
    if cut.scenes and not cut.finds_copies:
        raise InputError("--scenes says what counts as a near-duplicate; add --near-distinct or --not-like")
    found, *others = map(find_scores, (scores_location, *cut.not_like))
    target, rest = _choose_exports(output, options, [found, *others])
    exports = [each for each in (target, rest) if each]
    formats = {each.format for each in exports} | {each.format for each in others}

    with open_scores(found, delta="delta" in formats, catalog="catalog" in formats, brief=not others) as table:
        compared = [table.open_other(other) for other in others]
        # The search for copies wants every core, and the other table may be large.
        with in_one_task(replace(table, is_small=table.is_small and not cut.finds_copies)) as scores:
            for export in exports:
                for each in (scores, *compared):
                    refuse_sources(export, each)
            rows = mark_dropped(scores, cut, compared)
            reasons, classes, warnings = _tally(scores, rows, cut)
            copies = copy_losses(scores, rows, scenes=cut.scenes) if reasons.keys() & COPY_REASONS else None
            warnings += copies.warnings if copies else []
            rows = rows.drop(LABELS)
            if options.with_bytes and table_record(scores.rows.schema).get(READING, {}).get("layouts"):
                warnings.append(
                    "--with-bytes packs only the images; --format folder or webdataset keeps their annotations"
                )
            kept = reasons.pop(None, 0)
            chosen = rows.filter(F.col(REASON).isNull()).drop(REASON, COPY_OF)
            request = ExportRequest(
                chosen, scores, kept, shard_size=options.shard_size, link=options.link, with_bytes=options.with_bytes
            )
            with ExitStack() as stack:  # both exports are staged before either replaces anything
                if rest:
                    dropped = ExportRequest(_explained(rows, cut), scores, reasons.total())
                    stack.enter_context(_writing(rest, dropped, cut))
                staged = stack.enter_context(_writing(target, request, cut))
    show(f"Kept {staged.rows:,} of {kept + reasons.total():,} rows in {target.location}")
    if reasons:
        show_table(["dropped for", "rows"], sorted(reasons.items(), key=lambda item: (-item[1], item[0])))
    if copies and copies.leaks:
        show(copies.leaks)
    if reasons and classes:
        _show_classes(classes)
    for warning in (*warnings, *staged.warnings):
        say(f"warning: {warning}")


def _choose_exports(output: str, options: ExportOptions, inputs: list[Dataset]) -> tuple[Export, Export | None]:
    for place in filter(None, (output, options.dropped)):
        refuse_tables(place, *inputs)
    if options.dropped:
        refuse_nesting(output, options.dropped)
    target = choose_export(output, options.format or ("folder" if options.link else None), options.overwrite)
    rest = choose_export(options.dropped, None, options.overwrite) if options.dropped else None
    if options.link and target.format != "folder":
        raise InputError("--link is for --format folder")
    if options.with_bytes and EXPORT_FORMATS[target.format].is_file:
        raise InputError("--with-bytes needs a Parquet or Delta output")
    if rest and not EXPORT_FORMATS[rest.format].has_columns:
        raise InputError("--dropped needs a table or a CSV file, to hold the reasons")
    return target, rest


def _tally(scores: Scores, rows: DataFrame, cut: Cut) -> tuple[Counter[str | None], Grouping | None, list[str]]:
    """The number of rows for each reason, what the cut takes from each class of an annotated input, and warnings."""
    by = scores.ranking_column(cut.by) if cut.by or scores.models else None
    lacks_score = scores.value(by).isNull() if by in scores.models else F.lit(False)
    is_kept = F.when(scores.is_ok & ~lacks_score, F.col(REASON).isNull().cast("int"))
    dropped_unscored = scores.is_ok & lacks_score & F.col(REASON).isin("where", "no_score")
    outcome = F.concat_ws(":", F.when(dropped_unscored, "unscored").otherwise(""), REASON)  # empty for a kept row
    groupings, outcomes = count_groups(scores, rows, scores.loss_groupings(*cut.per), is_kept, 2, outcome)
    reasons, unscored = Counter[str | None](), 0
    for text, count in outcomes.items():
        is_unscored, is_dropped, reason = text.partition(":")
        reasons[reason if is_dropped else None] += count
        unscored += count if is_unscored else 0
    warnings = [line for grouping in groupings for line in grouping.warnings(1)]
    if cut.where:
        ok_rows = sum(count for reason, count in reasons.items() if reason not in _FAILURES)
        warnings[:0] = harsh_cut_warnings(scores, cut.where, reasons["where"], ok_rows)
    if unscored:
        warnings.insert(0, f"{unscored:,} dropped photos have no `{by}` yet; run `score` again to give them one")
    names = (CLASS,) if scores.classes else LABEL_NAMES if scores.has_rows_per_object else ()
    return reasons, next((each for each in groupings if each.name.lower() in names and each.groups), None), warnings


def _show_classes(classes: Grouping) -> None:
    """The classes that lose the largest share come first."""
    counts = zip(classes.groups, classes.counts.tolist(), strict=True)
    rows = sorted(
        ((name, lost + kept, lost, 100 * lost / (lost + kept)) for name, (lost, kept) in counts),
        key=lambda row: -row[3],
    )
    show()
    show_table(["class", "rows", "dropped", "% dropped"], rows[:_CLASSES_SHOWN], number=".0f")
    if len(rows) > _CLASSES_SHOWN:
        show(f"The {len(rows) - _CLASSES_SHOWN:,} other classes lose no larger share.")


def _explained(rows: DataFrame, cut: Cut) -> DataFrame:
    """The dropped rows, with `reason` and `copy_of` under names that none of the user's columns has."""
    dropped = rows.filter(F.col(REASON).isNotNull()).withColumnRenamed(
        REASON, free_name("reason", rows.columns, "drop_")
    )
    if cut.drops_copies:
        dropped = dropped.withColumn(free_name("copy_of", rows.columns, "drop_"), F.col(COPY_OF)["path"])
    return dropped.drop(COPY_OF)


def _writing(export: Export, request: ExportRequest, cut: Cut) -> AbstractContextManager[Staged]:
    scores = request.scores
    if EXPORT_FORMATS[export.format].is_table:
        return export.writing(replace(request, rows=with_record(request.rows, kind="selected rows")))
    by = [col(scores.ranking_column(cut.by))] if cut.by or scores.models else []
    order = [each.asc_nulls_last() if cut.lowest else each.desc() for each in by]
    return export.writing(replace(request, order=[*order, *scores.identity]))
