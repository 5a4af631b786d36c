"""Real Chromium, for the tests of the pages."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import pytest
from playwright.sync_api import expect, sync_playwright
from waitress import wasyncore

from qa_udfs.labelling import server

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
MARKUP = "<img src=x onerror=document.title='broken'>"

needs_chromium = pytest.mark.skipif(not CHROMIUM and not os.environ.get("CI"), reason="Chromium is not installed")


@contextmanager
def chromium():
    assert CHROMIUM, "Chromium is not installed, and CI must not skip the tests of the pages"
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)
        yield browser
        browser.close()


@contextmanager
def serving(session, previews):
    """The address of a page that this process serves."""
    listening, address = server.start(session, previews, 0)
    (thread := threading.Thread(target=listening.run, daemon=True)).start()
    try:
        yield address
    finally:
        listening.trigger.pull_trigger(lambda: wasyncore.close_all(listening._map))
        thread.join()
        listening.task_dispatcher.shutdown()


@contextmanager
def tab(browser, address):
    """A laptop's window on the page. No script may fail there, and nothing may be loaded from elsewhere."""
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        context.grant_permissions(["clipboard-read", "clipboard-write"])
        page, errors, asked = context.new_page(), [], []
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on("console", lambda message: "Failed to load" in message.text or errors.append(message.text))
        page.on("request", lambda request: asked.append(request.url))
        page.goto(address)
        expect(page.locator("#grid")).to_have_attribute("aria-busy", "false", timeout=30_000)
        yield page
        assert not errors
        assert {url.split("/")[2] for url in asked} == {address.split("/")[2]}
        assert page.title() in ("Label images", "Review images")


@contextmanager
def running(browser, *arguments, folder=None):
    """A command in a process of its own, and its page."""
    command = [sys.executable, "-m", "qa_udfs", *map(str, arguments), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, start_new_session=True, cwd=folder) as process:
        try:
            address = process.stdout.readline().strip()
            assert address.startswith("http://127.0.0.1:")
            with tab(browser, address) as page:
                yield process, page
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def settle(page):
    """Wait until every key and click so far has been acted on."""
    page.evaluate("async () => { for (let last; last !== queue; await (last = queue)); }")


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
    settle(page)


def click(page, target, **options):
    (page.locator(target) if isinstance(target, str) else target).click(**options)
    settle(page)


def paths_on(page):
    return page.evaluate("page.map((image) => image.path)")
