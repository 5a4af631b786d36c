"""Near-duplicates among the rows of DataFrames."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.console import say
from qa_udfs.curation.duplicates.distributed import DEFAULT_SIZES, Search, Sizes
from qa_udfs.curation.duplicates.signatures import ID, Signatures
from qa_udfs.curation.duplicates.threshold import DEFAULT_SIMILARITY, check_similarity
from qa_udfs.sources.source import REPEAT
from qa_udfs.spark.fields import col


def duplicates(df: DataFrame, against: DataFrame | None = None, *, similarity: float = DEFAULT_SIMILARITY) -> DataFrame:
    """A row for each image of `df` that has a copy: `path`, `group`, `keep`, `copy_of` and `similarity`.

    `df` is a score table, or any frame with `path` and `signature`. With `against`, the rows are those of `df`
    that copy an image of `against`, and none is kept. The search runs at once, and its result is cached.
    """
    return (
        find_groups(df, similarity=similarity) if against is None else find_matches(df, against, similarity=similarity)
    )


def find_groups(
    rows: DataFrame, *, similarity: float = DEFAULT_SIMILARITY, carry: Sequence[str] = (), sizes: Sizes = DEFAULT_SIZES
) -> DataFrame:
    """The rows that have a copy among `rows`, with the columns in `carry`. The caller unpersists the result."""
    check_similarity(similarity)
    table, search = _signatures_of(rows, "the table"), Search(similarity, sizes=sizes)
    with search.cleanup:
        dropped = search.dropped(table).toDF(ID, "_kept", "_similarity")
        members = table.rows.join(dropped, ID, "left").withColumn("_group", F.coalesce("_kept", ID))
        order = Window.partitionBy("_group").orderBy(F.col("_kept").isNotNull(), *_identity(rows))
        members = members.withColumns(
            {
                "_keep": F.row_number().over(order) == 1,
                "_more": F.lead(ID).over(order).isNotNull(),
                "_copy_of": F.first("path").over(order.rowsBetween(Window.unboundedPreceding, Window.currentRow)),
            }
        )
        return _result(members.filter(~F.col("_keep") | F.col("_more")), F.col("_keep"), carry)


def find_matches(
    rows: DataFrame,
    others: DataFrame,
    *,
    similarity: float = DEFAULT_SIMILARITY,
    carry: Sequence[str] = (),
    sizes: Sizes = DEFAULT_SIZES,
) -> DataFrame:
    """The rows that copy an image of `others`, each with the closest. The caller unpersists the result."""
    check_similarity(similarity)
    table, other = _signatures_of(rows, "the table"), _signatures_of(others, "the other table")
    search = Search(similarity, sizes=sizes)
    with search.cleanup:
        near = search.matched(table, other)
        named = other.rows.groupBy(F.col(ID).alias("other")).agg(F.min("path").alias("path"))
        # Each image of the other table is matched by what is linked to it, and more closely still by its own id.
        linked, equal = _match("id", F.col("similarity"), False), _match("other", F.lit(1.0), True)
        matches = named.join(near, "other", "left").select(F.inline(F.array(linked, equal)), "other", "path")
        if "sha256" in rows.columns and "sha256" in others.columns and table.unsigned + other.unsigned:
            matches = matches.union(_same_bytes(table, other))
        best = matches.groupBy("id").agg(F.max(F.struct("equal", "similarity", "other", "path")).alias("best"))
        best = best.select("id", "best.other", "best.similarity", "best.path")
        return _result(table.rows.join(best.toDF(ID, "_group", "_similarity", "_copy_of"), ID), F.lit(False), carry)


def _match(id: str, similarity: Column, equal: bool) -> Column:
    return F.struct(F.col(id).alias("id"), similarity.alias("similarity"), F.lit(equal).alias("equal"))


def _same_bytes(table: Signatures, other: Signatures) -> DataFrame:
    """Equal bytes have different ids where only one of the tables has their signature."""
    theirs = other.rows.groupBy("sha256").agg(F.min(ID).alias("other"), F.min("path").alias("path"))
    return table.rows.select(ID, "sha256").join(theirs, "sha256").select(ID, F.lit(1.0), F.lit(True), "other", "path")


def _signatures_of(rows: DataFrame, name: str) -> Signatures:
    nodes = Signatures.of(rows, name)
    if nodes.unsigned:
        say(
            f"warning: {nodes.unsigned:,} of {nodes.count:,} images in {name} have no signature that this version "
            "reads, so only their exact copies are found; run `score` on it again"
        )
    return nodes


def _identity(rows: DataFrame) -> list[str]:
    return [name for name in ("path", REPEAT) if name in rows.columns]


def _result(members: DataFrame, keep: Column, carry: Sequence[str]) -> DataFrame:
    result = members.select(
        *_identity(members),
        # The letter keeps a spreadsheet from reading it as a number.
        F.concat(F.lit("g"), F.lpad(F.hex("_group"), 16, "0")).alias("group"),
        keep.alias("keep"),
        F.when(~keep, F.col("_copy_of")).alias("copy_of"),
        F.when(~keep, F.coalesce("_similarity", F.lit(1.0))).alias("similarity"),
        *(col(name) for name in carry if name not in _identity(members)),
    )
    result.persist().count()
    return result
