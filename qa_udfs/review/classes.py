"""The class that the page shows for each row, and the classes that a decision can give."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.curation.audit.classes import FOLDER, class_text, find_classes
from qa_udfs.curation.selection.decisions import DROP, KEEP
from qa_udfs.curation.selection.label_columns import MOST_CLASSES, label_fields
from qa_udfs.errors import InputError
from qa_udfs.labels.reader import class_key
from qa_udfs.spark.fields import col
from qa_udfs.tables.scores import Scores


@dataclass(frozen=True)
class Choices:
    values: Column  # an array of each row's classes, as text
    is_single: bool = False  # whether an image has one class at most
    names: Mapping[str, str] = field(default_factory=dict)  # for values that are numbers
    offered: tuple[str, ...] = ()  # none if the images cannot be relabelled
    may_be_new: bool = False

    def name_of(self, value: str) -> str:
        return self.names.get(value, value)


def find_choices(scores: Scores, *, can_export: bool) -> Choices:
    """No class is offered unless the output `can_export` it."""
    fields = label_fields(scores)
    try:
        found = find_classes(scores, None)
    except InputError:  # the audit would ask. A decision changes the first label column, or else the innermost folder
        found = find_classes(scores, fields[0].name if fields else FOLDER)
    if found.value is None:
        own = [class_text(col(each.name), each.dataType) for each in fields[:1]]
        values = col(scores.classes) if scores.classes else F.array(*own)
        return Choices(F.array_compact(F.coalesce(values.cast("array<string>"), F.array())))
    values = F.array_compact(F.array(found.value))
    present = {each for (each,) in scores.rows.filter(scores.is_ok).select(found.value).distinct().head(MOST_CLASSES)}
    names = {found.names.get(each, each) for each in present if each}
    offered = sorted((each for each in names if can_export and class_key(each) not in (KEEP, DROP)), key=class_key)
    is_text = all(isinstance(each.dataType, T.StringType) for each in fields)
    return Choices(values, True, found.names, tuple(offered), is_text and bool(offered))
