"""A class-data archive, which the JVM maps instead of reading and verifying Spark's classes at every start.

Each command's JVM lists the classes that it loads. If many are not in the archive, it is made again as the command
ends, with those added. QA_UDFS_CLASS_ARCHIVE=read uses one without ever making one; =off does neither.
"""

import ctypes
import hashlib
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from filelock import FileLock

from qa_udfs.console import say
from qa_udfs.folders import cache_folder

ARCHIVE_VARIABLE = "QA_UDFS_CLASS_ARCHIVE"
# Loading this many from their jars adds a few percent to a command, which is not worth a new archive.
TOLERATED_CLASSES = 1000
# One for each Java and class path, at about 200 MB.
ARCHIVES_KEPT = 4
_DUMP_SECONDS = 600
# If this Java cannot make an archive, or the disk is full, not every command should wait to learn that.
_RETRY_SECONDS = 24 * 3600
_PR_SET_PDEATHSIG = 1
# Lambdas come with their classes. Delta's jars follow ours on the class path, so that one archive serves both ways.
_NOT_COUNTED = ("@", "org/apache/spark/sql/delta/", "io/delta/")
_LINE = re.compile(
    r"^(?:([\w/$-]++)(?: id: \d++)?|(@lambda-(?:proxy|form-invoker) [ -~]*+))\n", re.ASCII | re.MULTILINE
)


class ClassArchive:
    """For one run of `java` on `class_path`, whose entries are jars or FOLDER/*."""

    def __init__(self, java: str, class_path: list[str], loaded: Path) -> None:
        """`loaded` is a file of this run's own, in which the JVM may list its classes."""
        self._java, self._class_path, self._loaded = java, class_path, loaded
        self._folder = cache_folder() / "classes" / _fingerprint(java, class_path)
        self._used: Path | None = None
        self._damaged: Path | None = None

    def options(self) -> list[str]:
        """For the JVM. One that cannot use the archive starts without it."""
        mode = os.environ.get(ARCHIVE_VARIABLE, "").lower()
        if mode in ("0", "off", "false", "no"):
            return []
        with suppress(OSError):
            if archive := self._archive():
                # The JVM trusts the archive's bytes, and would crash on wrong ones.
                if archive.stem == _checksum(archive):
                    self._used = archive
                    self._folder.touch()
                else:
                    self._damaged = archive
        shared = [f"-XX:SharedArchiveFile={self._used}"] if self._used else []
        return shared if mode == "read" else [f"-XX:DumpLoadedClassList={self._loaded}", *shared]

    def close(self, *, update: bool) -> None:
        """Once the JVM has ended. A failure only leaves later commands as slow as this one."""
        try:
            with suppress(OSError):
                if update and (loaded := _classes(self._loaded)):
                    self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
                    with FileLock(self._folder / "lock", timeout=0):  # if it is held, another run is at it
                        self._add(loaded)
        finally:
            self._loaded.unlink(missing_ok=True)

    def _add(self, loaded: list[str]) -> None:
        listed, failed, archive = self._folder / "classes", self._folder / "failed", self._archive()
        known = dict.fromkeys(_classes(listed))
        new = sum(line not in known for line in loaded if not line.startswith(_NOT_COUNTED))
        whole = archive and (archive != self._damaged or archive.stem == _checksum(archive))
        failed_lately = failed.exists() and time.time() - failed.stat().st_mtime < _RETRY_SECONDS
        if failed_lately or (whole and new <= TOLERATED_CLASSES):
            return
        if sys.stderr.isatty():
            say(f"Saving Spark's classes so that later commands start faster; {ARCHIVE_VARIABLE}=off skips this.")
        self._forget_others()
        new_list, new_archive = self._folder / "classes.new", self._folder / "archive.new"
        try:
            new_archive.unlink(missing_ok=True)
            new_list.write_text("".join(f"{line}\n" for line in known | dict.fromkeys(loaded)))
            if self._dump(new_list, new_archive):
                for old in self._folder.glob("*.jsa"):
                    old.unlink()  # a JVM that has it mapped keeps it
                new_archive.chmod(0o400)
                new_archive.rename(self._folder / f"{_checksum(new_archive)}.jsa")
                new_list.replace(listed)
            else:
                failed.touch()
        finally:
            new_archive.unlink(missing_ok=True)

    def _dump(self, classes: Path, archive: Path) -> bool:
        command = [self._java, "-Xshare:dump", f"-XX:SharedClassListFile={classes}", f"-XX:SharedArchiveFile={archive}"]
        command += ["-Xmx1g", "-XX:-CreateCoredumpOnCrash", "-cp", os.pathsep.join(self._class_path)]
        quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        tie = _die_with_parent if sys.platform == "linux" else None
        try:
            subprocess.run(command, cwd=self._folder, check=True, timeout=_DUMP_SECONDS, preexec_fn=tie, **quiet)
        except subprocess.SubprocessError:
            return False
        return archive.exists()

    def _archive(self) -> Path | None:
        return next(self._folder.glob("*.jsa"), None)

    def _forget_others(self) -> None:
        others = [folder for folder in self._folder.parent.iterdir() if folder != self._folder]
        for folder in sorted(others, key=lambda folder: folder.stat().st_mtime, reverse=True)[ARCHIVES_KEPT - 1 :]:
            shutil.rmtree(folder, ignore_errors=True)


def _fingerprint(java: str, class_path: list[str]) -> str:
    """Of everything that the JVM itself checks before it accepts an archive."""
    launcher = Path(java).resolve()
    files = [launcher, launcher.parent.parent / "lib/modules"]
    for entry in map(Path, class_path):
        files += entry.parent.glob("*.jar") if entry.name == "*" else [entry]  # unsorted, as the JVM takes them
    stamps = [(str(file), file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.exists()]
    return hashlib.sha256(repr(stamps).encode()).hexdigest()[:16]


def _checksum(path: Path) -> str:
    value = 0
    with path.open("rb", buffering=0) as file:
        while block := file.read(2**18):
            value = zlib.crc32(block, value)
    return f"{value:08x}"


def _classes(path: Path) -> list[str]:
    """The whole lines of a class list, less the numbers that tie them to one run and the classes of other loaders."""
    if not path.is_file():
        return []
    return [name or other for name, other in _LINE.findall(path.read_text("ascii", errors="replace"))]


def _die_with_parent() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
