"""A task's share of a folder export: photos, sidecars, lines of metadata, and its parts of the manifest."""

import hashlib
import json
import os
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

import pyarrow as pa
from pyspark import TaskContext

from qa_udfs.curation.exports.attachments import RECORDS
from qa_udfs.curation.exports.fetching import SHA256, SPLIT, ExportRow, Fetcher, Rewritten, address_of, rows_of
from qa_udfs.curation.exports.formats.folder.loaders import hub_split_folder
from qa_udfs.curation.exports.formats.folder.names import disambiguated, sidecar_name
from qa_udfs.curation.exports.samples import WALK_RESULT, SampleWalk
from qa_udfs.errors import OutputError
from qa_udfs.inputs.address import Address
from qa_udfs.inputs.attachments.samples import Companion, ImageSample
from qa_udfs.inputs.file_kinds import folder_of
from qa_udfs.inputs.folder.tree import relative
from qa_udfs.inputs.splits import split_kind, split_of_folder
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.storage.manifest import IMAGE, SIDECAR, ListedFile, encode_lines, sha256_of
from qa_udfs.storage.ownership import folders_above
from qa_udfs.storage.replacement import Replacement, create_in_task

# `splits_unshown` counts the images whose folder is not named after their split, and `splits_misplaced` those of them
# whose folder is named after another.
TASK_RESULT = (
    "task string, parts array<string>, folders array<string>, copied long, splits_unshown long, splits_misplaced long,"
    f" {WALK_RESULT}"
)
_BATCH_BYTES = 16 * 2**20


def lines_file(replacement: Replacement, folder: str, task: str) -> Location:
    """Where a task leaves its lines for the metadata file of `folder`."""
    return replacement.scratch / f"{hashlib.sha256(folder.encode()).hexdigest()[:20]}-{task}"


def write_partition(
    batches: Iterator[pa.RecordBatch],
    new_fetcher: Callable[[], Fetcher],
    scored_folder: str | None,
    replacement: Replacement,
    tree: Location,
    link: bool,
) -> Iterator[pa.RecordBatch]:
    """Write one task's rows. Its TASK_RESULT has its parts of the manifest, and each folder that got metadata."""
    context, fetcher = TaskContext.get(), new_fetcher()
    assert context
    task = f"{context.partitionId():08d}-{context.taskAttemptId()}"
    tree_files, walk = TreeFiles(replacement, tree, task), SampleWalk(fetcher, scored_folder, with_views=False)
    writer, lines = TreeWriter(fetcher, tree_files, link and tree.is_local), defaultdict[str, list[str]](list)
    unshown, misplaced = 0, 0
    for row, sample, attached in walk.samples(rows_of(batches)):
        attached = [each._replace(name=_free(each.name, row)) for each in attached]
        name = writer.add(row, sample, attached)
        folder, shown = hub_split_folder(name), split_of_folder(folder_of(name))
        if (split := row[SPLIT]) and not name.startswith(f"{split}/") and split_kind(split) != split_kind(shown or ""):
            unshown, misplaced = unshown + 1, misplaced + bool(shown)
        file_name = json.dumps(name.removeprefix(folder), ensure_ascii=False)
        for record in (fetcher.record(row, each) for each in row[RECORDS] if each):
            lines[folder].append(f'{{"file_name":{file_name},{_with_new_paths(record, attached, folder)[1:]}\n')
    tree_files.flush()
    for folder, some in lines.items():
        with create_in_task(lines_file(replacement, folder, task)) as file:
            file.write("".join(some).encode())
    parts, folders = (pa.array([list(each)], pa.list_(pa.string())) for each in (tree_files.parts, lines))
    counts = {"copied": [writer.copied], "splits_unshown": [unshown], "splits_misplaced": [misplaced]}
    yield pa.record_batch({"task": [task], "parts": parts, "folders": folders, **counts, **walk.result()})


def _with_new_paths(record: str, attached: list[Companion], folder: str) -> str:
    """The record for the metadata file in `folder`, in which each value that names a file leads to its copy."""
    if not (paths := {each.named_as: relative(each.name, folder) for each in attached if each.named_as}):
        return record

    def updated(value: object) -> object:
        if isinstance(value, list):
            return list(map(updated, value))
        return paths.get(value, value) if isinstance(value, str) else value

    values = {name: updated(value) for name, value in json.loads(record).items()}
    return json.dumps(values, ensure_ascii=False, separators=(",", ":"))


def _free(name: str, row: ExportRow) -> str:
    """`name`, with the row's mark if another image has the name of its image, and so may have that of its mask."""
    return disambiguated(name, row["namespace"], row["copy"]) if row["copy"] else name


class TreeFiles:
    """One task's files. They wait in memory until `flush`, which lists each for the manifest before it is written."""

    def __init__(self, replacement: Replacement, tree: Location, task: str) -> None:
        """`task` tells this attempt's parts of the manifest from all others."""
        self._replacement, self._tree, self._task = replacement, tree, task
        self._waiting: list[tuple[ListedFile, bytes | Path]] = []  # each with its bytes or the link's source
        self._bytes = 0
        self.parts: list[str] = []  # of the manifest

    def put(self, name: str, role: str, data: bytes, sha256: str | None = None) -> None:
        self._add(ListedFile(name, len(data), sha256 or hashlib.sha256(data).hexdigest(), role), data)

    def link(self, name: str, role: str, source: Location, sha256: str | None = None) -> None:
        path = LocalPath(source).path
        self._add(ListedFile(name, path.stat().st_size, sha256 or sha256_of(source), role, source), path)

    def flush(self) -> None:
        if not self._waiting:
            return
        self.parts.append(f"{self._task}-{len(self.parts):06d}")
        with create_in_task(self._replacement.claims / self.parts[-1]) as part:
            part.write(encode_lines(listed for listed, _ in self._waiting))
        self._tree.for_each(self._write, self._waiting)
        self._waiting, self._bytes = [], 0

    def _add(self, listed: ListedFile, content: bytes | Path) -> None:
        self._waiting.append((listed, content))
        self._bytes += len(content if isinstance(content, bytes) else str(content))
        if self._bytes > _BATCH_BYTES:
            self.flush()

    def _write(self, waiting: tuple[ListedFile, bytes | Path]) -> None:
        (name, *_), content = waiting
        target = self._tree / name
        if not isinstance(target, LocalPath):
            assert isinstance(content, bytes)
            target.write(content)
            return
        # A file is written by replacing it, since a task may run twice, and what is there may be a link to a source.
        path, draft = target.path, LocalPath(self._replacement.scratch).path / uuid.uuid4().hex
        if isinstance(content, bytes):
            draft.write_bytes(content)
        else:
            _link(content.resolve(), draft)
        try:
            if not path.parent.is_dir():
                for folder in folders_above(name):  # never the tree itself
                    LocalPath(self._tree / folder).path.mkdir(exist_ok=True)
            draft.replace(path)
        except (FileExistsError, IsADirectoryError, NotADirectoryError):
            raise OutputError(f"{name} would be both a file and a folder") from None


class TreeWriter:
    def __init__(self, fetcher: Fetcher, tree_files: TreeFiles, link: bool) -> None:
        self._fetcher, self._files, self._link = fetcher, tree_files, link
        self.copied = 0

    def add(self, row: ExportRow, sample: ImageSample | None, attached: list[Companion]) -> str:
        """Write an image and the files that belong to it, and return its name."""
        at = address_of(row)
        name = _free(row["name"], row)
        data = self._fetcher.image(row) if self._fetcher.rewrites or not self._can_link(at) else None
        if isinstance(data, Rewritten):
            name += f".{data.extension}" if data.extension else ""
            self._files.put(name, IMAGE, data)
        elif self._can_link(at):
            if data is None and (at.size is None or at.location.stamp() != (at.size, at.modified)):
                self._fetcher.image(row)  # raises unless the bytes are still those that were scored
            self._files.link(name, IMAGE, at.location, row[SHA256])
        else:
            assert data is not None
            self._files.put(name, IMAGE, data, row[SHA256])
            self.copied += 1
        companions = {each.name: each for each in attached if each.name != name}
        for companion in sample.companions if sample else ():
            assert sample
            source_name = f"{sample.key}.{sample.ending}" if sample.ending else sample.key
            if beside := sidecar_name(name, source_name, companion.name):
                companions[beside] = companion
        for beside, companion in companions.items():
            self._put_companion(beside, row, companion)
        return name

    def _put_companion(self, name: str, row: ExportRow, companion: Companion) -> None:
        can_link = self._can_link(companion.address)
        data = self._fetcher.companion(row, companion) if self._fetcher.rewrites or not can_link else None
        if data is None or (can_link and not isinstance(data, Rewritten)):
            self._files.link(name, SIDECAR, companion.address.location)
        else:
            self._files.put(name, SIDECAR, data)

    def _can_link(self, source: Address) -> bool:
        return self._link and source.is_whole_file and source.location.is_local


def _link(source: Path, target: Path) -> None:
    """A hard link outlives its source's name and works inside a container, but only within one file system."""
    try:
        os.link(source, target)
    except OSError:
        target.symlink_to(source)
