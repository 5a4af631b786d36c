"""Give each row of a folder export its name in the tree, on Spark."""

from collections.abc import Sequence
from typing import Any

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.curation.exports import fetching
from qa_udfs.curation.exports.attachments import ATTACHED, LAYOUT_NAME, RECORDS
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, SHA256
from qa_udfs.curation.exports.formats.folder.names import KeyRange, TreeNamer
from qa_udfs.inputs.address import Address
from qa_udfs.sources.source import parse_address
from qa_udfs.spark.fields import col
from qa_udfs.tables.columns import images_in_catalog
from qa_udfs.tables.scores import Scores

_MOST_CLASSES = 100_000


def with_names(rows: DataFrame, scores: Scores, namer: TreeNamer, *, fold_case: bool) -> DataFrame:
    """The rows with `name` and `namespace`, and with `copy` above 0 where another row keeps the name."""
    address = F.lit("{}") if images_in_catalog(scores.rows.schema) else col(ADDRESS_JSON)
    texts = (each.cast("string") for each in (F.col("path"), fetching.format_of(rows), *_split_and_label(scores)))
    naming = _naming_udf(namer)(address, *texts)
    more = fetching.split_of(rows), naming.alias("naming")
    rows = rows.select("path", ADDRESS_JSON, SHA256, DATA, ATTACHED, RECORDS, LAYOUT_NAME, *more)
    given = F.struct(F.col(LAYOUT_NAME).alias("name"), F.lit("").alias("namespace"))
    rows = rows.withColumn("naming", F.when(F.col(LAYOUT_NAME).isNull(), F.col("naming")).otherwise(given))
    rows = rows.select("*", "naming.*").drop("naming", LAYOUT_NAME)

    name = F.lower("name") if fold_case else F.col("name")
    rank = F.row_number().over(Window.partitionBy("namespace", name).orderBy(ADDRESS_JSON, "path")) - 1
    # Names that are the same up to their first dot may have sidecars of the same name.
    same_prefix = Window.partitionBy(F.regexp_replace(name, r"(?<=[^/])\.[^/]*$", "")).orderBy("rank", "namespace")
    is_first = F.dense_rank().over(same_prefix) == 1
    return rows.withColumn("rank", rank).withColumn("copy", F.when(is_first, 0).otherwise(F.col("rank") + 1))


def namer_for(scores: Scores, companions: Sequence[str] = ()) -> TreeNamer:
    """It goes by all the scored rows, so that an image's name does not depend on the cut, and by their `companions`."""
    at, rows, (split, label) = parse_address(scores.address), scores.rows.filter(scores.is_ok), _split_and_label(scores)
    has_key = F.lit(True) if images_in_catalog(scores.rows.schema) else at["row"].isNotNull()
    location = F.when(has_key, F.regexp_replace("path", "^file:(//)?", "")).otherwise(at["file"])
    # A file:// location is percent-encoded, and would sort apart from its neighbours.
    location = F.when(~location.startswith("file://"), location)
    first, last, any_key = rows.agg(F.min(location), F.max(location), F.max(has_key)).collect()[0]
    ends = [first, last, *companions] if first else [f"{scores.origin}/"]
    namer = TreeNamer.spanning(scores.origin, min(ends), max(ends))
    if not any_key:
        return namer
    key = F.col("path").cast("string")
    classes = rows.filter(has_key & label.isNotNull()).groupBy(
        split.cast("string").alias("split"), label.alias("label")
    )
    return namer.with_classes([KeyRange(*row) for row in classes.agg(F.min(key), F.max(key)).head(_MOST_CLASSES)])


def _split_and_label(scores: Scores) -> tuple[Column, Column]:
    """Each is null if the table has no such column."""
    groupings, nothing = scores.groupings(), F.lit(None).cast("string")
    labels = (key for name, key in groupings.items() if name.lower() not in ("folder", "split", "kind", "qa_kind"))
    return next((key for name, key in groupings.items() if name.lower() == "split"), nothing), next(labels, nothing)


def _naming_udf(tree: TreeNamer) -> Any:
    def name(address: str, path: str | None, format: str | None, split: str | None, label: str | None) -> Any:
        return tuple(
            tree.name(Address.from_json(address), path or "", fetching.extension_for(format), split=split, label=label)
        )

    plain = F.udf(name, "name string, namespace string", useArrow=False)  # Spark 4.2's default warns about type hints
    return plain.asNondeterministic()  # or Spark calls it for each field
