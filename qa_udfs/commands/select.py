"""`select`: cut a training set from a score table."""

from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, replace
from itertools import product

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from qa_udfs.console import say, show, show_table, warn_idle
from qa_udfs.curation.duplicates.labels import LABELS
from qa_udfs.curation.duplicates.threshold import DEFAULT_SIMILARITY
from qa_udfs.curation.exports.base import Export, ExportRequest
from qa_udfs.curation.exports.destination import choose_export, refuse_nesting, refuse_sources, refuse_tables
from qa_udfs.curation.exports.registry import EXPORT_FORMATS, SHARD_SIZE
from qa_udfs.curation.selection.apply import class_losses, count_cut, cut_warnings, mark_dropped
from qa_udfs.curation.selection.copies import COPY_REASONS, copy_losses
from qa_udfs.curation.selection.cut import Cut
from qa_udfs.curation.selection.losses import Grouping
from qa_udfs.curation.selection.reasons import COPY_OF, REASON, still_kept
from qa_udfs.curation.small_tables import in_one_task
from qa_udfs.errors import InputError
from qa_udfs.inputs.dataset import READING, Dataset
from qa_udfs.scoring.workload import free_name
from qa_udfs.spark.fields import col
from qa_udfs.storage.locations import Location
from qa_udfs.storage.outputs import Staged
from qa_udfs.tables.columns import table_record, with_record
from qa_udfs.tables.scores import Scores, find_scores, open_scores

_CLASSES_SHOWN = 100


@dataclass(frozen=True)
class ExportOptions:
    format: str | None = None
    with_bytes: bool = False
    shard_size: int = SHARD_SIZE
    dropped: str | None = None
    overwrite: bool = False
    link: bool = False
    resize: int | None = None


def select(scores_location: str, output: str, cut: Cut, options: ExportOptions) -> None:
    if not cut.top and (cut.per or cut.lowest):
        raise InputError("--per and --lowest say how --top ranks; add --top")
    if cut.scenes and not cut.finds_copies:
        raise InputError("--scenes says what counts as a near-duplicate; add --near-distinct or --not-like")
    found, *others = map(find_scores, (scores_location, *cut.not_like))
    target, rest = _choose_exports(Location.parse(output), options, [found, *others])
    exports = [each for each in (target, rest) if each]
    _warn_of_idle_options(cut, options, target.format)
    formats = {each.format for each in exports} | {each.format for each in others}

    with open_scores(found, delta="delta" in formats, catalog="catalog" in formats, light=not others) as table:
        compared = [table.open_other(other) for other in others]
        # The search for copies wants every core, and the other table may be large.
        table = replace(table, is_small=table.is_small and not (cut.finds_copies or cut.split))
        table = replace(table, object_rows=cut.object_rows)
        with in_one_task(table) as scores, ExitStack() as stack:
            for export, each in product(exports, (scores, *compared)):
                refuse_sources(export, each)
            _explain_object_rows(scores, cut)
            rows = mark_dropped(scores, cut, compared, stack)
            counts = count_cut(scores, rows, cut)
            classes, warnings = class_losses(scores, counts), cut_warnings(scores, cut, counts)
            copies = copy_losses(scores, rows, scenes=cut.scenes) if counts.dropped.keys() & COPY_REASONS else None
            warnings += copies.warnings if copies else []
            layouts = table_record(scores.rows.schema).get(READING, {}).get("layouts")
            if options.with_bytes and layouts and EXPORT_FORMATS[target.format].is_table:
                warnings.append(
                    "--with-bytes packs only the images; --format folder or webdataset keeps their annotations"
                )
            summary, assigned = list[str](), rows
            if cut.split:
                from qa_udfs.curation.selection.splits.assign import assign_splits

                assignment = assign_splits(scores, rows, cut, {}, stack)
                assigned, summary, warnings = assignment.rows, assignment.summary, warnings + assignment.warnings
            rows = rows.drop(LABELS)
            if rest:  # both exports are staged before either replaces anything
                dropped = ExportRequest(_explained(rows, cut), scores, counts.dropped.total())
                stack.enter_context(_writing(rest, dropped, cut))
            kept = still_kept(assigned).drop(REASON, COPY_OF, LABELS)
            request = ExportRequest(kept, scores, counts.kept, options.shard_size, options.link, options.with_bytes)
            request = replace(request, resize=options.resize, is_split=bool(cut.split))
            staged = stack.enter_context(_writing(target, request, cut))
    show(f"Kept {staged.rows:,} of {counts.kept + counts.dropped.total():,} rows in {target.location}")
    if counts.dropped:
        show_table(["dropped for", "rows"], sorted(counts.dropped.items(), key=lambda item: (-item[1], item[0])))
    if copies and copies.leaks:
        show(copies.leaks)
    if counts.dropped and classes:
        _show_classes(classes)
    for line in summary:
        show(line)
    for warning in (*warnings, *staged.warnings):
        say(f"warning: {warning}")


def _choose_exports(output: Location, options: ExportOptions, inputs: list[Dataset]) -> tuple[Export, Export | None]:
    dropped = Location.parse(options.dropped) if options.dropped else None
    for place in filter(None, (output, dropped)):
        refuse_tables(place, *inputs)
    if dropped:
        refuse_nesting(output, dropped)
    target = choose_export(output, options.format or ("folder" if options.link else None), options.overwrite)
    rest = choose_export(dropped, None, options.overwrite) if dropped else None
    if options.link and target.format != "folder":
        raise InputError("--link is for --format folder")
    if options.with_bytes and EXPORT_FORMATS[target.format].is_file:
        raise InputError("--with-bytes needs a Parquet or Delta output")
    if rest and not EXPORT_FORMATS[rest.format].has_columns:
        raise InputError("--dropped needs a table or a CSV file, to hold the reasons")
    return target, rest


def _warn_of_idle_options(cut: Cut, options: ExportOptions, format: str) -> None:
    """These are not refused like the others, because released versions took them and scripts must keep working."""
    if options.with_bytes and not EXPORT_FORMATS[format].is_table:
        warn_idle("--with-bytes", f"--format {format} holds the images anyway")
    if options.shard_size != SHARD_SIZE and format != "webdataset":
        warn_idle("--shard-size", "it is for --format webdataset")
    if cut.similarity != DEFAULT_SIMILARITY and not cut.finds_copies:
        warn_idle("--similarity", "it is for --near-distinct and --not-like")
    if cut.by and not (cut.top or options.dropped) and not EXPORT_FORMATS[format].is_file:
        warn_idle("--by", "it ranks for --top, and orders a list")


def _explain_object_rows(scores: Scores, cut: Cut) -> None:
    if cut.object_rows is not None and not scores.may_repeat_images:
        raise InputError("--object-rows is for a list or a table of paths, and here each image has one row")
    if cut.object_rows is None and cut.where and (places := scores.found_object_rows.places):
        say(
            f"The rows of an image are its objects, going by {', '.join(places[:4])}, so --where keeps them all if one"
            " passes; --no-object-rows judges each alone."
        )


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
    if EXPORT_FORMATS[export.format].is_table:
        return export.writing(replace(request, rows=with_record(request.rows, kind="selected rows")))
    by = cut.ranking_column(request.scores)
    order = [col(by).asc_nulls_last() if cut.lowest else col(by).desc()] if by else []
    return export.writing(replace(request, order=[*order, *request.scores.identity]))
