"""The search as Spark stages: hash, find candidates, shortlist, compare and group. The driver sees only counts."""

import math
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial

from pyspark import StorageLevel
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.curation.duplicates import tasks
from qa_udfs.curation.duplicates.comparison import Likeness
from qa_udfs.curation.duplicates.entries import CELLS
from qa_udfs.curation.duplicates.grouping import looks_like_frame
from qa_udfs.curation.duplicates.nearest import MOST_FRAMES
from qa_udfs.curation.duplicates.signatures import Signatures
from qa_udfs.curation.duplicates.threshold import Threshold
from qa_udfs.spark import compat
from qa_udfs.spark.capacity import cores
from qa_udfs.spark.compat import replanned


@dataclass(frozen=True)
class Sizes:
    """How much work one task takes on. These decide time and memory, and never the result."""

    whole_search: int = 20_000  # rows; up to this many, one task is faster than a chain of stages
    shard: int = 50_000  # rows; their entries take about 100 MB
    comparing: int = 20_000  # pairs
    grouping: int = 100_000  # links
    labelling: int = 4_000_000  # links


DEFAULT_SIZES = Sizes()


@dataclass
class SharedLinks:
    """The links that one search of a large table found, for a later one of the same rows with the same similarity."""

    cleanup: ExitStack  # closing it releases them
    links: DataFrame | None = None
    rows: int = 0  # how many were searched. Each search is of the whole table or a part, so this tells if they agree


@dataclass
class Search:
    """One search. The frames that it returns depend on cached ones, which closing `cleanup` releases."""

    threshold: Threshold
    cleanup: ExitStack = field(default_factory=ExitStack)
    sizes: Sizes = DEFAULT_SIZES
    shared: SharedLinks | None = None

    def dropped(self, table: Signatures) -> DataFrame:
        """LINKS from each signature that is dropped to the one that is kept in its place."""
        if table.count <= self.sizes.whole_search:
            search = partial(tasks.search_within, threshold=self.threshold)
            return table.nodes(1).coalesce(1).mapInArrow(search, tasks.LINKS)
        paired, links, count = self._linked_in_stages(table)
        if self.shared:
            self.shared.links = replace(self, cleanup=self.shared.cleanup).cached(links)[0]
            self.shared.rows = table.count
        if count > self.sizes.grouping and not self.threshold.scenes:
            frames = self.cached(_frames(links))[0]
            paired = paired.join(frames, "id", "left").fillna({"is_frame": False})
            links, count = self.cached(_between_copies(links, frames))
        both = paired.join(_ends(links), "id", "semi").unionByName(links, allowMissingColumns=True)
        if count <= self.sizes.grouping:
            both = both.repartition(1)
        else:
            pieces = self._tasks(both, count, self.sizes.grouping)
            both = both.join(self.components(links, count), "id").repartition(pieces, "component")
        return self.cached(both.mapInArrow(partial(tasks.group, threshold=self.threshold), tasks.LINKS))[0]

    def linked(self, table: Signatures) -> DataFrame:
        """LINKS between all the signatures that are similar, each pair once."""
        if self.shared and self.shared.links is not None and self.shared.rows == table.count:
            return self.shared.links
        if table.count > self.sizes.whole_search:
            return self._linked_in_stages(table)[1]
        search = partial(tasks.link_within, threshold=self.threshold)
        return table.nodes(1).coalesce(1).mapInArrow(search, tasks.LINKS)

    def linked_closely(self, table: Signatures, scenes: DataFrame) -> DataFrame:
        """More LINKS within those `scenes`, given as COMPONENTS, that are small enough for a closer search."""
        pieces = math.ceil(table.count / self.sizes.shard)
        sizes = scenes.groupBy("component").count().filter(F.col("count").between(2, MOST_FRAMES))
        frames = table.nodes(pieces).select("id", "signature").join(scenes, "id").join(sizes, "component", "semi")
        frames = frames.repartition(pieces, "component")
        return frames.mapInArrow(partial(tasks.link_nearest, least=self.threshold.similarity), tasks.LINKS)

    def matched(self, table: Signatures, others: Signatures) -> DataFrame:
        """LINKS from the signatures of `table` to those of `others`."""
        if table.count + others.count <= self.sizes.whole_search:
            ours, theirs = (each.nodes(1).withColumn("is_other", F.lit(each is others)) for each in (table, others))
            search = partial(tasks.search_across, threshold=self.threshold)
            return ours.union(theirs).repartition(1).mapInArrow(search, tasks.LINKS)
        nodes, other_nodes = self._spread(table), self._spread(others)
        found = self._candidates(table.count + others.count, nodes, other_nodes)
        links, count = self.cached(self._compared(*self.cached(found.drop("distance")), nodes, other_nodes))
        links = links.join(_as_other(other_nodes, "annotation"), "other").join(nodes.select("id", "annotation"), "id")
        links = links.repartition(self._tasks(links, count, self.sizes.grouping), "id")
        return self.cached(links.mapInArrow(partial(tasks.match, threshold=self.threshold), tasks.LINKS))[0]

    def _linked_in_stages(self, table: Signatures) -> tuple[DataFrame, DataFrame, int]:
        """The nodes that have a candidate, the LINKS between them, and the number of those."""
        nodes = self._spread(table)
        found = self._candidates(table.count, nodes)
        ordered = found.select(F.least("id", "other").alias("id"), F.greatest("id", "other").alias("other"))
        pairs, count = self.cached(ordered.distinct())
        paired = self.cached(nodes.join(_ends(pairs), "id", "semi"))[0]
        return paired, *self.cached(self._compared(pairs, count, paired, paired))

    def _spread(self, table: Signatures) -> DataFrame:
        """Each signature once, evenly over the cluster."""
        spread = table.nodes(self._shards(table.rows, table.count))
        self.cleanup.callback(spread.persist(StorageLevel.DISK_ONLY).unpersist)
        return spread

    def _candidates(self, rows: int, *sides: DataFrame) -> DataFrame:
        shards = self._shards(sides[0], rows)
        hashed, *more = (
            side.mapInArrow(partial(tasks.hash_signatures, shards=shards, other=bool(number)), tasks.HASHED)
            for number, side in enumerate(sides)
        )
        hashed = compat.repartition_by_id(hashed.union(more[0]) if more else hashed, shards, F.col("shard"))
        found = hashed.mapInArrow(partial(tasks.find_candidates, across=bool(more)), tasks.CANDIDATES)
        return found.repartition(shards, "id").mapInArrow(tasks.shortlist, tasks.CANDIDATES)

    def _compared(self, pairs: DataFrame, count: int, nodes: DataFrame, others: DataFrame) -> DataFrame:
        # A pair costs far more than its bytes suggest, so Spark would give them too few tasks.
        loaded = pairs.join(nodes.select("id", "signature"), "id").join(_as_other(others, "signature"), "other")
        loaded = loaded.repartition(self._tasks(pairs, count, self.sizes.comparing), "id", "other")
        return loaded.mapInArrow(partial(tasks.compare, least=self.threshold.similarity), tasks.LINKS)

    def components(self, links: DataFrame, count: int, depth: int = 0) -> DataFrame:
        """COMPONENTS of the linked ids. While the links are too many for a task, neighbours are merged."""
        if count <= self.sizes.labelling:
            return self.cached(
                links.select("id", "other").repartition(1).mapInArrow(tasks.label_components, tasks.COMPONENTS)
            )[0]

        def representative(own: str, other: str) -> Column:
            """The first of an id and its neighbours, in a pseudo-random order that differs at each depth."""
            ranks = (
                F.struct(F.xxhash64(each, F.lit(depth)).alias("rank"), F.col(each).alias("id")) for each in (own, other)
            )
            return F.min(F.least(*ranks)).over(Window.partitionBy(own))["id"]

        both_ways = links.select(F.inline(F.array(F.struct("id", "other"), _struct("other", "id"))))
        ends = representative("id", "other").alias("a"), representative("other", "id").alias("b")
        contracted, _ = self.cached(both_ways.select("id", *ends))
        merged = self.cached(
            contracted.filter("a < b").select(F.col("a").alias("id"), F.col("b").alias("other")).distinct()
        )
        above = self.components(*merged, depth + 1).withColumnRenamed("id", "a")
        placed = contracted.select("id", "a").distinct().join(above, "a", "left")
        return placed.select("id", F.coalesce("component", "a").alias("component"))

    def _shards(self, frame: DataFrame, rows: int) -> int:
        return min(CELLS, self._tasks(frame, rows, self.sizes.shard))

    @staticmethod
    def _tasks(frame: DataFrame, rows: int, rows_a_task: int) -> int:
        return max(cores(frame.sparkSession), math.ceil(rows / rows_a_task))

    def cached(self, frame: DataFrame) -> tuple[DataFrame, int]:
        """`frame`, computed now and once, and its number of rows."""
        self.cleanup.callback(frame.persist().unpersist)
        count = frame.count()
        return replanned(frame), count


def _ends(pairs: DataFrame) -> DataFrame:
    """The hint spares Spark sorting the signatures that these are joined to."""
    return pairs.select(F.explode(F.array("id", "other")).alias("id")).hint("shuffle_hash")


def _frames(links: DataFrame) -> DataFrame:
    """The ids that `grouping` takes for frames of a fixed camera, with a true `is_frame`."""
    ends = links.select(F.explode(F.array("id", "other")).alias("id"), "likeness")
    is_frame = looks_like_frame(F.count_if(F.col("likeness") == Likeness.DIFFERENT.value), F.count("*"))
    return ends.groupBy("id").agg(is_frame.alias("is_frame")).filter("is_frame")


def _between_copies(links: DataFrame, frames: DataFrame) -> DataFrame:
    """`links` without those that `grouping` would refuse, and that would make one component of a whole scene."""
    ends = links.join(frames, "id", "left").join(_as_other(frames, "is_frame"), "other", "left")
    least = F.when(F.col("is_frame") | F.col("other_is_frame"), Likeness.TURNED.value)
    return ends.filter(F.col("likeness") >= least.otherwise(Likeness.CAPTIONED.value)).select(links.columns)


def _as_other(nodes: DataFrame, name: str) -> DataFrame:
    return nodes.select(F.col("id").alias("other"), F.col(name).alias(f"other_{name}"))


def _struct(id: str, other: str) -> Column:
    return F.struct(F.col(id).alias("id"), F.col(other).alias("other"))
