"""`evaluate`: the papers' experiments on any labelled set."""

import json
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from qa_udfs.commands.evaluate_classes import evaluate_classes
from qa_udfs.commands.evaluation_contenders import Contenders
from qa_udfs.commands.evaluation_tables import show_results
from qa_udfs.commands.labelled import LabelledInput, Options, session_for
from qa_udfs.console import say
from qa_udfs.errors import InputError
from qa_udfs.evaluation.experiment import Protocol, run_experiment
from qa_udfs.evaluation.guards import seen_before
from qa_udfs.evaluation.labelled_set import Labelled
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.labels.reader import LabelOptions
from qa_udfs.storage.file_outputs import FIGURE, FileOutput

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
    split_by: str = "reference"
    leave_one_out: bool = False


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
    named = Contenders.named(experiment.methods, experiment.models)
    protocol = _protocol(experiment, options.seed)
    if plot and plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"--plot needs a file that ends in {', '.join(_PLOT_FORMATS)}")
    json_output = FileOutput(json_file, overwrite) if json_file else None
    plot_output = FileOutput(plot, overwrite, FIGURE) if plot else None
    for output, other in ((json_output, plot), (plot_output, json_file)):
        if output:
            output.check(input, labels, experiment.test, experiment.test_labels, other)
    if named.give_classes:
        if plot or options.references or experiment.leave_one_out or experiment.split_by == "photo":
            raise InputError("--plot, --references, --leave-one-out and --split-by are for ratings, not for classes")
        results = evaluate_classes(*_inputs(input, labels, experiment, options.for_classes()), named, protocol)
        _finish(results, results["warnings"], json_output)
        return
    data, test, contenders = _gather(*_inputs(input, labels, experiment, options), experiment, named)
    tested, tested_labels = test or data, Path(experiment.test_labels or labels).name

    results, trials = run_experiment(
        data, contenders.methods, contenders.models, protocol, test=test, jobs=experiment.jobs
    )
    show_results(results)
    warnings = [each for model in contenders.models for each in seen_before(model, tested, tested_labels)]
    results["warnings"] += warnings
    _finish(results, warnings, json_output)
    if plot_output:
        from qa_udfs.evaluation.plots import results_figure

        figure = results_figure(trials, results["methods"], tested.scale.to_ratings)
        plot_output.write(partial(figure.savefig, format=plot_output.path.suffix[1:].lower(), dpi=130))


def _finish(results: dict[str, Any], unsaid: list[str], json_output: FileOutput | None) -> None:
    for warning in unsaid:
        say(f"Warning: {warning}")
    if json_output:
        json_output.write(lambda draft: draft.write_text(json.dumps(results, indent=1, allow_nan=False) + "\n"))


def _protocol(experiment: Experiment, seed: int) -> Protocol:
    by_photo = experiment.split_by == "photo"
    if bool(experiment.test) != bool(experiment.test_labels):
        raise InputError("--test and --test-labels go together")
    if experiment.test and (by_photo or experiment.leave_one_out):
        raise InputError("--test trains on all of INPUT, so it cannot go with --split-by photo or --leave-one-out")
    if by_photo and experiment.leave_one_out:
        raise InputError("--leave-one-out leaves out one reference at a time; drop --split-by photo")
    return Protocol(experiment.splits, experiment.train_share, experiment.split_by, experiment.leave_one_out, seed)


def _inputs(
    input: str, labels: str, experiment: Experiment, options: Options
) -> tuple[LabelledInput, LabelledInput | None]:
    source, other = LabelledInput(input, labels, options), None
    if experiment.leave_one_out and not source.has_scenes:
        raise InputError("--leave-one-out needs a `reference` column in the label file, to name each photo's scene")
    if experiment.test and experiment.test_labels:
        labelling = LabelOptions(higher_is_better=experiment.test_higher_is_better, classes=options.labelling.classes)
        plain = replace(options, reading=InputOptions(), labelling=labelling, references=None, sample=None)
        other = LabelledInput(experiment.test, experiment.test_labels, plain)
    return source, other


def _gather(
    source: LabelledInput, other: LabelledInput | None, experiment: Experiment, contenders: Contenders
) -> tuple[Labelled, Labelled | None, Contenders]:
    if not source.has_distortions:
        contenders = contenders.without_two_steps()
    for method in contenders.methods:
        source.check(method, share=1 if other or experiment.leave_one_out else experiment.train_share)
    with session_for(source, other) as spark:
        for each in filter(None, (source, other)):
            contenders = contenders.served_by(partial(each.offers, spark))
        features = [method.features for method in contenders.methods]
        sized = [(model.method.features, model.size) for model in contenders.models]
        data = source.gather(spark, features, sized)
        test = other.gather(spark, features, sized) if other else None
    if test and test.size != data.size:
        raise InputError(f"the two sets have features of size {data.size} and {test.size}; give one --size")
    return data, test, contenders
