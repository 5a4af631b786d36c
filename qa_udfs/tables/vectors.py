"""The `semantic` vectors of a score table, for the commands that work on what its images show."""

import shlex

from qa_udfs.errors import InputError
from qa_udfs.scoring.registry import SEMANTIC
from qa_udfs.spark.fields import made_by
from qa_udfs.tables.columns import table_record
from qa_udfs.tables.scores import FRAME, Scores


def semantic_column(scores: Scores) -> str | None:
    """The column of vectors, if there is one. `features.packing.unit_vectors` reads its values, of either type."""
    if SEMANTIC.column not in scores.rows.columns:
        return None
    field = scores.rows.schema[SEMANTIC.column]
    if field.dataType.simpleString() not in ("binary", "array<float>", "array<double>"):
        return None
    if (version := (made_by(field) or {}).get("feature_version", SEMANTIC.version)) != SEMANTIC.version:
        raise InputError(
            f"{scores.location} has version {version} of the semantic vectors; upgrade qa-udfs to use them"
        )
    return field.name


def needed_semantic_column(scores: Scores, option: str) -> str:
    """The column of vectors. Without one, the error says how to add what `option` needs."""
    if column := semantic_column(scores):
        return column
    raise InputError(f"{option} needs the semantic vectors, which {scores.location} lacks; {how_to_add(scores)}")


def how_to_add(scores: Scores) -> str:
    """The end of a message: the command or the call that gives every row of the table its vector."""
    if scores.location == FRAME:
        return f'add them with qa_udfs.score(df, features="{SEMANTIC.name}")'
    kind = table_record(scores.rows.schema).get("kind")
    if kind not in ("scores", "features") or not scores.origin:
        return f"make a table that has them with: qa-udfs score IMAGES SCORES --features {SEMANTIC.name}"
    words = ["qa-udfs", "score" if kind == "scores" else kind, scores.origin, scores.location]
    if kind == "scores" and scores.models and "quality" not in scores.models:  # or the default model would be added
        record = made_by(scores.rows.schema[first := scores.models[0]]) or {}
        words += ["--models", f"{first}={record['file']}" if "file" in record else first]
    return f"add them with: {shlex.join([*words, '--features', SEMANTIC.name])}"
