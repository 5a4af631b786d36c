"""Text files that list the images of a split, one a line: YOLO's `train.txt` and Pascal VOC's `ImageSets`."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from qa_udfs.inputs.annotations.text import read_text
from qa_udfs.inputs.attachments.model import NO_IMAGE, PARSE_ERRORS, Annotations, IsKept, SharedFile
from qa_udfs.inputs.folder.tree import TreeFile

Locator = Callable[[str], list[str]]  # from a line to the images that it names


@dataclass
class ImageList(SharedFile):
    """It is exported in UTF-8 with plain line feeds, which is all that training code reads."""

    name: str
    lines: list[tuple[str, list[str]]]  # each with its images
    respell: Callable[[str, str, str], str]  # from a line, its image and the output to the line in the export

    @property
    def images(self) -> Iterator[str]:
        return (image for _, images in self.lines for image in images)

    def cut(self, is_kept: IsKept, output: str) -> Iterable[bytes]:
        kept = (self.respell(line, images[0], output) for line, images in self.lines if any(map(is_kept, images)))
        return ["".join(f"{line}\n" for line in kept).encode(errors="replace")]

    def warnings(self, is_kept: IsKept) -> Iterable[str]:
        if any(self.images) and not any(map(is_kept, self.images)):
            yield f"the cut leaves no image in {self.name}"


def read_image_list(
    found: Annotations,
    file: TreeFile,
    locate: Locator,
    respell: Callable[[str, str, str], str] = lambda line, _image, _output: line,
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
    listed = ImageList(file.name, lines, respell)
    if lines and not any(listed.images):
        return None
    missing = [line for line, images in lines if not images]
    if missing and file.name not in found.claimed:
        found.problems[NO_IMAGE].add(f"{missing[0]} in {file.name}", len(missing))
    found.share(listed)
    return listed
