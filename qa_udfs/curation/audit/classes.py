"""Find the class of each row: in a label column, or in its folders. Where that is unclear, ask."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.selection.label_columns import (
    equivalent_columns,
    has_annotation_files,
    label_fields,
    names_of_numbers,
    several_labels,
)
from qa_udfs.curation.selection.splits.members import Layout, common_folder, without_prefix
from qa_udfs.errors import InputError
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores

FOLDER, TOP_FOLDER = "folder", "top-folder"
_OR_NONE = "or leave labels out with --checks topics,captions"


@dataclass(frozen=True)
class Classes:
    summary: str  # a sentence on what is used
    value: Column | None = None  # as text, and null in a row that has no class
    column: str | None = None  # the table's, unless the classes are folders
    names: Mapping[str, str] = field(default_factory=dict)  # for values that are numbers


def find_classes(scores: Scores, named: str | None) -> Classes:
    """`named` is the value of --label-col."""
    if scores.has_rows_per_object or (not named and has_annotation_files(scores)):
        if named:
            raise InputError(f"--label-col: the rows of {scores.location} are objects, and boxes are not checked")
        return Classes("Labels: not judged. The images are annotated, and boxes are not checked, nor are masks.")
    if named:
        is_folder = named.lower() in (FOLDER, TOP_FOLDER) and not scores.find(named)
        return _of_folders(scores, named.lower()) if is_folder else _of_column(scores, _label_field(scores, named))
    if fields := label_fields(scores):
        if fields[1:] and equivalent_columns(scores, fields)[0] != fields:
            names = " and ".join(f"`{each.name}`" for each in fields)
            raise InputError(f"the classes could be in {names}; choose with --label-col, {_OR_NONE}")
        return _of_column(scores, fields[0])
    if lists := several_labels(scores):
        return Classes(
            f"Labels: not judged, since `{lists}` may not be one class for each image; --label-col can name it."
        )
    return _of_folders(scores, None)


def class_text(column: Column, kind: T.DataType) -> Column:
    """A blank is no class, and nor is a negative number, with which Hugging Face marks a row that has no label."""
    is_class = column >= 0 if isinstance(kind, T.IntegralType) else F.trim(column.cast("string")) != ""
    return F.when(is_class & (column.cast("string") != "NaN"), column.cast("string"))


def _label_field(scores: Scores, named: str) -> T.StructField:
    found = scores.rows.schema[scores.column(named, "--label-col")]
    if not isinstance(found.dataType, T.StringType | T.NumericType | T.BooleanType):
        raise InputError(f"--label-col: `{found.name}` holds {found.dataType.simpleString()}, and not one class a row")
    return found


def _of_column(scores: Scores, label: T.StructField) -> Classes:
    names = {str(number): name for number, name in enumerate(names_of_numbers(scores, label))}
    texts = [each for each in label_fields(scores) if isinstance(each.dataType, T.StringType)]
    if texts and isinstance(label.dataType, T.IntegralType):
        names |= {row[0]: row[1] for row in equivalent_columns(scores, [label, *texts])[1] if row[1:] and row[1]}
    value = class_text(col(label.name), label.dataType)
    return Classes(f"Labels: the column `{label.name}`.", value, label.name, names)


def _of_folders(scores: Scores, level: str | None) -> Classes:
    """The folders of splits, and those that hold every image, are no classes."""
    rows, folder = scores.rows.filter(scores.is_ok), Layout.of(scores, scores.rows).folder
    ends = rows.filter(folder != "").agg(F.min(folder), F.max(folder)).collect()[0]
    below = F.regexp_replace(without_prefix(folder, common_folder([each or "" for each in ends])), "/$", "")
    top, inner = (F.when(below != "", F.substring_index(below, "/", end)) for end in (1, -1))
    if ends[0] == ends[1]:
        if level:
            raise InputError(f"--label-col {level}: all the images are in one folder")
        return Classes("Labels: none. The table has no label column, and its images are in one folder.")
    if not level:
        tops = rows.groupBy(top.alias("top"), inner.alias("inner")).count().groupBy("top")
        sizes = tops.agg(F.sum("count").alias("rows"), F.max("count").alias("largest"), F.max("inner").alias("inner"))
        divided = F.when(F.col("largest") < 0.9 * F.col("rows"), F.col("rows"))
        example = F.min(F.when(divided.isNotNull(), F.struct("top", "inner")))
        total, in_divided, example = sizes.agg(F.sum("rows"), F.sum(divided), example).collect()[0]
        if 2 * (in_divided or 0) > total:
            raise InputError(
                f"the classes could be the top folders, such as {example.top!r}, or those that hold the images, such as"
                f" {example.inner!r}; choose with --label-col {TOP_FOLDER} or --label-col {FOLDER}, {_OR_NONE}"
            )
    if level == FOLDER:
        return Classes("Labels: the name of the folder that holds each image.", inner)
    return Classes("Labels: the class folders.", top)
