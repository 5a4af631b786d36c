"""Which models a rerun uses: those that made the table, unless it is asked to upgrade."""

from dataclasses import replace

from pyspark.sql import types as T

from qa_udfs.console import say
from qa_udfs.errors import ModelError, OutputError
from qa_udfs.scoring.computed import RecordedModel, recorded_features, recorded_model
from qa_udfs.scoring.model import Model, load_models, newest_edition, shipped_model
from qa_udfs.scoring.workload import Workload
from qa_udfs.spark.fields import made_by
from qa_udfs.spark.udfs import edition_with_vectors
from qa_udfs.tables.layout import START_OVER


def with_stored_columns(workload: Workload, existing: T.StructType, *, upgrade: bool) -> Workload:
    """`workload` plus the models and features that the table already has, so that new images get every column."""
    # A user's own model may write a column that has a detector's name, so the key says which it is.
    models: dict[tuple[str, bool], Model] = {}
    features = []
    requested = {(model.name, bool(model.detector)): model for model in workload.models}
    for each in existing:
        record = made_by(each) or {}
        if stored := recorded_model(each.name, record):
            key = stored.name, stored.is_detector
            models[key] = models.get(key) or _model_for(stored, requested.pop(key, None), upgrade)
        elif vectors := recorded_features(each.name, record):
            features.append(vectors)
    if not upgrade:
        requested = {key: edition_with_vectors(model, existing) for key, model in requested.items()}
    return replace(
        workload,
        models=tuple((models | requested).values()),
        features=tuple(dict.fromkeys([*features, *workload.features])),
    )


def _model_for(stored: RecordedModel, requested: Model | None, upgrade: bool) -> Model:
    column = stored.name
    if stored.file:
        model = requested or _reload(column, stored.file)
        # An upgrade takes a user's model only to a file that this command names.
        can_upgrade = bool(requested and requested.origin)
        if model.fingerprint != stored.fingerprint and not (upgrade and can_upgrade):
            raise _model_mismatch(column, can_upgrade=can_upgrade)
        return model
    stored_model = shipped_model(column, stored.fingerprint)
    wanted = requested or (newest_edition(stored_model) if stored_model else _reload(column, column))
    if upgrade or wanted.fingerprint == stored.fingerprint:
        return wanted
    if stored_model is None or wanted.pinned or newest_edition(stored_model).fingerprint != wanted.fingerprint:
        raise _model_mismatch(column, can_upgrade=True)
    say(f"Going on with {stored_model.edition}, which made this table; --upgrade rescores it with {wanted.edition}.")
    return stored_model


def _model_mismatch(column: str, *, can_upgrade: bool) -> OutputError:
    offer = " --upgrade rescores it in place; or" if can_upgrade else ""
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
