"""`models`: list the shipped models, or describe one."""

import json

from qa_udfs.console import show, show_table
from qa_udfs.resources import shipped
from qa_udfs.scoring.model import load_models
from qa_udfs.scoring.registry import DEFAULT_MODEL, METHODS


def list_models() -> None:
    show_table(
        ["model", "feature set", "length", "learner", "most training rows"],
        (
            [name, method.features.name, method.features.length, method.learner.title, method.learner.max_rows]
            for name, method in METHODS.items()
        ),
    )
    show()
    show(f"Each scores 0-100, higher is better. The default is {DEFAULT_MODEL}; `qa-udfs models NAME` shows a card.")


def describe_model(name: str) -> None:
    for model in load_models(name):
        if model.origin is None:
            print((shipped("models") / f"{model.name}.md").read_text(encoding="utf-8"))
        print(json.dumps({"fingerprint": model.fingerprint, **model.metadata}, indent=1))
