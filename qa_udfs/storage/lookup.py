"""Ask a file system what it holds. Local paths do not load pyarrow, so the scoring process can use this."""

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING

from qa_udfs.storage.locations import filesystem, is_local, local_path
from qa_udfs.storage.retries import with_retries

if TYPE_CHECKING:
    from pyarrow.fs import FileInfo


def file_stamp(location: str) -> tuple[int | None, int | None]:
    """A file's size and its modification time in nanoseconds. Both are None if it cannot be reached."""
    try:
        if is_local(location):
            status = local_path(location).stat()
            return status.st_size, status.st_mtime_ns
        info = remote_info(location)
    except (OSError, ValueError):
        return None, None
    return info.size, info.mtime_ns


def is_present(location: str) -> bool:
    """Whether `location` exists, with retries on an object store."""
    return local_path(location).exists() if is_local(location) else remote_info(location).type.name != "NotFound"


def is_folder(location: str) -> bool:
    return local_path(location).is_dir() if is_local(location) else remote_info(location).type.name == "Directory"


def file_names(folder: str) -> Iterator[str]:
    """The base names of the files in `folder`. Raises OSError."""
    if is_local(folder):
        with os.scandir(local_path(folder or "/")) as entries:
            yield from (entry.name for entry in entries if os.path.isfile(entry))  # noqa: PTH113
    else:
        yield from (info.base_name for info in remote_children(folder) if info.is_file)


def remote_info(location: str) -> "FileInfo":
    """What an object store knows about `location`."""
    store, path = filesystem(location)
    return with_retries(location, lambda: store.get_file_info(path))


def remote_children(folder: str) -> list["FileInfo"]:
    """The files and folders directly inside a folder of an object store."""
    from pyarrow.fs import FileSelector

    store, path = filesystem(folder)
    listed = with_retries(folder, lambda: store.get_file_info(FileSelector(path)))
    children = [info for info in listed if info.path.rstrip("/") != path]
    if len(children) < len(listed):  # the folder seems to hold itself when a key has // after it
        below = with_retries(folder, lambda: store.get_file_info(FileSelector(path, recursive=True)))
        children += [info for info in below if info.is_file and info.path.startswith(f"{path}//")]
    return children
