"""Find the files that the columns of a list or a table name, such as the mask in a list of pairs. No Spark."""

import posixpath
from collections.abc import Iterator
from dataclasses import dataclass

from qa_udfs.inputs.address import Address
from qa_udfs.inputs.file_kinds import is_image_name
from qa_udfs.inputs.lists.locating import PathLocator
from qa_udfs.storage.locations import decoded

_FOLDERS_UP = 3  # images/train/a.jpg may have its label in labels/train/


@dataclass
class NamedFileFinder:
    """A table may come from anyone. So a file that is no image is taken only from near the table or the image."""

    locator: PathLocator
    listed_in: str | None  # the list, or a file of the table
    trusted: tuple[str, ...]  # folders

    def find(self, value: str, image: Address) -> Address | None:
        """The file that `value` names in the row of `image`, which may be that image itself."""
        if image.is_whole_file and image.location.endswith(f"/{value.removeprefix('./')}"):
            return image
        around = list(_folders_around(image))
        for path in (value, *(f"{folder}/{value}" for folder in around)):  # a table may have moved without its files
            at = self.locator.locate(path, self.listed_in)
            if at.size is not None and not at.status:
                return at if is_image_name(value) or self._is_near(at, around) else None
        return None

    def _is_near(self, at: Address, around: list[str]) -> bool:
        file = posixpath.normpath(decoded(at.location))
        folders = (posixpath.normpath(decoded(each)) for each in (*self.trusted, *around))
        return any(file.startswith(f"{each}/") and "/." not in file[len(each) :] for each in folders)


def _folders_around(image: Address) -> Iterator[str]:
    folder = image.location if image.is_whole_file else ""
    for _ in range(_FOLDERS_UP):
        folder = folder.rpartition("/")[0]
        if folder.count("/") < 2 or folder.endswith("/"):  # never a folder at the top, such as /home
            return
        yield folder
