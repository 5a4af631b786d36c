"""Give each row of a folder export its name in the tree, on Spark."""

import json
from collections.abc import Sequence
from typing import Any

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from qa_udfs.curation.exports import fetching
from qa_udfs.curation.exports.arranging.class_folders import ClassFolders
from qa_udfs.curation.exports.attachments import ATTACHED, LAYOUT_NAME, RECORDS
from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, SHA256
from qa_udfs.curation.exports.formats.folder.names import KeyRange, TreeNamer
from qa_udfs.curation.exports.records import has_labels
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.attachments.samples import Companion
from qa_udfs.inputs.dataset import READING
from qa_udfs.sources.source import parse_address
from qa_udfs.spark.compat import to_arrow
from qa_udfs.spark.fields import col
from qa_udfs.tables.columns import images_in_catalog, table_record
from qa_udfs.tables.scores import Scores

_MOST_CLASSES = 100_000


def with_names(
    rows: DataFrame, scores: Scores, namer: TreeNamer, classes: ClassFolders | None = None, *, fold_case: bool
) -> DataFrame:
    """The rows with `name` and `namespace`, and with `copy` above 0 where another row keeps the name.

    With `classes`, the rows that are of no annotated layout are arranged by their splits and classes.
    """
    naming = _naming(rows, col(ADDRESS_JSON), scores, namer, is_split=bool(classes and classes.is_split))
    more = fetching.split_of(rows), naming.alias("naming")
    rows = rows.select("path", ADDRESS_JSON, SHA256, DATA, ATTACHED, RECORDS, LAYOUT_NAME, *more)
    if classes:
        placed = _placing_udf(classes)(F.col("naming")["name"], fetching.SPLIT, F.col("path").cast("string"), ATTACHED)
        rows, is_free = rows.withColumn("placed", placed), F.col(LAYOUT_NAME).isNull()
        attached = F.when(is_free, F.col("placed.attached")).otherwise(F.col(ATTACHED))
        naming = F.col("naming").withField("name", F.col("placed.name"))
        rows = rows.withColumns({"naming": naming, ATTACHED: attached}).drop("placed")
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


def class_folders(request: ExportRequest, namer: TreeNamer, *, keeps_top: bool) -> ClassFolders | None:
    """How the request's rows are arranged, if they have new splits or classes. It too goes by all the scored rows."""
    if not (request.is_split or request.new_classes):
        return None
    scores, rows = request.scores, request.scores.rows.filter(request.scores.is_ok)
    naming = _naming(rows, scores.address, scores, namer, is_split=request.is_split)
    folders = F.regexp_replace(naming["name"], "/?[^/]*$", "")
    return ClassFolders(
        to_arrow(rows.select(folders.alias("folder")).distinct())["folder"].to_pylist(),
        request.new_classes,
        is_split=request.is_split,
        has_labels=has_labels(rows),
        named_splits=table_record(rows.schema).get(READING, {}).get("named_splits"),
        keeps_top=keeps_top,
    )


def _naming(rows: DataFrame, address: Column, scores: Scores, namer: TreeNamer, *, is_split: bool) -> Column:
    """The rows of a tree that `is_split` get their splits' folders later."""
    split, label = _split_and_label(scores)
    address = F.lit("{}") if images_in_catalog(scores.rows.schema) else address
    texts = (
        each.cast("string")
        for each in (F.col("path"), fetching.format_of(rows), F.lit(None) if is_split else split, label)
    )
    return _naming_udf(namer)(address, *texts)


def _placing_udf(classes: ClassFolders) -> Any:
    def place(name: str, split: str | None, path: str | None, attached: list[str] | None) -> Any:
        files = (Companion.from_list(json.loads(each)) for each in attached or ())
        moved = [each._replace(name=classes.place(each.name, split)) if each.address.file else each for each in files]
        return classes.place(name, split, path), [each.to_json() for each in moved]

    return F.udf(place, "name string, attached array<string>", useArrow=False).asNondeterministic()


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
