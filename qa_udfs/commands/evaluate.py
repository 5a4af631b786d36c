"""`evaluate`: the papers' experiments on any labelled set."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed

from qa_udfs.commands.evaluation_tables import show_results
from qa_udfs.commands.labelled import Labelled, LabelledInput, Options
from qa_udfs.console import progress, say
from qa_udfs.errors import InputError
from qa_udfs.evaluation.splits import FEWEST_ROWS, Split, random_splits
from qa_udfs.evaluation.summary import Trial, compare, summarize
from qa_udfs.labels.reader import LabelOptions
from qa_udfs.learners.samples import Samples
from qa_udfs.scoring.model import Model, fit, load_models, predict
from qa_udfs.scoring.registry import Method, methods
from qa_udfs.spark.session import spark_session
from qa_udfs.storage.inputs import InputOptions
from qa_udfs.storage.outputs import check_new_file, whole_file

_PLOT_FORMATS = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Experiment:
    methods: str | None = None  # trained on each split
    models: str | None = None  # used as they are
    splits: int = 100
    train_share: float = 0.8
    test: str | None = None
    test_labels: str | None = None
    test_higher_is_better: bool | None = None
    jobs: int = -1


def evaluate(
    input: str,
    labels: str,
    experiment: Experiment,
    options: Options,
    *,
    json_file: Path | None = None,
    plot: Path | None = None,
    overwrite: bool = False,
) -> None:
    trained, ready = _contenders(experiment)
    if plot and plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"--plot needs a file that ends in {', '.join(_PLOT_FORMATS)}")
    for path in filter(None, (json_file, plot)):
        check_new_file(path, overwrite, input, labels, experiment.test_labels)
    data, test_data = _gather(input, labels, experiment, options, trained, ready)
    splits = _splits(data, test_data, experiment, options.seed, bool(trained))

    trials = {method.name: _train_and_test(method, data, test_data, splits, experiment.jobs) for method in trained}
    for model in ready:
        trials[f"{model.name} (saved)" if model.name in trials else model.name] = _test(model, test_data, splits)
    summaries = {name: summarize(each, 100 / test_data.scale.span) for name, each in trials.items()}
    results: dict[str, Any] = {
        "photos": data.rated,
        "splits": len(splits),
        "seed": options.seed,
        "train_share": experiment.train_share if trained and test_data is data else None,
        "by_reference": any(label.reference for label in data.labels[: data.rated]),
        "methods": summaries,
        "significance": compare(summaries),
    }
    show_results(results)
    if json_file:
        with whole_file(json_file) as draft:
            draft.write_text(json.dumps(results, indent=1, allow_nan=False) + "\n")
    if plot:
        from qa_udfs.evaluation.plots import scatter

        with whole_file(plot) as draft:
            scatter(dict(trials), test_data.scale.to_ratings, draft)


def _contenders(experiment: Experiment) -> tuple[list[Method], list[Model]]:
    if not (experiment.methods or experiment.models):
        raise InputError("name what to evaluate: --methods to train on each split, or --models to use as they are")
    if bool(experiment.test) != bool(experiment.test_labels):
        raise InputError("--test and --test-labels go together")
    trained = methods(experiment.methods) if experiment.methods else []
    ready = load_models(experiment.models) if experiment.models else []
    if shipped := [model.name for model in ready if model.origin is None]:
        say(f"Note: {', '.join(shipped)} learned from the two LIVE sets, so figures on those are too good.")
    return trained, ready


def _gather(
    input: str, labels: str, experiment: Experiment, options: Options, trained: list[Method], ready: list[Model]
) -> tuple[Labelled, Labelled]:
    source, other = LabelledInput(input, labels, options), None
    if experiment.test and experiment.test_labels:
        labelling = LabelOptions(higher_is_better=experiment.test_higher_is_better)
        plain = replace(options, reading=InputOptions(), labelling=labelling, references=None, sample=None)
        other = LabelledInput(experiment.test, experiment.test_labels, plain)
    for method in trained:
        source.check(method, share=1 if other else experiment.train_share)
    features = [method.features for method in trained]
    sized = [(model.method.features, model.size) for model in ready]
    with spark_session(delta=source.needs_delta or bool(other and other.needs_delta), light=True) as spark:
        data = source.gather(spark, features, sized)
        if other is None:
            return data, data
        test_data = other.gather(spark, features, sized)
    if test_data.size != data.size:
        raise InputError(f"the two sets have features of size {data.size} and {test_data.size}; give one --size")
    return data, test_data


def _splits(data: Labelled, test_data: Labelled, experiment: Experiment, seed: int, training: bool) -> list[Split]:
    if training and test_data is data:
        groups = data.groups[: data.rated]
        return random_splits(groups, count=experiment.splits, train_share=experiment.train_share, seed=seed)
    if min(data.rated, test_data.rated) < FEWEST_ROWS:
        raise InputError(f"evaluating needs at least {FEWEST_ROWS} labelled photos")
    return [Split(np.arange(data.rated), np.arange(test_data.rated))]


def _train_and_test(method: Method, data: Labelled, test_data: Labelled, splits: list[Split], jobs: int) -> list[Trial]:
    known, unknown = data.samples(method.features), test_data.samples(method.features)
    references = np.arange(data.rated, len(known) if method.learner.names_distortions else data.rated)

    def training_rows(split: Split) -> np.ndarray:
        held_out = unknown.groups[split.test] if test_data is data else []
        return np.concatenate([split.train, references[~np.isin(known.groups[references], held_out)]])

    say(f"Training {method.name} on {len(splits)} splits.")
    calls = (delayed(_trial)(method, known.take(training_rows(each)), unknown.take(each.test)) for each in splits)
    trials: list[Trial] = []
    with progress(method.name, len(splits), lambda: len(trials)):
        trials.extend(Parallel(jobs if len(splits) > 3 else 1, return_as="generator")(calls))
    return trials


def _trial(method: Method, training: Samples, test: Samples) -> Trial:
    scores, named = predict(method, fit(method, training), test.features)
    return Trial(scores, test.scores, test.distortions, named)


def _test(model: Model, data: Labelled, splits: list[Split]) -> list[Trial]:
    samples = data.samples(model.method.features, model.size)
    scores, named = model.predict(samples.features)
    whole = Trial(scores, samples.scores, samples.distortions, named)
    return [Trial(*(part if part is None else part[split.test] for part in whole)) for split in splits]  # type: ignore[arg-type]
