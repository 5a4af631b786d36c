"""Bring a table up to date with its source: first what needs no photo, in one commit, then the rest in chunks."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.console import progress, say
from qa_udfs.imaging.status import Status
from qa_udfs.runs import compare as rows_that
from qa_udfs.runs.catalog_copies import staged_rounds
from qa_udfs.runs.chunks import Chunks
from qa_udfs.runs.classified_rows import Piles
from qa_udfs.runs.compare import RETRIED, differences, noted
from qa_udfs.runs.plan import Plan
from qa_udfs.scoring.workload import PHOTO_COLUMNS
from qa_udfs.sources.source import ADDRESS, KEY, REPEAT, USER_COLUMNS, Source, quoted
from qa_udfs.spark.fields import col
from qa_udfs.spark.udfs import UNCHANGED, Analysis, Meter
from qa_udfs.tables.columns import FILE, SOURCE
from qa_udfs.tables.formats.base import VALUES, Table, given, stored
from qa_udfs.tables.layout import NEW, OLD, TableLayout

FILE_BYTES = 64 * 2**20
_CHANGED, _KEPT = "changed", "kept"


@dataclass
class Outcome:
    photos: int = 0  # read by this run
    seconds: float = 0.0
    vanished: int = 0  # rows that stay although their photo has left the input
    unreachable: int = 0  # rows that stay as they were because their photo cannot be read now
    obstacle: str | None = None  # one reason for that
    retired: dict[str, int] = field(default_factory=dict)  # each retired column that is still needed, and by how many


class Update:
    def __init__(self, spark: SparkSession, source: Source, layout: TableLayout, table: Table, work: str) -> None:
        self._spark, self._source, self._layout, self._table, self._work = spark, source, layout, table, work
        self._meter = Meter(spark)
        self._udf = Analysis(spark, layout.workload, meter=self._meter).of_addresses()
        self._outcome = Outcome()

    def run(self, *, fresh: bool, prune: bool, commit_every: float) -> Outcome:
        """`fresh` starts the table again."""
        started, outcome = time.monotonic(), self._outcome
        added: Plan | None
        if fresh:
            self._table.start(self._layout.schema)
            again, added = None, self._plan(self._all_rows(), self._source.photos)
        else:
            self._table.reshape(self._layout.schema, self._layout.filled_from)
            piles = differences(self._source, self._layout, self._table, self._work)
            self._settle(piles, prune)
            again, added = self._plan_again(piles), self._plan_added(piles)
        total = sum(plan.photos for plan in (again, added) if plan)
        chunks = Chunks(self._spark, self._meter, total, commit_every)
        with progress("photos", total, lambda: self._meter.photos.value):
            for rows, _, _ in self._chunks(chunks, again):
                self._commit_again(rows)
            for rows, photos, tasks in self._chunks(chunks, added):
                self._commit_added(rows, photos, tasks)
        outcome.photos += chunks.done
        outcome.seconds = time.monotonic() - started
        self._drop_retired()
        return outcome

    def _all_rows(self) -> DataFrame:
        theirs = self._layout.theirs(self._source)
        rows = self._source.frame.withColumn(SOURCE, F.to_json(ADDRESS))
        return rows.withColumn(USER_COLUMNS, F.struct(*theirs)) if theirs else rows

    def _settle(self, piles: Piles, prune: bool) -> None:
        """Move and delete the rows that need it. One commit does both, since a row may take a deleted one's name."""
        outcome, new, old = self._outcome, F.col(NEW), F.col(OLD)
        # A displaced row may be one of the photos that could not be read, so it waits until they can be.
        waiting = [rows_that.DISPLACED] if piles.size(rows_that.UNRECOGNISED) else []
        pruned = [rows_that.VANISHED] if prune else []
        doomed = [pile for pile in (rows_that.OBSOLETE, rows_that.DISPLACED, *pruned) if pile not in waiting]
        outcome.vanished = 0 if prune else piles.size(rows_that.VANISHED)
        outcome.unreachable = piles.size(rows_that.UNREACHABLE, *waiting)
        changed = (rows_that.MOVED, rows_that.MOVED_AND_READ, *doomed)
        if not piles.size(*changed):
            return
        kept = list(self._layout.kept.values())
        # The address changes only with the knowledge that the bytes there are the ones that were scored.
        address = F.expr(noted(f"IF({NEW}.same, {NEW}.{SOURCE}, {OLD}.{SOURCE})", f"{OLD}.noted"))
        values = [F.col("path"), new[REPEAT].alias(REPEAT), address.alias(SOURCE)]
        values += [new[USER_COLUMNS][name].alias(name) for name in kept]
        changes = piles.rows(*changed).select(
            *(old[name].alias(name) for name in (*KEY, FILE)), F.when(new.isNotNull(), F.struct(*values)).alias(VALUES)
        )
        assignments = {name: given(name) for name in (*KEY, SOURCE, *kept)}
        assignments |= {name: "NULL" for name, successor in self._layout.retired.items() if successor in kept}
        self._table.change(changes, assignments)
        if moved := piles.size(rows_that.MOVED):
            say(f"Updated the place or the columns of {moved:,} rows, without scoring them again.")
        if removed := piles.size(*doomed):
            say(f"Removed {removed:,} rows whose photo has left the input.")

    def _plan_again(self, piles: Piles) -> Plan | None:
        """The rows that the table has, and whose photo must be read."""
        wanted = (rows_that.READ, rows_that.MOVED_AND_READ)
        if not piles.size(*wanted):
            return None
        rows = _pending(piles.rows(*wanted), F.col(OLD).withField("same", F.col(NEW)["same"]).alias(OLD))
        # In the order of the table's files, so that each is rewritten about once.
        return self._plan(rows if self._source.sequential else rows.orderBy(F.col(OLD)[FILE]), piles.size(*wanted))

    def _plan_added(self, piles: Piles) -> Plan | None:
        holding = []
        if piles.size(rows_that.UNREACHABLE):
            places = piles.rows(rows_that.UNREACHABLE).select(F.col(OLD)["unreachable"]).distinct().collect()
            holding = sorted(row[0] for row in places)
            self._outcome.obstacle = f"{holding[0]} is empty, damaged or unreadable"
        wanted = (rows_that.ADDED, rows_that.UNRECOGNISED, rows_that.FAILED_PLACE)
        if not (count := piles.size(*wanted)):
            return None
        rows = _pending(
            piles.rows(*wanted), *([F.col(NEW)[USER_COLUMNS].alias(USER_COLUMNS)] if self._layout.kept else [])
        )
        if holding and piles.size(rows_that.FAILED_PLACE):  # its photos have their rows, so the place needs none
            passing = F.col(ADDRESS)["status"].eqNullSafe(Status.UNREADABLE.value)  # damage is worth a row of its own
            return self._plan(rows.filter(~(passing & F.col("path").isin(holding))), None)
        return self._plan(rows, count)

    def _plan(self, rows: DataFrame, count: int | None) -> Plan:
        return Plan(rows, self._work, sequential=self._source.sequential, photos=count)

    def _chunks(self, chunks: Chunks, plan: Plan | None) -> Iterator[tuple[DataFrame, int, int]]:
        if plan and plan.photos and self._source.spark_images:
            for rows in staged_rounds(plan.rows(), plan.photos, self._source.spark_images, self._work):
                yield from chunks.of(Plan(rows, self._work, sequential=True))
        elif plan:
            yield from chunks.of(plan)

    def _commit_added(self, rows: DataFrame, photos: int, tasks: int) -> None:
        workload = self._layout.workload
        rows = rows.withColumn(NEW, self._udf(F.to_json(ADDRESS), F.lit(""), F.lit(""))).selectExpr(
            *KEY,
            *(f"{NEW}.{quoted(each.name)}" for each in workload.columns),
            *([f"{USER_COLUMNS}.*"] if self._layout.kept else []),
            f"{_source_to_store()} AS {SOURCE}",
        )
        row_bytes = 200 + 400 * workload.signature + 4 * sum(each.length for each in workload.features)
        parts = math.ceil(photos * row_bytes / FILE_BYTES)
        # A few files for the chunk, not one for each task.
        self._table.append(rows if workload.bytes_column or tasks <= parts else rows.repartition(parts))

    def _commit_again(self, rows: DataFrame) -> None:
        new, old, columns = F.col(NEW), F.col(OLD), [each.name for each in self._layout.workload.columns]
        sha256 = F.when(old["status"] == Status.OK.value, old["sha256"]).otherwise("")
        rows = rows.withColumn(NEW, self._udf(F.to_json(ADDRESS), old["has"], sha256))
        values = new.withField(SOURCE, F.expr(_source_to_store()))
        pile = F.when(_out_of_reach(old, new), _KEPT).when(~(old["same"] & _failed_alike(old, new)), _CHANGED)
        # A change is read more than once; the photos must be scored only once.
        results = Piles(self._work)
        results.put(rows.select(*KEY, old[FILE].alias(FILE), values.alias(VALUES), pile.alias("why")), F.col("why"))
        if results.size(_CHANGED):
            unchanged = f"coalesce({given(UNCHANGED)}, false)"
            assignments = {name: f"coalesce({given(name)}, IF({unchanged}, {stored(name)}, NULL))" for name in columns}
            assignments |= {name: f"IF({unchanged}, {stored(name)}, NULL)" for name in self._layout.unfilled}
            self._table.change(results.rows(_CHANGED), {**assignments, SOURCE: given(SOURCE)})
        if kept := results.size(_KEPT):
            self._outcome.unreachable += kept
            self._outcome.photos -= kept
            if not self._outcome.obstacle:
                example = results.rows(_KEPT).select("path", F.col(VALUES)["error"]).take(1)[0]
                self._outcome.obstacle = "{}: {}".format(*example)
        results.discard()

    def _drop_retired(self) -> None:
        """A retired column goes once every row that has a value there has one in its successor."""
        if not (retired := self._layout.retired):
            return
        needs = (F.count(F.when(col(name).isNotNull() & col(now).isNull(), 1)) for name, now in retired.items())
        counts = dict(zip(retired, self._table.read().agg(*needs).collect()[0], strict=True))
        self._outcome.retired = {name: count for name, count in counts.items() if count}
        schema = T.StructType([each for each in self._table.schema() if counts.get(each.name) != 0])
        self._table.reshape(schema, {name: name for name in schema.names})


def _pending(differing: DataFrame, *more: Column) -> DataFrame:
    """ADDRESS is where a photo is read, and SOURCE where the table will say that it lies."""
    return differing.select("path", *(F.col(NEW)[name].alias(name) for name in (REPEAT, ADDRESS, SOURCE)), *more)


def _source_to_store() -> str:
    return noted(SOURCE, f"{NEW}.status <=> '{Status.CORRUPT.value}'")


def _out_of_reach(old: Column, new: Column) -> Column:
    """Whether a photo that has its verdict failed now for a reason that says nothing about the photo."""
    status, nothing_read = new["status"], new["sha256"].isNull()
    same_bytes = F.coalesce(new["sha256"] == old["sha256"], old["same"])
    cut_archive = (status == Status.CORRUPT.value) & nothing_read & (old["same"] | F.col(ADDRESS)["offset"].isNotNull())
    scored = (old["status"] == Status.OK.value) & (status.isin(RETRIED) & same_bytes | cut_archive)
    return scored | (status == Status.UNREADABLE.value) & nothing_read & (old["status"] != Status.UNREADABLE.value)


def _failed_alike(old: Column, new: Column) -> Column:
    """Whether a failed photo was tried again and failed in the same way."""
    alike = old["status"].isin(RETRIED)
    for column in PHOTO_COLUMNS:
        alike &= old[column.name].eqNullSafe(new[column.name])
    return alike
