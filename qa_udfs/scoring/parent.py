"""The parent's side: keep a child alive, feed it batches, and find the photo that killed it.

Photos are analysed in a child process, so that a file which crashes a decoder costs its own row and no more.
"""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from multiprocessing.connection import Pipe
from typing import Any, NamedTuple, TypeVar

from qa_udfs.errors import QaError, SetupError
from qa_udfs.imaging.status import PhotoError, Status
from qa_udfs.scoring.workload import Workload
from qa_udfs.storage.access import Access

BATCH_ROWS = 64
BATCH_BYTES = 16 * 2**20
_WORKLOADS_KEPT = 2  # two UDFs of one query take turns
# Spark runs one task a core; each library would otherwise start a thread a core in every one.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"), "1"
)

Result = TypeVar("Result")


class Call(NamedTuple):
    """Other work on one file than scoring it. The function must be one that pickle can name."""

    function: Callable[[], Any]
    timeout: float


class Setup(NamedTuple):
    """What a child needs before its first photo."""

    workload: Workload
    weights: bytes | None  # the backbone's, if the user named a file
    files: dict[str, str]  # where this machine has the workload's files, if they came from the driver


class Item(NamedTuple):
    """A photo's bytes or its address, and the arguments of `Batch.add`."""

    data: bytes | None = None
    address: str | None = None
    skip: frozenset[str] = frozenset()
    if_sha256: str = ""


class Analyser:
    """Gives exactly one row for each item, in order, whatever the photos do to the child.

    Analysers that are used from one thread can share a `child`, which saves each of them the second that one takes to
    start.
    """

    def __init__(
        self,
        workload: Workload,
        weights: bytes | None = None,
        child: "Child | None" = None,
        files: dict[str, str] | None = None,
    ) -> None:
        self._setup, self._child = Setup(workload, weights, files or {}), child or Child()
        self._key = f"{workload.key} {self._setup.files}"
        self.busy_seconds = 0.0  # on photos, as against starting the child

    def analyse(self, items: Sequence[Item]) -> Iterator[list[dict[str, Any]]]:
        done = suspects = 0
        while done < len(items):
            batch = _next_batch(items[done : done + (1 if done < suspects else BATCH_ROWS)])
            rows = self._ask(batch)
            if isinstance(rows, int):
                if done >= suspects:  # each photo gets a second chance, alone
                    suspects = done + len(batch)
                    continue
                crash = _crash(rows, self._setup.workload.limits.timeout, " (--timeout)")
                rows = [{"status": crash.status.value, "error": crash.reason}]
            done += len(rows)
            yield rows

    def close(self) -> None:
        self._child.close()

    def _ask(self, batch: Sequence[Item]) -> list[dict[str, Any]] | int:
        """The rows, or the exit code of the child that died on them."""
        rows = self._child.exchange(lambda: self._child.send(self._key, self._setup, batch))
        self.busy_seconds += 0 if isinstance(rows, int) else self._child.seconds
        return rows


class Child:
    """A scoring process. It starts when it is first needed, and again after it has ended."""

    def __init__(self, **environment: str) -> None:
        self._environment = environment
        self._process: subprocess.Popen[bytes] | None = None
        self._loaded: list[str] = []  # the keys of the workloads that it holds, the latest last
        self.seconds = 0.0  # that the last answer took, once the child was ready

    def call(self, function: Callable[[], Result], timeout: float) -> Result:
        """What `function` returns in the child. Raises its QaError, or PhotoError if it ends the child twice."""

        def send() -> None:
            self._ensure_started()
            self._connection.send(Call(function, timeout))

        if isinstance(answer := self.exchange(send), int) and isinstance(answer := self.exchange(send), int):
            raise _crash(answer, timeout)
        return answer[0]

    def exchange(self, send: Callable[[], None]) -> list[Any] | int:
        """The answer to what `send` asks, or the exit code of the child that died on it."""
        started = False
        try:
            send()
            self.receive()
            started, begun = True, time.monotonic()
            answer = self.receive()
            self.seconds = time.monotonic() - begun
            return answer
        except (EOFError, ConnectionError):
            code, last_words = self.ending()
            self.close()
            if started and (code < 0 or not last_words.startswith("Traceback")):
                return code
            cause = last_words.strip().rpartition("\n")[2] or f"exit code {code}"
            raise SetupError(f"the scoring process failed: {cause}") from None
        except BaseException:  # an interrupted exchange would leave a stale answer in the pipe
            self.close()
            raise

    def send(self, key: str, setup: Setup, batch: Sequence[Item]) -> None:
        self._ensure_started()
        new_setup = None if key in self._loaded else setup
        self._loaded = [*(each for each in self._loaded if each != key), key][-_WORKLOADS_KEPT:]
        self._connection.send((self._loaded, new_setup, Access.current(), list(batch)))

    def receive(self) -> Any:
        answer = self._connection.recv()
        if isinstance(answer, QaError):
            raise answer
        return answer

    def ending(self) -> tuple[int, str]:
        """Its exit code, and its final traceback if it left one, or else the end of its output."""
        assert self._process
        code = self._process.wait()
        self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - 16384))
        text = self._log.read().decode(errors="replace")
        return code, text[max(text.rfind("Traceback"), 0) :]

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()
            self._connection.close()
            self._log.close()
        self._process, self._loaded = None, []

    def _ensure_started(self) -> None:
        if self._process and self._process.poll() is None:
            return
        self.close()
        self._connection, theirs = Pipe()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "qa_udfs.scoring.child", str(theirs.fileno())],
            env={**os.environ, **ONE_THREAD, **self._environment, "PYTHONPATH": os.pathsep.join(sys.path)},
            pass_fds=[theirs.fileno()],
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
        )
        theirs.close()


def _crash(code: int, timeout: float, option: str = "") -> PhotoError:
    """Why the child ended with `code`. `option` names what sets the `timeout`."""
    if code == -signal.SIGALRM:
        return PhotoError(Status.UNREADABLE, f"took over {timeout:g} seconds{option}")
    if code == -signal.SIGKILL:
        return PhotoError(Status.UNREADABLE, "the decoder was killed twice, most likely for want of memory")
    how = signal.Signals(-code).name if code < 0 else f"exit code {code}"
    # A whole image can crash a decoder too, and users delete what we call corrupt.
    return PhotoError(Status.UNSUPPORTED, f"it crashed the decoder ({how})")


def _next_batch(items: Sequence[Item]) -> Sequence[Item]:
    size = 0
    for count, item in enumerate(items, 1):
        size += len(item.data or b"")
        if size > BATCH_BYTES:
            return items[:count]
    return items
