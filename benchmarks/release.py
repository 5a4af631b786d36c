"""The cost of a photo today and in version 0.3. Each has a process of its own, and both take turns with BRISQUE."""

import statistics
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from benchmarks import photos
from benchmarks.harness import ROOT, brisque, figure

TARGETS = {"quality and the signature": 2.6, "quality_fast": 1.25, "all seven": 3.5}
OVER_RELEASE = {"quality and the signature": 0.65}
PHOTOS = 36


def run() -> None:
    folder, ratios = photos.collection("folder", 200), defaultdict(list)
    trees = {"today": ROOT, "0.3": photos.release_tree()}
    with brisque() as seconds_of, ExitStack() as stack:
        timers = {version: stack.enter_context(_timer(tree)) for version, tree in trees.items() if tree}
        for path in (folder / f"0/{number}.jpg" for number in range(PHOTOS)):
            for work in TARGETS:
                theirs = seconds_of(path)
                for version, timer in timers.items():
                    assert timer.stdout
                    print(work, path, sep="\t", file=timer.stdin, flush=True)
                    ratios[work, version].append(float(timer.stdout.readline()) / theirs)
    for work, most in TARGETS.items():
        figure(f"{work} / BRISQUE", statistics.median(ratios[work, "today"]), most=most)
        if earlier := ratios[work, "0.3"]:
            gains = (now / then for now, then in zip(ratios[work, "today"], earlier, strict=True))
            note = f"0.3: {statistics.median(earlier):.3f}"
            figure("  over version 0.3", statistics.median(gains), most=OVER_RELEASE.get(work), note=note)


def _timer(tree: Path) -> "subprocess.Popen[str]":
    command = [sys.executable, "-c", Path(__file__).with_name("release_timer.py").read_text()]
    return subprocess.Popen(command, cwd=tree, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
