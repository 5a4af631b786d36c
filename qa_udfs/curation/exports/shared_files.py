"""Write the files of a folder export that describe many images. The driver does, once the tasks have ended."""

import hashlib
from collections.abc import Iterable, Iterator

from qa_udfs.curation.exports.source_files import SourceFiles
from qa_udfs.curation.exports.tree_names import name_in_export
from qa_udfs.inputs.file_kinds import folder_of
from qa_udfs.inputs.folder.tree import relative
from qa_udfs.storage import files
from qa_udfs.storage.locations import is_local, local_path
from qa_udfs.storage.manifest import METADATA, ListedFile, read_lines


def write_shared_files(source: SourceFiles, parts: list[str], folder: str, output: str) -> Iterator[ListedFile]:
    """Write them into `folder`, which is to become `output`. `parts` of the manifest list what the tasks wrote."""
    for name, content in source.shared_files(output, (each.name for part in parts for each in read_lines(part))):
        yield _write(folder, name_in_export(name), content)
    for name, target in source.folder_links().items() if is_local(output) else ():
        for each in (folder_of(name), target):
            files.make_folder(f"{folder}/{each}")
        local_path(f"{folder}/{name}").symlink_to(relative(target, folder_of(name)))
        yield ListedFile(name, 0, "", METADATA)


def _write(folder: str, name: str, content: Iterable[bytes]) -> ListedFile:
    digest, size = hashlib.sha256(), 0
    with files.create(f"{folder}/{name}") as file:
        for block in content:
            size += file.write(block)
            digest.update(block)
    files.flush(f"{folder}/{name}")
    return ListedFile(name, size, digest.hexdigest(), METADATA)
