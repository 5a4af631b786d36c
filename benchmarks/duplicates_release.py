"""The signature and the search of version 0.2, from this repository's history, to measure beside today's."""

import io
import subprocess
import sys
import tarfile
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from benchmarks import photos
from benchmarks.harness import ROOT
from qa_udfs.imaging.photo import Photo

COMMIT = "e32fc5f"


class Release(NamedTuple):
    signature: Callable[[Photo], bytes]
    group_rows: Callable[[pd.DataFrame], pd.DataFrame]


@cache
def release() -> Release | None:
    """It is None in a checkout without that commit. Its modules stand in for today's only while they are imported."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", COMMIT, "qa_udfs"], capture_output=True, check=False)
    if archive.returncode:
        return None

    def unpack(folder: Path) -> None:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")

    def unload() -> dict:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] == "qa_udfs"}

    sys.path.insert(0, str(photos.kept(f"release-{COMMIT}", unpack)))
    current = unload()
    try:
        signing, search = map(import_module, ("qa_udfs.features.signature", "qa_udfs.curation.duplicates.in_memory"))
        return Release(signing.signature, search.group_rows)
    finally:
        sys.path.pop(0)
        unload()
        sys.modules.update(current)
