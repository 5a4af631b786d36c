"""`train`: fit a method to labelled photos, or add them to an SRNSS dictionary."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from qa_udfs.commands.classes import train_classifier
from qa_udfs.commands.labelled import LabelledInput, Options, session_for
from qa_udfs.commands.next_steps import after_training
from qa_udfs.console import say, show
from qa_udfs.errors import InputError, ModelError
from qa_udfs.evaluation.labelled_set import to_record
from qa_udfs.evaluation.trials import FEWEST_ROWS
from qa_udfs.labels.scale import Scale
from qa_udfs.learners import dictionary
from qa_udfs.scoring.model import Model, fit, load_models
from qa_udfs.scoring.registry import CLASSIFIER, methods, only
from qa_udfs.storage.file_outputs import FileOutput

_MODEL_FILE = rb"^PK.*metadata\.npy"


def train(
    method_name: str | None, out: Path, options: Options, *, extend: str | None, scale: tuple[float, float] | None
) -> None:
    base = only(load_models(extend), "model") if extend else None
    if method_name is None and base is None:
        raise InputError("name a method with --method")
    method = only(methods(method_name), "method") if method_name else base.method  # type: ignore[union-attr]
    if base:
        if base.method != method or method.learner.module != "dictionary":
            raise ModelError("--extend adds samples to an srnss model; every other method must be trained anew")
        if options.size not in (None, base.size):
            raise ModelError(f"{extend} works at size {base.size}; drop --size")
        options = replace(options, size=base.size)
    if scale and scale[0] == scale[1]:
        raise InputError("--scale needs two different ratings")
    label_file = Path(options.labels).name
    output = FileOutput(out, options.overwrite, _MODEL_FILE)
    output.check(options.input, options.labels)
    if method == CLASSIFIER:
        if scale or options.references:
            raise InputError("--scale and --references are for ratings, and a classifier learns classes")
        train_classifier(source := LabelledInput(options.for_classes()), label_file, output)
        _say_what_follows(source, options, out)
        return
    options.refuse_features()
    source = LabelledInput(options)
    source.check(method, already=len(base.arrays["scores"]) if base else 0)
    with session_for(source) as spark:
        usual = Scale(**base.metadata["scores"]) if base else None
        data = source.gather(spark, [method.features], scale=Scale(*scale) if scale else None, usual=usual)

    samples = data.samples(method.features).take(np.arange(data.rows_for(method)))
    if base is None and len(samples) < FEWEST_ROWS:
        raise ModelError(f"training needs at least {FEWEST_ROWS} labelled photos, and there are {len(samples)}")
    say(f"Ratings of {data.scale.worst:g} and {data.scale.best:g} become scores of 0 and 100 (--scale sets these).")
    say(f"Training {method.name} on {len(samples):,} photos.")
    arrays = dictionary.extend(base.arrays, samples) if base else fit(method, samples)
    history = base.metadata["training"] if base else []
    digests = to_record(data.photo_marks[: len(samples)] + data.scene_marks[: len(samples)])
    training: list[dict[str, Any]] = [*history, {"data": label_file, "photos": len(samples), "digests": digests}]
    model = Model.build(out.stem, method, arrays, size=data.size, training=training, scores=asdict(data.scale))
    output.write(lambda draft: draft.write_bytes(model.data))
    show(f"Wrote {out}: {method.name}, from {sum(each['photos'] for each in training):,} photos.")
    _say_what_follows(source, options, out)


def _say_what_follows(source: LabelledInput, options: Options, out: Path) -> None:
    score, select = after_training(options.input, options.reading, source.schema, out)
    show(f"Next: {score}")
    show(f"Then: {select}")
