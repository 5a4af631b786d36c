"""Bring a table up to date with its source: plan what is missing, then compute and commit it in chunks."""

import math
import time
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from qa_udfs.console import progress, say
from qa_udfs.imaging.status import Status
from qa_udfs.scoring.workload import PHOTO_COLUMNS
from qa_udfs.sources.source import ADDRESS, KEY, THEIRS, Source
from qa_udfs.spark.fields import col, conform
from qa_udfs.spark.readers import read_parquet
from qa_udfs.spark.session import cores
from qa_udfs.spark.udfs import UNCHANGED, Analysis, Meter
from qa_udfs.storage import files
from qa_udfs.storage.locations import for_spark
from qa_udfs.tables.columns import FILE, SOURCE
from qa_udfs.tables.delta import DeltaTable
from qa_udfs.tables.layout import CHANGED, NEW, OLD, Layout
from qa_udfs.tables.parquet import ParquetTable
from qa_udfs.tables.plan import OneChunk, Plan

Table = ParquetTable | DeltaTable

# The first commit comes after this many photos a core; later ones are sized by the measured rate.
FIRST_PHOTOS_A_CORE = 128
# The photos so far may have been unlike the rest, so a chunk is at most this many times the one before.
GROWTH = 64
# About the longest that a core should idle at a chunk's end.
LAST_WAVE_SECONDS = 0.75
FILE_BYTES = 64 * 2**20
# These depend on limits, extras or permissions, which can change while the photo does not.
RETRIED = [Status.UNREADABLE.value, Status.UNSUPPORTED.value, Status.TOO_SMALL.value, Status.TOO_LARGE.value]


@dataclass
class Outcome:
    photos: int = 0  # read by this run
    seconds: float = 0.0


class Update:
    def __init__(self, spark: SparkSession, source: Source, layout: Layout, table: Table, work: str) -> None:
        self._spark, self._source, self._layout, self._table, self._work = spark, source, layout, table, work
        self._meter = Meter(spark)
        self._udf = Analysis(spark, layout.workload, meter=self._meter).of_addresses()
        # What an unchanged photo keeps. Its bytes, where the table holds them, come from the source again.
        self._carried = [each.name for each in layout.workload.columns if each.name != layout.workload.bytes_column]

    def run(self, *, fresh: bool, commit_every: float) -> Outcome:
        """`fresh` says that the table is empty, so that rows can be appended without looking."""
        started, outcome = time.monotonic(), Outcome()
        least = FIRST_PHOTOS_A_CORE * cores(self._spark)
        plan = self._plan(fresh, least)
        photos, rate = least, 0.0
        with progress("photos", plan.photos, lambda: self._meter.photos.value):
            while left := plan.photos - outcome.photos:
                photos = left if left < 1.25 * photos else photos  # a short remainder is not worth a commit
                before = self._meter.seconds.value
                chunk = plan.chunk(outcome.photos, photos, waves=self._waves(photos, rate))
                self._commit(self._compute(chunk), photos, fresh)
                outcome.photos += photos
                say(f"Committed {outcome.photos:,} of {plan.photos:,} photos.")
                rate = photos * cores(self._spark) / max(self._meter.seconds.value - before, 1e-3)
                photos = max(least, min(int(rate * commit_every), GROWTH * photos))
        outcome.seconds = time.monotonic() - started
        return outcome

    def vanished(self) -> DataFrame:
        """The rows whose photo is no longer in the source."""
        return self._table.read().select(*KEY, FILE).join(self._source.frame.select(*KEY), KEY, "anti")

    def _plan(self, fresh: bool, first_chunk: int) -> Plan | OneChunk:
        source = self._source
        if fresh and source.photos and source.photos <= first_chunk:
            return OneChunk(source.frame, source.photos)
        return Plan(source.frame if fresh else self._pending(), f"{self._work}/plan", sequential=source.sequential)

    def _pending(self) -> DataFrame:
        stamp = self._stamp(F.col(SOURCE), {name: col(kept) for name, kept in self._layout.kept.items()})
        old = self._table.read().select(*KEY, FILE, F.struct(*map(col, self._carried), stamp.alias(SOURCE)).alias(OLD))
        status = F.col(OLD)["status"]
        needed = self._source_changed() | status.isin(RETRIED)
        for product in self._layout.workload.products:
            needed |= (status == Status.OK.value) & F.col(OLD)[product].isNull()
        pending = self._source.frame.join(old, KEY, "left").filter(needed)
        return pending if self._source.sequential else pending.orderBy(FILE)  # so that each part is rewritten once

    def _source_changed(self) -> Column:
        now = self._stamp(F.to_json(ADDRESS), {name: F.col(THEIRS)[name] for name in self._layout.kept})
        return ~F.col(OLD)[SOURCE].eqNullSafe(now)

    def _stamp(self, address: Column, theirs: dict[str, Column]) -> Column:
        """What must stay the same for a row to be left alone."""
        if self._source.bytes_column:  # the address is that of the whole row
            return address
        return F.to_json(F.struct(address.alias(SOURCE), *(value.alias(name) for name, value in theirs.items())))

    def _waves(self, photos: int, rate: float) -> int:
        """Tasks for each core. The last of n tapered waves has 1 / n^2 of the work."""
        if not rate:
            return min(3, math.ceil(photos / cores(self._spark) / 32))
        return math.ceil(math.sqrt(photos / rate / LAST_WAVE_SECONDS))

    def _compute(self, planned: DataFrame) -> DataFrame:
        workload, old, new = self._layout.workload, F.col(OLD), F.col(NEW)
        values = {each.name: new[each.name] for each in workload.columns}
        values |= {name: F.col(THEIRS)[theirs] for theirs, name in self._layout.kept.items()}
        values[SOURCE] = F.to_json(ADDRESS)
        has = sha256 = F.lit("")
        if OLD in planned.columns:
            has = F.concat_ws(",", *(F.when(old[name].isNotNull(), name) for name in workload.products))
            sha256 = F.when(old["status"] == Status.OK.value, old["sha256"]).otherwise("")
            values |= {n: F.coalesce(new[n], F.when(new[UNCHANGED], old[n])) for n in self._carried}
            values |= {FILE: F.col(FILE), CHANGED: self._source_changed() | ~_failed_alike(old, new)}
        analysed = planned.withColumn(NEW, self._udf(F.to_json(ADDRESS), has, sha256))
        return analysed.select(*KEY, *(value.alias(name) for name, value in values.items()))

    def _commit(self, rows: DataFrame, photos: int, fresh: bool) -> None:
        workload = self._layout.workload
        if not workload.bytes_column:  # a few files for the chunk, not one for each task
            row_bytes = 200 + 4 * sum(each.length for each in workload.features)
            rows = rows.repartition(math.ceil(photos * row_bytes / FILE_BYTES))
        if fresh:
            self._table.append(rows)
            return
        # A merge reads its rows more than once; the photos must be scored only once.
        staged = f"{self._work}/results"
        changed = conform(rows.filter(CHANGED), self._layout.schema, FILE)
        changed.write.mode("overwrite").parquet(for_spark(staged))
        if any(map(files.row_count, files.parts(staged))):
            self._table.merge(read_parquet(self._spark, staged, schema=changed.schema))


def _failed_alike(old: Column, new: Column) -> Column:
    """Whether a failed photo was tried again and failed in the same way."""
    alike = old["status"].isin(RETRIED)
    for column in PHOTO_COLUMNS:
        alike &= old[column.name].eqNullSafe(new[column.name])
    return alike
