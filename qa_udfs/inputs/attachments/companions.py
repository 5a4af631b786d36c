"""Files that the user says belong to an image: those in a `--companions` folder, and those that its row names."""

import posixpath
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

from qa_udfs.errors import InputError
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.attachments.masks import OVERRULE
from qa_udfs.inputs.attachments.metadata_lines import Example, names_by_path, read_examples
from qa_udfs.inputs.attachments.model import Annotations, Attachment
from qa_udfs.inputs.attachments.pairing import spread
from qa_udfs.inputs.attachments.samples import Companion
from qa_udfs.inputs.file_kinds import FILE_NAME_PATTERN, METADATA_NAMES, base_of, extension, folder_of, is_image_name
from qa_udfs.inputs.folder.metadata import text_columns, texts_by_row
from qa_udfs.inputs.folder.tree import ABSOLUTE_PATH, FileTree, folders_up, join
from qa_udfs.inputs.lists.locating import PathLocator
from qa_udfs.storage.locations import Location

MISSING = "Files that the metadata names, and that are not there"
_SAMPLED_VALUES = 50
_FOLDERS_UP = 3  # images/train/a.jpg may have its label in labels/train/


def find_companion_folders(found: Annotations) -> None:
    folders = {each: wanted for wanted in found.companion_folders for each in _folders_in(found.tree, wanted)}
    for folder, wanted in folders.items():
        matches = found.images.pair(found.candidates_in(folder), endings=True, within=lambda each: each not in folders)
        for file, (images, ending) in matches.items():
            found.attach(file, images, member_ending(f"{base_of(wanted.rstrip('/'))} {ending}", file.name))
    if folders:
        places = ", ".join(found.companion_folders)
        found.add_layout("companions", f"The {len(found.claimed):,} companions in {places} follow their images.")


def find_named_files(found: Annotations) -> None:
    """An image that the metadata names in another image's row gets no row, unless it has a row there too."""
    tables, tree = found.metadata.tables, found.tree
    columns = [
        (number, name, values)
        for number, table in enumerate(tables)
        for name in text_columns(table.rows)
        if (name not in table.naming or table.has_pairs)
        and any(values := list(map(_file_names, texts_by_row(table.rows, name))))
    ]
    if not columns:
        return
    names, named, used = names_by_path(tree), defaultdict[str, list[tuple[Example, str, str]]](list), []
    examples, naming = read_examples(found.metadata, names), {name for table in tables for name in table.naming}
    for number, column, values in columns:
        at = folder_of(names.get(tables[number].path, ""))
        named[column] += ((line, at, v) for line, some in zip(examples[number], values, strict=True) for v in some)
    described = {image for lines in examples for line in lines for image in line.images}
    found.pairs = [line for lines in examples for line in lines if len(line.images) > 1]
    for column, rows in named.items():
        sample = [(_resolve(tree, value, at), line.images) for line, at, value in spread(rows, _SAMPLED_VALUES)]
        if not any(name and (column in naming or name not in images) for name, images in sample):
            continue
        used.append(column)
        for line, folder, value in rows:
            if (name := _resolve(tree, value, folder)) is None:
                if not tree.is_excluded(join(folder, value)):
                    found.problems[MISSING].add(value)
                continue
            file = tree.by_name[name]
            for image in line.own or (line.images if name not in line.images else ()):
                found.attached[image].append(Attachment(file, member_ending(column, name), value))
            if line.images and name not in described and (found.guess or not file.is_image):
                found.claimed[name] = file
    if used:
        rowless = f" Images among them get no rows; {OVERRULE}." * (found.guess and not naming.issuperset(used))
        finding = f"The files that the metadata names in {', '.join(used)} follow their images.{rowless}"
        found.add_layout("pairs", finding)


class NamedFileFinder:
    """Finds the files that the columns of a list or a table name, such as the mask in a list of pairs.

    A table may come from anyone. So a file that is no image is taken only from near the table or the image.
    """

    def __init__(self, listed_in: str | None, root: str | None) -> None:
        """`listed_in` is the list, or a file of the table. `root` is the folder that `--root` named."""
        self._locator, self._listed_in = PathLocator(None, under=root), listed_in
        self._trusted = list(filter(None, (root, listed_in and folder_of(listed_in))))

    def companions(self, image: Address, column: str, values: Iterable[str | None]) -> Iterator[Companion]:
        """The files other than `image` that its row names in `column`. Each is called as it is there."""
        for value in _file_names(values):
            if (at := self.find(value, image)) is None or at.place != image.place:
                yield Companion(value, member_ending(column, value), at or Address(), value)

    def find(self, value: str, image: Address) -> Address | None:
        """The file that `value` names in the row of `image`, which may be that image itself."""
        if image.is_whole_file and image.location.endswith(f"/{value.removeprefix('./')}"):
            return image
        around = list(_folders_around(image))
        for path in (value, *(f"{folder}/{value}" for folder in around)):  # a table may have moved without its files
            at = self._locator.locate(path, self._listed_in)
            if at.size is not None and not at.status:
                return at if is_image_name(value) or self._is_near(at, around) else None
        return None

    def _is_near(self, at: Address, around: list[str]) -> bool:
        file = posixpath.normpath(at.location.decoded)
        folders = (posixpath.normpath(Location(each).decoded) for each in (*self._trusted, *around))
        return any(file.startswith(f"{each}/") and "/." not in file[len(each) :] for each in folders)


def member_ending(label: str, name: str) -> str:
    """The ending in a WebDataset sample for the file `name`, which comes from a folder or a column called `label`."""
    words = re.findall(r"[^\W_]+", label.lower().removesuffix("_file_name"))
    return f"{'_'.join(words) or 'companion'}.{extension(name) or 'bin'}"


def _folders_in(tree: FileTree, wanted: str) -> list[str]:
    """The folders in and below `wanted`. If the top of the tree has none of that name, each split may have one."""
    name = join("", Location(wanted).decoded.removeprefix(f"{tree.root.decoded}/").replace("\\", "/"))
    for pattern in (re.escape(name), f".*/{re.escape(name)}") if name else ():
        if folders := [each for each in tree.extensions if any(re.fullmatch(pattern, up) for up in folders_up(each))]:
            return sorted(folders)
    raise InputError(f"--companions: {tree.root} has no folder {wanted!r} with files in it")


def _file_names(values: Iterable[str | None]) -> list[str]:
    """The values that look like the names of files."""
    return [each for each in values if each and re.match(FILE_NAME_PATTERN, each)]


def _resolve(tree: FileTree, value: str, folder: str) -> str | None:
    """A relative path must be there in full, or a missing `masks/0.png` would be taken for the image `0.png`."""
    name = tree.resolve(value, folder, whole=not ABSOLUTE_PATH.match(value))
    return tree.real(name) if name and base_of(name) not in METADATA_NAMES else None


def _folders_around(image: Address) -> Iterator[str]:
    folder: str = image.location if image.is_whole_file else ""
    for _ in range(_FOLDERS_UP):
        folder = folder.rpartition("/")[0]
        if folder.count("/") < 2 or folder.endswith("/"):  # never a folder at the top, such as /home
            return
        yield folder
