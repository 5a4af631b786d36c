"""Blind image-quality scores and features, on Spark and in plain Python.

Importing the package is cheap: Spark, numba and OpenCV load when a function needs them.
"""

from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any

from qa_udfs import features
from qa_udfs.errors import QaError
from qa_udfs.imaging.status import Limits, PhotoError

if TYPE_CHECKING:
    from qa_udfs.commands.audit import audit
    from qa_udfs.commands.select_api import select
    from qa_udfs.curation.duplicates.frames import duplicates
    from qa_udfs.curation.queries.columns import match
    from qa_udfs.report.grid import show
    from qa_udfs.scoring.single import extract_features, score_image, similarity_maps
    from qa_udfs.spark.api import predict, register, score

__all__ = [
    "Limits",
    "PhotoError",
    "QaError",
    "audit",
    "duplicates",
    "extract_features",
    "features",
    "match",
    "predict",
    "register",
    "score",
    "score_image",
    "select",
    "show",
    "similarity_maps",
]

_LAZY = {
    "audit": "commands.audit",
    "duplicates": "curation.duplicates.frames",
    "extract_features": "scoring.single",
    "match": "curation.queries.columns",
    "score_image": "scoring.single",
    "similarity_maps": "scoring.single",
    "predict": "spark.api",
    "register": "spark.api",
    "score": "spark.api",
    "select": "commands.select_api",
    "show": "report.grid",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"qa_udfs.{_LAZY[name]}"), name)


class _CallablePackage(ModuleType):
    """`qa_udfs.features` names both a package and a public function, so the package can be called."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """See `qa_udfs.spark.api.features`."""
        return import_module("qa_udfs.spark.api").features(*args, **kwargs)


features.__class__ = _CallablePackage
