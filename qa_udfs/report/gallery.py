"""The photos that a report shows: numbered as they are picked, so that each is read and embedded once."""

import json
import os
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import cached_property
from typing import Any

import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F

from qa_udfs.inputs.folder.listing import stamp
from qa_udfs.inputs.reader import stored_file
from qa_udfs.report.findings import Pictured, Sample
from qa_udfs.scoring.parent import Analyser, Item
from qa_udfs.scoring.workload import THUMBNAIL, Workload
from qa_udfs.sources.catalog import with_catalog_bytes
from qa_udfs.spark.compat import from_arrow, max_by, min_by
from qa_udfs.spark.session import cores, expect_photos
from qa_udfs.storage.locations import store_uris
from qa_udfs.tables.columns import images_in_catalog
from qa_udfs.tables.scores import Scores

LONGEST_TEXT = 300
# Base64 adds a third, and the rest of the page is under two megabytes: 10 MB is never reached.
THUMBNAIL_BUDGET = 6_000_000
# The short side to decode at. It is as much as a thumbnail needs, and lets most JPEGs be decoded reduced.
_SHORT_SIDE = 240
_PHOTOS_A_PROCESS, _MOST_PROCESSES = 50, 8

Made = dict[str, Any]  # by address: the photo's `sha256` and THUMBNAIL


class Gallery:
    def __init__(self, scores: Scores) -> None:
        self._scores = scores
        self._numbers: dict[tuple[str, str, str | None], int] = {}

    @cached_property
    def photo(self) -> list[Column]:
        """What `number` takes."""
        return [F.left("path", F.lit(LONGEST_TEXT)), self._scores.address, self._scores.sha256]

    def number(self, path: str, address: str, sha256: str | None) -> int:
        return self._numbers.setdefault((path, address, sha256), len(self._numbers))

    def ends(self, value: Column, count: int, *, high: bool) -> Column:
        """An aggregate for `add`: the `count` rows with the highest or lowest `value`."""
        return (max_by if high else min_by)(F.struct(value, *self.photo), value, count)

    def add(self, entries: Iterable[Any] | None) -> list[Sample]:
        return [Sample(self.number(*entry[1:]), entry[0]) for entry in entries or ()]

    def pictures(self) -> list[Pictured]:
        """A photo that has gone or changed since it was scored has no thumbnail."""
        if not self._numbers:
            return []
        addresses = sorted({address for _, address, _ in self._numbers if address}, key=_reading_order)
        budget = THUMBNAIL_BUDGET // len(self._numbers)
        workload = Workload(size=_SHORT_SIDE, thumbnail_bytes=budget, stores=store_uris())
        if images_in_catalog(self._scores.rows.schema):
            made = _from_catalog(self._scores, workload, addresses)
        elif self._scores.is_small and any(map(_is_in_sight, addresses)):
            made = _on_the_driver(workload, addresses)
        else:
            made = _on_the_executors(self._scores, workload, addresses)
        pictures = []
        for path, address, sha256 in self._numbers:
            found = made.get(address, {})
            is_same = found.get(THUMBNAIL) and sha256 in (None, found["sha256"])
            pictures.append(Pictured(path, bytes(found[THUMBNAIL]) if is_same else None))
        return pictures


def _reading_order(address: str) -> tuple[str, int, int]:
    at = json.loads(address)
    return at.get("file", ""), at.get("row", 0), at.get("offset", 0)


def _is_in_sight(address: str) -> bool:
    """On a cluster, only the executors may be able to see the photos."""
    at = json.loads(address)
    return "file" in at and stamp(stored_file(at))[0] is not None


def _on_the_driver(workload: Workload, addresses: list[str]) -> Made:
    """This saves starting Spark's Python workers. Decoding still happens in child processes, which may crash."""

    def make(some: list[str]) -> list[dict[str, Any]]:
        with closing(Analyser(workload)) as analyser:
            return [row for rows in analyser.analyse([Item(address=each) for each in some]) for row in rows]

    processes = min(os.cpu_count() or 1, _MOST_PROCESSES, 1 + len(addresses) // _PHOTOS_A_PROCESS)
    runs = [
        addresses[n * len(addresses) // processes : (n + 1) * len(addresses) // processes] for n in range(processes)
    ]
    with ThreadPoolExecutor(processes) as pool:
        return dict(zip(addresses, (row for rows in pool.map(make, runs) for row in rows), strict=True))


def _on_the_executors(scores: Scores, workload: Workload, addresses: list[str]) -> Made:
    from qa_udfs.spark.udfs import Analysis

    spark = scores.rows.sparkSession
    frame = from_arrow(spark, pa.table({"n": range(len(addresses)), "at": pa.array(addresses, pa.string())}))
    frame = frame.repartitionByRange(min(len(addresses) + 1, 2 * cores(spark)), "n").sortWithinPartitions("n")
    analysed = Analysis(spark, workload).of_addresses()("at", F.lit(""), F.lit(""))
    return {address: row.asDict() for address, row in frame.select("at", analysed).collect()}


def _from_catalog(scores: Scores, workload: Workload, addresses: list[str]) -> Made:
    from qa_udfs.spark.udfs import Analysis

    spark, data = scores.rows.sparkSession, "_qa_udfs_data"
    expect_photos(spark)
    rows = with_catalog_bytes(scores.rows.filter(scores.address.isin(addresses)), data)
    analysed = Analysis(spark, workload).of_images()(data)
    return {address: row.asDict() for address, row in rows.select(scores.address, analysed).collect()}
