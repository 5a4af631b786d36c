"""Telling words from images, and naming the queries."""

import numpy as np
import pytest
from PIL import Image

from qa_udfs.curation.queries.parsing import given_queries, parse_queries, relative_query
from qa_udfs.errors import InputError


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dog").mkdir()
    for name in ("dog/first", "a=b.jpg"):
        (tmp_path / name).touch()


@pytest.mark.parametrize(
    "words",
    ["a glass bottle", "dog", "black and/or white", "AC/DC", "a cat.", "U.S.A", "1 + 1 = 2", "ガラス瓶", "it's 50%"],
)
def test_words_stay_words(words):
    (query,) = parse_queries(words)
    assert (query.name, query.text, query.image) == ("match", words, None)


@pytest.mark.parametrize("path", ["cat.jpg", "my cat.PNG", "cat.jgp", "dog/first", "dog/gone", "./cat", "a=b.jpg"])
def test_a_path_is_one_even_if_it_is_mistyped(path, tmp_path):
    (query,) = parse_queries(path)
    assert (query.name, query.text) == ("match", str(tmp_path / path))
    assert query.image is not None


def test_names_come_from_the_text_or_from_a_mapping():
    named = parse_queries(["photo=a  photo\n", "match=E=mc2"])
    assert [(each.name, each.text) for each in named] == [("photo", "a photo"), ("match", "E=mc2")]
    assert parse_queries({"photo": "a photo", "match": "E=mc2"}) == named == parse_queries([*map(str, named)])


def test_an_image_in_memory_is_recorded_by_its_hash():
    pixels = np.zeros((8, 8, 3), np.uint8)
    texts = [parse_queries(each)[0].text for each in (pixels, pixels.copy(), pixels + 1, Image.fromarray(pixels))]
    assert texts[0] == texts[1] != texts[2]
    assert all(each.startswith("memory://") for each in texts)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (" ", "is empty"),
        ("cat=", "nothing follows cat="),
        (["a cat", "a dog"], "two queries are called 'match'"),
        (["cat=a", "CAT=b"], "two queries are called"),
        ("quality=good", "has a meaning in a score table"),
        ("not=a cat", "has a meaning in SQL"),
        ("my-cat=a cat", "cannot name a column"),
        ({"a`b": "a cat"}, "cannot name a column"),
        ("caf\udce9", "not UTF-8"),
        (7, "a query is words"),
    ],
)
def test_mistakes_are_named(given, message):
    with pytest.raises(InputError, match=message):
        given_queries(given)


@pytest.mark.parametrize("name", ["cat.jpg", "no extension", "a=b.jpg", "../above.png"])
def test_a_recipe_finds_its_image_after_a_move(name, tmp_path):
    text = relative_query(f"cat={tmp_path / name}", tmp_path)
    (moved,) = parse_queries(text, tmp_path / "dog")
    assert moved == parse_queries({"cat": tmp_path / "dog" / name})[0]
    assert str(tmp_path) not in text
