"""A task's share of a folder export: photos, sidecars and lines of metadata."""

import hashlib
import json
import posixpath
from collections import defaultdict
from collections.abc import Iterator

import pyarrow as pa
from pyspark import TaskContext

from qa_udfs.curation.exports.fetching import SHA256, ExportRow, Fetcher, address_of, rows_of
from qa_udfs.curation.exports.loaders import hub_split_folder
from qa_udfs.curation.exports.samples import SampleWalk
from qa_udfs.curation.exports.tree_files import TreeFiles
from qa_udfs.curation.exports.tree_names import disambiguated, named_file_locations, sidecar_name
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.samples import Companion, ImageSample
from qa_udfs.storage import files
from qa_udfs.storage.locations import is_local
from qa_udfs.storage.lookup import file_stamp
from qa_udfs.storage.manifest import IMAGE, SIDECAR
from qa_udfs.storage.replacement import Replacement, create_in_task

TASK_RESULT = "task string, parts array<string>, folders array<string>, carried long, left_out long, copied long"


def lines_file(replacement: Replacement, folder: str, task: str) -> str:
    """Where a task leaves its lines for the metadata file of `folder`."""
    return f"{replacement.scratch}/{hashlib.sha256(folder.encode()).hexdigest()[:20]}-{task}"


def write_partition(
    batches: Iterator[pa.RecordBatch],
    stores: tuple[str, ...],
    scored_folder: str | None,
    replacement: Replacement,
    tree: str,
    link: bool,
) -> Iterator[pa.RecordBatch]:
    """Write one task's rows. Its TASK_RESULT has its parts of the manifest, and each folder that got metadata."""
    context, fetcher = TaskContext.get(), Fetcher(stores)
    assert context
    task = f"{context.partitionId():08d}-{context.taskAttemptId()}"
    tree_files, walk = TreeFiles(replacement, tree, task), SampleWalk(fetcher, scored_folder, with_views=False)
    writer, lines = TreeWriter(fetcher, tree_files, link and is_local(tree)), defaultdict[str, list[str]](list)
    for row, sample in walk.samples(rows_of(batches)):
        name = writer.add(row, sample)
        if row["record"]:
            folder = hub_split_folder(name)
            file_name = json.dumps(name.removeprefix(folder), ensure_ascii=False)
            record = writer.add_named_files(row, name, folder) if '_file_name"' in row["record"] else row["record"]
            lines[folder].append(f'{{"file_name":{file_name},{record[1:]}\n')
    tree_files.flush()
    for folder, some in lines.items():
        with create_in_task(lines_file(replacement, folder, task)) as file:
            file.write("".join(some).encode())
    parts, folders = (pa.array([list(each)], pa.list_(pa.string())) for each in (tree_files.parts, lines))
    counts = {"carried": [walk.carried], "left_out": [walk.left_out], "copied": [writer.copied]}
    yield pa.record_batch({"task": [task], "parts": parts, "folders": folders, **counts})


class TreeWriter:
    def __init__(self, fetcher: Fetcher, tree_files: TreeFiles, link: bool) -> None:
        self._fetcher, self._files, self._link = fetcher, tree_files, link
        self.copied = 0

    def add(self, row: ExportRow, sample: ImageSample | None) -> str:
        """Write an image and its sidecars, and return its name."""
        at = address_of(row)
        name = disambiguated(row["name"], row["namespace"], row["copy"]) if row["copy"] else row["name"]
        if self._can_link(at):
            if at.size is None or file_stamp(at.location) != (at.size, at.modified):
                self._fetcher.image(row)  # raises unless the bytes are still those that were scored
            self._files.link(name, IMAGE, at.location, row[SHA256])
        else:
            self._files.put(name, IMAGE, self._fetcher.image(row), row[SHA256])
            self.copied += 1
        for companion in sample.companions if sample else ():
            assert sample
            source_name = f"{sample.key}.{sample.ending}" if sample.ending else sample.key
            if beside := sidecar_name(name, source_name, companion.name):
                self._put_companion(beside, row, companion)
        return name

    def add_named_files(self, row: ExportRow, name: str, folder: str) -> str:
        """Write the files that columns such as `mask_file_name` name. Returns the record with their new paths."""
        record, at = json.loads(row["record"]), address_of(row)
        for column, value in record.items() if at.is_whole_file else ():
            if not (column.endswith("_file_name") and isinstance(value, str)):
                continue
            for source, target in named_file_locations(value, at.location, name):
                if files.info(source).is_file:
                    self._put_companion(target, row, Companion(value, "", Address(source)))
                    record[column] = posixpath.relpath(f"/{target}", f"/{folder}")
                    break
        return json.dumps(record, ensure_ascii=False, separators=(",", ":"))

    def _put_companion(self, name: str, row: ExportRow, companion: Companion) -> None:
        if self._can_link(companion.address):
            self._files.link(name, SIDECAR, companion.address.location)
        else:
            self._files.put(name, SIDECAR, self._fetcher.companion(row, companion))

    def _can_link(self, source: Address) -> bool:
        return self._link and source.is_whole_file and is_local(source.location)
