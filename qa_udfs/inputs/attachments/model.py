"""What is found to belong to the images of a dataset, and how an export cuts it."""

import re
import zlib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from qa_udfs.imaging.status import PhotoError
from qa_udfs.inputs.attachments.metadata_lines import Example
from qa_udfs.inputs.attachments.pairing import ImageIndex
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.file_kinds import IMAGE_EXTENSIONS, folder_of, is_marker
from qa_udfs.inputs.folder.metadata import Metadata
from qa_udfs.inputs.folder.split_folders import SplitFolders
from qa_udfs.inputs.folder.tree import FileTree, TreeFile
from qa_udfs.storage.locations import Location

# What reading and parsing a user's file may raise. Deep nesting gives the last.
PARSE_ERRORS = (PhotoError, OSError, ValueError, RecursionError)
NO_IMAGE = "Labels and masks that have no image"
UNPARSED = "Annotation files that cannot be parsed"
GUESSED_ENCODING = "Annotation files that are not Unicode, and whose encoding was guessed"
_EXAMPLES = 3
_WORD = re.compile(r"[-\w.]+")

IsKept = Callable[[str], bool]  # whether an export has the image of this name


class Objects(NamedTuple):
    """What is annotated in one image."""

    number: int
    classes: frozenset[str]
    places: int  # the sum of each object's `place_hash`
    boxes: Sequence[float] = ()  # as `pack_boxes` gives them


NO_OBJECTS = Objects(0, frozenset(), 0)


def place_hash(*description: object) -> int:
    """A hash of one object's class and coordinates. It is the same for 10, 10.0 and "10", however they are spaced."""
    words = _WORD.findall(" ".join(map(str, description)))
    plain = (each.rstrip("0").rstrip(".") if "." in each else each for each in words)
    return zlib.crc32(" ".join(plain).encode(errors="backslashreplace"))


class Attachment(NamedTuple):
    """A file that belongs to an image, and is copied with it."""

    file: TreeFile
    ending: str  # what a WebDataset sample calls it
    named_as: str | None = None  # the value in the image's metadata that names it


class Fragment(NamedTuple):
    """One image's share of a SharedFile."""

    image: str
    ending: str
    text: str


class SharedFile(ABC):
    """A file that describes many images, or the dataset as a whole."""

    name: str

    @abstractmethod
    def cut(self, is_kept: IsKept, output: Location) -> Iterable[bytes]:
        """Its content in an export at `output`."""

    def fragments(self, is_kept: IsKept) -> Iterable[Fragment] | None:
        """Its content image by image, or None if it cannot be divided."""
        return None

    def images(self) -> Iterable[str]:
        """The images that it names, and that are there."""
        return ()

    def warnings(self, is_kept: IsKept) -> Iterable[str]:
        if any(self.images()) and not any(map(is_kept, self.images())):
            yield f"the cut leaves no image in {self.name}"


@dataclass
class CopiedFile(SharedFile):
    """A file that no cut changes, such as a list of class names."""

    name: str
    tree: FileTree

    def cut(self, is_kept: IsKept, output: Location) -> Iterable[bytes]:
        return [self.tree.read(self.tree.by_name[self.name])]


@dataclass
class Tally:
    """A count of files, with the first few."""

    count: int = 0
    examples: list[str] = field(default_factory=list)

    def add(self, example: str, count: int = 1) -> None:
        self.count += count
        self.examples = sorted({*self.examples, example})[:_EXAMPLES]

    def __str__(self) -> str:
        return f"{self.count:,} ({'such as ' * (self.count > len(self.examples))}{'; '.join(self.examples)})"


class Annotations:
    """The modules in the registry fill this in, one after another. Images and files go by their names in `tree`."""

    def __init__(self, tree: FileTree, metadata: Metadata, options: InputOptions, *, with_objects: bool) -> None:
        """Only `with_objects` can `read_objects` be called. An export has no need to."""
        self.tree, self.metadata, self.with_objects = tree, metadata, with_objects
        self.named_splits = options.named_splits
        self.companion_folders = options.companions
        # Without it, an image loses its row only if `companion_folders` or an annotation file says so.
        self.guess = options.guess_companions is not False
        self.layouts: list[str] = []  # the names of those that were found
        self.findings: list[str] = []  # sentences that say what was found
        self.attached: dict[str, list[Attachment]] = defaultdict(list)  # by image
        self.pairs: list[Example] = []  # the lines of metadata that have several images
        self.shared: list[SharedFile] = []
        self.claimed: dict[str, TreeFile] = {}  # the files that are annotations, and so get no rows
        self.listed = set(metadata.paths)  # the paths of what metadata or annotations list as images, and so no masks
        self.photos: list[TreeFile] = []  # files that are named like masks, and get rows all the same
        self.splits: dict[str, str] = {}  # by image, where a list gives another than the folder does
        self.problems: dict[str, Tally] = defaultdict(Tally)
        self.orphans: set[str] = set()  # the labels and masks whose images are missing or excluded
        self.unparsed: dict[str, str] = {}  # the files that are counted under UNPARSED, each with the reason
        self.advice: list[str] = []  # sentences on what has two readings, for both `score` and `select` to say
        self.object_readers: list[Callable[[], Iterable[tuple[str, Objects]]]] = []  # one for each layout

    @cached_property
    def images(self) -> ImageIndex:
        """The images that are not claimed, now or later."""
        return ImageIndex(
            [each.name for each in self.tree.by_name.values() if each.is_image], self.claimed, self.tree.extensions
        )

    @cached_property
    def split_folders(self) -> SplitFolders:
        return SplitFolders(self.tree.folders_with("", *IMAGE_EXTENSIONS), (), self.named_splits)

    def candidates_in(self, folder: str, *extensions: str) -> list[TreeFile]:
        """The files of `folder` that may be annotations: the readable ones, apart from what file managers leave."""
        return [each for each in self.tree.readable_in(folder, *extensions) if not is_marker(each.name)]

    def add_layout(self, name: str, finding: str) -> None:
        self.layouts += [name] * (name not in self.layouts)
        self.findings.append(finding)

    def attach(self, file: TreeFile, images: Iterable[str], ending: str) -> None:
        """Claim `file` for `images`. If there are none, it is an orphan."""
        self.claimed[file.name], images = file, list(images)
        for image in images:
            self.attached[image].append(Attachment(file, ending))
        if not images:
            self.orphans.add(file.name)
            self.report_missing([file.name], file.name)

    def report_missing(self, paths: Iterable[str], described_in: str) -> None:
        """Count the `paths` of images or labels in a file, unless they lead to images that --exclude skips."""
        folder, missing = folder_of(described_in), list(paths)
        if self.tree.has_exclusions:
            missing = [each for each in missing if not self._leads_to_excluded(each, folder)]
        if missing:
            example = missing[0] if missing[0] == described_in else f"{missing[0]} in {described_in}"
            self.problems[NO_IMAGE].add(example, len(missing))

    def _leads_to_excluded(self, path: str, folder: str) -> bool:
        mirrored = re.sub(r"(?i)(^|/)(labels|annotations|masks)/", r"\1images/", path)
        return any(self.tree.resolve(each, folder, self.tree.is_excluded) for each in (path, mirrored))

    def share(self, shared: SharedFile) -> None:
        if shared.name not in self.claimed:
            self.shared.append(shared)
        if file := self.tree.by_name.get(shared.name):
            self.claimed[file.name] = file

    def report_unparsed(self, name: str, error: Exception) -> None:
        reason = error.reason if isinstance(error, PhotoError) else " ".join(str(error).split())
        self.unparsed[name] = reason[:200]
        self.problems[UNPARSED].add(f"{name}: {reason[:200]}")

    def read_objects(self) -> dict[str, Objects]:
        """Several files often describe the same objects, as boxes and as polygons, so the largest count stands."""
        objects: dict[str, Objects] = {}
        for image, new in (pair for read in self.object_readers for pair in read()):
            old = objects.get(image, NO_OBJECTS)
            fullest = max(old, new, key=lambda each: each.number)
            objects[image] = fullest._replace(classes=old.classes | new.classes, places=old.places + new.places)
        return objects

    def problem_notes(self) -> Iterator[str]:
        yield from (f"{problem}: {tally}." for problem, tally in sorted(self.problems.items()))
        yield from self.advice
