"""Tell whether one location lies in another, so that no output replaces what it is made from."""

import os
import stat
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from qa_udfs.errors import OutputError
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.storage.stores import ANY_S3

_FOLDERS_KEPT = 4096
_LONGEST_CHAIN = 40  # of symbolic links, as in Linux


def refuse_overlap(output: Location, *sources: str) -> None:
    """Raise if `output` is, or contains, any of `sources`."""
    if source := next(filter(containment_test(output), sources), None):
        raise OutputError(f"the output {output} is or holds the input {source}; choose another place")


def contains(outer: Location, inner: Location) -> bool:
    """Whether `outer` is `inner` or a folder above it, symbolic links resolved."""
    return containment_test(outer)(os.path.realpath(inner.path) if isinstance(inner, LocalPath) else inner)


def containment_test(outer: Location) -> Callable[[str], bool]:
    """A quick test for many locations: whether each is `outer`, lies in it, or is a link that passes through it.

    A local folder is recognised under any name, such as a bind mount or another letter case.
    """
    if not isinstance(outer, LocalPath):
        prefix = f"{ANY_S3.sub('s3://', outer).rstrip('/')}/"
        return lambda inner: f"{ANY_S3.sub('s3://', inner)}/".startswith(prefix)
    real = os.path.realpath(outer.path)

    @lru_cache(_FOLDERS_KEPT)
    def is_inside(place: str) -> bool:
        path = Path(os.path.realpath(place))
        return path.is_relative_to(real) or any(_same_folder(each, real) for each in (path, *path.parents))

    def test(inner: str) -> bool:
        location = Location(inner)
        path = location.decoded
        for _link in range(_LONGEST_CHAIN if location.is_local else 0):
            folder, _, name = path.rpartition("/")
            try:
                mode = os.lstat(path).st_mode
            except (OSError, ValueError):
                mode = stat.S_IFREG
            if is_inside(folder or "/"):
                return True
            if not stat.S_ISLNK(mode):
                return (stat.S_ISDIR(mode) or real.endswith(f"/{name}")) and is_inside(path)
            path = str(Path(folder or "/", Path(path).readlink()))
        return False

    return test


def _same_folder(path: Path, other: str) -> bool:
    with suppress(OSError, ValueError):
        return path.samefile(other) and path.is_dir()
    return False
