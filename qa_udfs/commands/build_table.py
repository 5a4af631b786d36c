"""`score`, `features` and `ingest`: one row for each photo of INPUT in the table OUTPUT."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial

from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.commands.run_summary import show_move, show_summary
from qa_udfs.console import say
from qa_udfs.errors import InputError, OutputError
from qa_udfs.features.semantic.prepared import prepared
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.dataset import Dataset, InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.runs.commit import TableUpdate
from qa_udfs.runs.relocate import Relocation, relocated_schema
from qa_udfs.runs.upgrade import with_stored_columns
from qa_udfs.scoring.registry import SIGNATURE
from qa_udfs.scoring.workload import CONTENT, Workload
from qa_udfs.sources.source import ADDRESS, Source, open_source, refuse_replacing_images
from qa_udfs.spark.fields import made_by
from qa_udfs.spark.session import expect_photos, spark_session
from qa_udfs.storage import seek_points
from qa_udfs.storage.locations import CatalogName, Location
from qa_udfs.storage.overlap import contains, refuse_overlap
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.destination import LockedTable, choose_destination
from qa_udfs.tables.formats.catalog import refuse_same_table
from qa_udfs.tables.layout import TableLayout, build_layout, check_origin, matches_record


@dataclass(frozen=True)
class OutputOptions:
    format: str | None = None
    overwrite: bool = False
    prune: bool = False
    keep_bytes: bool = False
    commit_every: float = 30
    upgrade: bool = False
    work_dir: str | None = None
    moved: bool = False


def build_table(
    kind: str, input: Location, output: Location, workload: Workload, reading: InputOptions, options: OutputOptions
) -> None:
    if options.moved and options.overwrite:
        raise OutputError("--moved keeps the table's rows and --overwrite discards them; give only one")
    destination = choose_destination(output, options.format, options.overwrite, options.work_dir)
    folder = None if isinstance(output, CatalogName) else output
    named = folder is None or isinstance(input, CatalogName)
    if not named:
        refuse_overlap(output, input)
    format = destination.check()
    if not (named or options.moved or options.overwrite) and not input.exists() and output.exists():
        raise InputError(f"{input} does not exist; if it has moved, give its new place as INPUT and add --moved")
    dataset = detect_input(input, reading, output=folder)
    if not named and dataset.format != "folder" and contains(dataset.location, output):
        raise OutputError(f"the output {output} lies inside the input table; choose another place")
    for name in (name for each in workload.features for name in each.files):
        prepared(name)  # a download that fails leaves OUTPUT as it was
    with (
        spark_session(delta="delta" in (format, dataset.format), catalog=named, light=True) as spark,
        ExitStack() as cleanup,
    ):
        open_input = partial(open_source, spark, dataset, cleanup=cleanup)
        source, has_table = None, destination.stored_format(spark) is not None
        if has_table:
            refuse_same_table(spark, output, input)
        elif options.moved:
            raise OutputError(f"--moved needs the table that was made in the old place, and there is none at {output}")
        elif dataset.format != "folder":
            # The input is checked before anything is made at OUTPUT. A folder cannot be: its listing is staged there.
            source = _with_photos(open_input(), dataset)
        with destination.locked(spark) as locked, seek_points.kept_in(locked.cache):
            old = table_record(locked.existing).get("input") if options.moved and locked.existing else None
            if old and locked.existing:
                locked = replace(locked, existing=relocated_schema(locked.existing, dataset.location))
            if source is None or locked.existing:
                locked, source = _open(open_input, kind, dataset, locked)
            if has_table and locked.existing is None and folder:
                refuse_overlap(output, *(each.location for each in dataset.table_files))
                refuse_replacing_images(output, source.frame, F.col(ADDRESS))
            if source.keep_indexes:
                source.keep_indexes()
            layout = _layout(kind, dataset.location, source, locked, workload, options)
            if old and locked.existing:
                relocation = Relocation(locked.table, source, Location(old), dataset.location)
                schema = T.StructType([layout.schema["path"] if f.name == "path" else f for f in locked.existing])
                show_move(relocation.run(schema, workload.limits, locked.work), dataset.location)
            update = TableUpdate(spark, source, layout, locked.table, locked.work)
            outcome = update.run(
                fresh=locked.existing is None,
                prune=options.prune,
                commit_every=options.commit_every,
                moved=options.moved,
            )
            scorers = (workload if workload.models else layout.workload).scorers
            show_summary(locked.table, dataset.location, output, outcome, source, scorers)


def _open(
    open_input: Callable[..., Source], kind: str, dataset: Dataset, locked: LockedTable
) -> tuple[LockedTable, Source]:
    """The input, read the way that the table was made, unless that way found no image."""
    source = open_input(work=locked.work, cache=locked.cache, stored=locked.existing)
    record = table_record(locked.existing) if locked.existing else {}
    ours = (record.get("kind"), record.get("input")) == (kind, dataset.location)
    if ours and "image_col" in record and locked.table.read().filter(F.col("status") == Status.OK.value).isEmpty():
        with suppress(InputError):
            guess = open_input(work=locked.work, cache=locked.cache)
            if not matches_record(record, guess.read_settings):
                say("No image was read from the columns that the output was made from, so it starts again.")
                locked, source = replace(locked, existing=None), guess
    return locked, _with_photos(source, dataset)


def _with_photos(source: Source, dataset: Dataset) -> Source:
    if not source.row_count and source.frame.isEmpty():
        only = f", only {source.skipped:,} other files" if dataset.format == "folder" else ": the table is empty"
        raise InputError(f"{dataset.location} holds no photos{only}")
    return source


def _layout(
    kind: str, origin: str, source: Source, locked: LockedTable, workload: Workload, options: OutputOptions
) -> TableLayout:
    """The table's columns. The user is told of those that get another name."""
    existing, delta = locked.existing, locked.table.format == "delta"
    if existing is not None:
        check_origin(existing, source, kind=kind, origin=origin)
        workload = with_stored_columns(workload, existing, upgrade=options.upgrade)
    if options.moved and existing:  # the table keeps the columns that it has, and gains none unasked
        ours = {each.name: record for each in existing if (record := made_by(each)) is not None}
        has_signature = any(record.get("role") == SIGNATURE for record in ours.values())
        workload = replace(workload, signature=workload.signature and has_signature)
        options = replace(options, keep_bytes=options.keep_bytes or (source.bytes_column or CONTENT) in ours)
    if options.keep_bytes:
        workload = replace(workload, bytes_column=CONTENT if kind == "photos" else source.bytes_column or CONTENT)
        expect_photos(source.frame.sparkSession)
    layout = build_layout(workload, source, existing, kind=kind, origin=origin, delta=delta, upgrade=options.upgrade)
    for name, kept_as in layout.user_columns.items():
        if name != kept_as:
            say(f"The input's column {name!r} is kept as {kept_as!r}.")
    for name, successor in layout.retired.items():
        say(f"Until every row has its new {successor!r}, the earlier values are in {name!r}.")
    return layout
