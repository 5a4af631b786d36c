"""The `review` page in Chromium."""

import hashlib
import shlex
import signal

import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import expect

from qa_udfs.features.signature import signature
from qa_udfs.imaging.decode import decode
from tests.annotated import yolo
from tests.browser import MARKUP, chromium, click, needs_chromium, paths_on, press, running, serving, settle, tab
from tests.curation.selection.variety.planted import matching
from tests.docs.pages import working_in
from tests.photos import encode, jpeg, scenes, write_files
from tests.review.reviewing import review, saved

pytestmark = needs_chromium
DOG = MARKUP.replace("/", "")


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def collection(tmp_path_factory):
    """Two classes with 30 poor images, an exact and a near copy, and an audit that finds a wrong label."""
    home, first, second = tmp_path_factory.mktemp("collection"), *map(Image.fromarray, scenes()[:2])
    good = {"cat/a": first, "cat/a-small": first.reduce(2), f"{DOG}/b": second, f"{DOG}/b2": second}
    files = {f"{name}.jpg": encode(image, "JPEG") for name, image in good.items()} | {"cat/wrong.jpg": jpeg(2)}
    files |= {f"cat/poor{number:02}.jpg": jpeg(10 + number) for number in range(30)}
    rows = pd.DataFrame({"path": [f"{write_files(home / 'in', {name: files[name]})}/{name}" for name in files]})
    rows = rows.assign(
        status="ok", quality=[80.0, 70, 60, 60, 50, *(44 - number for number in range(30))], caption=MARKUP
    )
    rows["sha256"] = [hashlib.sha256(each).hexdigest() for each in files.values()]
    rows["signature"] = [signature(decode(each)) for each in files.values()]
    rows["width"], rows["height"] = zip(*(Image.open(each).size for each in rows.path), strict=True)
    rows.to_parquet(home / "scores.parquet")
    is_wrong = rows.path.str.endswith("wrong.jpg")
    verdicts = {"issue": is_wrong.map({True: "wrong_label"}), "suggested_label": is_wrong.map({True: DOG})}
    fits = dict.fromkeys(("label_fit", "topic_fit", "caption_fit"), 1.0 - is_wrong)
    rows[["path"]].assign(**verdicts, **fits).to_parquet(home / "audit.parquet")
    return home


def in_page(browser, use, *arguments):
    def serve(session, previews):
        with serving(session, previews) as address, tab(browser, address) as page:
            use(page, address)

    review(serve, *arguments)


def names_on(page):
    return [each.rpartition("/")[2].removesuffix(".jpg") for each in paths_on(page)]


def view(page, name):
    click(page, f'nav button[value="{name}"]')


def expect_exactly(page, kept):
    expect(page.locator("#total")).to_have_text(f"Keeps {kept} of 35 rows", timeout=90_000)


def test_paging_and_deciding_on_whole_pages_lose_nothing(browser, spark, collection, tmp_path):
    poor, file = [f"poor{number:02}" for number in range(30)], tmp_path / "d.csv"

    def use(page, address):
        assert page.locator("#grid h2").all_text_contents() == ["Kept5Show all", "Fails quality >= 4530Show all"]
        expect(page.locator("figure img.loaded")).to_have_count(11)
        assert page.locator("figure").last.bounding_box()["y"] < 500
        assert page.locator("figure .caption").first.inner_text() == MARKUP
        view(page, "clause:0")
        assert names_on(page) == poor[:24]
        with tab(browser, address) as second:
            view(second, "clause:0")
            second.evaluate("window.onfocus = null")
            press(page, "d")
            click(page, page.locator("figure").nth(1).get_by_text("Keep"), click_count=2)
            press(second, "Shift+K")
        assert saved(file) == dict.fromkeys(poor[:24], "keep") | {"poor00": "drop"}
        click(page, "#next", click_count=2, delay=80)
        assert names_on(page) == poor[24:]  # although the first page's images have left the view
        press(page, "k", "Shift+D", "Shift+K", "Shift+D")
        assert [saved(file)[each] for each in poor[24:]] == ["keep", *["drop"] * 5]
        press(page, *"kkkkk", "d", "z")
        expect(page.locator("#total")).to_contain_text("Keeps 33 of")
        press(page, "Shift+Enter")
        press(page, "Control+Shift+Z")
        assert (names_on(page), saved(file)["poor29"]) == (poor[24:], "keep")

        view(page, "kept")
        page.select_option("#group", f"class:{DOG}")
        settle(page)
        assert names_on(page) == ["b", "b2"]
        page.keyboard.type("ccta\n")  # a typing error makes no class
        page.fill("#picker input", "Ca")
        press(page, "Enter")
        assert saved(file)["b"] == "cat"
        expect(page.locator('nav [value="kept"] b')).to_have_text("0")  # the same bytes share the class
        press(page, "Space")
        expect(page.locator("#zoom img")).to_have_js_property("naturalWidth", scenes()[1].shape[1])
        assert "quality\n60" in page.inner_text("#zoom .facts")
        click(page, "#copy-path")
        assert page.evaluate("navigator.clipboard.readText()") == f"{collection}/in/{DOG}/b2.jpg"
        press(page, "Escape")
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") == 360

    in_page(browser, use, collection / "scores.parquet", file, "--where", "quality >= 45")


def test_no_decision_on_a_copy_loses_the_image_that_stays(browser, spark, collection, tmp_path):
    def use(page, _):
        view(page, "reason:duplicate")
        assert page.locator("figure .name").all_inner_texts() == ["b2.jpg", "b.jpg"]
        press(page, "Shift+D", "d")
        assert saved(tmp_path / "d.csv") == {}
        click(page, page.get_by_text("Keep both"))
        expect_exactly(page, 35)
        click(page, page.get_by_text("Keep the copy instead"))
        expect_exactly(page, 34)
        assert page.locator("figure .fate").all_inner_texts() == ["Kept by you", "Exact copy"]
        view(page, "moved")
        assert names_on(page) == ["b"]

    in_page(browser, use, collection / "scores.parquet", tmp_path / "d.csv", "--distinct")


def test_the_search_box_and_more_like_this(browser, spark, tiny_semantic, tmp_path):
    matching({"bottle": 3, "chart": 30, "dog": 4}).to_parquet(table := tmp_path / "t.parquet")

    def use(page, _):
        expect(page.locator("#sample")).to_be_hidden()
        page.keyboard.type("/dog\n")
        expect(page.locator("#grid h2")).to_contain_text("by their match to “dog”")
        assert all("/dog/" in each for each in paths_on(page)[:4])
        assert saved(tmp_path / "d.csv") == {}  # the D of the words dropped nothing
        expect(page.locator("figure .missing").first).to_contain_text("No such file")
        liked = paths_on(page)[1]
        press(page, "k", "k", "m")
        assert paths_on(page)[0] == liked

    in_page(browser, use, table, tmp_path / "d.csv")


@pytest.mark.slow
def test_boxes_lie_on_their_objects_and_a_sample_says_that_it_is_one(browser, cli, tmp_path):
    files = yolo() | {f"images/train/more{number}.jpg": jpeg(9 + number) for number in range(20)}
    cli("score", write_files(tmp_path / "in", files), tmp_path / "scores", "--models", "nrsl")

    def use(page, _):
        expect(page.locator("#sample")).to_contain_text("The counts are the whole table's")
        page.select_option("#group", "class:hat")
        settle(page)
        click(page, page.locator("figure .frame").first)
        expect(page.locator("#zoom svg text")).to_have_text(["cup", "hat"])
        image, box = (page.locator(f"#zoom {each}").first.bounding_box() for each in ("img", "rect"))
        assert box["width"] == pytest.approx(0.2 * image["width"], abs=10)
        assert box["y"] + box["height"] / 2 == pytest.approx(image["y"] + image["height"] / 2, abs=2)

    in_page(browser, use, tmp_path / "scores", tmp_path / "d.csv", "--sample", 20)


@pytest.mark.slow
@pytest.mark.essential
def test_review_kill_resume_and_run_the_shown_command(browser, cli, spark, collection, tmp_path):
    recipe = f'where = "quality >= 45"\nnear-distinct = true\naudit = "{collection}/audit.parquet"\n'
    (tmp_path / "clean.toml").write_text(recipe)
    arguments = "review", collection / "scores.parquet", "it's mine.csv", "--recipe", "clean.toml"
    with running(browser, *arguments, folder=tmp_path) as (process, page):
        expect_exactly(page, 2)
        view(page, "reason:near_duplicate")
        pair = page.locator("figure", has_text="a-small.jpg")
        assert pair.locator(".name").all_inner_texts() == ["a-small.jpg", "a.jpg"]
        click(page, pair.get_by_text("Keep both"))
        view(page, "reason:wrong_label")
        assert page.inner_text("figure .class") == f"cat; it looks like {DOG}"
        press(page, "a")
        expect(page.locator("#total")).to_contain_text("Keeps 4 of")
        process.kill()
        process.wait()
        press(page, "z")
        expect(page.locator("#error")).to_contain_text("review has ended")

    with running(browser, *arguments, folder=tmp_path) as (process, page):
        expect_exactly(page, 4)
        view(page, "decided")
        assert sorted(names_on(page)) == ["a", "a-small", "wrong"]
        view(page, "clause:0")
        press(page, "1")
        expect_exactly(page, 5)
        command = page.inner_text("#command")
        press(page, "2")
        press(page, "z")
        process.send_signal(signal.SIGINT)
        assert process.stdout.read() == f"it's mine.csv has 4 decisions. Next: {command}\n"
        assert process.wait() == 0

    with working_in(tmp_path, spark):
        for _ in range(2):
            assert cli(*shlex.split(command)[1:]).out.startswith("Kept 5 of 35 rows")
    exported = {"/".join(each.parts[-2:]) for each in (tmp_path / "scores-selected").rglob("*.jpg")}
    assert exported == {"cat/a.jpg", "cat/a-small.jpg", "cat/poor00.jpg", f"{DOG}/b.jpg", f"{DOG}/wrong.jpg"}
