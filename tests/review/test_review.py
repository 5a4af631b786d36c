"""What `review` counts, orders and saves. The page itself is tested in test_review_page.py."""

import io

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from qa_udfs.errors import LabelError
from qa_udfs.labelling.previews import GRID_SIDE
from qa_udfs.review.tiles import as_text
from tests.annotated import coco, voc, yolo
from tests.curation.selection.variety.planted import matching
from tests.inputs.specimens import parquet
from tests.photos import jpeg, write_files
from tests.review.reviewing import (
    counted_state,
    counts_in,
    decide,
    name,
    names_of,
    review,
    saved,
    selected_counts,
    state_of,
    tiles_of,
)

WHERE = "quality >= 45 AND noise < 0.5"


@pytest.fixture
def table(tmp_path):
    rows = pd.DataFrame(
        [
            ("cat/best", 90, 0.1),
            ("cat/fair", 60, 0.1),
            ("dog/barely", 45, 0.1),
            ("dog/noisyish", 80, 0.49),
            ("cat/nearly", 44.997, 0.1),
            ("dog/poor", 20, 0.1),
            ("dog/noisy", 70, 0.9),
            ("cat/both", 44.999, 0.51),
            ("cat/twin", 90, 0.1),
            ("dog/broken", None, None),
        ],
        columns=["name", "quality", "noise"],
    )
    rows = rows.assign(path="/in/" + rows.name + ".jpg", status=["ok"] * 9 + ["corrupt"], sha256=[*"abcdefgha", None])
    rows.drop(columns="name").to_parquet(tmp_path / "scores.parquet")
    return tmp_path / "scores.parquet"


def test_each_view_has_its_count_and_the_closest_calls_first(spark, table, tmp_path):
    def use(session, _):
        views = {"kept": 5, "dropped": 5, "clause:0": 3, "clause:1": 2, "reason:corrupt": 1}
        assert counts_in(state_of(session)) == views
        assert names_of(session, "kept") == ["barely", "noisyish", "fair", "best", "twin"]
        assert names_of(session, "clause:0") == ["nearly", "poor", "both"]
        assert names_of(session, "clause:1") == ["noisy", "both"]
        assert names_of(session, "clause:0", "class:cat") == ["nearly", "both"]
        assert names_of(session, "dropped", "folder:/in/dog") == ["broken", "poor", "noisy"]
        assert counts_in(state_of(session), "class:cat") == {"kept": 3, "dropped": 2, "clause:0": 2, "clause:1": 1}
        assert ["quality", "44.997"] in tiles_of(session, "clause:0")[0]["values"]

    review(use, table, tmp_path / "new" / "d.csv", "--where", WHERE)


@pytest.mark.parametrize("more", [[], ["--distinct", "--top", "50%", "--per", "folder"]], ids=["where", "top"])
def test_counts_follow_a_decision_at_once_and_then_are_those_of_the_shown_command(cli, table, tmp_path, more):
    def use(session, _):
        before = counted_state(session)
        assert selected_counts(cli, before["command"], tmp_path / "a.csv")["kept"] == counts_in(before)["kept"]
        at_once = decide(session, nearly="keep", both="keep", poor="cat", noisyish="drop")
        assert (counts_in(at_once)["kept"], at_once["isExact"]) == (counts_in(before)["kept"] + 2, False)
        counts = counts_in(counted_state(session))
        assert counts["kept"] == (3 if more else 7)
        reasons = {view: rows for view, rows in counts.items() if view.startswith(("kept", "reason:"))}
        assert selected_counts(cli, before["command"], tmp_path / "b.csv") == reasons | {"reason:where": 1}
        assert names_of(session, "moved") == (["best"] if more else [])
        assert "poor" in names_of(session, "kept", "class:cat")
        assert counts_in(decide(session, nearly="", both="", poor="", noisyish=""))["clause:0"] == 3
        assert counts_in(counted_state(session)) == counts_in(before)
        with pytest.raises(LabelError, match="status is ok"):
            decide(session, broken="keep")

    assert (
        "has 0 decisions. Next: qa-udfs select" in review(use, table, tmp_path / "d.csv", "--where", WHERE, *more).out
    )


def test_a_users_own_file_and_a_recipe_are_taken_up(spark, table, tmp_path):
    file = write_files(tmp_path, {"d.csv": b"path;label;decision;note\ncat/best.jpg;cat;Drop;why\n"}) / "d.csv"
    (recipe := tmp_path / "r.toml").write_text('top = 3\nlowest = true\nsplit = [80, 20]\ndecisions = "other.csv"\n')

    def use(session, _):
        assert names_of(session, "reason:decision") == ["best"]
        assert names_of(session, "reason:below_top") == ["barely", "fair", "noisy", "noisyish", "twin"]
        options = f"--format folder --overwrite --top 3 --lowest --decisions {file} --split 80,20"
        assert decide(session, fair="keep")["command"] == f"qa-udfs select {table} scores-selected {options}"
        assert file.read_text().splitlines()[1].startswith("cat/best.jpg;cat;Drop;why")
        assert saved(file) == {"best": "Drop", "fair": "keep"}
        file.write_text(file.read_text() + "dog/noisy.jpg;;keep\nnowhere.jpg;;keep\n")
        assert "1 decision matched no image" in counted_state(session)["warnings"][0]
        assert names_of(session, "kept") == ["poor", "noisy", "fair"]

    assert "other.csv in place of" in review(use, table, file, "--recipe", recipe).err


@pytest.mark.usefixtures("large_tables")
def test_a_large_table_shows_a_sample_with_the_closest_calls_and_counts_every_row(cli, tmp_path):
    number = np.arange(3000)
    rows = pd.DataFrame(
        {"status": "ok", "quality": number / 30, "label": number % 3, "sha256": (number % 2990).astype(str)}
    )
    rows.loc[7, "label"] = 9
    rows.assign(path=[f"/in/{each % 5}/n{each}.jpg" for each in number]).to_parquet(table := tmp_path / "t.parquet")
    (file := tmp_path / "d.csv").write_text("path,label\n/in/0/n500.jpg,keep\n")

    def use(session, _):
        state = state_of(session)
        assert (state["total"], state["mayBeNew"], state["classes"]) == (3000, False, ["0", "1", "2", "9"])
        assert 60 < state["sample"] < 130
        assert counts_in(state) == {"kept": 1651, "dropped": 1349, "clause:0": 1349, "decided": 1}
        assert names_of(session, "clause:0")[:3] == ["n1349", "n1348", "n1347"]
        assert names_of(session, "clause:0", "class:9") == ["n7"]
        tiles_of(session, "kept", "class:1")
        assert counts_in(decide(session, n1349="1"), "class:1")["kept"] == 551
        assert counts_in(state := counted_state(session), "class:1")["kept"] == 551
        assert selected_counts(cli, state["command"], tmp_path / "a.csv")["kept"] == counts_in(state)["kept"] == 1652
        with pytest.raises(LabelError, match="that class"):
            decide(session, n1349="cat")

    def use_copies(session, _):
        pairs = {name(each): name(each["original"]) for each in tiles_of(session, "reason:duplicate")}
        assert pairs.items() <= {f"n{2990 + each}": f"n{each}" for each in range(10)}.items() | {
            (f"n{each}", f"n{2990 + each}") for each in range(10)
        }
        assert (len(pairs) >= 3, counts_in(state_of(session))["reason:duplicate"]) == (True, 10)

    review(use, table, file, "--where", "quality >= 45", "--sample", 120)
    review(use_copies, table, tmp_path / "e.csv", "--distinct", "--sample", 30)


def test_words_and_an_image_rank_the_rows_of_a_view(spark, tiny_semantic, tmp_path):
    matching({"bottle": 3, "chart": 5, "dog": 4}).to_parquet(table := tmp_path / "t.parquet")

    def use(session, _):
        assert sorted(names_of(session, "all", words="chart")[:5]) == ["03", "04", "05", "06", "07"]
        dog = tiles_of(session, "all", "class:dog")[1]
        like = names_of(session, "all", like=dog["row"])
        assert (like[0], sorted(like[:4])) == (name(dog), ["08", "09", "10", "11"])
        assert sorted(names_of(session, "kept", words="dog")) == ["00", "01", "02"]

    review(use, table, tmp_path / "d.csv", "--query", "bottle", "--top", 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("files", "edges"),
    [
        (yolo(), [0.4, 0.35, 0.6, 0.65]),
        (coco(), [9 / 96, 9 / 64, 29.5 / 96, 39 / 64]),
        (voc(), [1 / 96, 2 / 64, 30 / 96, 40 / 64]),
    ],
    ids=["yolo", "coco", "voc"],
)
def test_an_annotated_image_has_its_boxes_and_takes_no_class(cli, tmp_path, files, edges):
    cli("score", write_files(tmp_path / "in", files), tmp_path / "scores", "--models", "nrsl")

    def use(session, _):
        assert sorted(names_of(session, "kept", "class:hat")) == ["p2", "p5"]
        (boxes,) = (each["boxes"] for each in tiles_of(session, "kept") if name(each) == "p2")
        assert [(each[0], each[1:5]) for each in boxes] == [(kind, pytest.approx(edges)) for kind in ("cup", "hat")]
        assert state_of(session)["classes"] == []

    review(use, tmp_path / "scores", tmp_path / "d.csv")


@pytest.mark.slow
def test_the_rows_of_an_images_objects_are_one_image(cli, tmp_path):
    lines = b"file,label,bbox\na.jpg,cup,48 32 24 16\na.jpg,hat,0 0 48 32\nb.jpg,hat,0 0 96 64\n"
    write_files(tmp_path / "in", {"a.jpg": jpeg(0), "b.jpg": jpeg(1), "list.csv": lines})
    cli("score", tmp_path / "in/list.csv", tmp_path / "scores", "--models", "nrsl")

    def use(session, _):
        (tile,) = tiles_of(session, "kept", "class:cup")
        assert sorted(each[:5] for each in tile["boxes"]) == [["cup", 0.5, 0.5, 0.75, 0.75], ["hat", 0, 0, 0.5, 0.5]]
        assert counts_in(decide(session, a="drop"))["kept"] == counts_in(counted_state(session))["kept"] == 1

    review(use, tmp_path / "scores", tmp_path / "d.csv")


@pytest.mark.slow
def test_images_in_a_table_are_shown_with_their_captions_beside_those_of_another_table(cli, tmp_path):
    write_files(tmp_path / "in", {"a.parquet": parquet(id=["x", "y"], image=[jpeg(0), jpeg(1)], text=["an x", "a y"])})
    write_files(tmp_path / "test", {"t.jpg": jpeg(1), "t.txt": b"a caption in a file"})
    for each in ("in", "test"):
        cli("score", tmp_path / each, tmp_path / f"{each}-scores", "--models", "nrsl")

    def use(session, previews):
        (tile,) = tiles_of(session, "reason:like_other")
        assert (tile["path"], tile["caption"], name(tile["original"])) == ("y", "a y", "t")
        shown = [previews.jpeg(each["row"], GRID_SIDE) for each in (tile, tile["original"])]
        assert (shown[0], Image.open(io.BytesIO(shown[0])).size) == (shown[1], (96, 64))
        decide(session, y="keep")
        assert counts_in(counted_state(session))["kept"] == 2

    def use_other(session, _):
        assert [each["caption"] for each in tiles_of(session, "kept")] == ["a caption in a file"]

    review(use, tmp_path / "in-scores", tmp_path / "d.csv", "--not-like", tmp_path / "test-scores")
    review(use_other, tmp_path / "test-scores", tmp_path / "e.csv")


def test_decisions_that_select_would_refuse_are_named_until_they_are_mended(spark, tmp_path):
    rows = pd.DataFrame({"path": ["a.jpg", "b.jpg"], "status": "ok", "label": [0, 1]})
    rows.to_parquet(table := tmp_path / "t.parquet")

    def use(session, _):
        (tmp_path / "d.csv").write_text("path,label\na.jpg,horse\n")
        assert "names the class 'horse'" in counted_state(session)["failure"]
        decide(session, a="1")
        assert counted_state(session)["isExact"]

    review(use, table, tmp_path / "d.csv")


def test_mistakes_are_named_and_no_file_is_touched(refused, table, tmp_path):
    write_files(tmp_path, {"notes.csv": b"my notes\n"})
    for arguments, cause in (
        (["d.xlsx"], "CSV file"),
        (["scores.parquet"], "CSV file"),
        (["notes.csv"], "found no name column"),
        (["d.csv", "--per", "folder"], "add --top"),
        (["d.csv", "--where", "qualty > 1"], "quality"),
        (["d.csv", "--query", "a cat"], "--query would do nothing"),
    ):
        assert cause in refused("review", table, tmp_path / arguments[0], *arguments[1:])
    assert (tmp_path / "notes.csv").read_bytes() == b"my notes\n"


@pytest.mark.parametrize(
    ("value", "text"),
    [(44.997, "44.997"), (45.0, "45"), (62.5371, "62.54"), (0.50001, "0.50001"), (123456.7, "123457"), (True, "true")],
)
def test_a_score_never_looks_rounder_than_it_is(value, text):
    assert as_text(value) == text
