"""Write the files that describe many images, and the links between folders, which the driver adds to a tree."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from qa_udfs.curation.exports.formats.folder.names import name_in_export
from qa_udfs.errors import InputError
from qa_udfs.inputs.attachments.model import PARSE_ERRORS
from qa_udfs.inputs.file_kinds import METADATA_NAMES, folder_of
from qa_udfs.inputs.folder.tree import relative
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.storage.manifest import METADATA, ListedFile

Item = TypeVar("Item")


def write_shared(tree: Location, name: str, content: Iterable[bytes]) -> ListedFile:
    folders, slash, base = name.rpartition("/")
    name = name_in_export(folders) + slash + base if base in METADATA_NAMES else name_in_export(name)
    digest, size = hashlib.sha256(), 0
    with (tree / name).create() as file:
        for block in content:
            size += file.write(block)
            digest.update(block)
    (tree / name).flush()
    return ListedFile(name, size, digest.hexdigest(), METADATA)


def write_link(tree: Location, name: str, target: str) -> ListedFile:
    """Symbolic links let one folder of images serve several sets of labels."""
    for each in (folder_of(name), target):
        (tree / each).make_folder()
    LocalPath(tree / name).path.symlink_to(relative(target, folder_of(name)))
    return ListedFile(name, 0, "", METADATA)


def checked(name: str, read: Callable[[], Iterable[Item]]) -> Iterator[Item]:
    """What `read` gives of the file `name`, with a failure as an error that names it."""
    try:
        yield from read()
    except PARSE_ERRORS as error:
        raise InputError(f"cannot read {name}: {error}") from error
