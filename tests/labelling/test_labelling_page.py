import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser import MARKUP, chromium, needs_chromium
from tests.classes import tinted_files
from tests.photos import write_files

pytestmark = needs_chromium
OTHER = f"=<b>{MARKUP}"


@contextmanager
def labelling(browser, *arguments):
    """The command in a process of its own, and its page."""
    command = [sys.executable, "-m", "qa_udfs", "label", *map(str, arguments), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            address, complaints, asked = process.stdout.readline().strip(), [], []
            assert address.startswith("http://127.0.0.1:")
            page = browser.new_page(viewport={"width": 1366, "height": 768})
            page.on("console", lambda message: complaints.append(message.text))
            page.on("pageerror", lambda error: complaints.append(error.message))
            page.on("request", lambda request: asked.append(request.url))
            page.goto(address)
            expect(page.locator("figure")).to_have_count(20)
            page.wait_for_load_state("networkidle")
            assert not complaints
            yield process, page
            assert {url.split("/")[2] for url in asked} == {address.split("/")[2]}
            assert page.title() == "Label images"
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def paths_on(page):
    return page.eval_on_selector_all("figure img", "images => images.map((each) => each.alt)")


def expect_saved(page, count):
    expect(page.locator("#saved")).to_contain_text(f"{count} saved", timeout=30_000)


@pytest.mark.slow
def test_label_kill_resume_train_and_select(cli, tmp_path):
    photos, scores, labels = tmp_path / "in", tmp_path / "scores", tmp_path / "labels.csv"
    files = {f"{MARKUP}{name}": data for name, data in tinted_files(70).items()}
    cli("score", write_files(photos, files), scores, "--models", "nrsl", "--features", "embedding")

    def on_disk():
        return dict(pd.read_csv(labels)[["path", "label"]].to_numpy())

    def expected(paths):
        return {path: "keep" if "red-" in path else f"'{OTHER}" for path in paths}

    with chromium() as browser:
        with labelling(browser, scores, labels, "--classes", f"keep,{OTHER}") as (process, page):
            first = paths_on(page)
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
            expect(page.locator("figure").first.locator(".choices button").last).to_contain_text(OTHER)
            for path in first:
                page.keyboard.press("1" if "red-" in path else "2")
            page.keyboard.press("Enter")
            expect(page.locator("#dropped")).to_contain_text("Would drop about")
            second = paths_on(page)
            page.locator("figure").nth(3).locator(".choices button").nth(int("blue-" in second[3])).click()
            page.locator("figure img").nth(4).click()
            expect(page.locator("#zoom img")).to_have_js_property("naturalWidth", 80)
            page.keyboard.press("Shift+Digit1")
            expect_saved(page, 40)
            page.keyboard.press("z")
            expect_saved(page, 21)
            process.kill()
            process.wait()
            page.keyboard.press("1")
            expect(page.locator("#error")).to_contain_text("has ended")
        assert on_disk() == expected([*first, second[3]])

        with labelling(browser, scores, labels) as (process, page):
            expect_saved(page, 21)
            third = paths_on(page)
            assert not set(third) & set(on_disk())
            page.keyboard.press("Shift+Digit1")
            expect_saved(page, 41)
            for place, path in enumerate(third):
                if "blue-" in path:
                    page.locator("figure").nth(place).locator(".choices button").last.click()
            page.keyboard.press("Enter")
            expect(page.locator("#accuracy")).to_contain_text("Balanced accuracy")
            liked = paths_on(page)[5]
            page.locator("figure").nth(5).hover()
            page.locator("figure").nth(5).get_by_text("More like this one").click()
            expect(page.locator("figure img").first).to_have_attribute("alt", liked)
            process.send_signal(signal.SIGINT)
            assert "has 41 labels. Next: qa-udfs train" in process.stdout.read()
            assert process.wait() == 0
    assert on_disk() == expected([*first, second[3], *third])

    cli("train", scores, "--labels", labels, "--method", "classifier", "--out", tmp_path / "mine.npz")
    cli("score", photos, scores, "--models", tmp_path / "mine.npz")
    cli("select", scores, tmp_path / "kept.txt", "--where", "mine = 'keep'")
    assert set((tmp_path / "kept.txt").read_text().splitlines()) == {f"{photos}/{n}" for n in files if "red-" in n}
