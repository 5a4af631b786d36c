"""The commands that lead from labels to a model, and from a model to a training set. Each can be run again."""

import shlex
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from itertools import count
from pathlib import Path
from typing import Any

from pyspark.sql import types as T

from qa_udfs.curation.selection.clauses import column_in_sql, text_in_sql
from qa_udfs.curation.selection.command import option_words, select_command
from qa_udfs.errors import ModelError
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.labels.reader import class_key
from qa_udfs.scoring.computed import recorded_model
from qa_udfs.scoring.model import Model, load_models, newest_edition, shipped_model
from qa_udfs.spark.fields import made_by
from qa_udfs.storage.locations import Location
from qa_udfs.tables.columns import table_record


def train_command(table: str, labels: str, method: str, features: str | None) -> str:
    """It replaces a model only if that was learned from a file of the same name."""
    names = (Path("mine.npz" if number == 1 else f"mine_{number}.npz") for number in count(1))
    out = next(each for each in names if not each.exists() or _is_learned_from(each, Path(labels).name))
    words = ["qa-udfs", "train", table, "--labels", labels, "--method", method, "--out", str(out), "--overwrite"]
    return shlex.join([*words, *(["--features", features] if features else [])])


def after_training(given: str, reading: InputOptions, schema: T.StructType | None, out: Path) -> list[str]:
    """Score with the model in `out`, and select by it. `given` is the input of `train`, and `schema` its table's."""
    (model,), record = load_models([str(out)]), table_record(schema) if schema else {}
    if schema and record.get("kind") == "scores" and record.get("input"):
        words, models = [record["input"], given], [str(out), *_earlier_editions(schema)]
    else:
        images = record.get("input") if record.get("kind") == "features" else None
        words, models = [images or given, f"{model.name}-scores"], [str(out)]
        words += [] if images else option_words(_as_options(reading))
    score = shlex.join(["qa-udfs", "score", *words, "--models", ",".join(models), "--upgrade"])
    return [score, select_command(Location.parse(words[1]), _cut_by(model))]


def _as_options(reading: InputOptions) -> dict[str, Any]:
    usual = asdict(InputOptions())
    changed = {name: value for name, value in asdict(reading).items() if value != usual[name]}
    return {"input-format" if name == "format" else name.replace("_", "-"): value for name, value in changed.items()}


def _is_learned_from(file: Path, labels: str) -> bool:
    with suppress(ModelError, OSError):
        return {each["data"] for each in load_models([str(file)])[0].metadata["training"]} == {labels}
    return False


def _earlier_editions(schema: T.StructType) -> list[str]:
    """The table's shipped models that --upgrade would replace, each named so that it stays."""
    stored = filter(None, (recorded_model(each.name, made_by(each) or {}) for each in schema))
    shipped = filter(None, (shipped_model(each.name, each.fingerprint) for each in stored if not each.file))
    return list(dict.fromkeys(f"{each.name}={each.edition}" for each in shipped if newest_edition(each) is not each))


def _cut_by(model: Model) -> dict[str, str]:
    classes: Sequence[str] = model.metadata.get("classes") or ()
    if not classes:
        return {"by": model.name, "top": "50%"}
    wanted = min(classes, key=lambda name: (class_key(name) != "keep", class_key(name) == "drop"))
    return {"where": f"{column_in_sql(model.name)} = {text_in_sql(wanted)}"}
