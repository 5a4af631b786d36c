"""`evaluate`: choose the methods and models to test, run the papers' experiments on them, and print the results."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from qa_udfs.commands.classes import evaluate_classes
from qa_udfs.commands.labelled import LabelledInput, Options, session_for
from qa_udfs.console import say, show, show_table
from qa_udfs.errors import InputError
from qa_udfs.evaluation.experiment import Protocol, run_experiment
from qa_udfs.evaluation.guards import seen_before
from qa_udfs.evaluation.labelled_set import RatedSet
from qa_udfs.evaluation.significance import LEVEL
from qa_udfs.evaluation.summary import METRICS
from qa_udfs.labels.reader import LabelOptions
from qa_udfs.scoring.model import Model, edition_for, load_models
from qa_udfs.scoring.registry import CLASSIFIER, FeatureSet, Method, methods, split_names
from qa_udfs.storage.file_outputs import FIGURE, FileOutput

T = TypeVar("T", Method, Model)
HasFeatures = Callable[[FeatureSet], bool]  # whether the inputs have a feature set, or photos to compute it from
_PLOT_FORMATS = (".png", ".svg", ".pdf")
_VERDICTS = {1: "better", 0: "same", -1: "worse"}


@dataclass(frozen=True)
class Contenders:
    methods: list[Method]  # trained on each split
    models: list[Model]  # used as they are
    unnamed: frozenset[str]  # those that only `all` asked for, which give way where they cannot run

    @classmethod
    def named(cls, method_names: str | None, model_names: str | None) -> "Contenders":
        if not (method_names or model_names):
            raise InputError("name what to evaluate: --methods to train on each split, or --models to use as they are")
        trained = methods(method_names) if method_names else []
        ready = load_models(model_names) if model_names else []
        by_name = {*split_names(method_names or "", []), *split_names(model_names or "", [])}
        through_all = [*(each.name for each in trained), *(each.name for each in ready if each.edition)]
        has_all = "all" in (name.strip() for name in f"{method_names},{model_names}".split(","))
        unnamed = frozenset(through_all) - by_name if has_all else frozenset()
        ready = [model for model in ready if not (model.detector and model.name in unnamed)]
        tested = [*trained, *(model.method for model in ready)]  # a model that gives no score has none, and raises
        if len({method.name == CLASSIFIER.name for method in tested}) > 1:
            raise InputError("a classifier is judged on classes, and the others on ratings; evaluate it on its own")
        return cls(trained, ready, unnamed)

    @property
    def give_classes(self) -> bool:
        return CLASSIFIER in self.methods or any(model.gives_classes for model in self.models)

    def without_two_steps(self) -> "Contenders":
        kept = self._keep(self.methods, lambda each: not each.learner.names_distortions, "a `distortion` column")
        return Contenders(kept, self.models, self.unnamed)

    def limited_to(self, stored_features: HasFeatures) -> "Contenders":
        """A features table outlives the release that made it, so it may lack the features of later methods."""
        models = [edition_for(model, lambda each: stored_features(each.method.features)) for model in self.models]
        lacking = "features that the table lacks"
        limited = Contenders(
            self._keep(self.methods, lambda each: stored_features(each.features), lacking),
            self._keep(models, lambda each: stored_features(each.method.features), lacking),
            self.unnamed,
        )
        return limited if limited.methods or limited.models else self

    def _keep(self, found: list[T], can_run: Callable[[T], bool], need: str) -> list[T]:
        left_out = [each.name for each in found if each.name in self.unnamed and not can_run(each)]
        if left_out:
            say(f"Leaving out {', '.join(left_out)}, for want of {need}.")
        return [each for each in found if each.name not in left_out]


@dataclass(frozen=True)
class Experiment:
    protocol: Protocol
    methods: str | None = None  # trained on each split
    models: str | None = None  # used as they are
    test: str | None = None
    test_labels: str | None = None
    test_higher_is_better: bool | None = None
    jobs: int = -1

    def check(self) -> None:
        by_photo = self.protocol.split_by == "photo"
        if bool(self.test) != bool(self.test_labels):
            raise InputError("--test and --test-labels go together")
        if self.test and (by_photo or self.protocol.leave_one_out):
            raise InputError("--test trains on all of INPUT, so it cannot go with --split-by photo or --leave-one-out")
        if by_photo and self.protocol.leave_one_out:
            raise InputError("--leave-one-out leaves out one reference at a time; drop --split-by photo")


def evaluate(experiment: Experiment, options: Options, *, json_file: Path | None, plot: Path | None) -> None:
    named, protocol = Contenders.named(experiment.methods, experiment.models), experiment.protocol
    experiment.check()
    if plot and plot.suffix.lower() not in _PLOT_FORMATS:
        raise InputError(f"--plot needs a file that ends in {', '.join(_PLOT_FORMATS)}")
    json_output = FileOutput(json_file, options.overwrite) if json_file else None
    plot_output = FileOutput(plot, options.overwrite, FIGURE) if plot else None
    for output, beside in ((json_output, plot), (plot_output, json_file)):
        if output:
            output.check(options.input, options.labels, experiment.test, experiment.test_labels, beside)
    if CLASSIFIER not in named.methods:
        options.refuse_features()
    if named.give_classes:
        if plot or options.references or protocol.leave_one_out or protocol.split_by == "photo":
            raise InputError("--plot, --references, --leave-one-out and --split-by are for ratings, not for classes")
        source, other = _inputs(experiment, options.for_classes())
        results = evaluate_classes(source, other, named.models, protocol, retrain=bool(named.methods))
        _finish(results, results["warnings"], json_output, [source, other])
        return
    source, other = _inputs(experiment, options)
    data, test, contenders = _gather(source, other, protocol, named)
    tested, tested_labels = test or data, Path(experiment.test_labels or options.labels).name

    results, trials = run_experiment(
        data, contenders.methods, contenders.models, protocol, test=test, jobs=experiment.jobs
    )
    show_results(results)
    warnings = [each for model in contenders.models for each in seen_before(model, tested, tested_labels)]
    results["warnings"] += warnings
    _finish(results, warnings, json_output, [source, other])
    if plot_output:
        from qa_udfs.evaluation.plots import results_figure

        figure = results_figure(trials, results["methods"], tested.scale.to_ratings)
        plot_output.write(partial(figure.savefig, format=plot_output.path.suffix[1:].lower(), dpi=130))


def _finish(
    results: dict[str, Any], unsaid: list[str], json_output: FileOutput | None, inputs: list[LabelledInput | None]
) -> None:
    for warning in unsaid:
        say(f"Warning: {warning}")
    if json_output:
        json_output.check(*(origin for each in inputs if each for origin in each.origins))
        json_output.write(lambda draft: draft.write_text(json.dumps(results, indent=1, allow_nan=False) + "\n"))


def _inputs(experiment: Experiment, options: Options) -> tuple[LabelledInput, LabelledInput | None]:
    source, other = LabelledInput(options), None
    if experiment.protocol.leave_one_out and not source.has_scenes:
        raise InputError("--leave-one-out needs a `reference` column in the label file, to name each photo's scene")
    if experiment.test and experiment.test_labels:
        labelling = LabelOptions(higher_is_better=experiment.test_higher_is_better, classes=options.labelling.classes)
        plain = Options(experiment.test, experiment.test_labels, labelling=labelling)
        other = LabelledInput(replace(plain, limits=options.limits, size=options.size, seed=options.seed))
    return source, other


def _gather(
    source: LabelledInput, other: LabelledInput | None, protocol: Protocol, contenders: Contenders
) -> tuple[RatedSet, RatedSet | None, Contenders]:
    if not source.has_distortions:
        contenders = contenders.without_two_steps()
    for method in contenders.methods:
        source.check(method, share=1 if other or protocol.leave_one_out else protocol.train_share)
    with session_for(source, other) as spark:
        for each in filter(None, (source, other)):
            contenders = contenders.limited_to(partial(each.has_features, spark))
        features = [method.features for method in contenders.methods]
        sized = [(model.method.features, model.size) for model in contenders.models]
        data = source.gather(spark, features, sized)
        test = other.gather(spark, features, sized) if other else None
    if test and test.size != data.size:
        raise InputError(f"the two sets have features of size {data.size} and {test.size}; give one --size")
    return data, test, contenders


def show_results(results: dict[str, Any]) -> None:
    summaries = results["methods"]
    show(_heading(results))
    rows = ([name, *(_with_spread(summary, metric) for metric in METRICS)] for name, summary in summaries.items())
    show_table(["method", *map(str.upper, METRICS)], rows)
    _show_distortions(summaries)
    for name, summary in summaries.items():
        if confusion := summary.get("confusion"):
            share = _with_spread(summary, "accuracy", ".1%")
            show()
            show(f"{name} names the distortion of {share} rightly; counts over all splits")
            named = list(next(iter(confusion.values())))
            show_table(["true \\ named", *named], ([true, *counts.values()] for true, counts in confusion.items()))
    if len(summaries) > 1:
        several = results["protocol"] == "random splits" and results["splits"] > 1
        pairing = "paired, allowing for the splits' overlap" if several else f"paired by {_unit(results)}"
        _show_test(results["significance"], "t_test", f"t-test on each split's SRCC, {pairing}")
        _show_test(results["significance"], "f_test", f"F-test on the errors, {pairing}")


def _heading(results: dict[str, Any]) -> str:
    photos, splits = results["photos"], results["splits"]
    if results["protocol"] == "leave one out":
        return f"{photos:,} photos; each of {splits} references left out in turn, and all predictions judged together"
    if results["protocol"] == "whole set":
        return f"Tested on all {next(iter(results['methods'].values()))['test_photos']:,} photos"
    figures = f"medians of {splits} splits +/- their standard deviation" if splits > 1 else "one split"
    return f"{photos:,} photos; {figures}, {results['train_share']:.0%} of {_unit(results)}s to train on"


def _unit(results: dict[str, Any]) -> str:
    return "reference" if results["by_reference"] else "photo"


def _with_spread(figures: dict[str, Any], metric: str, form: str = ".4f") -> str:
    spread = figures["sd"][metric]
    return format(figures[metric], form) + ("" if spread is None else f" +/-{spread:{form}}")


def _show_distortions(summaries: dict[str, Any]) -> None:
    kinds = list(next(iter(summaries.values())).get("by_distortion", ()))
    if kinds:
        show()
        found = {name: summary["by_distortion"] for name, summary in summaries.items()}
        rows = ([name, *(_with_spread(each[kind], "srcc") for kind in kinds)] for name, each in found.items())
        show_table(["SRCC by distortion", *kinds], rows)


def _show_test(significance: dict[str, Any], test: str, title: str) -> None:
    verdicts = {
        (name, other): _VERDICTS[tests[test]["verdict"]]
        for name, against in significance.items()
        for other, tests in against.items()
        if tests[test]
    }
    if verdicts:
        show()
        show(f"{title}; two-sided at the {LEVEL:.0%} level: the row against the column")
        rows = ([name, *(verdicts.get((name, other), "-") for other in significance)] for name in significance)
        show_table(["", *significance], rows)
