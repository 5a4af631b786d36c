"""`score`, `features` and `ingest`: one row for each photo of INPUT in the table OUTPUT."""

from dataclasses import dataclass, replace

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from qa_udfs.commands.run_summary import show_summary
from qa_udfs.console import say
from qa_udfs.errors import InputError, OutputError
from qa_udfs.scoring.workload import CONTENT, Workload
from qa_udfs.sources.folder import folder_source
from qa_udfs.sources.opening import table_source
from qa_udfs.sources.source import Source
from qa_udfs.spark.session import expect_photos, spark_session
from qa_udfs.storage import files, outputs
from qa_udfs.storage.inputs import Input, InputOptions, inspect_input
from qa_udfs.storage.listing import WORK_FOLDER
from qa_udfs.storage.locations import absolute, holds, store_uris
from qa_udfs.storage.lock import exclusive
from qa_udfs.tables.delta import DeltaTable
from qa_udfs.tables.incremental import Table, Update
from qa_udfs.tables.layout import check_fits, lay_out, with_existing
from qa_udfs.tables.parquet import ParquetTable

# The `path` of a table's row that has no key: its file and its number there.
_POSITIONAL = r"^(/|\w+://).*#\d+$"


@dataclass(frozen=True)
class OutputOptions:
    format: str | None = None
    overwrite: bool = False
    prune: bool = False
    keep_bytes: bool = False
    commit_every: float = 30


@dataclass(frozen=True)
class _Request:
    kind: str
    found: Input
    output: str
    workload: Workload
    options: OutputOptions

    @property
    def work(self) -> str:
        return f"{self.output}/{WORK_FOLDER}/work"


def build_table(
    kind: str, input: str, output: str, workload: Workload, reading: InputOptions, options: OutputOptions
) -> None:
    output = absolute(output)
    outputs.refuse_overlap(output, absolute(input))
    format = _choose_format(output, options)
    found = inspect_input(input, reading, output=output)
    if found.format != "folder" and holds(found.location, output):
        raise OutputError(f"the output {output} lies inside the input table; choose another place")
    with spark_session(delta="delta" in (format, found.format), light=True) as spark:
        # A table is checked before anything is made at OUTPUT; a folder's listing is staged there.
        source = None if found.format == "folder" else table_source(spark, found)
        if source and source.frame.isEmpty():
            raise InputError(f"{found.location} holds no photos: the table is empty")
        request = _Request(kind, found, output, workload, options)
        with exclusive(f"{output}/{WORK_FOLDER}") as check_hold:
            files.remove(request.work)
            try:
                _choose_format(output, replace(options, format=format))  # another run may have come first
                table: Table = (
                    DeltaTable(spark, output, check_hold)
                    if format == "delta"
                    else ParquetTable(spark, output, request.work, check_hold)
                )
                _fill(spark, request, source or folder_source(spark, found, request.work), table)
            finally:
                files.remove(request.work)


def _choose_format(output: str, options: OutputOptions) -> str:
    existing = outputs.table_format(output)
    if existing and options.format not in (None, existing) and not options.overwrite:
        raise OutputError(f"{output} is a {existing} table; drop --format, or add --overwrite to replace it")
    return options.format or existing or "parquet"


def _fill(spark: SparkSession, request: _Request, source: Source, table: Table) -> None:
    kind, found, workload, options = request.kind, request.found, request.workload, request.options
    if found.shards and source.frame.isEmpty():
        raise InputError(f"{found.location} holds no photos, only {source.skipped:,} other files")
    fresh = options.overwrite or outputs.table_format(request.output) is None
    ranked_by = workload.models[0].name if workload.models else None
    workload = replace(workload if fresh else with_existing(workload, table.schema(), kind), stores=store_uris())
    if options.keep_bytes:
        workload = replace(workload, bytes_column=CONTENT if kind == "photos" else source.bytes_column or CONTENT)
        expect_photos(spark)
    layout = lay_out(workload, source, kind=kind, origin=found.location, delta=table.format == "delta")
    for name, kept_as in layout.kept.items():
        if name != kept_as:
            say(f"The input's column {name!r} is kept as {kept_as!r}.")
    update = Update(spark, source, layout, table, request.work)

    vanished = 0
    if fresh:
        table.create(layout.schema)
    else:
        check_fits(layout.schema, table.schema())
        if len(layout.schema) > len(table.schema()):
            table.widen(layout.schema)
        vanished = _settle_vanished(update, table, source, options.prune)
    outcome = update.run(fresh=fresh, commit_every=options.commit_every)
    show_summary(table.read(), request.output, outcome, skipped=source.skipped, vanished=vanished, by=ranked_by)


def _settle_vanished(update: Update, table: Table, source: Source, prune: bool) -> int:
    """Deal with the rows whose photo has left the input; gives how many stay."""
    vanished = update.vanished()
    # A row named by its place in a file goes with that file, or a rewritten table would be in twice.
    positional = F.col("path").rlike(_POSITIONAL) & F.lit(bool(source.identity))
    doomed = vanished if prune else vanished.filter(positional)
    total, count = vanished.count(), 0
    if total and (count := doomed.count()):
        table.delete(doomed)
        say(f"Removed {count:,} rows whose photo has left the input.")
    return total - count
