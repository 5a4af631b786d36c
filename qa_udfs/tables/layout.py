"""The columns of an output table, and whether a rerun may add to the table that is there."""

from dataclasses import dataclass, replace
from typing import Any

from pyspark.sql import types as T

from qa_udfs.errors import ModelError, OutputError
from qa_udfs.scoring.model import Model, load_models
from qa_udfs.scoring.registry import FEATURE_SETS
from qa_udfs.scoring.workload import Column, Workload
from qa_udfs.sources.source import ADDRESS, REPEAT, THEIRS, Source
from qa_udfs.spark.fields import as_kept, field, kept_names, made_by
from qa_udfs.tables.columns import FILE, SOURCE, TABLE_FORMAT_VERSION, table_record

# Names that a row carries only on its way to the table.
OLD, NEW, CHANGED = "_old", "_new", "_changed"

_WAY_OUT = "write to a new OUTPUT, or add --overwrite to start this one again"


@dataclass(frozen=True)
class Layout:
    workload: Workload
    schema: T.StructType
    kept: dict[str, str]  # the input's columns, and their names in the table


def lay_out(workload: Workload, source: Source, *, kind: str, origin: str, delta: bool) -> Layout:
    record = {"format_version": TABLE_FORMAT_VERSION, "kind": kind, "input": origin, **source.identity}
    first = [field(Column("path", "string", record)), *(field(_with_origin(c, workload)) for c in workload.columns)]
    last = [field(Column(SOURCE, "string")), field(Column(REPEAT, "int"))]
    ours = [*(each.name for each in first + last), FILE, ADDRESS, THEIRS, OLD, NEW, CHANGED]
    theirs = source.their_schema
    kept = kept_names(theirs, ours, delta=delta)
    middle = [T.StructField(new, theirs[old].dataType, True, as_kept(theirs[old])) for old, new in kept.items()]
    return Layout(workload, T.StructType(first + middle + last).toNullable(), kept)


def with_existing(workload: Workload, existing: T.StructType, kind: str) -> Workload:
    """`workload` plus what the table already has, so that new photos get every column."""
    record = table_record(existing)
    if record.get("kind") != kind:
        found = f"a table of {record['kind']}" if "kind" in record else "a table that qa-udfs did not write"
        raise OutputError(f"the output is {found}; {_WAY_OUT}")
    models: dict[str, Model] = {}
    features = []
    asked = {model.name: model for model in workload.models}
    for each in existing:
        made = made_by(each) or {}
        if "fingerprint" in made:
            models[each.name] = asked.get(each.name) or _reload(each.name, made)
        elif isinstance(each.dataType, T.ArrayType) and made.get("feature_set") in FEATURE_SETS:
            features.append(FEATURE_SETS[made["feature_set"]])
    return replace(
        workload,
        models=tuple((models | asked).values()),
        features=tuple(dict.fromkeys([*features, *workload.features])),
    )


def check_fits(wanted: T.StructType, existing: T.StructType) -> None:
    """Raise unless every column of the table would be filled the way that it was before."""
    before, now = table_record(existing), table_record(wanted)
    for name, value in now.items():
        if before.get(name) != value:
            raise OutputError(f"the output was made with {name} {before.get(name)}, not {value}; {_WAY_OUT}")
    for old in existing:
        if old.name not in wanted.names or wanted[old.name].dataType.simpleString() != old.dataType.simpleString():
            raise OutputError(f"this run would not write the output's column {old.name!r} as it is; {_WAY_OUT}")
        if _essence(old) != _essence(wanted[old.name]):
            raise OutputError(
                f"the output's column {old.name!r} was made by another model, feature version or size;"
                f" give a new model its own column with --models COLUMN=MODEL_FILE, {_WAY_OUT}"
            )
    for new in wanted:
        if new.name not in existing.names and (made_by(new) is None or isinstance(new.dataType, T.BinaryType)):
            raise OutputError(f"the rows already in the output would lack the column {new.name!r}; {_WAY_OUT}")


def _essence(each: T.StructField) -> dict[str, Any]:
    return {name: value for name, value in (made_by(each) or {}).items() if name != "file"}


def _with_origin(column: Column, workload: Workload) -> Column:
    origin = next((model.origin for model in workload.models if model.name == column.name), None)
    return replace(column, made_by={**column.made_by, "file": origin}) if origin else column


def _reload(name: str, made: dict[str, Any]) -> Model:
    try:
        return load_models([f"{name}={made['file']}" if "file" in made else name])[0]
    except ModelError as error:
        raise OutputError(
            f"the output has scores from {made.get('file', name)}, which is gone, and new photos need them too;"
            f" add {name}=MODEL_FILE to --models, {_WAY_OUT}"
        ) from error
