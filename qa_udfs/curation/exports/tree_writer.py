"""A task's share of a folder export: photos, sidecars and lines of metadata."""

import hashlib
import json
import os
import posixpath
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

import pyarrow as pa
from pyspark import TaskContext

from qa_udfs.curation.exports.fetching import ExportRow, Fetcher, address_of, rows_of
from qa_udfs.curation.exports.tree_names import disambiguated, named_file_locations, sidecar_name, split_folder
from qa_udfs.errors import OutputError
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.samples import Companion
from qa_udfs.storage import files
from qa_udfs.storage.locations import is_local, local_path
from qa_udfs.storage.lookup import file_stamp
from qa_udfs.storage.outputs import WORK_FOLDER

METADATA_FILE = "metadata.jsonl"


def parts_folder(tree: str, folder: str) -> str:
    """Where tasks leave their lines for the METADATA_FILE of `folder`."""
    return f"{tree}/{WORK_FOLDER}/{hashlib.sha256(folder.encode()).hexdigest()[:20]}"


def write_partition(
    batches: Iterator[pa.RecordBatch], stores: tuple[str, ...], tree: str, link: bool
) -> Iterator[pa.RecordBatch]:
    """Write one task's rows. Yields each folder that got metadata, and the number of images that were copied."""
    task, writer = TaskContext.get(), TreeWriter(Fetcher(stores), tree, link)
    assert task
    lines: dict[str, list[str]] = defaultdict(list)
    for row in rows_of(batches):
        if (name := writer.add(row)) and row["record"]:
            folder = split_folder(name)
            file_name = json.dumps(name.removeprefix(folder), ensure_ascii=False)
            record = writer.add_named_files(row, name, folder) if '_file_name"' in row["record"] else row["record"]
            lines[folder].append(f'{{"file_name":{file_name},{record[1:]}\n')
    for folder, some in lines.items():
        writer.put(f"{parts_folder(tree, folder)}/{task.partitionId():08d}", "".join(some).encode())
    folders = pa.array([*lines, None], pa.string())
    yield pa.record_batch({"folder": folders, "copied": [0] * len(lines) + [writer.copied]})


class TreeWriter:
    def __init__(self, fetcher: Fetcher, tree: str, link: bool) -> None:
        self._fetcher, self._tree, self._link = fetcher, tree, link and is_local(tree)
        self.copied = 0

    def add(self, row: ExportRow) -> str | None:
        """Write an image and its sidecars, and return its name. A mask's own row writes nothing and gives None."""
        sample, at = self._fetcher.sample(row), address_of(row)
        if sample and sample.is_companion:
            return None
        name = disambiguated(row["name"], row["namespace"], row["copy"]) if row["copy"] else row["name"]
        if self._can_link(at):
            if at.size is None or file_stamp(at.location) != (at.size, at.modified):
                self._fetcher.image(row)  # raises unless the bytes are still those that were scored
            self._put_link(f"{self._tree}/{name}", at.location)
        else:
            self.put(f"{self._tree}/{name}", self._fetcher.image(row))
            self.copied += 1
        for companion in sample.companions if sample else ():
            assert sample
            source_name = f"{sample.key}.{sample.ending}" if sample.ending else sample.key
            if beside := sidecar_name(name, source_name, companion.name):
                self._put_companion(f"{self._tree}/{beside}", row, companion)
        return name

    def add_named_files(self, row: ExportRow, name: str, folder: str) -> str:
        """Write the files that columns such as `mask_file_name` name. Returns the record with their new paths."""
        record, at = json.loads(row["record"]), address_of(row)
        for column, value in record.items() if at.is_whole_file else ():
            if not (column.endswith("_file_name") and isinstance(value, str)):
                continue
            for source, target in named_file_locations(value, at.location, name):
                if files.info(source).is_file:
                    self._put_companion(f"{self._tree}/{target}", row, Companion(value, "", Address(source)))
                    record[column] = posixpath.relpath(f"/{target}", f"/{folder}")
                    break
        return json.dumps(record, ensure_ascii=False, separators=(",", ":"))

    def put(self, target: str, data: bytes) -> None:
        """Write a file by replacing it, since two images may share a sidecar and a task may run twice."""
        if not is_local(target):
            with files.create(target) as file:
                file.write(data)
            return
        path = local_path(target)
        draft = path.with_name(f".{uuid.uuid4().hex}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(data)
            draft.replace(path)
        except (FileExistsError, IsADirectoryError, NotADirectoryError):
            raise OutputError(f"{target.removeprefix(self._tree)[1:]} would be both a file and a folder") from None

    def _put_companion(self, target: str, row: ExportRow, companion: Companion) -> None:
        if self._can_link(companion.address):
            self._put_link(target, companion.address.location)
        else:
            self.put(target, self._fetcher.companion(row, companion))

    def _can_link(self, source: Address) -> bool:
        return self._link and source.is_whole_file and is_local(source.location)

    def _put_link(self, target: str, source: str) -> None:
        """A hard link outlives its source's name and works inside a container, but only within one file system."""
        path, real = local_path(target), local_path(source).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            try:
                os.link(real, path)
            except OSError:
                path.symlink_to(real)
