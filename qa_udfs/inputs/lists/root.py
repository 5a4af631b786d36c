"""Find a list's images below the folder that `--root` names, by relative path or by bare id."""

import re
from collections import defaultdict
from functools import cached_property

from qa_udfs.errors import InputError
from qa_udfs.inputs.archive.index import archive_index
from qa_udfs.inputs.file_kinds import FileKind, extension, kind_by_name
from qa_udfs.inputs.folder.listing import Entry, walk_folder
from qa_udfs.inputs.lists.resolving import unicode_spellings
from qa_udfs.storage.locations import absolute, catalog_name, is_local
from qa_udfs.storage.lookup import file_stamp, is_folder, is_present

# These are tried before the folder is listed. A JPEG comes first, since a PNG of the same name is often its mask.
_USUAL_EXTENSIONS = ("jpg", "jpeg", "png")


def find_root(root: str, listed_in: str) -> str:
    """The location that `--root` means. A relative one may start from the current folder, or from the list's."""
    beside = [
        f"{folder}/{root}"
        for folder in (listed_in.rpartition("/")[0], listed_in)
        if is_local(root) and not catalog_name(listed_in)
    ]
    for each in map(absolute, [root, *([] if root.startswith("/") else beside)]):
        if is_present(each) and (is_folder(each) or kind_by_name(each) is FileKind.ARCHIVE):
            return each
    raise InputError(f"--root: there is no folder {root}")


class RootFolder:
    """It may be an archive too. It is listed only if an image is not where its path or id says at once."""

    def __init__(self, root: str) -> None:
        self._root, self._is_archive = root, kind_by_name(root) is FileKind.ARCHIVE and not is_folder(root)

    def find(self, path: str) -> list[str]:
        """The images that `path` may mean: one, or none, or several if it is ambiguous."""
        path = re.sub(r"^(\./|/)+", "", path.replace("\\", "/"))
        endings = ("", *(f".{each}" for each in _USUAL_EXTENSIONS))
        for file in () if self._is_archive else (f"{self._root}/{path}{ending}" for ending in endings):
            if file_stamp(file)[0] is not None and not (is_local(file) and is_folder(file)):
                return [file]
        # The path may start with the root's own name, or with folders of the machine that the list was made on.
        own = re.sub(r"\..*", "", self._root.rpartition("/")[2])
        for end in (path, path.rpartition(f"{own}/")[2]):
            for spelling in unicode_spellings(end):
                if found := self._by_end.get(spelling):
                    only_extensions_differ = len({each.rpartition(".")[0] for each in found}) == 1
                    return [min(found, key=lambda each: extension(each) == "png")] if only_extensions_differ else found
        return []

    @cached_property
    def _by_end(self) -> dict[str, list[str]]:
        """Each image under every end of its path, with its extension and without."""
        if self._is_archive:
            records = archive_index(Entry(FileKind.ARCHIVE, self._root, *file_stamp(self._root))).to_pylist()
            images = [each["path"] for each in records if each["role"] is None]
        else:
            images = [each.location for each in walk_folder(self._root) if each.kind is FileKind.PHOTO]
        by_end = defaultdict(list)
        for image in sorted(images):
            parts = image[len(self._root) + 1 :].split("/")
            for end in ("/".join(parts[start:]) for start in range(len(parts))):
                for key in {end, end.rpartition(".")[0] or end}:
                    by_end[key].append(image)
        return by_end
