"""Near-duplicates among the rows of DataFrames."""

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.console import say
from qa_udfs.curation.duplicates.comparison import Likeness
from qa_udfs.curation.duplicates.distributed import DEFAULT_SIZES, Search, SharedLinks, Sizes
from qa_udfs.curation.duplicates.labels import LABELS, in_conflict, is_annotated, labelled_images
from qa_udfs.curation.duplicates.signatures import ID, Signatures
from qa_udfs.curation.duplicates.threshold import DEFAULT_SIMILARITY, Threshold
from qa_udfs.sources.source import REPEAT
from qa_udfs.spark.fields import col
from qa_udfs.spark.frames import Frame, as_spark
from qa_udfs.tables.scores import Scores

CONFLICT = "conflicting_labels"


def duplicates(
    df: Frame, against: "Frame | None" = None, *, similarity: float = DEFAULT_SIMILARITY, scenes: bool = False
) -> DataFrame:
    """Return a row for each image of `df` that has a copy: `path`, `group`, `keep`, `copy_of` and `similarity`.

    `df` is a score table, or any frame with `path` and `signature`. With `against`, the rows are those of `df`
    that copy an image of `against`, and none is kept. `scenes` also joins different frames of one scene.
    Where `df` has labels, `conflicting_labels` marks the rows whose labels disagree with the kept one's.
    The search runs at once, and its result is cached until you `unpersist()` it.
    """
    threshold, scores = Threshold(similarity, scenes), Scores(as_spark(df), "the table")
    if against is None:
        return find_groups(labelled_images(scores), threshold, conflicts=is_annotated(scores))
    other = Scores(as_spark(against, "against"), "the other table")
    return find_matches(labelled_images(scores), labelled_images(other), threshold)


def find_groups(
    rows: DataFrame,
    threshold: Threshold,
    *,
    carry: Sequence[str] = (),
    conflicts: bool = False,
    sizes: Sizes = DEFAULT_SIZES,
    shared: SharedLinks | None = None,
) -> DataFrame:
    """The rows that have a copy among `rows`, which have LABELS. The caller unpersists the result.

    It has the columns in `carry`. `conflicts` adds CONFLICT: whether a row's labels disagree with the kept one's.
    """
    table, search = _signatures_of(rows, "the table"), Search(threshold, sizes=sizes, shared=shared)
    with search.cleanup:
        dropped = search.dropped(table).drop("caption", "crop").toDF(ID, "_kept", "_similarity", "_likeness")
        members = table.rows.join(dropped, ID, "left").withColumn("_group", F.coalesce("_kept", ID))
        order = Window.partitionBy("_group").orderBy(
            F.col("_kept").isNotNull(), F.col(LABELS)["rank"].desc(), *_identity(rows)
        )

        def kept(value: Column) -> Column:
            return F.first(value).over(order.rowsBetween(Window.unboundedPreceding, Window.currentRow))

        in_place = F.col("_kept").isNull() | (F.col("_likeness") == Likeness.IN_PLACE.value)
        members = members.withColumns(
            {
                "_keep": F.row_number().over(order) == 1,
                "_more": F.lead(ID).over(order).isNotNull(),
                "_copy_of": kept(F.col("path")),
                "_kept_labels": kept(F.col(LABELS)),
            }
        )
        more = [in_conflict(F.col(LABELS), F.col("_kept_labels"), in_place).alias(CONFLICT)] if conflicts else []
        return _result(members.filter(~F.col("_keep") | F.col("_more")), F.col("_keep"), carry, *more)


def find_matches(
    rows: DataFrame,
    others: DataFrame,
    threshold: Threshold,
    *,
    carry: Sequence[str] = (),
    sizes: Sizes = DEFAULT_SIZES,
) -> DataFrame:
    """The rows that copy an image of `others`, each with the closest, as `find_groups` takes and gives them."""
    table, other = _signatures_of(rows, "the table"), _signatures_of(others, "the other table")
    search = Search(threshold, sizes=sizes)
    with search.cleanup:
        near = search.matched(table, other)
        named = other.rows.groupBy(F.col(ID).alias("other")).agg(F.min("path").alias("path"))
        # Each image of the other table is matched by what is linked to it, and more closely still by its own id.
        linked, equal = _match("id", F.col("similarity"), False), _match("other", F.lit(1.0), True)
        matches = named.join(near, "other", "left").select(F.inline(F.array(linked, equal)), "other", "path")
        not_current = sum(each.unsigned + each.outdated for each in (table, other))
        if "sha256" in rows.columns and "sha256" in others.columns and not_current:
            matches = matches.union(_same_bytes(table, other))
        best = matches.groupBy("id").agg(F.max(F.struct("equal", "similarity", "other", "path")).alias("best"))
        best = best.select("id", "best.other", "best.similarity", "best.path")
        return _result(table.rows.join(best.toDF(ID, "_group", "_similarity", "_copy_of"), ID), F.lit(False), carry)


def _match(id: str, similarity: Column, equal: bool) -> Column:
    return F.struct(F.col(id).alias("id"), similarity.alias("similarity"), F.lit(equal).alias("equal"))


def _same_bytes(table: Signatures, other: Signatures) -> DataFrame:
    """Equal bytes have different ids where only one of the tables has their signature, or its newest version."""
    theirs = other.rows.groupBy("sha256").agg(F.min(ID).alias("other"), F.min("path").alias("path"))
    return table.rows.select(ID, "sha256").join(theirs, "sha256").select(ID, F.lit(1.0), F.lit(True), "other", "path")


def _signatures_of(rows: DataFrame, name: str) -> Signatures:
    nodes = Signatures.of(rows, name)
    if nodes.unsigned:
        say(
            f"warning: {nodes.unsigned:,} of {nodes.count:,} images in {name} have no signature that this version "
            "reads, so only their exact copies are found; run `score` on it again"
        )
    if nodes.outdated:
        say(
            f"warning: {nodes.outdated:,} of {nodes.count:,} images in {name} have an earlier version of the "
            "signature, which overlooks more small differences; run `score` on it again"
        )
    return nodes


def _identity(rows: DataFrame) -> list[str]:
    return [name for name in ("path", REPEAT) if name in rows.columns]


def _result(members: DataFrame, keep: Column, carry: Sequence[str], *more: Column) -> DataFrame:
    result = members.select(
        *_identity(members),
        # The letter keeps a spreadsheet from reading it as a number.
        F.concat(F.lit("g"), F.lpad(F.hex("_group"), 16, "0")).alias("group"),
        keep.alias("keep"),
        F.when(~keep, F.col("_copy_of")).alias("copy_of"),
        F.when(~keep, F.coalesce("_similarity", F.lit(1.0))).alias("similarity"),
        *more,
        *(col(name) for name in carry if name not in _identity(members)),
    )
    result.persist().count()
    return result
