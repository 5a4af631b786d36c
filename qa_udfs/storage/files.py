"""The few file operations that outputs need, on any file system."""

import os
import shutil
from pathlib import Path
from typing import BinaryIO

import pyarrow.parquet as pq
from pyarrow.fs import FileInfo, FileSelector, FileType

from qa_udfs.storage.locations import filesystem, is_local, open_binary


def info(location: str) -> FileInfo:
    store, path = filesystem(location)
    return store.get_file_info(path)


def exists(location: str) -> bool:
    return info(location).type != FileType.NotFound


def names(folder: str) -> list[str]:
    """The sorted names in `folder`, or an empty list if it does not exist."""
    store, path = filesystem(folder)
    return sorted(each.base_name for each in store.get_file_info(FileSelector(path, allow_not_found=True)))


def part_files(folder: str) -> list[str]:
    """The data files that Spark wrote into `folder`, in order."""
    visible = (name for name in names(folder) if not name.startswith(("_", ".")))
    return [f"{folder}/{name}" for name in sorted(visible, key=lambda name: (name[:10], len(name), name))]


def row_count(part: str) -> int:
    """The number of rows in a Parquet file, read from its footer."""
    with open_binary(part) as file:
        return pq.read_metadata(file).num_rows


def create(location: str) -> BinaryIO:
    """Open a file for writing, replacing any that is there and making its folder if needed."""
    make_folder(location.rpartition("/")[0])
    store, path = filesystem(location)
    return store.open_output_stream(path, compression=None)


def make_folder(location: str) -> None:
    if is_local(location):  # object stores have no folders to make
        Path(filesystem(location)[1] or "/").mkdir(parents=True, exist_ok=True)


def publish(source: str, target: str) -> None:
    """Move a finished file into place in one step, replacing any that is there."""
    store, path = filesystem(source)
    if is_local(source):
        with Path(path).open("rb") as file:
            os.fsync(file.fileno())
    store.move(path, filesystem(target)[1])


def remove(location: str) -> None:
    """Delete a file, or a folder with everything in it. A location that does not exist is ignored."""
    store, path = filesystem(location)
    kind = store.get_file_info(path).type
    if kind == FileType.Directory and is_local(location) and not Path(path).is_symlink():
        shutil.rmtree(path, ignore_errors=True)  # a dying task may still be writing in there
    elif kind == FileType.Directory and not is_local(location):
        store.delete_dir(path)
    elif kind != FileType.NotFound:
        store.delete_file(path)
