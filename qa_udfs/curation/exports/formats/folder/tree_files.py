"""Put files into a folder export, and list each for the manifest before it is written."""

import hashlib
import os
import uuid
from pathlib import Path

from qa_udfs.errors import OutputError
from qa_udfs.storage import files
from qa_udfs.storage.locations import is_local, local_path
from qa_udfs.storage.manifest import ListedFile, encode_lines, sha256_of
from qa_udfs.storage.ownership import folders_above
from qa_udfs.storage.replacement import Replacement, create_in_task

_BATCH_BYTES = 16 * 2**20


class TreeFiles:
    """One task's files. They wait in memory until `flush`, or until there are enough of them."""

    def __init__(self, replacement: Replacement, tree: str, task: str) -> None:
        """`task` tells this attempt's parts of the manifest from all others."""
        self._replacement, self._tree, self._task = replacement, tree, task
        self._waiting: list[tuple[ListedFile, bytes | str]] = []  # each with its bytes or the link's source
        self._bytes = 0
        self.parts: list[str] = []  # of the manifest

    def put(self, name: str, role: str, data: bytes, sha256: str | None = None) -> None:
        self._add(ListedFile(name, len(data), sha256 or hashlib.sha256(data).hexdigest(), role), data)

    def link(self, name: str, role: str, source: str, sha256: str | None = None) -> None:
        self._add(ListedFile(name, local_path(source).stat().st_size, sha256 or sha256_of(source), role), source)

    def flush(self) -> None:
        if not self._waiting:
            return
        self.parts.append(f"{self._task}-{len(self.parts):06d}")
        with create_in_task(f"{self._replacement.claims}/{self.parts[-1]}") as part:
            part.write(encode_lines(listed for listed, _ in self._waiting))
        files.for_each(self._tree, self._write, self._waiting)
        self._waiting, self._bytes = [], 0

    def _add(self, listed: ListedFile, content: bytes | str) -> None:
        self._waiting.append((listed, content))
        self._bytes += len(content)
        if self._bytes > _BATCH_BYTES:
            self.flush()

    def _write(self, waiting: tuple[ListedFile, bytes | str]) -> None:
        (name, *_), content = waiting
        target = f"{self._tree}/{name}"
        if not is_local(target):
            assert isinstance(content, bytes)
            with files.create(target) as file:
                file.write(content)
            return
        # A file is written by replacing it, since a task may run twice, and what is there may be a link to a source.
        path, draft = local_path(target), local_path(f"{self._replacement.scratch}/{uuid.uuid4().hex}")
        if isinstance(content, bytes):
            draft.write_bytes(content)
        else:
            _link(local_path(content).resolve(), draft)
        try:
            if not path.parent.is_dir():
                for folder in folders_above(name):  # never the tree itself
                    local_path(f"{self._tree}/{folder}").mkdir(exist_ok=True)
            draft.replace(path)
        except (FileExistsError, IsADirectoryError, NotADirectoryError):
            raise OutputError(f"{name} would be both a file and a folder") from None


def _link(source: Path, target: Path) -> None:
    """A hard link outlives its source's name and works inside a container, but only within one file system."""
    try:
        os.link(source, target)
    except OSError:
        target.symlink_to(source)
