"""Which methods and models an `evaluate` tests, given what its inputs hold."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from qa_udfs.console import say
from qa_udfs.errors import InputError
from qa_udfs.scoring.model import Model, load_models
from qa_udfs.scoring.registry import CLASSIFIER, FeatureSet, Method, methods, split_names

T = TypeVar("T", Method, Model)
Offers = Callable[[FeatureSet], bool]  # whether the inputs have a feature set, or photos to compute it from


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
        # `method` also refuses a model that gives no score.
        if len({method == CLASSIFIER for method in (*trained, *(model.method for model in ready))}) > 1:
            raise InputError("a classifier is judged on classes, and the others on ratings; evaluate it on its own")
        return cls(trained, ready, unnamed)

    @property
    def give_classes(self) -> bool:
        return CLASSIFIER in self.methods or any(model.gives_classes for model in self.models)

    def without_two_steps(self) -> "Contenders":
        kept = self._keep(self.methods, lambda each: not each.learner.names_distortions, "a `distortion` column")
        return Contenders(kept, self.models, self.unnamed)

    def served_by(self, offers: Offers) -> "Contenders":
        """A features table outlives the release that made it, so it may lack the features of later methods."""
        models = [_edition_for(model, offers) for model in self.models]
        lacking = "features that the table lacks"
        served = Contenders(
            self._keep(self.methods, lambda each: offers(each.features), lacking),
            self._keep(models, lambda each: offers(each.method.features), lacking),
            self.unnamed,
        )
        return served if served.methods or served.models else self

    def _keep(self, found: list[T], can_run: Callable[[T], bool], need: str) -> list[T]:
        left_out = [each.name for each in found if each.name in self.unnamed and not can_run(each)]
        if left_out:
            say(f"Leaving out {', '.join(left_out)}, for want of {need}.")
        return [each for each in found if each.name not in left_out]


def _edition_for(model: Model, offers: Offers) -> Model:
    """`model`, or else its newest edition whose features are on offer."""
    if model.pinned or not model.edition or offers(model.method.features):
        return model
    name, _, newest = model.edition.partition("@")
    for edition in range(int(newest) - 1, 0, -1):
        (earlier,) = load_models([f"{model.name}={name}@{edition}"])
        if offers(earlier.method.features):
            say(f"The table lacks the {model.method.features.name} features, so {model.name} is {earlier.edition}.")
            return earlier
    return model
