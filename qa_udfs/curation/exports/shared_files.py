"""Write the files of a folder export that describe many images. The driver does, once the tasks have ended."""

import hashlib
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain

from qa_udfs.curation.exports.base import ExportRequest
from qa_udfs.curation.exports.source_files import SourceFiles
from qa_udfs.curation.exports.tree_names import name_in_export
from qa_udfs.inputs.annotations.coco_file import CocoFile
from qa_udfs.inputs.file_kinds import METADATA_NAMES
from qa_udfs.inputs.folder.tree import base_of, folder_of, relative
from qa_udfs.inputs.lists.reading import open_list
from qa_udfs.spark.compat import to_arrow
from qa_udfs.storage import files
from qa_udfs.storage.locations import is_local, local_path
from qa_udfs.storage.manifest import METADATA, ListedFile, read_lines
from qa_udfs.storage.ranges import open_unzipped
from qa_udfs.tables.columns import table_record


def write_shared_files(
    source: SourceFiles, request: ExportRequest, parts: list[str], folder: str, output: str
) -> Iterator[ListedFile]:
    """Write them into `folder`, which is to become `output`. `parts` of the manifest list what the tasks wrote."""
    for name, content in chain(source.shared_files(output), _input_list(source, request, parts)):
        yield _write(folder, name_in_export(name), content)
    for name, target in source.folder_links().items() if is_local(output) else ():
        for each in (folder_of(name), target):
            files.make_folder(f"{folder}/{each}")
        local_path(f"{folder}/{name}").symlink_to(relative(target, folder_of(name)))
        yield ListedFile(name, 0, "", METADATA)


def _input_list(source: SourceFiles, request: ExportRequest, parts: list[str]) -> Iterator[tuple[str, Iterable[bytes]]]:
    """The list that was scored, if it holds annotations and its paths lead to the same images in the export."""
    dataset, scores = source.dataset, request.scores
    if not dataset or dataset.format != "list" or dataset.contents or base_of(dataset.location) in METADATA_NAMES:
        return
    coco = CocoFile.recognise(partial(open_unzipped, dataset.location))
    if not (coco or source.is_paired or scores.has_rows_per_object):
        return
    names = {each.name for part in parts for each in read_lines(part)}
    paths = set(to_arrow(request.rows.select("path"))["path"].to_pylist())
    name, column = base_of(dataset.location).removesuffix(".gz"), table_record(scores.rows.schema)["image_col"]
    if not all(each.replace("\\", "/").removeprefix("./") in names for each in paths):
        source.warn(f"{name} is not in the export, since its paths would not lead to the images there")
    elif coco:
        kept = {position: id for position, (id, path) in enumerate(coco.summarise().images) if path in paths}
        yield name, coco.cut(kept, set(kept.values()))
    elif lines := open_list(dataset.location, column, dataset.options.root).cut(lambda row: row.get(column) in paths):
        yield name, (line.encode() for line in lines)


def _write(folder: str, name: str, content: Iterable[bytes]) -> ListedFile:
    digest, size = hashlib.sha256(), 0
    with files.create(f"{folder}/{name}") as file:
        for block in content:
            size += file.write(block)
            digest.update(block)
    files.flush(f"{folder}/{name}")
    return ListedFile(name, size, digest.hexdigest(), METADATA)
