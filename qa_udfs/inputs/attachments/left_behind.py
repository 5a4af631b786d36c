"""Name the files of a dataset that an export neither holds nor drops with their image."""

import re
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain

from qa_udfs.imaging.formats import SNIFF_BYTES
from qa_udfs.imaging.status import PhotoError
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.attachments.model import Annotations, Tally
from qa_udfs.inputs.attachments.sidecars import group_samples, name_prefix
from qa_udfs.inputs.attachments.words import WORDS, Sign, is_image_folder_name
from qa_udfs.inputs.dataset import Dataset
from qa_udfs.inputs.file_kinds import METADATA_NAMES, FileKind, base_of, extension, is_marker
from qa_udfs.inputs.folder.tree import FileTree, TreeFile
from qa_udfs.inputs.splits import split_of_folder
from qa_udfs.storage.locations import Location
from qa_udfs.storage.ownership import WORK_FOLDER

_EXAMPLES = 3
# These hold what programs keep about a dataset, and nothing of the dataset itself.
_BOOKKEEPING = {".git", ".cache", "__MACOSX", "_spark_metadata", WORK_FOLDER}


def left_in_folder(dataset: Dataset, found: Annotations, exported: set[str], table: str) -> Iterator[str]:
    """The names of those in a folder of images, apart from the `exported` shared files and the score `table`."""
    attached = (each.file for image, some in found.attached.items() if image not in found.claimed for each in some)
    names = {*(each.name for each in (*attached, *found.photos)), *found.orphans, *exported}
    read = {*(each.path for each in found.metadata.tables), *(each.location for each in dataset.archives)}

    def is_explained(file: TreeFile) -> bool:
        return file.name in names or file.path in read or file.path.startswith(f"{table}/")

    return _unexplained(found.tree, is_explained, found.claimed)


def left_beside_table(dataset: Dataset, named: list[str], *, holds_images: bool) -> Iterator[str]:
    """`named` has some of the files that its columns name. A table of paths may name any image or archive too."""
    if contents := dataset.contents:  # only a folder has other files
        tree, extensions = contents.tree, set(map(extension, named))
        read = {each.location for each in (*dataset.table_files, *(() if holds_images else contents.archives))}
        rowless = tree.by_name if holds_images else ()
        yield from _unexplained(tree, lambda file: file.path in read or extension(file.name) in extensions, rowless)


def describe_left(names: Iterable[str], counted: Iterable[tuple[str, int]] = ()) -> Iterator[str]:
    """A warning about the files `names`, and about groups of files that are `counted` under one name each.

    The examples are of the commonest sorts, so that a README cannot hide a folder of labels.
    """
    tallies: dict[tuple[bool, str], Tally] = defaultdict(Tally)  # by whether hidden, and by extension
    for name, count in chain(counted, ((name, 1) for name in names)):
        tallies[name.startswith(".") or "/." in name, extension(name)].add(name, count)
    sorts = sorted(tallies.values(), key=lambda each: (-each.count, each.examples))
    total, examples = sum(each.count for each in sorts), ", ".join(each.examples[0] for each in sorts[:_EXAMPLES])
    if total == 1:
        yield f"1 file of the input is not in the export: {examples}"
    elif total:
        hint = "; if a folder's files belong to the images of the same names, score with --companions FOLDER"
        is_systematic = sorts[0].count > _EXAMPLES and "/" in sorts[0].examples[0]
        yield f"{total:,} files of the input are not in the export, such as {examples}{hint * is_systematic}"


def annotations_beside(folder: Location) -> str | None:
    """A sentence that names a folder of annotations beside `folder`, if that is called like `images/train`."""
    with suppress(OSError, ValueError):  # the user's credentials may open nothing above INPUT
        for _ in range(2):
            folder, name = folder.parent, folder.name
            if not (is_image_folder_name(name) or split_of_folder(name)) or folder.endswith(("/", ":")):
                break
            for each, is_folder in sorted(folder.children().items()):
                if is_folder and re.fullmatch(WORDS[Sign.FOLDER], each, re.IGNORECASE):
                    return f"{folder}/{each} is not part of the input; score {folder} to have exports include it"
    return None


def _unexplained(tree: FileTree, is_explained: Callable[[TreeFile], bool], rowless: Container[str]) -> Iterator[str]:
    """Each file that is no sidecar and no image, or is a `rowless` image, unless it `is_explained`."""
    for folder in tree.folders:
        others = (each for each in tree.scan(folder) if each.kind is not FileKind.PHOTO or each.name in rowless)
        others = (each for each in others if not is_marker(each.name) and _BOOKKEEPING.isdisjoint(each.name.split("/")))
        unexplained = [each for each in others if each.kind is not FileKind.EXCLUDED and not is_explained(each)]
        sidecars = _sidecars_among(tree, folder, unexplained, rowless)
        yield from (each.name + "/" * (each.size is None) for each in unexplained if each.name not in sidecars)


def _sidecars_among(tree: FileTree, folder: str, wanted: list[TreeFile], rowless: Container[str]) -> set[str]:
    """The files of one folder that go with an image beside them, by the rule that the tasks follow."""

    def group_of(file: TreeFile) -> tuple[str | None, bool, str]:
        """Its archive, whether that is a tar, and its name up to the first dot."""
        at = file.member or Address()
        return at.file, at.is_in_archive and not at.packed, name_prefix(file.name)

    related: dict[tuple[str | None, bool, str], dict[str, TreeFile]] = {group_of(each): {} for each in wanted}
    for each in tree.scan(folder) if related else ():
        if each.size is not None and (key := group_of(each)) in related:
            related[key][base_of(each.name)] = each
    sidecars = set()
    for (_, in_tar, _), group in related.items():
        for photo, sample in group_samples(group, partial(_head, tree, group), shard=in_tar).items():
            if group[photo].name not in rowless:
                sidecars |= {group[base].name for base in sample.companions.values() if base not in METADATA_NAMES}
    return sidecars


def _head(tree: FileTree, group: dict[str, TreeFile], base: str) -> bytes:
    with suppress(PhotoError, OSError), tree.open(group[base]) as file:
        return file.read(SNIFF_BYTES)
    return b""
