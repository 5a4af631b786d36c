"""A task's share of a folder export: photos, sidecars and lines of metadata."""

import hashlib
import json
import os
import posixpath
import uuid
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa
from pyspark import TaskContext

from qa_udfs.curation.exports.fetching import ADDRESS_JSON, DATA, Fetcher, Origin, Row, rows_of
from qa_udfs.curation.exports.tree_names import disambiguated, named_file_locations, sidecar_name, split_folder
from qa_udfs.errors import OutputError
from qa_udfs.inputs.folder.listing import stamp
from qa_udfs.storage import files
from qa_udfs.storage.locations import is_local, local_path, open_binary
from qa_udfs.storage.outputs import WORK_FOLDER

METADATA_FILE = "metadata.jsonl"


def parts_folder(tree: str, folder: str) -> str:
    """Where tasks leave the lines for the METADATA_FILE of `folder`."""
    return f"{tree}/{WORK_FOLDER}/{hashlib.sha256(folder.encode()).hexdigest()[:20]}"


def write_partition(
    batches: Iterator[pa.RecordBatch], origin: Origin, tree: str, link: bool
) -> Iterator[pa.RecordBatch]:
    """Yields each folder that has metadata, and how many photos were copied."""
    task, writer = TaskContext.get(), TreeWriter(Fetcher(origin), tree, link)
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

    def add(self, row: Row) -> str | None:
        """Write a photo and its sidecars, and give its name. A mask is written only with its photo."""
        sample, at = self._fetcher.sample(row), json.loads(row[ADDRESS_JSON])
        if sample and sample.is_companion:
            return None
        name = disambiguated(row["name"], row["home"], row["copy"]) if row["copy"] else row["name"]
        if _is_loose(row, at) and self._can_link(at["file"]):
            if "size" not in at or stamp(at["file"]) != (at["size"], at.get("modified")):
                self._fetcher.photo(row)  # raises unless the bytes are still those that were scored
            self._put_link(f"{self._tree}/{name}", at["file"])
        else:
            self.put(f"{self._tree}/{name}", self._fetcher.photo(row))
            self.copied += 1
        for companion in sample.companions if sample else ():
            assert sample
            was = f"{sample.key}.{sample.ending}" if sample.ending else sample.key
            if not (beside := sidecar_name(name, was, companion.name)):
                continue
            if companion.location and self._can_link(companion.location):
                self._put_link(f"{self._tree}/{beside}", companion.location)
            else:
                self.put(f"{self._tree}/{beside}", self._fetcher.companion(row, companion))
        return name

    def add_named_files(self, row: Row, name: str, folder: str) -> str:
        """Bring along what columns such as `mask_file_name` name, which Hugging Face opens too. Gives the record."""
        record, at = json.loads(row["record"]), json.loads(row[ADDRESS_JSON])
        for column, value in record.items() if _is_loose(row, at) else ():
            if not (column.endswith("_file_name") and isinstance(value, str)):
                continue
            for source, target in named_file_locations(value, at["file"], name):
                if files.info(source).is_file:
                    self._put_file(f"{self._tree}/{target}", source)
                    record[column] = posixpath.relpath(f"/{target}", f"/{folder}")
                    break
        return json.dumps(record, ensure_ascii=False, separators=(",", ":"))

    def put(self, target: str, data: bytes) -> None:
        """Two photos may share a sidecar and a task may run twice, so a file is replaced, never written into."""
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

    def _put_file(self, target: str, source: str) -> None:
        if self._can_link(source):
            self._put_link(target, source)
        else:
            with open_binary(source) as file:
                self.put(target, file.read())

    def _can_link(self, source: str) -> bool:
        return self._link and is_local(source)

    def _put_link(self, target: str, source: str) -> None:
        """A hard link outlives its source's name and works inside a container, but only within one file system."""
        path, real = local_path(target), local_path(source).resolve()
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            try:
                os.link(real, path)
            except OSError:
                path.symlink_to(real)


def _is_loose(row: Row, at: dict[str, Any]) -> bool:
    return row[DATA] is None and "file" in at and "row" not in at and "offset" not in at
