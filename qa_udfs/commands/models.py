"""`models`: list the shipped models, or describe one."""

import json
from importlib.resources.abc import Traversable

from qa_udfs.console import show, show_table
from qa_udfs.folders import package_folder
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.registry import CLASSIFIER, DEFAULT_MODEL, DETECTORS, SHIPPED_SCORERS


def list_models() -> None:
    shipped_methods = {model.name: model.method for model in load_models(SHIPPED_SCORERS)}
    show_table(
        ["model", "feature set", "length", "learner", "most training rows"],
        (
            [name, method.features.name, method.features.length, method.learner.title, method.learner.max_rows]
            for name, method in shipped_methods.items()
        ),
    )
    show()
    show(f"Each scores 0-100, higher is better. The default is {DEFAULT_MODEL}; `qa-udfs models NAME` shows a card.")
    show()
    show_table(
        ["model", "columns", "meaning"],
        ([name, ", ".join(each.columns), each.summary] for name, each in DETECTORS.items()),
    )
    show()
    most = CLASSIFIER.learner.max_rows
    show(f"`train --method {CLASSIFIER.name}` learns your own classes, from up to {most:,} labels.")


def describe_model(name: str) -> None:
    for model in load_models(name):
        if model.edition:
            print(_card(model.edition).read_text(encoding="utf-8"))
        training = [{k: v for k, v in each.items() if k != "digests"} for each in model.metadata.get("training", [])]
        print(json.dumps({"fingerprint": model.fingerprint, **model.metadata, "training": training}, indent=1))


def _card(edition: str) -> Traversable:
    """An earlier edition's own card, if it has one."""
    own = package_folder("models") / f"{edition}.md"
    return own if own.is_file() else package_folder("models") / f"{edition.partition('@')[0]}.md"
