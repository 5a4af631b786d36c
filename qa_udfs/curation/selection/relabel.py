"""Give images the classes that `--decisions` names: in the table's label column, or else as their class folder."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from difflib import get_close_matches

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.console import counted
from qa_udfs.curation.selection.decisions import DROP, KEEP, Decision, with_values
from qa_udfs.curation.selection.label_columns import (
    MOST_CLASSES,
    Values,
    equivalent_columns,
    has_annotation_files,
    label_fields,
    names_of_numbers,
    several_labels,
)
from qa_udfs.curation.selection.reasons import FOUND
from qa_udfs.errors import LabelError
from qa_udfs.inputs.splits import split_of_folder
from qa_udfs.labels.reader import class_key, examples
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores

_MOST_NAMED = 8


@dataclass(frozen=True)
class Relabelled:
    scores: Scores  # with the new classes in its label columns
    new_classes: dict[str, str] = field(default_factory=dict)  # by path, of the images whose class changes
    moved: Sequence[Decision] = ()  # those images, if the table has no label column
    warnings: Sequence[str] = ()

    def with_label(self, rows: DataFrame) -> DataFrame:
        """`rows` for an output that has no folders. If the classes are folders and one changes, they get `label`."""
        if not self.moved:
            return rows
        classes = pa.array([self.new_classes[each.path] for each in self.moved])
        folder = F.regexp_extract(self.scores.folder_name, r"([^/#]*)$", 1)
        split = col(name).cast("string") if (name := self.scores.find("split")) else F.lit(None)
        own = F.when(~folder.isin("", ".") & ~F.lower(folder).eqNullSafe(split), folder)
        rows = with_values(self.scores, rows, self.moved, {FOUND: classes})
        return rows.withColumn("label", F.coalesce(FOUND, own)).drop(FOUND)


def relabel(scores: Scores, decisions: Sequence[Decision]) -> Relabelled:
    """A class takes the spelling that the table has for it. Raises LabelError for one that cannot be given."""
    if not (images := [each for each in decisions if each.label not in (KEEP, DROP) and each.is_ok]):
        return Relabelled(scores)
    columns = label_fields(scores)
    if scores.has_rows_per_object or (not columns and (has_annotation_files(scores) or several_labels(scores))):
        raise LabelError(
            f"--decisions gives {images[0].path} the class {images[0].label!r}, but the images here have annotations"
            " or several labels, and no one class; only keep and drop apply"
        )
    columns, known = _classes_of_columns(scores, columns) if columns else ([], _classes_of_folders(scores))
    new = Counter(each.label for each in images if class_key(each.label) not in known)
    warnings = [_describe_new(new, known)] if new else []
    known |= {class_key(name): _new_values(name, columns, known) for name in new}
    values = [known[class_key(each.label)] for each in images]
    if not columns:
        pairs = zip(images, values, strict=True)
        moved = {each: name for each, (name,) in pairs if name not in _folders(scores, each.path)}
        return Relabelled(scores, {each.path: name for each, name in moved.items()}, list(moved), warnings)

    rows = with_values(scores, scores.rows, images, {FOUND: pa.array(values, pa.list_(pa.string()))})
    given, first = F.col(FOUND), col(columns[0].name).cast("string")
    changed = rows.filter(given.isNotNull() & ~first.eqNullSafe(given[0])).select(
        F.col("path").cast("string"), given[0]
    )
    updated = {each.name: _updated(each, given[number]) for number, each in enumerate(columns)}
    rows = rows.select(*(updated.get(name, col(name)) for name in scores.rows.columns))
    return Relabelled(replace(scores, rows=rows), dict(map(tuple, changed.collect())), (), warnings)


def _updated(column: T.StructField, text: Column) -> Column:
    return F.coalesce(text.cast(column.dataType), col(column.name)).alias(column.name, metadata=column.metadata)


def _folders(scores: Scores, path: str) -> list[str]:
    return path.removeprefix(scores.origin or "").replace("#", "/").split("/")[:-1]


def _classes_of_folders(scores: Scores) -> dict[str, Values]:
    """By `class_key`."""
    folders = sorted(each for (each,) in scores.rows.select(scores.folder_name).distinct().head(MOST_CLASSES) if each)
    names = [name for each in folders for name in each.replace("#", "/").split("/") if name.strip(".")]
    return {class_key(name): (name,) for name in reversed(names) if name == "train" or not split_of_folder(name)}


def _classes_of_columns(scores: Scores, fields: list[T.StructField]) -> tuple[list[T.StructField], dict[str, Values]]:
    """The first label column and those that say the same, and their values by the `class_key` of each."""
    same, classes = equivalent_columns(scores, fields)
    known = {class_key(row[n]): row for n in reversed(range(len(same))) for row in classes if row[n]}
    for number, name in enumerate(names_of_numbers(scores, fields[0])):
        if values := known.get(str(number), (str(number),) if len(same) == 1 else None):
            known.setdefault(class_key(name), values)
    return same, known


def _new_values(name: str, columns: list[T.StructField], known: dict[str, Values]) -> Values:
    """A new class needs a column of text, or is itself a number."""
    for each in columns:
        is_number = isinstance(each.dataType, T.IntegralType) and name.isascii() and name.isdigit() and len(name) < 10
        if not (isinstance(each.dataType, T.StringType) or (is_number and len(columns) == 1)):
            classes = examples(sorted(sorted(known), key=str.isdigit), _MOST_NAMED)
            raise LabelError(
                f"--decisions names the class {name!r}, which the column {each.name!r} has no value for; it holds"
                f" {each.dataType.simpleString()}, and the classes are {classes}"
            )
    return (name,) * max(len(columns), 1)


def _describe_new(new: Counter[str], known: dict[str, Values]) -> str:
    described = []
    for name, count in new.most_common(_MOST_NAMED):
        nearest = get_close_matches(class_key(name), [*known, KEEP, DROP], 1)
        described.append(f"{name!r} ({counted(count, 'image')}{f'; is it {nearest[0]!r}?' if nearest else ''})")
    classes = f"{len(new):,} new classes" if len(new) > 1 else "a new class"
    return f"--decisions makes {classes}: {', '.join(described)}"
