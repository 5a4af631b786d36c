"""The few file operations that outputs need, on any file system."""

import os
import shutil
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO, TypeVar

import pyarrow.parquet as pq
from pyarrow.fs import FileInfo, FileSelector, FileType

from qa_udfs.storage import s3_requests
from qa_udfs.storage.locations import decoded, filesystem, is_local, local_path, open_binary

Item = TypeVar("Item")
Result = TypeVar("Result")
_REQUESTS_AT_ONCE = 32


def info(location: str) -> FileInfo:
    store, path = filesystem(location)
    return store.get_file_info(path)


def exists(location: str) -> bool:
    return info(location).type != FileType.NotFound


def children(folder: str) -> dict[str, bool]:
    """Whether each name in `folder` is a folder itself, which a link to one is not. A missing folder has no names."""
    if not is_local(folder):
        store, path = filesystem(folder)
        return {each.base_name: not each.is_file for each in store.get_file_info(FileSelector(path, True))}
    try:
        with os.scandir(decoded(folder or "/")) as entries:
            return {each.name: each.is_dir(follow_symlinks=False) for each in entries}
    except (FileNotFoundError, NotADirectoryError):
        return {}


def names(folder: str) -> list[str]:
    """The sorted names in `folder`, or an empty list if it does not exist."""
    return sorted(children(folder))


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


def flush(location: str) -> None:
    """Make sure that a finished file would outlast a power cut."""
    if is_local(location):
        with local_path(location).open("rb") as file:
            os.fsync(file.fileno())


def move(source: str, target: str) -> None:
    """Move a file, or a local folder, in one step. It replaces any file that is there."""
    store, path = filesystem(source)
    try:
        store.move(path, filesystem(target)[1])
    except OSError as error:
        if not s3_requests.is_s3(source) or isinstance(error, FileNotFoundError):
            raise
        # S3 moves by copying. One request copies at most 5 GB, and may time out on less.
        s3_requests.copy_in_parts(source, target)
        store.delete_file(path)


def publish(source: str, target: str) -> None:
    """Flush a finished file and move it into place."""
    flush(source)
    move(source, target)


def for_each(folder: str, action: Callable[[Item], object], items: Iterable[Item]) -> None:
    """Call `action` with each item. If `folder` is in an object store, many calls run at once."""
    deque(map_each(folder, action, items), 0)


def map_each(folder: str, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `for_each`, but it yields the results, in order."""
    if is_local(folder):
        yield from map(function, items)
        return
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        remaining = iter(items)
        while batch := list(islice(remaining, 100 * _REQUESTS_AT_ONCE)):
            yield from pool.map(function, batch)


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


def remove_empty(folder: str) -> None:
    """Delete `folder` if it holds nothing."""
    with suppress(OSError):
        if is_local(folder):
            local_path(folder).rmdir()
        elif not children(folder):
            store, path = filesystem(folder)
            store.delete_dir(path)
