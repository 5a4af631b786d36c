"""Work out which file a path in a list or a table means."""

import os
import posixpath
import re
import unicodedata
from contextlib import suppress
from urllib.parse import unquote

from qa_udfs.inputs.file_kinds import is_image_name, is_list_name
from qa_udfs.storage.locations import LocalPath, Location, starting_folders

# The usual names for a column of paths.
PATH_NAMES = ("path", "file_path", "filepath", "image_path", "file", "file_name", "filename", "image", "img")


class PathResolver:
    """Resolves a relative path against the folder of the file that lists it.

    Many tables are written from elsewhere, so other folders are tried too: the table's, those above it and the
    current one. The search stops at the first of them that has the path's first folder, so that a missing image is
    never taken for another of the same name.
    """

    def __init__(self, root: str | None = None) -> None:
        """`root` is the folder of a table of several files."""
        self._root = root
        self._known_folders: dict[tuple[str, str], bool] = {}

    def resolve(self, path: str, listed_in: str | None) -> Location:
        """The location that `path` means in the file `listed_in`. The file need not exist."""
        if path.startswith("~/"):
            path = starting_folders().home + path[1:]
        location = Location(path)
        if not isinstance(location, LocalPath) or path.startswith("file://"):
            return location
        if path.startswith("file:/"):  # Spark writes file:/a%20b
            return location if os.path.lexists(location.path) else LocalPath(unquote(path))
        if path.startswith("/"):
            return _as_on_disk(path) or location
        path = path.replace("\\", "/")
        top = re.match(r"(?:\.\.?/+)*(?:[^/]+/)?", path)[0]  # type: ignore[index]
        bases = self._bases(listed_in)
        for base in bases:
            if base.is_local and (found := _as_on_disk(f"{base}/{path}")):
                return found
            if self._has_folder(base, top):
                return _join(base, path)
        return _join(bases[0], path)

    def _bases(self, listed_in: str | None) -> list[Location]:
        here = Location(starting_folders().current)
        if listed_in is None:
            return [here]
        folder, _, name = listed_in.rpartition("/")
        table = self._root or listed_in
        parent = table.rpartition("/")[0]
        bases = [folder, *([self._root] if self._root and self._root != listed_in else [])]
        if is_list_name(name):  # Kaggle's train.csv names what is in train/
            stem = name.partition(".")[0]
            bases += [f"{folder}/{each}" for each in (stem, f"{stem}_images", "images")]
        bases += [parent, parent.rpartition("/")[0], here]
        return [Location(base) for base in dict.fromkeys(bases) if not base.endswith((":", "/"))] or [here]

    def _has_folder(self, base: Location, top: str) -> bool:
        if (base, top) not in self._known_folders:
            self._known_folders[base, top] = False
            with suppress(OSError, ValueError):
                folder = _join(base, top)
                named = top.strip("./")
                self._known_folders[base, top] = (
                    folder.is_folder() if named else any(map(is_image_name, folder.file_names()))
                )
        return self._known_folders[base, top]


def unicode_spellings(path: str) -> list[str]:
    """`path` and its normal forms. macOS spells é as two characters, and the file that lists it may not."""
    return [path] if path.isascii() else [path, *(unicodedata.normalize(form, path) for form in ("NFC", "NFD"))]


def _join(base: Location, path: str) -> Location:
    if base.is_local:
        return base / path
    scheme, _, rest = base.partition("://")
    return Location(f"{scheme}://{posixpath.normpath(f'{rest}/{path}')}")


def _as_on_disk(path: str) -> Location | None:
    return next((each for each in map(LocalPath, unicode_spellings(path)) if os.path.lexists(each.path)), None)
