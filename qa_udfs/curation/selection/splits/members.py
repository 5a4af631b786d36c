"""What a table says of each row that bears on its split: the split that it has, its classes, and what it is tied to."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import takewhile

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.duplicates.labels import TRAINING, split_rank
from qa_udfs.curation.selection.reasons import FOUND, KEY, REASON
from qa_udfs.curation.selection.splits.balance import FREE
from qa_udfs.curation.selection.splits.placing import ASIDE
from qa_udfs.curation.selection.splits.shares import SPLITS, TRAIN
from qa_udfs.inputs.attachments.words import VIEW_WORDS
from qa_udfs.inputs.splits import TABLE_PATTERNS
from qa_udfs.sources.source import parse_address
from qa_udfs.spark.compat import from_arrow
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import LABEL_NAMES, Scores

_MOST_SPLIT_NAMES = 1000
_SPLIT_FOLDER = TABLE_PATTERNS[2]
_ARCHIVE = r"(?is)^.*?\.(?:zip|tar|tgz|tar\.gz)#(?:\./)?"
_NAMES_FILES = re.compile(r"(?i)(.*_)?file_names?")
_PLAIN = T.StringType | T.IntegralType | T.BooleanType


@dataclass(frozen=True)
class Layout:
    """How a table names its splits and its files."""

    column: str | None  # that of the splits
    spellings: list[str]  # of SPLITS
    has_aside: bool  # whether rows in splits of other names stay there. They do unless no other row is left to split
    root: str  # what paths begin with, and what changes when the data is moved

    @classmethod
    def of(cls, scores: Scores, rows: DataFrame) -> "Layout":
        column = next((each for each in rows.columns if each.lower() == "split"), None)
        name, path = _split_name(column), F.col("path").cast("string")
        names = rows.filter(scores.is_ok).groupBy(name.alias("name"), _kind(name).alias("kind"))
        found = names.agg(F.count("*").alias("rows"), F.min(path).alias("first"), F.max(path).alias("last"))
        commonest = found.orderBy(F.desc("rows"), "name").head(_MOST_SPLIT_NAMES)
        spelled = {each.kind: each.name for each in reversed(commonest) if each.name}
        kinds = {each.kind for each in commonest}
        ends = [end for each in commonest for end in (each["first"], each["last"]) if end]
        origin = f"{scores.origin}/"
        root = origin if all(end.startswith(origin) for end in ends) else common_folder(ends)
        return cls(column, [spelled.get(*each) for each in enumerate(SPLITS)], TRAIN in kinds, root)

    @property
    def name(self) -> Column:
        """The name of each row's split, or null."""
        return _split_name(self.column)

    @property
    def is_train(self) -> Column:
        return self.name.isNotNull() & (_kind(self.name) == TRAIN)

    @property
    def given(self) -> Column:
        """The split that each row must stay in: VAL, TEST or ASIDE, or else FREE."""
        kind = _kind(self.name)
        return F.when(kind.isin(TRAIN, TRAIN if self.has_aside else ASIDE), FREE).otherwise(kind).cast("byte")

    def relative(self, text: Column) -> Column:
        """A path or a folder from the `root` down. Any other text stays as it is."""
        return F.when(text == self.root[:-1], "").otherwise(without_prefix(text, self.root))

    @property
    def folder(self) -> Column:
        """Each row's folder, with its slash, from the `root` or its archive down, and without that of its split."""
        path = F.regexp_replace(self.relative(F.col("path").cast("string")), _ARCHIVE, "")
        if self.column:
            unsplit = F.regexp_replace(path, f"(?s)^(.*?){_SPLIT_FOLDER}", "$1/")
            path = F.when(self.name.isNull(), path).otherwise(F.regexp_replace(unsplit, "^/", ""))
        return F.regexp_extract(path, "(?s)^(.*/)", 1)


def common_folder(paths: list[str]) -> str:
    """The folder, with its slash, that holds all of `paths`."""
    levels = zip(*(each.split("/")[:-1] for each in paths), strict=False)
    return "".join(f"{names[0]}/" for names in takewhile(lambda names: len(set(names)) == 1, levels))


def without_prefix(text: Column, prefix: str) -> Column:
    return F.when(text.startswith(prefix), text.substr(F.lit(len(prefix) + 1), F.length(text))).otherwise(text)


def class_column(scores: Scores) -> str | None:
    """The column with each image's classes or label."""
    kinds = {each.name: getattr(each.dataType, "elementType", each.dataType) for each in scores.user_fields}
    usable = {name.lower(): name for name, kind in kinds.items() if isinstance(kind, _PLAIN)}
    return scores.classes or next(
        (usable[name] for name in (*LABEL_NAMES, "labels", "classes") if name in usable), None
    )


def texts(rows: DataFrame, value: Column) -> Column:
    """A value, or each one in a list, as an array of text. Those that are null, blank or NaN are left out."""
    is_list = isinstance(kind := rows.select(value).schema[0].dataType, T.ArrayType)
    is_number = isinstance(getattr(kind, "elementType", kind), T.FractionalType)
    values = F.transform(value if is_list else F.array(value), lambda each: each.cast("string"))
    known = F.filter(values, lambda each: ~F.trim(each).isin("", "NaN" if is_number else ""))
    return F.array_distinct(F.coalesce(known, F.array().cast("array<string>")))


def with_new_classes(rows: DataFrame, new_classes: Mapping[str, str]) -> tuple[DataFrame, Column]:
    """`rows`, and the class that a decision has given each, or null."""
    if not new_classes:
        return rows, F.lit(None).cast("string")
    moved = from_arrow(rows.sparkSession, pa.table({KEY: list(new_classes), FOUND: list(new_classes.values())}))
    return rows.join(moved, F.col("path").cast("string") == F.col(KEY), "left"), F.col(FOUND)


def samples(scores: Scores, rows: DataFrame) -> Column:
    """An array of names that the images of one sample share: views, a shard's key, a table's row, a metadata line."""
    path, at = F.col("path").cast("string"), parse_address(scores.address)
    views = rf"(?is)^(.*[^/])\.(?:{'|'.join(sorted(VIEW_WORDS))})\.\w+$"
    names, lists = [F.regexp_extract(path, views, 1)], []
    if "key" in rows.columns:
        # A key without a digit that a number follows, as in cat.1.jpg, is a class and no sample.
        in_shard = at["offset"].isNotNull() & at["packed"].isNull() & ~path.rlike(r"[/#][^/.\d]*\.\d+\.[^/]*$")
        names.append(F.when(in_shard, F.concat(at["file"], F.lit("#"), F.col("key").cast("string"))))
    if "image_index" in rows.columns:
        row = F.concat(at["file"], F.lit("#"), at["row"].cast("string"))
        names.append(F.coalesce(row, F.regexp_extract(path, r"(?s)^(.*)#\d+$", 1)))
    if naming := [texts(rows, col(each.name)) for each in scores.user_fields if _NAMES_FILES.fullmatch(each.name)]:
        # Both images of a pair have the line's names, which start from the folder of its file.
        named = F.transform(F.concat(*naming), lambda name: F.regexp_replace(F.translate(name, "\\", "/"), r"^\./", ""))
        own = F.array_max(F.transform(named, lambda name: F.when(path.endswith(name), F.length(name))))
        folder = path.substr(F.lit(1), F.length(path) - own)
        lists.append(F.transform(named, lambda name: F.when(F.size(named) > 1, F.concat(folder, name))))
    return F.filter(F.concat(F.array(*names), *lists), lambda name: name != "")


def is_kept() -> Column:
    return F.col(REASON).isNull()


def _split_name(column: str | None) -> Column:
    name = (col(column) if column else F.lit(None)).cast("string")
    return F.when(F.trim(name) != "", name)


def _kind(name: Column) -> Column:
    """TRAIN, which is also that of a row without a split, VAL, TEST or ASIDE."""
    return F.when((split_rank(name) == TRAINING) & ~F.lower(name).contains("train"), ASIDE).otherwise(split_rank(name))
