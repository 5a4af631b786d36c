"""The bytes of a file that another program, which takes no lock, may be saving at any moment."""

import os
import shutil
import time
from collections import deque
from pathlib import Path

from qa_udfs.errors import LabelError
from qa_udfs.labelling.clicks import hidden_beside

QUIET_SECONDS = 0.4  # a file that stays the same for this long is no longer being saved
_MOST_WAITS = 12
_MOST_WATCHED = 8


class SharedFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._written: bytes | None = None
        self._replaced = deque[tuple[int, bytes]]()  # other programs' versions, still open, with what they held

    def read(self) -> bytes | None:
        try:
            return self.path.read_bytes()
        except FileNotFoundError:
            return None

    def read_when_quiet(self) -> bytes | None:
        data = self.read()
        for _ in range(_MOST_WAITS):
            time.sleep(QUIET_SECONDS)
            if data == (data := self.read()):
                return data
        raise LabelError(f"another program is still saving {self.path}; try again when it has finished")

    def is_read_only(self) -> bool:
        """By its mode too, which does not stop root, nor anyone from replacing the file."""
        return self.path.exists() and not (self.path.stat().st_mode & 0o222 and os.access(self.path, os.W_OK))

    def replace(self, expected: bytes | None, data: bytes) -> bool:
        """Replace the file in one step, unless it no longer holds what is `expected`."""
        draft = self._draft(data)
        try:
            if self.is_read_only():
                raise LabelError(f"{self.path} is read-only, so nothing was saved; make it writable to go on")
            if self.read() != expected:
                return False
            if expected is not None and expected != self._written:
                self._replaced.append((os.open(self.path, os.O_RDONLY), expected))
                if len(self._replaced) > _MOST_WATCHED:
                    os.close(self._replaced.popleft()[0])
            draft.replace(self.path.resolve())
        finally:
            draft.unlink(missing_ok=True)
        self._written = data
        return True

    def keep_copy(self, copy: Path, data: bytes) -> None:
        self._draft(data).replace(copy)

    def recover_late_save(self) -> None:
        """A program that had paused goes on writing to the version that we replaced. Bring its work back."""
        for number, (descriptor, held) in enumerate(list(self._replaced)):
            status = os.fstat(descriptor)
            if status.st_nlink or status.st_size <= len(held) or self.is_read_only():
                continue
            data = os.pread(descriptor, status.st_size, 0)
            self._replaced[number] = descriptor, data
            self._draft(data).replace(self.path.resolve())

    def _draft(self, data: bytes) -> Path:
        draft = hidden_beside(self.path, "draft")
        draft.unlink(missing_ok=True)
        try:
            with draft.open("wb") as file:
                if self.path.exists():
                    shutil.copymode(self.path, draft)
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            draft.unlink(missing_ok=True)
            raise
        return draft
