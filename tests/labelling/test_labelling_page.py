import shlex
import signal

import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser import MARKUP, chromium, needs_chromium, paths_on, running
from tests.classes import tinted_files
from tests.docs.pages import working_in
from tests.photos import write_files

pytestmark = needs_chromium
OTHER = f"=<b>{MARKUP}"


def expect_saved(page, count):
    expect(page.locator("#saved")).to_contain_text(f"{count} saved", timeout=30_000)


@pytest.mark.slow
def test_label_kill_resume_train_and_select(cli, spark, tmp_path):
    photos, scores, labels = tmp_path / "in", tmp_path / "scores", tmp_path / "labels.csv"
    files = {f"{MARKUP}{name}": data for name, data in tinted_files(70).items()}
    cli("score", write_files(photos, files), scores, "--models", "nrsl", "--features", "embedding")

    def on_disk():
        return dict(pd.read_csv(labels)[["path", "label"]].to_numpy())

    def expected(paths):
        return {path: "keep" if "red-" in path else f"'{OTHER}" for path in paths}

    with chromium() as browser:
        with running(browser, "label", scores, labels, "--classes", f"keep,{OTHER}") as (process, page):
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

        with running(browser, "label", scores, labels) as (process, page):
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
            train = page.inner_text("#command")
            assert process.stdout.read().endswith(f"has 41 labels. Next: {train}\n")
            assert process.wait() == 0
    assert on_disk() == expected([*first, second[3], *third])

    # The printed commands lead to a training set, and do so again after more labels.
    with working_in(tmp_path, spark):
        for flipped in (None, first[0]):
            if flipped:
                rows = pd.read_csv(labels)
                rows[rows.path != flipped].to_csv(labels, index=False)
            *_, score, select = cli(*shlex.split(train)[1:]).out.splitlines()
            for line in (score, select):
                cli(*shlex.split(line)[2:])
            exported = {file.name for file in (tmp_path / "scores-selected").glob("*.jpg")}
            assert exported == {name for name in files if "red-" in name}
