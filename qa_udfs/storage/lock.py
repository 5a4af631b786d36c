"""One writer at a time for each output. A second run waits, then finds the work done."""

import errno
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from qa_udfs.console import say
from qa_udfs.errors import OutputError
from qa_udfs.storage import s3_requests
from qa_udfs.storage.locations import LocalPath, Location
from qa_udfs.storage.ownership import LOCK_FILE, WORK_FOLDER
from qa_udfs.storage.stores import ANY_S3

# Object stores and some mounts have no locks. A lease file that has not changed for this long belongs to a dead run.
LEASE_SECONDS = 60.0
_WAITING = "Another run is writing to this output; waiting for it."


@contextmanager
def exclusive(folder: Location) -> Iterator[Callable[[], None]]:
    """Lock `folder`. Yields a function to call before each commit, which raises if the lock was lost.

    The folder is deleted afterwards if it is empty, since torchvision would take it for a class. For the same
    reason, the lock of a local output's WORK_FOLDER lies beside it, and does not make it.
    """
    beside = folder.parent / LOCK_FILE if folder.is_local and folder.name == WORK_FOLDER else None
    try:
        if folder.is_local and (lock := _file_lock(LocalPath(beside or folder / "lock"))):
            try:
                if beside and (folder / "lock").exists() and (earlier := _file_lock(LocalPath(folder / "lock"))):
                    _release(earlier)  # an earlier release's, whose run has now ended
                yield lambda: None
            finally:
                _release(lock)
        else:
            with _lease(Location(f"{beside}-lease") if beside else folder / "lease") as check:
                yield check
    finally:
        folder.remove_if_empty()


def _release(lock: BaseFileLock) -> None:
    Path(lock.lock_file).unlink(missing_ok=True)  # filelock sees that a waiting run's file has gone
    lock.release()


def _file_lock(file: LocalPath) -> BaseFileLock | None:
    """A held lock, which the system releases however the process ends. None if the file system has no locks."""
    lock, is_waiting = FileLock(file.path), False
    while not lock.is_locked:
        file.parent.make_folder()
        try:
            lock.acquire(blocking=False)
        except Timeout:
            if not is_waiting:
                say(_WAITING)
            is_waiting = True
            time.sleep(0.5)
        except OSError as error:
            if error.errno in (errno.ENOLCK, errno.EOPNOTSUPP):
                Path(lock.lock_file).unlink(missing_ok=True)
                return None
            if error.errno != errno.ENOENT:  # the run that held the lock has just deleted the folder
                raise
    return lock


@contextmanager
def _lease(location: Location) -> Iterator[Callable[[], None]]:
    holder, stop = uuid.uuid4().hex, threading.Event()

    def read() -> str:
        with suppress(FileNotFoundError):
            return location.read().decode() if location.exists() else ""
        return ""

    def write(expected: str) -> None:
        """On S3 it does nothing unless the file still holds `expected`, however late the request arrives."""
        text = f"{holder} {time.time_ns()}".encode()
        if ANY_S3.match(location):
            with suppress(OSError):  # not every store has conditional writes
                s3_requests.replace_if(location, expected.encode(), text)
                return
        if read() == expected:
            location.write(text)

    def check() -> None:
        if not read().startswith(holder):
            raise OutputError("another run has taken over this output; what was committed is safe")

    def renew() -> None:
        while not stop.wait(LEASE_SECONDS / 6):
            with suppress(OSError):
                if (held := read()).startswith(holder):
                    write(held)

    while not read().startswith(holder):
        write(_wait_until_free(read))
        time.sleep(LEASE_SECONDS / 30)  # where writes have no condition, the later of two wins
    heartbeat = threading.Thread(target=renew, daemon=True)
    heartbeat.start()
    try:
        yield check
    finally:
        stop.set()
        heartbeat.join()
        if read().startswith(holder):
            location.remove()


def _wait_until_free(read: Callable[[], str]) -> str:
    """What the lease file holds once it is missing or stale."""
    seen, since = read(), time.monotonic()
    if seen:
        say(_WAITING)
    while seen and time.monotonic() - since < LEASE_SECONDS:
        time.sleep(LEASE_SECONDS / 30)
        if (now := read()) != seen:
            seen, since = now, time.monotonic()
    return seen
