"""The lines of an image folder's metadata as examples. One may have several images, and an image several lines."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from qa_udfs.inputs.folder.metadata import Metadata
from qa_udfs.inputs.folder.tree import FileTree
from qa_udfs.inputs.lists.resolving import unicode_spellings


class Example(NamedTuple):
    """A line of metadata."""

    images: list[str]  # the names of those that are there
    own: list[str]  # those among them that no other line has
    is_whole: bool  # whether all are there

    def is_kept(self, is_kept: Callable[[str], bool]) -> bool:
        """A pair is kept whole if either image is. An image that other lines share does not keep them all."""
        return any(map(is_kept, self.own)) if self.own else bool(self.images) and all(map(is_kept, self.images))


def names_by_path(tree: FileTree) -> dict[str, str]:
    """Each file's name under the paths by which metadata may mean it."""
    names = {each.path: each.name for each in tree.by_name.values()}
    for member in (each for each in tree.by_name.values() if each.member):  # metadata beside an archive names its files
        names.setdefault(f"{tree.root}/{member.name}", member.name)
    return names


def read_examples(metadata: Metadata, names: dict[str, str]) -> list[list[Example]]:
    """The examples of each of the metadata's tables. `names` are the `names_by_path`."""

    def name_of(path: str) -> str | None:
        return next(filter(None, map(names.get, unicode_spellings(path))), None)

    tables = [[list(dict.fromkeys(map(name_of, line))) for line in each.images] for each in metadata.tables]
    uses = Counter(image for lines in tables for line in lines for image in line)

    def example(line: list[str | None]) -> Example:
        images = list(filter(None, line))
        return Example(images, [each for each in images if uses[each] == 1], len(images) == len(line))

    return [list(map(example, lines)) for lines in tables]
