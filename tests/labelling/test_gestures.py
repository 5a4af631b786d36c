"""Ordinary and hasty use of the `label` page, in Chromium. No gesture may lose a label."""

import threading
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from qa_udfs.commands.label import _classes
from qa_udfs.errors import InputError
from qa_udfs.labelling.label_file import LabelFile
from qa_udfs.labelling.session import Session
from tests.browser import chromium, click, needs_chromium, paths_on, press, serving, settle, tab
from tests.classes import clouds, sample_of
from tests.photos import jpeg

pytestmark = needs_chromium
SAMPLE = sample_of(clouds([60, 60])[0])


class Images:
    """In place of Previews, so that a test can hold images back or lose them."""

    def __init__(self):
        self.gone, self.may_come = set(), threading.Event()
        self.may_come.set()

    def __len__(self):
        return len(SAMPLE.paths)

    def jpeg(self, row, side):
        self.may_come.wait()
        if SAMPLE.paths[row] in self.gone:
            raise InputError("No such file or directory")
        return jpeg()


class Labelling:
    def __init__(self, browser, path, stack):
        self.browser, self.path, self.stack, self.images = browser, path, stack, Images()
        self.server = stack.enter_context(ExitStack())

    def start(self, classes=None):
        file = LabelFile(self.path, ratings=False)
        self.session = Session(SAMPLE, file, _classes(classes, file), next_command="qa-udfs train it")
        self.address = self.server.enter_context(serving(self.session, self.images))
        return self.new_tab()

    def new_tab(self):
        return self.stack.enter_context(tab(self.browser, self.address))

    def saved(self):
        return {each.name: each.category for each in LabelFile(self.path, ratings=False).labels()}


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture
def user(browser, tmp_path):
    with ExitStack() as stack:
        yield (labelling := Labelling(browser, tmp_path / "labels.csv", stack))
        labelling.images.may_come.set()


def choice(page, place, name):
    return page.locator("figure").nth(place).locator(f'.choices button[value="{name}"]')


@pytest.mark.parametrize("first", [[], ["Space"]], ids=["in the grid", "at full size"])
def test_a_key_too_many_leaves_the_last_label(user, first):
    page = user.start()
    press(page, *first, *"1" * 20, "2")
    assert user.saved() == dict.fromkeys(paths_on(page), "keep")
    expect(page.locator("#status")).to_contain_text("last image of this page")
    press(page, "ArrowLeft", "2")
    assert user.saved()[paths_on(page)[-1]] == "drop"


def test_a_double_click_or_press_counts_once(user):
    page = user.start()
    paths = paths_on(page)
    click(page, choice(page, 0, "keep"), click_count=2)
    for _ in range(2):
        click(page, choice(page, 1, "drop"))
    click(page, page.locator("figure .frame").nth(2), click_count=2)
    assert page.locator("#zoom[open] .view:not(.actual)").count() == 1
    press(page, "Escape")
    assert user.saved() == {paths[0]: "keep", paths[1]: "drop"}
    click(page, "#next", click_count=2, delay=80)
    assert user.session.state()["pageNumber"] == 2
    page.evaluate(
        "for (const _ of 'ab') document.body.dispatchEvent(new KeyboardEvent('keydown', {key: 'Enter', bubbles: true}))"
    )
    settle(page)
    assert user.session.state()["pageNumber"] == 3


def test_a_key_that_comes_while_the_page_turns_labels_no_unseen_image(user):
    page = user.start()
    with user.session.lock:
        page.keyboard.press("Enter")
        page.keyboard.press("1")
        expect(page.locator("#status")).to_contain_text("Waiting for the server")
    settle(page)
    assert user.saved() == {}
    expect(page.locator("#status")).to_contain_text("was ignored")


def test_the_number_keys_keep_their_classes_at_the_next_start(user):
    press(user.start("other,wood,glass"), "3")
    page = user.start()
    assert page.locator("#rest button").evaluate_all("all => all.map((each) => each.value)") == [
        "other",
        "wood",
        "glass",
    ]
    press(page, "1")
    assert list(user.saved().values()) == ["glass", "other"]
    user.path.unlink()
    (file := LabelFile(user.path, ratings=False)).labels()
    assert _classes(None, file) == ["keep", "drop"]


def test_a_second_tab_neither_overwrites_nor_undoes_the_first_nor_skips_its_page(user):
    first, second = user.start(), user.new_tab()
    paths = paths_on(first)
    second.evaluate("window.onfocus = null")  # as when both windows are in view
    press(first, "2", "2")
    press(second, "Shift+Digit1")
    assert user.saved() == dict.fromkeys(paths, "keep") | dict.fromkeys(paths[:2], "drop")
    expect(second.locator("#status")).to_contain_text("2 images that another tab")
    click(first, choice(first, 5, "drop"))
    press(second, "z")
    assert user.saved() == dict.fromkeys([*paths[:2], paths[5]], "drop")
    press(first, "Enter")
    press(second, "Enter")
    assert paths_on(first) == paths_on(second) != paths


def test_undo_and_redo_cross_pages_and_enter_comes_back(user):
    page = user.start()
    first = paths_on(page)
    press(page, "1", "2", "Enter")
    second = paths_on(page)
    press(page, "Control+z")
    assert (paths_on(page), user.saved()) == (first, {first[0]: "keep"})
    for redo in ("Control+Shift+Z", "Control+y"):
        press(page, redo)
        assert user.saved() == {first[0]: "keep", first[1]: "drop"}
        press(page, "z")
    press(page, "Enter")
    assert paths_on(page) == second


def test_more_like_this_means_the_image_that_was_just_labelled(user):
    page = user.start()
    paths = paths_on(page)
    press(page, "1", "2", "m")
    assert paths_on(page)[0] == paths[1]
    paths = paths_on(page)
    press(page, "1", "ArrowRight", "m")
    assert paths_on(page)[0] == paths[3]


def test_no_button_is_clipped_and_any_of_many_classes_can_be_typed(user):
    page = user.start(",".join(["W" * 70, "a name of many words that goes on and on", *"abcdefghij"]))
    is_whole = """all => all.map((each) => {
        const [own, outer] = [each, each.parentElement].map((one) => one.getBoundingClientRect());
        return each.scrollWidth <= each.clientWidth && own.bottom <= outer.bottom + 1 && own.right <= outer.right + 1;
    })"""
    assert page.locator("figure .choices button, #rest button").evaluate_all(is_whole) == [True] * 12 * 21
    assert page.evaluate("document.documentElement.scrollWidth") == 1280

    page = user.start(",".join(f"class {number}" for number in range(40)))
    page.keyboard.type("cclass 3\ncass 31\n")
    settle(page)
    assert user.saved() == dict(zip(paths_on(page), ["class 3", "class 31"], strict=False))
    expect(choice(page, 1, "class 31")).to_have_attribute("aria-pressed", "true")


@pytest.mark.parametrize(
    ("classes", "says"),
    [
        ("cat,dog", "Would class the 1,200 rows as"),
        ("cat,drop", "are classed as drop"),
        ("cat,Keep", "not classed as Keep"),
    ],
)
def test_only_keep_and_drop_say_what_would_be_dropped(user, classes, says):
    page = user.start(classes)
    press(page, *"1212", "Enter")
    expect(page.locator("#dropped")).to_contain_text(says)


def test_a_loading_image_a_missing_file_and_a_slow_or_ended_server_each_say_so(user):
    user.images.may_come.clear()
    page = user.start()
    paths = paths_on(page)
    user.images.gone.add(paths[0])
    expect(page.locator("figure .loading")).to_have_text(["Loading…"] * 20)
    with user.session.lock:
        choice(page, 1, "drop").click()
        expect(page.locator("#status")).to_contain_text("Saving")
    settle(page)  # the images that are held back leave a connection free
    user.images.may_come.set()
    gone = f"Cannot show {paths[0]}: No such file or directory; if the images have moved, run score --moved"
    expect(page.locator("figure .missing")).to_have_text(gone)
    press(page, "Shift+Digit1", "ArrowLeft", "Space")
    assert user.saved() == dict.fromkeys(paths[2:], "keep") | {paths[1]: "drop"}
    expect(page.locator("#zoom .missing")).to_have_text(gone)

    user.server.close()
    press(page, "ArrowRight", "1")
    expect(page.locator("#zoom .missing")).to_contain_text("label has ended")
    expect(page.locator("#error")).to_contain_text("label has ended")


def test_the_page_offers_the_next_command_and_the_path_to_copy(user):
    page = user.start()
    click(page, "#copy")
    assert page.evaluate("navigator.clipboard.readText()") == "qa-udfs train it"
    press(page, "Space")
    click(page, "#copy-path")
    assert page.evaluate("navigator.clipboard.readText()") == paths_on(page)[0]
