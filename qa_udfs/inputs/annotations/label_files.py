"""What YOLO and Pascal VOC share: folders in which each file holds the labels of the image that it is named after."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from qa_udfs.inputs.attachments.model import PARSE_ERRORS, Annotations
from qa_udfs.inputs.attachments.pairing import spread
from qa_udfs.inputs.attachments.words import has_mask_word
from qa_udfs.inputs.file_kinds import IMAGE_EXTENSIONS, is_marker
from qa_udfs.inputs.folder.tree import TreeFile

Labels = TypeVar("Labels")
_SAMPLED_FOLDERS, _SAMPLED_FILES = 8, 8


def files_of(found: Annotations, folder: str, extension: str) -> list[TreeFile]:
    return [each for each in found.tree.readable_in(folder, extension) if not is_marker(each.name)]


def label_folders(found: Annotations, extension: str, is_label: Callable[[TreeFile], bool]) -> list[str]:
    """The folders in which a sample of the files with `extension` has one that `is_label`.

    Folders of one sort are sampled together first, so that a million folders of captions cost only a few reads.
    """

    def has_labels(folder: str) -> bool:
        sample = found.tree.sample(
            folder, _SAMPLED_FILES, lambda file: bool(file.size) and file.name.lower().endswith(f".{extension}")
        )
        return any(result is True for _, result in parse_each(found, is_label, sample))

    sorts = defaultdict(list)
    for folder in found.tree.folders_with(extension):
        sorts[has_mask_word(folder), IMAGE_EXTENSIONS.isdisjoint(found.tree.extensions[folder])].append(folder)
    likely = (folders for folders in sorts.values() if any(map(has_labels, spread(folders, _SAMPLED_FOLDERS))))
    return sorted(folder for folders in likely for folder in folders if has_labels(folder))


def parse_each(
    found: Annotations, parse: Callable[[TreeFile], Labels], some: Iterable[TreeFile]
) -> Iterator[tuple[TreeFile, Labels | Exception]]:
    """Each file with what `parse` gives, or with the error that it raises."""

    def attempt(file: TreeFile) -> tuple[TreeFile, Labels | Exception]:
        try:
            return file, parse(file)
        except PARSE_ERRORS as error:
            return file, error

    return found.tree.map(attempt, some)
