"""`--query` on `select` and `sql`, and `match`. No table here has an image that could be read."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

import qa_udfs
from qa_udfs.curation.queries import columns
from qa_udfs.errors import InputError
from qa_udfs.features.packing import packed, unit_vectors
from qa_udfs.features.semantic.words import text_vectors
from tests.curation.selection.test_apply import cached_frames
from tests.curation.selection.variety.planted import LENGTH, matching
from tests.photos import jpeg, read_table, write_photos

pytestmark = pytest.mark.usefixtures("tiny_semantic")
slow = pytest.mark.slow


@pytest.fixture
def rows(tmp_path, monkeypatch):
    """They are also in the file `scores.parquet`."""
    monkeypatch.chdir(tmp_path)
    rows = matching({"bottle": 5, "chart": 10, "dog": 15})
    rows.to_parquet("scores.parquet")
    return rows


def cosine_to(rows, vector):
    return pd.Series(unit_vectors(rows.semantic_features, LENGTH) @ vector, rows.path)


def test_top_keeps_the_best_matches_and_a_recipe_repeats_it(cli, spark, rows):
    before = cached_frames(spark)
    result = cli("select", "scores.parquet", "kept.csv", "--query", "Bottle", "--top", 4, "--save-recipe", "r.toml")
    kept, expected = pd.read_csv("kept.csv"), cosine_to(rows, text_vectors(["bottle"])[0]).nlargest(4)
    assert list(kept.path) == list(expected.index)
    assert kept.match.to_numpy() == pytest.approx(expected.to_numpy(), abs=2e-6)
    assert kept.path.str.contains("bottle").all()
    assert "semantic_features" not in kept
    assert f"{expected.max():.3f}" in result.out
    assert "warning" not in result.err  # a search is meant to empty the other folders
    assert cached_frames(spark) == before
    cli("select", "scores.parquet", "again.csv", "--recipe", "r.toml")
    assert pd.read_csv("again.csv").equals(kept)


def test_sql_compares_named_queries_and_warns_of_words_that_are_cut_off(cli, rows):
    queries = ("--query", "photo=dog", "--query", "chart=chart", "--query", f"long={'a cat ' * 70}")
    statement = "SELECT path FROM scores WHERE photo > chart + 0.05 AND long IS NOT NULL"
    result = cli("sql", "scores.parquet", statement, *queries, "--format", "json")
    assert {json.loads(line)["path"] for line in result.out.splitlines()} == set(rows.path[15:])
    assert result.err.count("too long") == 1
    assert "the words of `long` are too long" in result.err


def test_python_takes_words_an_image_or_a_row_of_the_table(spark, rows):
    rows.loc[29, "semantic_features"] = None
    found = qa_udfs.match(rows, {"words": "dog", "image": jpeg(0), "row": rows.path[3]}).toPandas()
    vectors = text_vectors(["dog"])[0], qa_udfs.extract_features(jpeg(0), "semantic")
    for name, vector in zip(("words", "image"), vectors, strict=True):
        assert found[name][:29].to_numpy() == pytest.approx(cosine_to(rows[:29], vector).to_numpy(), abs=2e-6)
    assert found.row[3] == 1
    assert found.iloc[29, -3:].isna().all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("select scores.parquet out --query cat.jpg --top 1", "there is no file"),
        ("select scores.parquet out --query ./scores.parquet --top 1", "as an image"),
        ("select scores.parquet out --query subject=dog --top 1", "has a column 'subject'"),
        ("select scores.parquet out --query dog --format folder", "would do nothing"),
        ("sql scores.parquet --query 'SELECT path FROM scores'", "give the SQL after SCORES"),
        ("sql scores.parquet 'SELECT count(*) FROM scores' --query dog", "which the SQL does not use"),
    ],
)
def test_mistakes_are_named(refused, rows, arguments, message):
    assert message in refused(*shlex.split(arguments))


@slow
def test_a_table_without_vectors_gets_the_command_that_adds_them(cli, refused, tmp_path):
    photos, table = write_photos(tmp_path / "my photos", range(3)), tmp_path / "scores"
    cli("score", photos, table, "--models", "quality_fast")
    query = ("--query", (first := read_table(table).path[0]), "--top", 1)
    cli(*shlex.split(refused("select", table, tmp_path / "kept", *query).partition("qa-udfs ")[2]))
    assert "quality" not in read_table(table)
    photos.rename(tmp_path / "gone")
    cli("select", table, tmp_path / "kept", *query)
    assert read_table(tmp_path / "kept")[["path", "match"]].to_numpy().tolist() == [[first, 1]]


@slow
@pytest.mark.parametrize("way", ["broadcast", "in each pass", "repeated paths"])
def test_large_tables_give_the_same_and_rows_without_a_vector_are_named(spark, rows, large_tables, monkeypatch, way):
    if way == "in each pass":
        monkeypatch.setattr(columns, "MOST_BROADCAST", 0)
    rows.loc[0, "semantic_features"] = None
    rows.loc[29, "path"] = rows.path[1] if way == "repeated paths" else rows.path[29]
    rows.to_parquet("scores.parquet")
    result = qa_udfs.select("scores.parquet", query=["b=bottle", "d=dog"], where="b > d + 0.05 AND subject <> 'chart'")
    assert sorted(result.kept.toPandas().path) == list(rows.path[1:5])
    assert result.counts == {"kept": 4, "where": 26}
    assert "the 1 ok row without a vector" in "".join(result.warnings)


@slow
def test_a_selection_can_be_queried_again(cli, rows):
    cli("select", "scores.parquet", "first", "--query", "bottle", "--top", 30)
    cli("select", "first", "second", "--query", "chart", "--top", 10)
    assert set(pd.read_parquet("second").subject) == {"chart"}


def test_a_recipe_cannot_hold_an_image_in_memory(spark, rows):
    with pytest.raises(InputError, match="in memory"):
        qa_udfs.select(rows, query=jpeg(0), top=1, save_recipe="r.toml")


def test_the_real_model_knows_other_languages(spark, real_semantic):
    colours = {"red": (220, 20, 20), "green": (20, 160, 20), "blue": (20, 20, 220)}
    vectors = [qa_udfs.extract_features(np.full((64, 64, 3), each, np.uint8), "semantic") for each in colours.values()]
    rows = pd.DataFrame({"path": list(colours), "semantic_features": [*map(packed, vectors)]})
    found = qa_udfs.match(rows, {"red": "la couleur rouge", "green": "die Farbe Grün", "blue": "青色"}).toPandas()
    assert list(found.set_index("path")[list(colours)].idxmax()) == list(colours)
