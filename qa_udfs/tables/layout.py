"""The columns of an output table, and how an existing table comes to have them.

No stored value is lost on the way. A column whose meaning changes is retired: it moves to NAME_v1, and NAME starts
empty. So a column never holds the work of two models.
"""

from dataclasses import dataclass, replace
from itertools import count
from typing import Any

from pyspark.sql import Column as SparkColumn
from pyspark.sql import functions as F
from pyspark.sql import types as T

from qa_udfs.errors import OutputError
from qa_udfs.inputs.address import SOURCE
from qa_udfs.inputs.dataset import READING
from qa_udfs.scoring.computed import Column, is_optional, recorded_version
from qa_udfs.scoring.model import shipped_model
from qa_udfs.scoring.workload import Workload
from qa_udfs.sources.source import ADDRESS, REPEAT, USER_COLUMNS, Source
from qa_udfs.spark.fields import as_kept, field, kept_name, kept_names, made_by
from qa_udfs.tables.columns import (
    CHANGE,
    FILE,
    ORIGINAL,
    STORED,
    TABLE_FORMAT_VERSION,
    storable_type,
    table_record,
    widens,
)

START_OVER = "write to a new OUTPUT, or add --overwrite to start this one again"
_MOST_SHARED_FILES = 100  # the record is in the footer of each of the table's files

# A user's column with one of these names is stored under another, so the names must not change.
_ALWAYS_RESERVED = (FILE, ADDRESS, USER_COLUMNS, STORED, CHANGE, "_changed")
# Spark, Delta and Iceberg add columns of these names while they scan or merge.
_ENGINE_NAMES = (
    "_metadata _tmp_metadata_row_index _row_id_ _file_name_ _source_row_present_ _target_row_present_ _row_dropped_"
    " _incr_row_count_ _incr_metrics_ _change_type _commit_version _commit_timestamp __is_cdc"
    " __delta_internal_is_row_deleted __delta_internal_row_index __row_from_source __row_from_target __row_id"
    " __row_operation _pos _spec_id _partition _deleted _row_id _last_updated_sequence_number"
).split()
# Metadata by which a format enforces or computes a column. It belongs to the input's table alone.
_FORMAT_METADATA = ("delta.", "__", "CURRENT_DEFAULT", "EXISTS_DEFAULT", "parquet.field", ORIGINAL)


@dataclass(frozen=True)
class TableLayout:
    workload: Workload
    schema: T.StructType
    user_columns: dict[str, str]  # each of the input's columns, and its name in the table
    filled_from: dict[str, str]  # each column that has stored values, and the name that they are stored under

    @property
    def retired(self) -> dict[str, str]:
        """Each retired column, and the one that succeeds it."""
        records = ((each.name, made_by(each) or {}) for each in self.schema)
        return {name: made["retired_for"] for name, made in records if "retired_for" in made}

    @property
    def unfilled(self) -> list[str]:
        """Columns that describe a photo's bytes, and that this run does not compute."""
        filled = {"path", SOURCE, REPEAT, *(each.name for each in self.workload.columns)}
        return [each.name for each in self.schema if made_by(each) is not None and each.name not in filled]

    def user_values(self, source: Source) -> list[SparkColumn]:
        """The source's user columns, named and typed as in the table."""
        types, values = source.user_schema, []
        for name, kept_as in self.user_columns.items():
            value, stored = F.col(USER_COLUMNS)[name], self.schema[kept_as].dataType
            alike = types[name].dataType.simpleString() == stored.simpleString()
            values.append((value if alike else value.cast(stored)).alias(kept_as))
        return values


def build_layout(
    workload: Workload,
    source: Source,
    existing: T.StructType | None = None,
    *,
    kind: str,
    origin: str,
    delta: bool,
    upgrade: bool = False,
) -> TableLayout:
    """The layout for a run. Raises if a column of `existing` would change its meaning without `upgrade`."""
    before = list(existing or ())
    record = {"format_version": TABLE_FORMAT_VERSION, "kind": kind, "input": origin, **source.read_settings}
    reading = dict(source.remembered)
    if source.layouts:
        reading |= {"layouts": [*source.layouts], "shared_files": [*source.shared_files[:_MOST_SHARED_FILES]]}
    if reading:
        record[READING] = reading
    workload = workload.with_user_columns(_displacing_names(source.user_schema, before))
    first = [field(Column("path", "string", record)), *(field(_with_model_file(each)) for each in workload.columns)]
    last = [field(Column(SOURCE, "string")), field(Column(REPEAT, "int"))]

    builder = _LayoutBuilder(first + last, before, source.user_schema.names, delta)
    for old in before:
        if made_by(old) is not None:
            builder.carry_over(old, upgrade)
    if existing and workload.bytes_column and workload.bytes_column not in builder.filled_from:
        raise OutputError(
            f"the rows already in the output would lack the column {workload.bytes_column!r}; {START_OVER}"
        )
    kept = builder.add_user_columns(source.user_schema)
    middle = [each for name, each in builder.fields.items() if name not in (SOURCE, REPEAT)]
    return TableLayout(workload, T.StructType([*middle, *last]), kept, builder.filled_from)


def check_origin(existing: T.StructType, source: Source, *, kind: str, origin: str) -> None:
    """Raise unless the table was made by the same command from the same input."""
    record = table_record(existing)
    if record.get("kind") != kind:
        found = f"a table of {record['kind']}" if "kind" in record else "a table that qa-udfs did not write"
        raise OutputError(f"the output is {found}; {START_OVER}")
    for name, value in {"input": origin, **source.read_settings}.items():
        if not matches_record(record, {name: value}):
            advice = f"add --moved if that holds the same images; or {START_OVER}" if name == "input" else START_OVER
            raise OutputError(f"the output was made with {name} {record[name]}, not {value}; {advice}")


def matches_record(record: dict[str, Any], settings: dict[str, Any]) -> bool:
    """Whether `record` agrees with each of `settings` that it has."""
    return all(record.get(name, value) == value for name, value in settings.items())


class _LayoutBuilder:
    """Decides a table's fields one by one."""

    def __init__(self, ours: list[T.StructField], before: list[T.StructField], inputs: list[str], delta: bool) -> None:
        self.fields = {each.name: each for each in ours}
        self.filled_from: dict[str, str] = {}
        self._stored, self._delta = before, delta
        self._reserved = {name.lower() for name in (*self.fields, *_ALWAYS_RESERVED, *_ENGINE_NAMES)}
        self._user_names = {name.lower() for name in (*inputs, *(each.name for each in before))}

    def carry_over(self, old: T.StructField, upgrade: bool) -> None:
        """Keep, retire or refuse one of our columns that the table already has."""
        made, new = made_by(old) or {}, self.fields.get(old.name)
        if new is None:
            if "retired_for" not in made and not is_optional(made) and not (upgrade and "role" in made):
                raise OutputError(f"this run would not write the output's column {old.name!r} as it is; {START_OVER}")
            self._put(old, old.name)
            self._reserved.add(old.name.lower())
        elif old.name == "path":
            self._put(_with_reading(old, (made_by(new) or {}).get(READING)), old.name)
        elif _definition(old) == _definition(new):
            self._put(old, old.name)
        elif 0 < recorded_version(made) < recorded_version(made_by(new) or {}):  # each value states its version
            self._put(new, old.name)
        elif upgrade:
            self._retire(old, old.name)
        else:
            raise OutputError(
                f"the output's column {old.name!r} was made by another model, feature version or size; {START_OVER}"
            )

    def add_user_columns(self, user_schema: T.StructType) -> dict[str, str]:
        """Add the input's columns and those that it has lost. Returns the table's name for each of the former."""
        stored = self._by_input_name(user_schema)
        kept = {}
        for each in user_schema:
            if each.name.lower() in self._reserved and made_by(each) is not None:  # we made it, and now replace it
                continue
            kind, old = storable_type(each.dataType, delta=self._delta), stored.pop(each.name, None)
            name = kept[each.name] = self._table_name(each.name, old)
            metadata = {key: value for key, value in as_kept(each).items() if not key.startswith(_FORMAT_METADATA)}
            if old and widens(kind, old.dataType):
                kind, metadata = old.dataType, old.metadata
            if name != each.name and not (old and old.name == name):
                metadata = {**metadata, ORIGINAL: each.name}
            self.fields[name] = T.StructField(name, kind, True, metadata)
            if old and widens(old.dataType, kind):
                self.filled_from[name] = old.name
            elif old:
                self._retire(old, name)
        for original, old in stored.items():  # the input has lost these
            name = self._table_name(original, old)
            metadata = old.metadata if name == old.name else {**old.metadata, ORIGINAL: original}
            self._put(T.StructField(name, old.dataType, True, metadata), old.name)
        return kept

    def _by_input_name(self, user_schema: T.StructType) -> dict[str, T.StructField]:
        """The table's user columns, by the name that each has in the input."""
        ours = [each.name for each in self._stored if made_by(each) is not None]
        # Tables of version 0.1 do not record a renamed column's own name, which follows from this rule.
        unrecorded = {
            new: old for old, new in kept_names(user_schema, [*ours, *_ALWAYS_RESERVED], delta=self._delta).items()
        }
        spelled = {name.lower(): name for name in user_schema.names}
        stored: dict[str, T.StructField] = {}
        for each in sorted(self._stored, key=lambda each: ORIGINAL not in each.metadata):
            if made_by(each) is None:
                name = each.metadata.get(ORIGINAL) or unrecorded.get(each.name, each.name)
                name = spelled.get(name.lower(), name)
                stored[each.name if name in stored else name] = each
        return stored

    def _table_name(self, name: str, old: T.StructField | None) -> str:
        if old and old.name.lower() not in self._reserved:
            return old.name
        in_use = self._reserved | {each.lower() for each in (*self.fields, *(each.name for each in self._stored))}
        return kept_name(name, in_use, self._user_names, delta=self._delta)

    def _retire(self, old: T.StructField, successor: str) -> None:
        made = made_by(old)
        names = (f"{successor}_v{number}" for number in count(_edition_number(old.name, made or {})))
        in_use = self._reserved | self._user_names | set(map(str.lower, self.fields))
        name = next(name for name in names if name.lower() not in in_use)
        record = field(Column(name, "string", {"retired_for": successor, "was": made})).metadata
        self._put(T.StructField(name, old.dataType, True, record), old.name)
        self._reserved.add(name.lower())

    def _put(self, stored: T.StructField, old_name: str) -> None:
        self.fields[stored.name], self.filled_from[stored.name] = stored, old_name


def _displacing_names(user_schema: T.StructType, before: list[T.StructField]) -> list[str]:
    """User columns that force a `qa_` prefix on ours. A name that the table gave to a column of ours is not one."""
    ours = {each.name.lower() for each in before if made_by(each) is not None}
    return [each.name for each in (*user_schema, *before) if made_by(each) is None and each.name.lower() not in ours]


def _with_reading(path: T.StructField, reading: dict[str, Any] | None) -> T.StructField:
    """The field `path`, with the one part of its record that a rerun may change."""
    record = made_by(path) or {}
    earlier = record.pop(READING, None)
    if earlier and reading and "shared_files" not in earlier:  # a table of version 0.3 is not rewritten for that alone
        earlier |= {name: reading[name] for name in reading.keys() & {"shared_files"}}
    if earlier == reading:
        return path
    return field(Column("path", "string", record | ({READING: reading} if reading else {})))


def _definition(each: T.StructField) -> tuple[str, dict[str, Any]]:
    """A column's type and what computed it, leaving out where the model's file lay."""
    record = {name: value for name, value in (made_by(each) or {}).items() if name != "file"}
    return each.dataType.simpleString(), record


def _with_model_file(column: Column) -> Column:
    return replace(column, made_by={**column.made_by, "file": column.model_file}) if column.model_file else column


def _edition_number(column: str, made: dict[str, Any]) -> int:
    """The edition of the shipped model that made a column, or 1 if no shipped model did."""
    fingerprint = made.get("fingerprint") or made.get("named_by")
    model = shipped_model(column, fingerprint) if fingerprint else None
    return int(model.edition.partition("@")[2]) if model and model.edition else 1
