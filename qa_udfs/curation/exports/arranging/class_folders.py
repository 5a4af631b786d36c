"""Arrange a tree that has no annotation files as SPLIT/CLASS/FILE, and move images to their new classes."""

import posixpath
from collections.abc import Collection, Mapping

from qa_udfs.curation.exports.arranging.split_names import as_name
from qa_udfs.inputs.file_kinds import folder_of
from qa_udfs.inputs.folder.split_folders import SplitFolders
from qa_udfs.inputs.splits import split_of_folder


class ClassFolders:
    def __init__(
        self,
        folders: Collection[str],
        new_classes: Mapping[str, str],
        *,
        is_split: bool,
        has_labels: bool,
        named_splits: bool | None = None,
        keeps_top: bool = False,
    ) -> None:
        """`folders` are those of all the scored images. If a column `has_labels`, no class gets a new folder.

        The folders that hold every image are left out of a split tree, unless it `keeps_top`.
        """
        self._no_splits = SplitFolders(folders, (), named_splits).refused
        self._new_classes, self.is_split = new_classes, is_split
        plain = sorted({self._parts(each)[0] for each in folders}, key=lambda each: (len(each), each))
        top = tuple(posixpath.commonprefix(plain))
        self._top = () if keeps_top else top[:-1] if len(plain) == 1 else top  # a lone class keeps its folder
        wanted = set(new_classes.values())
        self._homes = {} if has_labels else {name: (*self._top, as_name(name)) for name in wanted}
        for parts in reversed(plain):
            self._homes |= {part: parts[: depth + 1] for depth, part in enumerate(parts) if part in wanted}

    def place(self, name: str, split: str | None, path: str | None = None) -> str:
        """The new name of a file. Only an image has a `path`, which is that of its row."""
        plain, named = self._parts(folder_of(name))
        parts = list(self._homes.get(self._new_classes.get(path or "", ""), plain))
        if self.is_split and split:
            parts = parts[len(self._top) :] if tuple(parts[: len(self._top)]) == self._top else parts
            is_repeated = parts[:1] == [split] and not split_of_folder(split)  # as in `unlabeled/1.jpg`
            parts = [as_name(split), *parts[is_repeated:]]
        else:
            for depth, part in named:
                parts.insert(depth, part)
        return "/".join([*parts, name.rpartition("/")[2]])

    def _parts(self, folder: str) -> tuple[tuple[str, ...], list[tuple[int, str]]]:
        """The names in a path that are no split's, and the others with their depths.

        Below a split's folder only its own name counts again, as in `seg_train/seg_train`. The rest are classes.
        """
        parts, named = folder.split("/") if folder else [], dict[int, str]()
        for depth, part in enumerate(parts):
            is_first = not named and split_of_folder(part)
            if (is_first or part in named.values()) and "/".join(parts[: depth + 1]) not in self._no_splits:
                named[depth] = part
        return tuple(part for depth, part in enumerate(parts) if depth not in named), list(named.items())
