import shlex

import pandas as pd
import pytest
from PIL import Image

from qa_udfs import score_image
from qa_udfs.demo import collage, make_demo, watermarked
from qa_udfs.features.signature import signature
from qa_udfs.imaging.decode import decode
from tests.browser import MARKUP, chromium, needs_chromium
from tests.curation.selection.variety.planted import matching, suspects
from tests.photos import encode, jpeg, read_table, scenes, write_files

pytestmark = needs_chromium


@pytest.fixture(scope="module")
def open_page():
    with chromium() as browser:

        def open_file(path):
            page, complaints = browser.new_context(offline=True).new_page(), []
            page.on("console", lambda message: complaints.append(message.text))
            page.on("pageerror", lambda error: complaints.append(error.message))
            page.goto(path.as_uri())
            assert not complaints
            return page

        yield open_file


def test_the_report_in_a_browser(cli, open_page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder, scores = tmp_path / "in", tmp_path / "it's <b>scores"
    make_demo(folder)
    write_files(
        folder, {f"{MARKUP}.jpg": jpeg(), f"<!--<script>{MARKUP}</script>.jpg": b"<b>bold", "gone.jpg": jpeg(1)}
    )
    cli("score", folder, scores, "--models", "quality,nrsl")
    (folder / "gone.jpg").unlink()
    cli("report", scores, "report.html")
    page, rows = open_page(tmp_path / "report.html"), read_table(scores).query("status == 'ok'")

    assert page.evaluate("[...document.querySelectorAll('figure img')].every(image => image.naturalWidth > 0)")
    assert page.locator("img[src=x]").count() == 0
    assert MARKUP in page.inner_text("#statuses")
    assert "<b>bold" in page.inner_text("#statuses")
    assert MARKUP in page.text_content("#extremes")
    assert page.locator("#extremes .missing").count() >= 1
    assert page.locator("#faults .strip", has_text="small:").count() == 1
    assert page.locator("#faults .strip").count() - 1 == rows.fault[rows.fault != "none"].nunique() > 1
    assert page.locator("#histograms .bars").count() == 2
    blurred = page.locator("#faults .strip", has_text="blur:").locator("figcaption")
    assert blurred.first.get_attribute("title") == rows.path[rows.quality[rows.fault == "blur"].idxmin()]
    assert f"{rows.quality.corr(rows.nrsl, method='spearman'):.2f}" in page.inner_text("#agreement")

    assert page.inner_text("#threshold") == "45"
    for threshold in (0, 100, 45):
        page.fill("#slider", str(threshold))
        assert page.inner_text("#kept") == str((rows.quality >= threshold).sum())
    kept = rows[rows.quality >= 45].sort_values("quality")
    assert page.locator("#above figcaption").first.get_attribute("title") == kept.path.iloc[0]
    assert page.locator("#below b").last.inner_text() == f"{rows.quality[rows.quality < 45].max():.2f}"
    write_files(folder, {"gone.jpg": jpeg(1)})
    for _ in range(2):
        cli(*shlex.split(page.inner_text("#command"))[1:])
    exported = {
        file.name for file in (tmp_path / "it-s-b-scores-selected").rglob("*") if file.suffix in (".jpg", ".png")
    }
    assert exported == {path.rpartition("/")[2] for path in kept.path}
    review = ["qa-udfs", "review", str(scores), "decisions.csv", "--where", "quality >= 45"]
    assert shlex.split(page.inner_text("#review")) == review

    page.set_viewport_size({"width": 320, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") == 320
    page.locator("#above img").first.click()
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.click("#zoom button")
    assert page.evaluate("navigator.clipboard.readText()") == kept.path.iloc[0]


def test_the_nearest_images_are_on_the_first_screen_and_stay_in_place(cli, open_page, tmp_path):
    quality = [44.997, 44.9, 44.8, 44.7, 44.6, 44.5, 45.0, 45.1, 45.2, 45.3, 45.4, 45.5, *[30.0] * 30, *[70.0] * 99]
    rows = pd.DataFrame({"quality": quality, "status": "ok", "label": ["a" * 90] * 42 + ["dog"] * 99})
    rows.assign(path=[f"/none/{number}.jpg" for number in rows.index]).to_parquet(tmp_path / "scores.parquet")
    cli("report", tmp_path / "scores.parquet", tmp_path / "report.html")
    page = open_page(tmp_path / "report.html")
    assert page.locator("#below b").all_inner_texts() == ["44.80", "44.90", "44.997"]
    assert page.locator("#above b").all_inner_texts() == ["45.00", "45.10", "45.20"]
    for width in (1280, 320):
        page.set_viewport_size({"width": width, "height": 800})
        places, warned = set(), set()
        for cut in (0, 31, 45, 100):
            page.fill("#slider", str(cut))
            places.add(tuple(round(each.bounding_box()["y"]) for each in page.locator(".sides .gallery").all()))
            warned.add(bool(page.inner_text("#warned")))
            assert page.evaluate("document.documentElement.scrollWidth") == width
        assert (len(places), warned) == (1, {False, True})
        page.fill("#slider", "45")
        first = page.locator("#below figure").first.bounding_box()
        assert first["y"] + first["height"] < 800


def test_any_column_can_rank_and_a_table_without_scores_has_a_report(cli, open_page, tmp_path):
    rows = pd.DataFrame(
        {"path": list("abcd"), "status": "ok", "quality": float("nan"), "my noise": [0.1, 0.3, 0.3, 0.7]}
    )
    rows.to_parquet(tmp_path / "scores.parquet")
    cli("report", tmp_path / "scores.parquet", tmp_path / "none.html")
    assert open_page(tmp_path / "none.html").locator("#slider").count() == 0
    cli("report", tmp_path / "scores.parquet", tmp_path / "noise.html", "--by", "my noise")
    page = open_page(tmp_path / "noise.html")
    assert (page.inner_text("#threshold"), page.inner_text("#kept")) == ("0.1", "4")
    assert "no recommended cut" in page.inner_text("#advice")
    page.fill("#slider", str(int(page.input_value("#slider")) + 20))
    assert (page.inner_text("#threshold"), page.inner_text("#kept")) == ("0.3", "3")
    assert page.inner_text("#command").endswith("--where '`my noise` >= 0.3'")


def test_a_clean_table_opens_at_a_cut_that_keeps_it_and_shows_the_best_of_each_kind(cli, open_page, tmp_path):
    kinds = ["photo"] * 20 + ["graphic"] * 8 + ["product", None, "x-ray"]
    rows = pd.DataFrame({"path": [f"/none/{n}" for n in range(31)], "status": "ok", "kind": kinds})
    rows.assign(quality=60.0 + rows.index, nrsl=60.0 + rows.index).to_parquet(tmp_path / "scores.parquet")
    cli("report", tmp_path / "scores.parquet", tmp_path / "report.html")
    page = open_page(tmp_path / "report.html")
    assert (page.inner_text("#threshold"), page.inner_text("#dropped")) == ("45", "0")
    assert page.inner_text("#command").endswith("--where 'quality >= 45'")
    shown = {
        strip.locator("h3").inner_text(): [float(score) for score in strip.locator("b").all_inner_texts()]
        for strip in page.locator("#extremes .strip").all()
    }
    assert shown == {
        "Worst": [*range(60, 72)],
        "Best photos\nof 20": [*range(79, 67, -1)],
        "Best products\nof 1": [88],
        "Best graphics\nof 8": [*range(87, 81, -1)],
        "Best of the rest\nof 2": [90, 89],
    }
    cli("report", tmp_path / "scores.parquet", tmp_path / "nrsl.html", "--by", "nrsl")
    assert open_page(tmp_path / "nrsl.html").inner_text("#dropped") == "3"


def test_groups_follow_the_slider_with_selects_warning_on_a_table_without_kind_or_fault(cli, open_page, tmp_path):
    quality = {MARKUP: [30.0] * 23 + [60.0] * 27, "dogs": [30.0] * 5 + [60.0] * 95, "rare": [10.0] * 3}
    rows = pd.DataFrame([(name, value) for name in quality for value in quality[name]], columns=["label", "quality"])
    rows = rows.assign(path=[f"/none/{number}.jpg" for number in rows.index], status="ok", sharpness=rows.index + 0.5)
    rows.to_parquet(tmp_path / "scores.parquet")
    cli("report", tmp_path / "scores.parquet", tmp_path / "report.html")
    page = open_page(tmp_path / "report.html")
    assert page.locator("#groups table").count() == 1  # the only folder says nothing
    assert page.locator("#faults figcaption").first.get_attribute("title") == "/none/0.jpg"
    assert "Run score again" in page.inner_text("#copies")

    page.fill("#slider", "45")
    lines = [line.split("\t") for line in page.locator("#groups tr").all_inner_texts()]
    assert [[cell.strip() for cell in line if cell.strip()] for line in lines] == [
        [MARKUP, "46%", "23 of 50"],
        ["rare", "100%", "3 of 3"],
        ["dogs", "5%", "5 of 100"],
    ]
    assert page.locator("#groups .alarm").count() == 1
    selected = cli("select", tmp_path / "scores.parquet", tmp_path / "kept", "--where", "quality >= 45")
    assert selected.err == f"warning: {page.text_content('#warnings')}\n"
    page.fill("#slider", "30")
    assert (page.text_content("#warnings"), page.locator("#groups .alarm").count()) == ("", 0)
    assert "0 of 50" in page.inner_text("#groups")


@pytest.mark.usefixtures("real_shuffles")
def test_copies_lie_side_by_side_and_a_large_table_gives_the_same_page(cli, open_page, tmp_path, monkeypatch):
    first, second, third, *_ = map(Image.fromarray, scenes())
    images = {
        "a2": first.reduce(2),
        "a1": first,
        "a3": first.reduce(3),
        "b2": second.reduce(2),
        "b1": second,
        "c": third,
    }
    folder = write_files(tmp_path / "in", {f"{name}.png": encode(image) for name, image in images.items()})
    rows = [
        {"path": str(path), "status": "ok", "quality": 10.0 * number, "signature": signature(decode(path.read_bytes()))}
        for number, path in enumerate(sorted(folder.iterdir()))
    ]
    pd.DataFrame(rows).to_parquet(tmp_path / "scores.parquet")
    cli("report", tmp_path / "scores.parquet", tmp_path / "small.html")
    monkeypatch.setattr("qa_udfs.tables.scores.SMALL_ROWS", 0)
    cli("report", tmp_path / "scores.parquet", tmp_path / "large.html")
    assert (tmp_path / "small.html").read_text() == (tmp_path / "large.html").read_text()

    page = open_page(tmp_path / "small.html")
    assert "5 photos lie in 2 groups" in page.inner_text("#copies")
    strips = [strip.locator("figcaption").all_inner_texts() for strip in page.locator("#copies .strip").all()]
    assert strips == [["a1.png", "a2.png", "a3.png"], ["b1.png", "b2.png"]]
    assert page.locator("#copies .kept figcaption").all_inner_texts() == ["a1.png", "b1.png"]
    assert page.locator("#copies img").count() == 5


@pytest.mark.slow
def test_detectors_have_counts_and_galleries_with_or_without_a_score_and_across_reruns(cli, open_page, tmp_path):
    photos = [Image.fromarray(scene) for scene in scenes()[1:]]
    images = {"plain": photos[3], "marked": watermarked(photos[0]), "large": photos[1].resize((1800, 1200))}
    folder = write_files(tmp_path / "in", {f"{name}.jpg": encode(image, "JPEG") for name, image in images.items()})
    summary = cli("score", folder, scores := tmp_path / "scores", "--models", "overlay,resolution").out
    assert "Flagged at 0.5: 1 in overlay, 0 in collage." in summary
    cli("report", scores, tmp_path / "first.html")
    page = open_page(tmp_path / "first.html")
    assert page.locator("#slider, .warning").count() == 0
    assert page.locator(".flag .lead").all_inner_texts() == [
        "overlay >= 0.5 flags 1 of 3 photos (33.3%).",
        "collage >= 0.5 flags 0 of 3 photos (0.0%).",
        "effective_side <= least(width, height) / 1.5 flags 1 of 3 photos (33.3%).",
    ]
    assert [row.split() for row in page.locator("#sides tr").all_inner_texts()[2:]] == [
        ["512", "1", "0"],
        ["1,024", "1", "0"],
    ]

    write_files(folder, {"joined.jpg": encode(collage(photos), "JPEG"), "broken.jpg": b"junk"})
    cli("score", folder, scores, "--models", "nrsl")
    for row in read_table(scores).query("status == 'ok'").to_dict("records"):
        assert score_image(row["path"], "nrsl,overlay,resolution").items() <= row.items()
    cli("report", scores, tmp_path / "second.html")
    page = open_page(tmp_path / "second.html")
    surest = [flag.locator("figcaption").first.get_attribute("title") for flag in page.locator(".flag").all()]
    assert surest == [str(folder / name) for name in ("marked.jpg", "joined.jpg", "large.jpg")]
    assert page.locator("#histograms h3").all_inner_texts() == ["nrsl"]


def test_a_query_shows_its_best_matches_and_gives_the_command_that_keeps_them(cli, open_page, tiny_semantic, tmp_path):
    matching({"bottle": 5, "chart": 20, "dog": 25}).to_parquet(table := tmp_path / "scores.parquet")
    cli("report", table, tmp_path / "report.html", "--query", "bottle", "--query", f"other=it's {MARKUP} $HOME")
    page = open_page(tmp_path / "report.html")
    strips = page.locator("#matches .strip")
    assert all("/bottle/" in each.get_attribute("title") for each in strips.first.locator("figcaption").all()[:5])
    assert len(strips.first.locator("b").first.inner_text().partition(".")[2]) == 3
    assert MARKUP in strips.last.inner_text()
    assert page.locator("img[src=x], .warning, #extremes, #faults").count() == 0
    assert page.inner_text("#kept") == "5"
    command = shlex.split(page.inner_text("#command"))
    cli(*command[1:3], tmp_path / "kept", *command[4:], "--format", "parquet")
    assert list(read_table(tmp_path / "kept").subject) == ["bottle"] * 5


@pytest.mark.slow
def test_an_audit_shows_each_kind_of_suspect_and_why(cli, open_page, tiny_semantic, tmp_path):
    rows = suspects()
    rows.assign(path=rows.path.str.replace("/dog/", f"/{MARKUP.replace('/', '')}/")).to_parquet(
        table := tmp_path / "t.parquet"
    )
    cli("audit", table, tmp_path / "audit")
    cli("report", table, tmp_path / "report.html", "--audit", tmp_path / "audit")
    page = open_page(tmp_path / "report.html")
    reasons = page.locator("#audit figcaption b").all_inner_texts()
    assert reasons == [f"{MARKUP.replace('/', '')} → bottle", "bottle", "IMG_0042.JPG"]
    assert page.locator("img[src=x]").count() == 0
    assert f"--audit {tmp_path / 'audit'}" in page.inner_text("#command")
