"""`qa_udfs.show`."""

import io

import numpy as np
import pandas as pd
import pytest
from PIL import Image

import qa_udfs
from tests.browser import MARKUP, chromium, needs_chromium
from tests.inputs.specimens import parquet
from tests.photos import encode, jpeg, tar, write_files


def sized(width):
    """An image that a thumbnail's width identifies."""
    return encode(np.random.default_rng(width).integers(0, 256, (64, width, 3), np.uint8))


def widths(grid):
    return [tile.thumbnail and Image.open(io.BytesIO(tile.thumbnail)).width for tile in grid.tiles]


def test_a_pandas_frame_is_shown_in_order_with_a_reason_for_each_gap(tmp_path):
    files = {"a.png": sized(70), "b.tar": tar({"c.png": sized(80)}), "cut.jpg": jpeg()[:700]}
    write_files(tmp_path, files | {"crash.jpg": jpeg(0, "crash")})
    names = ["b.tar#c.png", "cut.jpg", "a.png", "gone.jpg", "crash.jpg", "a.png", "beyond.jpg"]
    rows = pd.DataFrame({"path": [tmp_path / name for name in names], "loss": [0.12345, None, 61.26, 1, 2, 3, 4]})
    grid = qa_udfs.show(rows, limit=6)
    assert widths(grid) == [80, None, 70, None, None, 70]
    problems = [tile.problem.partition(":")[0] for tile in grid.tiles if tile.problem]
    assert problems == ["corrupt", "unreadable", "unsupported"]
    assert [tile.captions for tile in grid.tiles[:3]] == [{"loss": "0.123"}, {}, {"loss": "61.3"}]
    assert "the first 6 rows" in grid._repr_html_()
    assert "no rows" in qa_udfs.show(rows[:0]).html


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limit": 0}, "limit must be"),
        ({"columns": "lose"}, "there is no column 'lose'; there are path, loss"),
        ({"image_col": "loss"}, "not image bytes or paths"),
    ],
)
def test_a_wrong_option_is_refused(options, message):
    with pytest.raises(qa_udfs.QaError, match=message):
        qa_udfs.show(pd.DataFrame({"path": ["a.jpg"], "loss": [1.0]}), **options)


def test_a_folder_of_images_is_refused(tmp_path):
    with pytest.raises(qa_udfs.QaError, match="score it"):
        qa_udfs.show(write_files(tmp_path, {"a.jpg": jpeg()}))


@pytest.mark.slow
def test_the_rows_of_each_command_are_shown(cli, spark, tmp_path):
    folder = write_files(
        tmp_path / "in", {"a b.png": sized(70), "b.tar": tar({"c.png": sized(80)}), "d.png": sized(70)}
    )
    cli("score", folder, table := tmp_path / "scores")
    scores = spark.read.parquet(str(table)).orderBy("width", "path", ascending=False)
    grid = qa_udfs.show(scores)
    assert (widths(grid), list(grid.tiles[0].captions)) == ([80, 70, 70], ["quality", "fault"])
    assert list(qa_udfs.show(scores, "width, KIND", limit=1).tiles[0].captions) == ["width", "kind"]
    assert widths(qa_udfs.show(scores.select("path"))) == widths(qa_udfs.show(scores.toPandas())) == [80, 70, 70]
    assert sorted(widths(qa_udfs.show(table))) == [70, 70, 80]

    groups = qa_udfs.show(qa_udfs.duplicates(scores))
    assert (widths(groups), {tile.captions["keep"] for tile in groups.tiles}) == ([70, 70], {"True", "False"})
    cli("select", table, tmp_path / "kept.csv", "--where", "width > 75", "--dropped", tmp_path / "dropped")
    assert widths(qa_udfs.show(tmp_path / "kept.csv")) == [80]
    assert [tile.captions["reason"] for tile in qa_udfs.show(tmp_path / "dropped").tiles] == ["where"] * 2

    scored = qa_udfs.score(spark.read.format("binaryFile").load(str(folder / "a b.png")), "nrsl")
    assert widths(qa_udfs.show(scored)) == widths(qa_udfs.show(scored.select("path"))) == [70]
    structs = spark.createDataFrame([((sized(90), "x.png"),), (None,)], "image struct<bytes: binary, path: string>")
    assert widths(qa_udfs.show(structs)) == [90, None]

    (folder / "d.png").write_bytes(sized(99))
    (folder / "a b.png").unlink()
    _, changed, gone = qa_udfs.show(scores).tiles
    assert (changed.thumbnail, changed.problem[:7], "--moved" in gone.problem) == (None, "changed", True)


@pytest.mark.slow
@pytest.mark.parametrize("in_catalog", [False, True])
def test_the_keys_of_a_table_lead_to_its_images(cli, spark, tmp_path, in_catalog):
    input = write_files(tmp_path / "in", {"a.parquet": parquet(id=[*"xyy"], image=[*map(sized, (70, 80, 90))])})
    if in_catalog:
        spark.read.parquet(str(input)).createTempView("to_show")
    cli("score", "table:to_show" if in_catalog else input, tmp_path / "scores", "--models", "nrsl")
    spark.read.parquet(str(tmp_path / "scores")).createOrReplaceTempView("shown")
    assert widths(qa_udfs.show(spark.sql("SELECT * FROM shown ORDER BY width"))) == [70, 80, 90]
    grid = qa_udfs.show(spark.sql("SELECT path FROM shown ORDER BY width"))
    assert widths(grid) == [70, None, None]
    assert "several images have this path" in grid.tiles[1].problem


@pytest.mark.slow
@needs_chromium
def test_a_browser_shows_the_images_and_takes_no_text_for_markup():
    rows = pd.DataFrame({"path": [f'"{MARKUP}é', MARKUP], "content": [sized(70), b"text"], MARKUP: MARKUP})
    with chromium() as browser:
        page, requests = browser.new_context(offline=True).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.set_content(qa_udfs.show(rows)._repr_html_())
        assert page.locator("img").evaluate_all("all => all.map(each => each.naturalWidth)") == [70]
        assert page.locator("figcaption").first.inner_text() == f'"{MARKUP}é\n{MARKUP} {MARKUP}'
        assert (page.title(), [each for each in requests if not each.startswith("data:")]) == ("", [])
