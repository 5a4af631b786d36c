"""Guards that keep an OUTPUT from destroying anything."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qa_udfs.errors import OutputError
from qa_udfs.storage import files
from qa_udfs.storage.locations import contains

WORK_FOLDER = "_qa_udfs"  # holds our lock and scratch files inside an output


def refuse_overlap(output: str, *sources: str) -> None:
    """Raise if `output` is, or contains, any of `sources`."""
    for source in sources:
        if contains(output, source):
            raise OutputError(f"the output {output} is or holds the input {source}; choose another place")


def entries(folder: str) -> list[str]:
    """What `folder` holds, apart from our work folder and what file managers leave behind."""
    return [name for name in files.names(folder) if name not in (WORK_FOLDER, ".DS_Store", "lost+found")]


def clear(folder: str) -> None:
    """Delete all the `entries` of `folder`."""
    # Delta's log goes last: without it the remaining files would pass for a Parquet table.
    for name in sorted(entries(folder), key=lambda name: name == "_delta_log"):
        files.remove(f"{folder}/{name}")


def check_new_file(path: Path, overwrite: bool, *sources: str | Path | None) -> None:
    """Raise if writing the file `path` would replace one of `sources`, or anything without `overwrite`."""
    refuse_overlap(str(path.absolute()), *(str(source) for source in sources if source))
    if path.is_dir():
        raise OutputError(f"{path} is a folder; name a file")
    if path.exists() and path.stat().st_size and not overwrite:
        raise OutputError(f"{path} exists; add --overwrite to replace it")


@contextmanager
def atomic_file(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` only if the block succeeds."""
    if path.exists() and not path.is_file():  # /dev/stdout, or a pipe
        yield path
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
