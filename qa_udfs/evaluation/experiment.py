"""The papers' experiments, from labelled features to figures."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from qa_udfs.console import progress, say
from qa_udfs.errors import InputError
from qa_udfs.evaluation.guards import clear_of_test_set, clear_references
from qa_udfs.evaluation.labelled_set import RatedSet
from qa_udfs.evaluation.summary import compare, summarize
from qa_udfs.evaluation.trials import (
    FEWEST_ROWS,
    Split,
    Trial,
    as_saved,
    leave_one_out,
    pooled,
    random_splits,
    retrained,
)
from qa_udfs.scoring.model import Model
from qa_udfs.scoring.registry import Method


@dataclass(frozen=True)
class Protocol:
    """How one set is divided. With a second set to test on, or nothing to train, it is not."""

    splits: int = 100
    train_share: float = 0.8
    split_by: str = "reference"  # or "photo"
    leave_one_out: bool = False
    seed: int = 0


class Findings(NamedTuple):
    results: dict[str, Any]  # ready for JSON
    trials: dict[str, list[Trial]]


def run_experiment(
    data: RatedSet,
    methods: Sequence[Method],
    models: Sequence[Model],
    protocol: Protocol,
    *,
    test: RatedSet | None = None,
    jobs: int = 1,
) -> Findings:
    """Train `methods` on `data`, and test them and `models` on the same photos: of `test`, or else held out."""
    divided = bool(methods) and test is None
    if divided and protocol.split_by == "photo":
        data = replace(data, labels=[label._replace(reference=None) for label in data.labels])
    tested = test or data
    splits = _divide(data, protocol) if divided else _whole(data, tested)
    usable, warnings = np.ones(len(data.labels), bool), list[str]()
    if methods and test:
        usable, warnings = clear_of_test_set(data, test)
    elif protocol.split_by != "photo" and any(method.learner.names_distortions for method in methods):
        usable, warnings = clear_references(data)
    for warning in warnings:
        say(f"Warning: {warning}")

    trials = {}
    for method in methods:
        references = np.arange(data.rated, data.rows_for(method))
        complete = [_with_references(split, references, data.groups if divided else None) for split in splits]
        trials[method.name] = _train(method, data, tested, [Split(a[usable[a]], b) for a, b in complete], jobs)
    for model in models:
        name = f"{model.name} (saved)" if model.name in trials else model.name
        trials[name] = as_saved(model, tested.samples(model.method.features, model.size), splits)
    one_by_one = divided and protocol.leave_one_out
    if one_by_one:
        trials = {name: [pooled(each)] for name, each in trials.items()}

    summaries = {name: summarize(each, 100 / tested.scale.span) for name, each in trials.items()}
    results = {
        "photos": data.rated,
        "protocol": "leave one out" if one_by_one else "random splits" if divided else "whole set",
        "splits": len(splits),
        "seed": protocol.seed,
        "train_share": protocol.train_share if divided and not one_by_one else None,
        "by_reference": tested.has_scenes,
        "warnings": warnings,
        "methods": summaries,
        "significance": compare(trials, summaries, scenes=len(np.unique(tested.groups[: tested.rated]))),
    }
    return Findings(results, trials)


def _divide(data: RatedSet, protocol: Protocol) -> list[Split]:
    groups = data.groups[: data.rated]
    if protocol.leave_one_out:
        return leave_one_out(groups)
    return random_splits(groups, count=protocol.splits, train_share=protocol.train_share, seed=protocol.seed)


def _whole(data: RatedSet, tested: RatedSet) -> list[Split]:
    if min(data.rated, tested.rated) < FEWEST_ROWS:
        raise InputError(f"evaluating needs at least {FEWEST_ROWS} labelled photos")
    return [Split(np.arange(data.rated), np.arange(tested.rated))]


def _with_references(split: Split, references: np.ndarray, groups: np.ndarray | None) -> Split:
    """`groups` is given where both sides are of one set: the tested scenes' references then stay out."""
    if groups is not None:
        references = references[~np.isin(groups[references], groups[split.test])]
    return Split(np.concatenate([split.train, references]), split.test)


def _train(method: Method, data: RatedSet, tested: RatedSet, splits: list[Split], jobs: int) -> list[Trial]:
    say(f"Training {method.name} on {len(splits)} splits." if len(splits) > 1 else f"Training {method.name}.")
    known, unknown = data.samples(method.features), tested.samples(method.features)
    trials: list[Trial] = []
    with progress(method.name, len(splits), lambda: len(trials)):
        trials.extend(retrained(method, known, unknown, splits, jobs=jobs))
    return trials
