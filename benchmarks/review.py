"""How long the `review` page keeps its user waiting, in Chromium, from a key to the last of a page's images."""

import shutil
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import pyarrow.parquet as pq
from playwright.sync_api import Page, sync_playwright

from benchmarks import photos
from benchmarks.harness import figure, fresh, qa_udfs

_LOOKING_MS, _PAGES, _DECISIONS = 1500, 5, 2000
_IS_SHOWN = "before => pagesShown > before && !document.querySelector('#grid .loading')"


def run() -> None:
    large = photos.folder("large-200", ((f"0/{n}.jpg", photos.jpeg(n % 5, 4000, 3000) + b"%d" % n) for n in range(200)))
    for name, folder in (("20,000 small JPEGs", photos.collection("folder", 20_000)), ("12 megapixels", large)):
        table = photos.kept(f"review-{folder.name}", lambda root, folder=folder: _score(folder, root))  # type: ignore[misc]
        paths = pq.read_table(table, columns=["path"])["path"].to_pylist()
        (file := fresh("review")).mkdir()
        decided = paths[: _DECISIONS * (len(paths) > _DECISIONS)]
        (file := file / "decisions.csv").write_text("path,label\n" + "".join(f"{each},keep\n" for each in decided))
        print(f"{name}, with {len(decided):,} decisions in the file")
        _review(table, file)


def _score(folder: Path, table: Path) -> None:
    qa_udfs("score", folder, table, "--models", "nrsl")


def _review(table: Path, file: Path) -> None:
    command = [sys.executable, "-m", "qa_udfs", "review", str(table), str(file), "--top", "80%", "--no-browser"]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as process:
        try:
            assert process.stdout
            address = process.stdout.readline()
            figure("  until the page can be opened, s", time.perf_counter() - started)
            with sync_playwright() as playwright:
                page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
                page.goto(address)
                page.wait_for_function(_IS_SHOWN, arg=0)
                _use(page)
        finally:
            process.send_signal(signal.SIGINT)


def _use(page: Page) -> None:
    figure("  the first page of a view, s", _shown(page, lambda: page.click('nav [value="kept"]')), most=1)
    turns, clicks = [], []
    for _ in range(_PAGES):  # each key starts a count, with which the next page has to share the cores
        clicks.append(_acted(page, "d"))
        turns.append(_shown(page, lambda: page.keyboard.press("Enter")))
    figure("  the next page, s", statistics.median(turns), most=1, note=f"at worst {max(turns):.2f}")
    figure("  from a key to the new counts, s", statistics.median(clicks), note=f"at worst {max(clicks):.2f}")
    counted = page.locator("body:not(.provisional)")
    counted.wait_for(timeout=0)
    started = time.perf_counter()
    _acted(page, "d")
    counted.wait_for(timeout=0)
    figure("  until Spark has checked them, s", time.perf_counter() - started)


def _shown(page: Page, ask: Callable[[], None]) -> float:
    page.wait_for_timeout(_LOOKING_MS)
    before, started = page.evaluate("pagesShown"), time.perf_counter()
    ask()
    page.wait_for_function(_IS_SHOWN, arg=before)
    return time.perf_counter() - started


def _acted(page: Page, key: str) -> float:
    started = time.perf_counter()
    page.keyboard.press(key)
    page.evaluate("queue")
    return time.perf_counter() - started
