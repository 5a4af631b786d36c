"""Which models a rerun uses: those that made the table, unless it is asked to upgrade."""

from dataclasses import replace
from typing import Any

from pyspark.sql import types as T

from qa_udfs.console import say
from qa_udfs.errors import ModelError, OutputError
from qa_udfs.scoring.model import Model, load_models, newest_edition, shipped_model
from qa_udfs.scoring.registry import FEATURE_SETS
from qa_udfs.scoring.workload import Workload
from qa_udfs.spark.fields import made_by
from qa_udfs.tables.layout import START_OVER


def with_stored_columns(workload: Workload, existing: T.StructType, *, upgrade: bool) -> Workload:
    """`workload` plus the models and features that the table already has, so that new images get every column."""
    # A user's own model may write a column that has a detector's name, so the key says which it is.
    models: dict[tuple[str, bool], Model] = {}
    features = []
    requested = {(model.name, bool(model.detector)): model for model in workload.models}
    for each in existing:
        made = made_by(each) or {}
        if "fingerprint" in made or "detector" in made:
            key = made.get("detector", each.name), "detector" in made
            record = {"fingerprint": made.get("named_by"), **made}
            models[key] = models.get(key) or _model_for(key[0], record, requested.pop(key, None), upgrade)
        elif isinstance(each.dataType, T.ArrayType) and made.get("feature_set") in FEATURE_SETS:
            features.append(FEATURE_SETS[made["feature_set"]])
    return replace(
        workload,
        models=tuple((models | requested).values()),
        features=tuple(dict.fromkeys([*features, *workload.features])),
    )


def _model_for(column: str, made: dict[str, Any], requested: Model | None, upgrade: bool) -> Model:
    if "file" in made:
        model = requested or _reload(column, made["file"])
        # An upgrade takes a user's model only to a file that this command names.
        if model.fingerprint != made["fingerprint"] and not (upgrade and requested and requested.origin):
            can_upgrade = requested and requested.origin
            raise _model_mismatch(column, " --upgrade rescores it in place; or" if can_upgrade else "")
        return model
    stored_model = shipped_model(column, made["fingerprint"])
    wanted = requested or (newest_edition(stored_model) if stored_model else _reload(column, column))
    if upgrade or wanted.fingerprint == made["fingerprint"]:
        return wanted
    if stored_model is None or wanted.pinned or newest_edition(stored_model).fingerprint != wanted.fingerprint:
        raise _model_mismatch(column, " --upgrade rescores it in place; or")
    say(f"Going on with {stored_model.edition}, which made this table; --upgrade rescores it with {wanted.edition}.")
    return stored_model


def _model_mismatch(column: str, offer: str) -> OutputError:
    return OutputError(
        f"the output's column {column!r} was made by another model;{offer}"
        f" give the new one its own column with --models COLUMN=MODEL, {START_OVER}"
    )


def _reload(column: str, model: str) -> Model:
    try:
        return load_models([f"{column}={model}"])[0]
    except ModelError as error:
        raise OutputError(
            f"the output has scores from {model}, which is gone, and new photos need them too;"
            f" add {column}=MODEL_FILE to --models, {START_OVER}"
        ) from error
