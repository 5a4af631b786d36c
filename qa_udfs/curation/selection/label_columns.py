"""The columns that give each image one class, and the names of classes that are stored as numbers."""

import json
from contextlib import suppress
from typing import Any

from pyspark.sql import types as T

from qa_udfs.errors import InputError
from qa_udfs.inputs.columnar.table_files import read_footers
from qa_udfs.inputs.dataset import READING, InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.spark.fields import col
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.scores import LABEL_NAMES, Scores

MOST_CLASSES = 100_000
Values = tuple[str, ...]  # of the label columns, as text


def label_fields(scores: Scores) -> list[T.StructField]:
    fields = (scores.rows.schema[name] for name in map(scores.find, LABEL_NAMES) if name)
    return [each for each in fields if isinstance(each.dataType, T.StringType | T.IntegralType | T.BooleanType)]


def several_labels(scores: Scores) -> str | None:
    """In a table without `label_fields`, a column that holds labels all the same, such as a list of them."""
    return next(filter(None, map(scores.find, (*LABEL_NAMES, "labels"))), None)


def has_annotation_files(scores: Scores) -> bool:
    return bool(table_record(scores.rows.schema).get(READING, {}).get("layouts") or scores.classes)


def equivalent_columns(scores: Scores, fields: list[T.StructField]) -> tuple[list[T.StructField], list[Values]]:
    """The first of `fields` and those that say the same, as `label_name` does, and their values for each class."""
    texts = scores.rows.select(*(col(each.name).cast("string") for each in fields)).distinct().head(MOST_CLASSES)
    rows = sorted((row for row in texts if row[0] is not None), key=str, reverse=True)
    classes = len({row[0] for row in rows})
    same = [
        n for n in range(len(fields)) if len({(row[0], row[n]) for row in rows}) == len({r[n] for r in rows}) == classes
    ]
    return [fields[n] for n in same], [tuple(row[n] for n in same) for row in rows]


def names_of_numbers(scores: Scores, label: T.StructField) -> list[str]:
    """The names of a Hugging Face ClassLabel. The score table does not hold them, so they are read from its input."""
    with suppress(InputError, OSError, LookupError, TypeError, ValueError):
        if scores.origin and isinstance(label.dataType, T.IntegralType):
            files = detect_input(scores.origin, InputOptions()).table_files
            features: Any = json.loads(read_footers(files[:1])[0].schema.metadata[b"huggingface"])["info"]["features"]
            return features[label.name]["names"]
    return []
