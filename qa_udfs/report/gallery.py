"""The photos that a report shows: numbered as they are picked, so that each is read and embedded once."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F

from qa_udfs.console import say
from qa_udfs.report.findings import Pictured, Sample
from qa_udfs.scoring.workload import THUMBNAIL, Workload
from qa_udfs.sources.catalog import with_catalog_bytes
from qa_udfs.sources.source import parse_address, reading_order
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.compat import from_arrow, max_by, min_by
from qa_udfs.spark.session import expect_photos
from qa_udfs.spark.udfs import Analysis
from qa_udfs.tables.columns import images_in_catalog
from qa_udfs.tables.scores import Scores

AT_A_STRIP = 6  # the photos that fit in one row of the page
LONGEST_TEXT = 300
# Base64 adds a third, and the rest of the page is under two megabytes: 10 MB is never reached.
THUMBNAIL_BUDGET = 6_000_000
# The short side to decode at. It is as much as a thumbnail needs, and lets most JPEGs be decoded reduced.
_SHORT_SIDE = 240
_BYTES = "_qa_udfs_data"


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
        addresses = sorted({address for _, address, _ in self._numbers if address})
        made = thumbnails(self._scores, thumbnail_workload(len(self._numbers)), addresses)
        pictures = []
        for path, address, sha256 in self._numbers:
            found = made.get(address, {})
            is_same = found.get(THUMBNAIL) and sha256 in (None, found["sha256"])
            pictures.append(Pictured(path, bytes(found[THUMBNAIL]) if is_same else None))
        if lacking := sum(thumbnail is None for _, thumbnail in pictures):
            say(f"warning: {lacking:,} of the page's images are gone or changed; if they moved, run `score --moved`")
        return pictures


def thumbnail_workload(count: int) -> Workload:
    """For a page of `count` thumbnails."""
    return Workload(size=_SHORT_SIDE, thumbnail_bytes=THUMBNAIL_BUDGET // count)


def thumbnails(scores: Scores, workload: Workload, addresses: list[str]) -> dict[str, dict[str, Any]]:
    """Each photo's `status`, `error`, `sha256` and THUMBNAIL, by its address. The executors read them."""
    spark, analysis = scores.rows.sparkSession, Analysis(scores.rows.sparkSession, workload)
    if images_in_catalog(scores.rows.schema):
        expect_photos(spark)
        rows = with_catalog_bytes(scores.rows.filter(scores.address.isin(addresses)), _BYTES)
        made = rows.select(scores.address, analysis.of_images()(_BYTES))
    else:
        rows = from_arrow(spark, pa.table({"at": pa.array(addresses, pa.string())}))
        order = reading_order(parse_address("at"))
        tasks = min(len(addresses) + 1, 2 * cores(spark))
        rows = rows.repartitionByRange(tasks, *order).sortWithinPartitions(*order)
        made = rows.select("at", analysis.of_addresses()("at", F.lit(""), F.lit("")))
    return {address: row.asDict() for address, row in made.collect()}
