"""What YOLO and Pascal VOC share: folders with a label file for each image, and text files that list a split."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

from qa_udfs.inputs.annotations.text import read_text
from qa_udfs.inputs.attachments.model import PARSE_ERRORS, Annotations, IsKept, SharedFile
from qa_udfs.inputs.attachments.pairing import spread
from qa_udfs.inputs.attachments.words import has_mask_word
from qa_udfs.inputs.file_kinds import IMAGE_EXTENSIONS
from qa_udfs.inputs.folder.tree import TreeFile
from qa_udfs.storage.locations import Location

Labels = TypeVar("Labels")
LabelFiles = dict[TreeFile, list[str]]  # each with its images
Locator = Callable[[str], list[str]]  # from a line of a list to the images that it names
_SAMPLED_FOLDERS, _SAMPLED_FILES = 8, 8


def label_folders(found: Annotations, extension: str, is_label: Callable[[TreeFile], bool]) -> list[str]:
    """The folders in which a sample of the files with `extension` has one that `is_label`.

    Folders of one sort are sampled together first, so that a million folders of captions cost only a few reads.
    """

    def has_labels(folder: str) -> bool:
        sample = found.tree.sample(
            folder, _SAMPLED_FILES, lambda file: bool(file.size) and file.name.lower().endswith(f".{extension}")
        )
        return any(result for _, result in parse_each(found, is_label, sample, report=False))

    sorts = defaultdict(list)
    for folder in found.tree.folders_with(extension):
        sorts[has_mask_word(folder), IMAGE_EXTENSIONS.isdisjoint(found.tree.extensions[folder])].append(folder)
    likely = (folders for folders in sorts.values() if any(map(has_labels, spread(folders, _SAMPLED_FOLDERS))))
    return sorted(folder for folders in likely for folder in folders if has_labels(folder))


def parse_each(
    found: Annotations, parse: Callable[[TreeFile], Labels], some: Iterable[TreeFile], *, report: bool = True
) -> Iterator[tuple[TreeFile, Labels]]:
    """Each file with what `parse` gives. One that cannot be parsed is left out, and with `report` is a problem."""

    def attempt(file: TreeFile) -> tuple[TreeFile, Labels | Exception]:
        try:
            return file, parse(file)
        except PARSE_ERRORS as error:
            return file, error

    for file, result in found.tree.map(attempt, some):
        if not isinstance(result, Exception):
            yield file, result
        elif report:
            found.report_unparsed(file.name, result)


def pair_labels(found: Annotations, folder: str, extension: str) -> LabelFiles:
    """The files of `folder` that have `extension`, each with the images that it is named after, if there are any."""
    return {file: match.images for file, match in found.images.pair(found.candidates_in(folder, extension)).items()}


@dataclass
class ImageList(SharedFile):
    """The images of a split, one a line: YOLO's `train.txt`, or a file in Pascal VOC's `ImageSets`.

    It is exported in UTF-8 with plain line feeds, which is all that training code reads.
    """

    name: str
    lines: list[tuple[str, list[str]]]  # each with its images
    respell: Callable[[str, str, Location], str]  # from a line, its image and the output to the line in the export
    elsewhere: Callable[[str], str | None]  # the location of the file that a line names, if it is outside the dataset
    split: str | None = None  # where the dataset's settings say it, and not only the list's name

    def images(self) -> Iterator[str]:
        return (image for _, images in self.lines for image in images)

    def cut(self, is_kept: IsKept, output: Location) -> Iterable[bytes]:
        def exported(line: str, images: list[str]) -> str | None:
            if not images:
                return self.elsewhere(line)
            return self.respell(line, images[0], output) if any(map(is_kept, images)) else None

        kept = filter(None, (exported(*each) for each in self.lines))
        return ["".join(f"{line}\n" for line in kept).encode(errors="replace")]


def read_image_list(
    found: Annotations,
    file: TreeFile,
    locate: Locator,
    respell: Callable[[str, str, Location], str] = lambda line, _image, _output: line,
    elsewhere: Callable[[str], str | None] = lambda _: None,
) -> ImageList | None:
    """Read a list and add it to the shared files. It is None if it cannot be read, or has lines and names no image."""

    def located(text: str) -> list[tuple[str, list[str]]]:
        lines = (line.strip().strip('"') for line in text.split("\n"))
        return [(line, locate(line)) for line in lines if line and not line.startswith("# ")]

    try:
        lines = located(read_text(found, file, lambda text: sum(bool(images) for _, images in located(text))))
    except PARSE_ERRORS as error:
        found.report_unparsed(file.name, error)
        return None
    listed = ImageList(file.name, lines, respell, elsewhere)
    missing = [line for line, images in lines if not images and not elsewhere(line)]
    if lines and len(missing) == len(lines):
        return None
    if file.name not in found.claimed:
        found.report_missing(missing, file.name)
    found.share(listed)
    return listed
