"""Tell the folders and archives that hold a split from classes that are named like one, such as `bullet_train`."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

from qa_udfs.inputs.attachments.words import has_mask_word
from qa_udfs.inputs.file_kinds import base_of, folder_of
from qa_udfs.inputs.folder.tree import folders_up
from qa_udfs.inputs.splits import split_kind, split_of_archive, split_of_folder


class SplitFolders:
    """A name counts as a split's only if the names beside it bear that out."""

    def __init__(self, folders: Collection[str], archives: Iterable[str], by_name: bool | None) -> None:
        """`folders` hold images. With `by_name`, every name like a split's counts, and with False none does."""
        siblings, holds_images = defaultdict[str, dict[str, str | None]](dict), {*folders}
        for folder in {above for each in folders for above in folders_up(each) if above}:
            siblings[folder_of(folder)][folder] = split_of_folder(base_of(folder))
        for archive in archives:
            siblings[f"{folder_of(archive)}/"][archive] = split_of_archive(base_of(archive))
        self.refused: set[str] = set()  # the folders and archives that are named like splits, and are none
        for group in siblings.values() if not by_name else ():
            kinds = {_kind(name, split) for name, split in group.items() if split or not has_mask_word(base_of(name))}
            for name, split in group.items():
                # Of the bare words, only `train` is also the name of a class.
                may_be_class = base_of(name).lower() == "train" and name in holds_images
                if split and (by_name is False or not _is_split(_kind(name, split), kinds, may_be_class)):
                    self.refused.add(name)

    def folder_of_split(self, folder: str) -> str:
        """The outermost of `folder` and those above it that holds a split, or an empty string."""
        named = (each for each in folders_up(folder) if each not in self.refused and split_of_folder(base_of(each)))
        return min(named, key=len, default="")

    def split_of(self, folder: str) -> str | None:
        return split_of_folder(base_of(self.folder_of_split(folder)))


def _kind(name: str, split: str | None) -> tuple[str, str | None]:
    """What precedes the split's word in a name, and the kind of split. The numbers of shards make no difference."""
    base = re.sub(r"\d+", "", base_of(name).lower())
    return (base.rpartition(split)[0].removeprefix("split="), split_kind(split)) if split else (base, None)


def _is_split(own: tuple[str, str | None], siblings: set[tuple[str, str | None]], may_be_class: bool) -> bool:
    prefix, kind = own
    others = siblings - {own}
    if not others or any(
        split not in (None, kind) and (start == prefix or not (start and prefix)) for start, split in others
    ):
        return True
    return not prefix and not (may_be_class and sum(split is None for _, split in others) > 1)
