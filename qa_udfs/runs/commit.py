"""Bring a table up to date with its source: first what needs no image, in one commit, then the rest in chunks."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.console import progress, say
from qa_udfs.imaging.status import Status
from qa_udfs.inputs.address import SOURCE
from qa_udfs.runs.catalog_copies import copied_rounds
from qa_udfs.runs.chunks import Chunks, Plan
from qa_udfs.runs.compare import RETRIED, address_to_store, classify_rows
from qa_udfs.runs.from_vectors import reshape_and_fill
from qa_udfs.runs.overlap import overlapping_commits
from qa_udfs.runs.rows import ClassifiedRows, RowClass, SourceRow, StoredRow
from qa_udfs.scoring.workload import PHOTO_COLUMNS
from qa_udfs.sources.source import ADDRESS, KEY, REPEAT, USER_COLUMNS, Source
from qa_udfs.spark.fields import col, quoted
from qa_udfs.spark.udfs import UNCHANGED, Analysis, Meter
from qa_udfs.storage.locations import Location
from qa_udfs.tables.columns import FILE
from qa_udfs.tables.formats.base import VALUES, Table, change_sql, stored_sql
from qa_udfs.tables.layout import TableLayout

FILE_BYTES = 64 * 2**20
_RESULT = "_result"  # the struct that the scoring UDF gives
_CHANGED, _OUT_OF_REACH = "changed", "out_of_reach"  # what reading a stored row's image again can show


@dataclass
class RunOutcome:
    """What a run did, for its summary."""

    photos: int = 0  # read by this run
    seconds: float = 0.0
    vanished: int = 0  # rows that stay although their image has left the input
    unreachable: int = 0  # rows that stay as they were because their image cannot be read now
    unreachable_example: str | None = None
    retired: dict[str, int] = field(default_factory=dict)  # each retired column, and how many rows still need it


class TableUpdate:
    """One run of `score`, `features` or `ingest` on a locked table."""

    def __init__(self, spark: SparkSession, source: Source, layout: TableLayout, table: Table, work: Location) -> None:
        self._spark, self._source, self._layout, self._table, self._work = spark, source, layout, table, work
        self._meter = Meter(spark)
        self._udf = Analysis(spark, layout.workload, meter=self._meter).of_addresses()
        self._outcome = RunOutcome()

    def run(self, *, fresh: bool, prune: bool, commit_every: float, moved: bool = False) -> RunOutcome:
        """Do the missing work. A `fresh` run starts the table again, and `prune` deletes VANISHED rows.

        Just after the input has `moved`, signatures are not renewed, and rows without a key also wait for `prune`.
        """
        started, outcome = time.monotonic(), self._outcome
        added: Plan | None
        if fresh:
            self._table.start(self._layout.schema)
            reread, added = None, self._plan(self._all_rows(), self._source.row_count)
        else:
            reshape_and_fill(self._table, self._layout, self._work)
            classified = classify_rows(self._source, self._layout, self._table, self._work, renew_optional=not moved)
            self._move_and_delete(classified, prune, keep_keyless=moved and not prune)
            reread, added = self._plan_reread(classified), self._plan_added(classified)
        total = sum(plan.photos for plan in (reread, added) if plan)
        chunks = Chunks(self._spark, self._meter, total, commit_every)
        with progress("photos", total, lambda: self._meter.photos.value):
            for rows, photos, _ in self._chunks(chunks, reread):
                self._commit_reread(rows)
                chunks.note_commit(photos)
            with overlapping_commits(self._spark) as commit:
                for rows, photos, tasks in self._chunks(chunks, added):
                    # A round of a catalog's images is deleted when the next begins.
                    may_overlap = self._table.takes_two_appends and not self._source.spark_images
                    scored = self._meter.photos.value + photos if may_overlap else math.inf
                    commit(
                        partial(self._commit_added, rows, photos, tasks, chunks), partial(self._meter.has_seen, scored)
                    )
        outcome.photos += chunks.done
        outcome.seconds = time.monotonic() - started
        self._drop_retired()
        return outcome

    def _all_rows(self) -> DataFrame:
        values = self._layout.user_values(self._source)
        rows = self._source.frame.withColumn(SOURCE, F.to_json(ADDRESS))
        return rows.withColumn(USER_COLUMNS, F.struct(*values)) if values else rows

    def _move_and_delete(self, classified: ClassifiedRows, prune: bool, *, keep_keyless: bool) -> None:
        """One commit does both, since a moved row may take the key of a deleted one."""
        new, old, user_columns = SourceRow, StoredRow, list(self._layout.user_columns.values())
        # A keyless row that seems gone may be one of the images that could not be read, so it stays until they can be.
        postponed = [RowClass.VANISHED_KEYLESS] if classified.count(RowClass.UNIDENTIFIED) else []
        deleted = [RowClass.OBSOLETE, *([] if postponed or keep_keyless else [RowClass.VANISHED_KEYLESS])]
        deleted += [RowClass.VANISHED] if prune else []
        staying = [RowClass.VANISHED, *([RowClass.VANISHED_KEYLESS] if keep_keyless and not postponed else [])]
        self._outcome.vanished = 0 if prune else classified.count(*staying)
        self._outcome.unreachable = classified.count(RowClass.UNREACHABLE, *postponed)
        changed = (RowClass.MOVED, RowClass.MOVED_AND_REREAD, RowClass.COMPANION, *deleted)
        if not classified.count(*changed):
            return
        # The address changes only where the bytes there are known to be the ones that were scored.
        address_json = F.when(new.same_bytes, new.address_json).otherwise(old.address_json)
        values = F.struct(
            "path",
            new.repeat.alias(REPEAT),
            address_to_store(address_json, old.corrupt_to_this_decoder).alias(SOURCE),
            *(new.user_values[name].alias(name) for name in user_columns),
        )
        stored_key = old.path.alias("path"), old.repeat.alias(REPEAT), old.file.alias(FILE)
        changes = classified.rows(*changed).select(*stored_key, F.when(new.column().isNotNull(), values).alias(VALUES))
        assignments = {name: change_sql(name) for name in (*KEY, SOURCE, *user_columns)}
        assignments |= {name: "NULL" for name, successor in self._layout.retired.items() if successor in user_columns}
        self._table.change(changes, assignments)
        if moved := classified.count(RowClass.MOVED):
            say(f"Updated the place or the columns of {moved:,} rows, without scoring them again.")
        if removed := classified.count(*deleted):
            say(f"Removed {removed:,} rows whose photo has left the input.")
        if companions := classified.count(RowClass.COMPANION):
            say(f"Removed the rows of {companions:,} masks and companions, which now follow their images.")

    def _plan_reread(self, classified: ClassifiedRows) -> Plan | None:
        wanted = (RowClass.REREAD, RowClass.MOVED_AND_REREAD)
        if not (count := classified.count(*wanted)):
            return None
        rows = _pending(classified.rows(*wanted), StoredRow.column(), SourceRow.same_bytes.alias("same_bytes"))
        # In the order of the table's files, so that each is rewritten about once.
        return self._plan(rows if self._source.sequential else rows.orderBy(StoredRow.file), count)

    def _plan_added(self, classified: ClassifiedRows) -> Plan | None:
        with_rows = []  # the unreachable locations whose images are stored
        if classified.count(RowClass.UNREACHABLE):
            locations = classified.rows(RowClass.UNREACHABLE).select(StoredRow.unreachable_location).distinct()
            with_rows = sorted(row[0] for row in locations.collect())
            self._outcome.unreachable_example = f"{with_rows[0]} is empty, damaged or unreadable"
        wanted = (RowClass.ADDED, RowClass.UNIDENTIFIED, RowClass.FAILED_LOCATION)
        if not (count := classified.count(*wanted)):
            return None
        rows = _pending(classified.rows(*wanted), SourceRow.user_values.alias(USER_COLUMNS))
        if with_rows and classified.count(RowClass.FAILED_LOCATION):
            # Skip the error row of an unreadable location whose images are already stored. A damaged one gets its row.
            is_unreadable = F.col(ADDRESS)["status"].eqNullSafe(Status.UNREADABLE.value)
            return self._plan(rows.filter(~(is_unreadable & F.col("path").isin(with_rows))), None)
        return self._plan(rows, count)

    def _plan(self, rows: DataFrame, count: int | None) -> Plan:
        return Plan(rows, self._work, sequential=self._source.sequential, photos=count)

    def _chunks(self, chunks: Chunks, plan: Plan | None) -> Iterator[tuple[DataFrame, int, int]]:
        if plan and plan.photos and self._source.spark_images:
            for rows in copied_rounds(plan.rows(), plan.photos, self._source.spark_images, self._work):
                yield from chunks.of(Plan(rows, self._work, sequential=True))
        elif plan:
            yield from chunks.of(plan)

    def _analysed(self, rows: DataFrame, products: Column, sha256: Column) -> DataFrame:
        """`rows` with _RESULT, and with SOURCE as it must be stored. `products` are skipped while `sha256` holds."""
        rows = rows.withColumn(_RESULT, self._udf(F.to_json(ADDRESS), products, sha256))
        return rows.withColumn(
            SOURCE, address_to_store(F.col(SOURCE), F.col(_RESULT)["status"] == Status.CORRUPT.value)
        )

    def _commit_added(self, rows: DataFrame, photos: int, tasks: int, chunks: Chunks) -> None:
        workload, user_columns = self._layout.workload, [f"{USER_COLUMNS}.*"] if self._layout.user_columns else []
        results = (f"{_RESULT}.{quoted(each.name)}" for each in workload.columns)
        rows = self._analysed(rows, F.lit(""), F.lit("")).selectExpr(*KEY, *results, *user_columns, SOURCE)
        row_bytes = 200 + sum(each.row_bytes for each in workload.computations)
        parts = math.ceil(photos * row_bytes / FILE_BYTES)
        # A few files for the chunk, not one for each task. By key, since a retried task may give a row another status.
        self._table.append(rows if workload.bytes_column or tasks <= parts else rows.repartition(parts, *KEY), photos)
        chunks.note_commit(photos)

    def _commit_reread(self, rows: DataFrame) -> None:
        new, old, same_bytes = F.col(_RESULT), StoredRow.result, F.col("same_bytes")
        sha256 = F.when(old["status"] == Status.OK.value, old["sha256"]).otherwise("")
        label = F.when(_is_out_of_reach(old, new, same_bytes), _OUT_OF_REACH)
        label = label.when(~(same_bytes & _failed_the_same_way(old, new)), _CHANGED)
        values = new.withField(SOURCE, F.col(SOURCE)).alias(VALUES)
        rows = self._analysed(rows, StoredRow.products, sha256)
        # A change is read more than once, and the images must be scored only once.
        results = ClassifiedRows(self._work)
        results.add(rows.select(*KEY, StoredRow.file.alias(FILE), values, label.alias("why")), F.col("why"))
        if results.count(_CHANGED):
            # A stored value that this run did not compute again stays only if the bytes are unchanged.
            computed, unchanged = [each.name for each in self._layout.workload.columns], change_sql(UNCHANGED)
            kept = {name: f"IF({unchanged}, {stored_sql(name)}, NULL)" for name in (*computed, *self._layout.unfilled)}
            assignments = kept | {name: f"coalesce({change_sql(name)}, {kept[name]})" for name in computed}
            self._table.change(results.rows(_CHANGED), {**assignments, SOURCE: change_sql(SOURCE)})
        if out_of_reach := results.count(_OUT_OF_REACH):
            self._outcome.unreachable += out_of_reach
            self._outcome.photos -= out_of_reach
            if not self._outcome.unreachable_example:
                example = results.rows(_OUT_OF_REACH).select("path", F.col(VALUES)["error"]).take(1)[0]
                self._outcome.unreachable_example = "{}: {}".format(*example)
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


def _pending(rows: DataFrame, *more: Column) -> DataFrame:
    """Rows for a Plan. ADDRESS is where an image is read, and SOURCE is where the table will say that it lies."""
    new = SourceRow
    return rows.select(
        "path", new.repeat.alias(REPEAT), new.address.alias(ADDRESS), new.address_json.alias(SOURCE), *more
    )


def _is_out_of_reach(old: Column, new: Column, same_bytes: Column) -> Column:
    """Whether reading a stored row's image failed for a reason that says nothing about the image."""
    status, nothing_read = new["status"], new["sha256"].isNull()
    hit_a_limit = status.isin(RETRIED) & F.coalesce(new["sha256"] == old["sha256"], same_bytes)
    cut_archive = (status == Status.CORRUPT.value) & nothing_read & (same_bytes | F.col(ADDRESS)["offset"].isNotNull())
    newly_unreadable = (status == Status.UNREADABLE.value) & nothing_read & (old["status"] != Status.UNREADABLE.value)
    return ((old["status"] == Status.OK.value) & (hit_a_limit | cut_archive)) | newly_unreadable


def _failed_the_same_way(old: Column, new: Column) -> Column:
    same = old["status"].isin(RETRIED)
    for column in PHOTO_COLUMNS:
        same &= old[column.name].eqNullSafe(new[column.name])
    return same
