"""The signature and the search of version 0.2, from this repository's history, to measure beside today's."""

import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import NamedTuple

import pandas as pd

from benchmarks import photos
from qa_udfs.imaging.photo import Photo


class Release(NamedTuple):
    signature: Callable[[Photo], bytes]
    group_rows: Callable[[pd.DataFrame], pd.DataFrame]


@cache
def release() -> Release | None:
    """It is None in a checkout without its commit. Its modules stand in for today's only while they are imported."""
    if not (tree := photos.release_tree("e32fc5f")):
        return None

    def unload() -> dict:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] == "qa_udfs"}

    sys.path.insert(0, str(tree))
    current = unload()
    try:
        signing, search = map(import_module, ("qa_udfs.features.signature", "qa_udfs.curation.duplicates.in_memory"))
        return Release(signing.signature, search.group_rows)
    finally:
        sys.path.pop(0)
        unload()
        sys.modules.update(current)
