"""Timing, watching a command's memory, and printing a figure beside its target."""

import os
import shutil
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

ROOT = Path(__file__).parent.parent
WORK = Path(os.environ.get("BENCH_DIR", ROOT / "out/bench")).absolute()
DATA = Path(os.environ.get("SHARED_DATA", ROOT.parent / "shared/data"))  # rated photos and clean web images
PEER_PYTHON = os.environ.get("PEER_PYTHON", str(ROOT / ".venv-peer/bin/python"))
PEER = str(Path(__file__).with_name("peer.py"))
ROUNDS = int(os.environ.get("BENCH_ROUNDS", 3))  # of the whole commands whose median is taken


@dataclass
class Run:
    seconds: float = 0
    peak: float = 0  # MB, of all its processes together
    driver: float = 0  # MB, of the command's own Python process
    jvm: float = 0
    scorer: float = 0  # MB, of the largest scoring process
    scorer_seconds: dict[int, float] = field(default_factory=dict)  # CPU time of each
    output: str = ""


def ratio_figure(name: str, times: Sequence[tuple[float, float]], *, most: float | None) -> None:
    """The median ratio of pairs of seconds, ours and theirs, with our median time as its note."""
    note = f"{1e3 * statistics.median(ours for ours, _ in times):.2f} ms"
    figure(name, statistics.median(ours / theirs for ours, theirs in times), most=most, note=note)


def compare_runs(name: str, ours: Callable[[], Run], theirs: Callable[[], Run], *, most: float) -> None:
    """The median ratio of two commands' times. They take turns, after a round that fills the caches."""
    pairs = [(ours().seconds, theirs().seconds) for _ in range(1 + ROUNDS)][1:]
    note = "{:.1f} s, {:.1f} s".format(*map(statistics.median, zip(*pairs, strict=True)))
    figure(name, statistics.median(own / other for own, other in pairs), most=most, note=note)


def figure(name: str, value: float, *, most: float | None = None, least: float | None = None, note: str = "") -> None:
    target = f"at most {most:g}" if most is not None else f"at least {least:g}" if least is not None else ""
    missed = (most is not None and value > most) or (least is not None and value < least)
    print(f"{name:<58}{value:>10.3f}  {target:<14} {'MISSED ' if missed else ''}{note}", flush=True)


def median_seconds(function: Callable[[], object], repeats: int = 5) -> float:
    def once() -> float:
        started = time.perf_counter()
        function()
        return time.perf_counter() - started

    return statistics.median(once() for _ in range(repeats))


@contextmanager
def brisque() -> Iterator[Callable[[Path], float]]:
    """A function from an image to the seconds that OpenCV's BRISQUE features take, in the peers' environment."""
    command = [PEER_PYTHON, PEER, "brisque"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

        def seconds_of(path: Path) -> float:
            assert peer.stdout
            print(path, file=peer.stdin, flush=True)
            return float(peer.stdout.readline())

        yield seconds_of


def fresh(name: str) -> Path:
    shutil.rmtree(WORK / name, ignore_errors=True)
    WORK.mkdir(parents=True, exist_ok=True)
    return WORK / name


def qa_udfs(*arguments: object, until: str | None = None, **environment: str) -> Run:
    return watch(sys.executable, "-m", "qa_udfs", *arguments, until=until, **environment)


def watch(*command: object, until: str | None = None, **environment: str) -> Run:
    """Run `command` to its end, or until it prints `until`."""
    run, started = Run(), time.perf_counter()
    with tempfile.NamedTemporaryFile() as log:
        process = subprocess.Popen(
            list(map(str, command)), stdout=log, stderr=log, env=os.environ | environment, start_new_session=True
        )
        while process.poll() is None:
            _sample(process.pid, run)
            if until and until in Path(log.name).read_text():
                os.killpg(process.pid, signal.SIGKILL)
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
        run.seconds, run.output = time.perf_counter() - started, Path(log.name).read_text()
    if process.returncode and not (until and until in run.output):
        raise RuntimeError(run.output)
    return run


def _sample(pid: int, run: Run) -> None:
    total, family = 0.0, []
    with suppress(psutil.Error):
        family = [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    for process in family:
        with suppress(psutil.Error):  # it has ended, or is a zombie
            size = process.memory_info().rss / 2**20
            total += size
            if process.pid == pid:
                run.driver = max(run.driver, size)
            elif process.name() == "java":
                run.jvm = max(run.jvm, size)
            elif "qa_udfs.scoring.child" in process.cmdline():
                run.scorer = max(run.scorer, size)
                run.scorer_seconds[process.pid] = process.cpu_times().user
    run.peak = max(run.peak, total)
