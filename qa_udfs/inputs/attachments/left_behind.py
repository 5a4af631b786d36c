"""Count the files of a dataset that an export neither holds nor drops with their image. No Spark."""

import re
from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from functools import partial

from qa_udfs.imaging.formats import SNIFF_BYTES
from qa_udfs.imaging.status import PhotoError
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.attachments.model import Tally
from qa_udfs.inputs.attachments.sidecars import group_samples, name_prefix
from qa_udfs.inputs.attachments.words import WORDS, Sign, is_image_folder_name
from qa_udfs.inputs.file_kinds import METADATA_NAMES, FileKind, base_of, extension, is_marker
from qa_udfs.inputs.folder.tree import FileTree, TreeFile
from qa_udfs.inputs.splits import split_of_folder
from qa_udfs.storage import files
from qa_udfs.storage.ownership import WORK_FOLDER

_EXAMPLES = 3
# These hold what programs keep about a dataset, and nothing of the dataset itself.
_BOOKKEEPING = {".git", ".cache", "__MACOSX", "_spark_metadata", WORK_FOLDER}


class LeftBehind:
    def __init__(self) -> None:
        self._sorts: dict[tuple[bool, str], Tally] = defaultdict(Tally)  # by whether hidden, and by extension

    def add(self, name: str, count: int = 1) -> None:
        self._sorts[name.startswith(".") or "/." in name, extension(name)].add(name, count)

    def add_tree(self, tree: FileTree, is_explained: Callable[[TreeFile], bool], rowless: Container[str]) -> None:
        """Add each file that is no sidecar and no image, or is a `rowless` image, unless it `is_explained`."""
        for folder in tree.folders:
            others = (each for each in tree.scan(folder) if each.kind is not FileKind.PHOTO or each.name in rowless)
            unexplained = [each for each in others if not is_explained(each) and not _is_bookkeeping(each.name)]
            sidecars = _sidecars_among(tree, folder, unexplained, rowless)
            for each in unexplained:
                if each.name not in sidecars:
                    self.add(each.name + "/" * (each.size is None))

    def warnings(self) -> Iterator[str]:
        """The examples are of the commonest sorts, so that a README cannot hide a folder of labels."""
        if total := sum(each.count for each in self._sorts.values()):
            sorts = sorted(self._sorts.values(), key=lambda each: (-each.count, each.examples))
            examples = ", ".join(each.examples[0] for each in sorts[:_EXAMPLES])
            if total == 1:
                yield f"1 file of the input is not in the export: {examples}"
                return
            hint = "; if a folder's files belong to the images of the same names, score with --companions FOLDER"
            is_systematic = sorts[0].count > _EXAMPLES and "/" in sorts[0].examples[0]
            yield f"{total:,} files of the input are not in the export, such as {examples}{hint * is_systematic}"


def annotations_beside(folder: str) -> str | None:
    """A sentence that names a folder of annotations beside `folder`, if that is called like `images/train`."""
    with suppress(OSError, ValueError):  # the user's credentials may open nothing above INPUT
        for _ in range(2):
            folder, _, name = folder.rpartition("/")
            if not (is_image_folder_name(name) or split_of_folder(name)) or folder.endswith(("/", ":")):
                break
            for each, is_folder in sorted(files.children(folder).items()):
                if is_folder and re.fullmatch(WORDS[Sign.FOLDER], each, re.IGNORECASE):
                    return f"{folder}/{each} is not part of the input; score {folder} to have exports include it"
    return None


def _is_bookkeeping(name: str) -> bool:
    return is_marker(name) or not _BOOKKEEPING.isdisjoint(name.split("/"))


def _sidecars_among(tree: FileTree, folder: str, wanted: list[TreeFile], rowless: Container[str]) -> set[str]:
    """The files of one folder that go with an image beside them, by the rule that the tasks follow."""

    def group(file: TreeFile) -> tuple[str | None, bool, str]:
        """Its archive, whether that is a tar, and its name up to the first dot."""
        at = file.member or Address()
        return at.file, at.is_in_archive and not at.packed, name_prefix(file.name)

    related: dict[tuple[str | None, bool, str], dict[str, TreeFile]] = {group(each): {} for each in wanted}
    for each in tree.scan(folder) if related else ():
        if each.size is not None and (key := group(each)) in related:
            related[key][base_of(each.name)] = each
    sidecars = set()
    for (_, in_tar, _), group_files in related.items():
        for photo, sample in group_samples(group_files, partial(_head, tree, group_files), shard=in_tar).items():
            if group_files[photo].name not in rowless:
                sidecars |= {
                    group_files[base].name for base in sample.companions.values() if base not in METADATA_NAMES
                }
    return sidecars


def _head(tree: FileTree, group_files: dict[str, TreeFile], base: str) -> bytes:
    with suppress(PhotoError, OSError), tree.open(group_files[base]) as file:
        return file.read(SNIFF_BYTES)
    return b""
