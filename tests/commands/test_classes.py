"""The classifier in `train`, `evaluate` and `score`, and models that are applied to stored vectors."""

import io
import json
import os

import pandas as pd
import pytest
from PIL import Image

import qa_udfs
from qa_udfs.errors import InputError
from tests.classes import tinted, tinted_files
from tests.photos import by_name, encode, write_files

FILES = tinted_files(24)
CLASSES = {name: name.partition("-")[0] for name in FILES}


def write_labels(path, classes):
    pd.Series(classes, name="label").rename_axis("file").to_csv(path)
    return path


def scramble(folder):
    """Every file becomes unreadable as an image, and keeps its size and time."""
    for path in folder.iterdir():
        status = path.stat()
        path.write_bytes(bytes(status.st_size))
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


@pytest.fixture(scope="module")
def home(cli, tmp_path_factory):
    home = tmp_path_factory.mktemp("classes")
    resaved = encode(Image.open(io.BytesIO(FILES["red-2.jpg"])).resize((160, 128)), "JPEG", quality=80)
    write_files(home / "in", FILES | {"same.jpg": FILES["red-0.jpg"], "resaved.jpg": resaved})
    cli("score", home / "in", home / "scores", "--models", "nrsl", "--features", "embedding")
    labels = write_labels(home / "labels.csv", CLASSES | {"same.jpg": "red", "resaved.jpg": "Red"})
    cli("train", home / "scores", "--labels", labels, "--method", "classifier", "--out", home / "mine.npz")
    return home


def test_the_photos_train_the_same_model_as_their_stored_vectors(cli, home, tmp_path):
    cli("train", home / "in", "--labels", home / "labels.csv", "--method", "classifier", "--out", tmp_path / "a.npz")
    assert (tmp_path / "a.npz").read_bytes() == (home / "mine.npz").read_bytes()


def test_evaluate_keeps_copies_together_and_warns_of_a_model_that_saw_the_photos(cli, home, tmp_path):
    options = "--methods", "classifier", "--models", home / "mine.npz", "--json", tmp_path / "out.json"
    result = cli("evaluate", home / "scores", "--labels", home / "labels.csv", *options)
    assert "with copies on one side (24 different images)" in result.out
    assert "mine was trained on 26 of these photos" in result.err
    found = json.loads((tmp_path / "out.json").read_text())["methods"]["classifier"]
    assert (found["balanced_accuracy"], found["confusion_matrix"]) == (1, [[12, 0], [0, 14]])
    assert found["classes"]["red"] == {"images": 14, "precision": 1, "recall": 1}


def test_copies_of_a_test_set_are_left_out_of_training(cli, home, tmp_path):
    train = write_labels(tmp_path / "train.csv", CLASSES)
    test = write_labels(tmp_path / "test.csv", {"resaved.jpg": "red", "same.jpg": "blue"})
    options = "--methods", "classifier", "--test", home / "scores", "--test-labels", test
    result = cli("evaluate", home / "scores", "--labels", train, *options)
    assert "trained on 22 photos" in result.out
    assert ["all", "2", "0.500", "0.500"] in [line.split()[:4] for line in result.out.splitlines()]


@pytest.mark.parametrize(
    ("classes", "cause"),
    [
        (dict.fromkeys(FILES, "red"), "every label is 'red'"),
        (dict(list(CLASSES.items())[:6]), "needs 10 different images, and has 6"),
        (CLASSES | {"red-0.jpg": "rde", "same.jpg": "rde"}, "too few labels of 'rde'"),
    ],
)
def test_labels_that_cannot_be_learned_from_are_refused(refused, home, tmp_path, classes, cause):
    options = "--labels", write_labels(tmp_path / "labels.csv", classes), "--method", "classifier"
    assert cause in refused("train", home / "scores", *options, "--out", tmp_path / "a.npz")


def test_a_classifier_is_not_compared_with_methods_for_ratings(refused, home):
    options = "--labels", home / "labels.csv", "--methods", "nrsl,classifier"
    assert "on its own" in refused("evaluate", home / "scores", *options)


@pytest.mark.parametrize("format", ["parquet", pytest.param("delta", marks=pytest.mark.slow)])
def test_stored_vectors_give_the_same_columns_without_an_image(cli, home, tmp_path, format):
    files = {f"{n}.jpg": tinted(40 + n, colour) for n, colour in enumerate(["red", "blue"])} | {"empty.jpg": b""}
    photos, scores = write_files(tmp_path / "in", files), tmp_path / "scores"
    cli("score", photos, scores, "--models", "srnss", "--features", "embedding,quality_v3,nrsl", "--format", format)
    scramble(photos)
    models = f"{home}/mine.npz,quality,nrsl"
    assert "Read 0 photos" in cli("score", photos, scores, "--models", models).out
    rows = by_name(scores)
    assert rows.mine.tolist() == ["red", "blue", None]
    for name in ("0.jpg", "1.jpg"):
        expected = qa_udfs.score_image(files[name], models)
        assert {column: rows[column][name] for column in expected} == expected | {"path": f"{photos}/{name}"}


def test_a_model_that_is_trained_again_replaces_its_columns(cli, refused, home, tmp_path):
    photos, scores = write_files(tmp_path / "in", {"a.jpg": tinted(40, "red")}), tmp_path / "scores"
    cli("score", photos, scores, "--models", home / "mine.npz", "--features", "embedding")
    labels = write_labels(tmp_path / "labels.csv", {name: colour.upper() for name, colour in CLASSES.items()})
    cli("train", home / "scores", "--labels", labels, "--method", "classifier", "--out", tmp_path / "mine.npz")
    scramble(photos)
    write_files(photos, {"b.jpg": tinted(41, "blue")})
    assert "--upgrade" in refused("score", photos, scores, "--models", tmp_path / "mine.npz")
    cli("score", photos, scores, "--models", tmp_path / "mine.npz", "--upgrade")
    assert by_name(scores).filter(like="mine").columns.tolist() == ["mine", "mine_confidence"]
    assert by_name(scores).mine.tolist() == ["RED", "BLUE"]


def test_vectors_stay_in_tables_and_out_of_text(cli, home, tmp_path):
    cli("select", home / "scores", tmp_path / "kept.csv")
    assert "embedding_features" not in pd.read_csv(tmp_path / "kept.csv")
    assert "640" in cli("sql", home / "scores", "SELECT DISTINCT size(embedding_features) FROM scores").out


def test_a_dataframe_is_predicted_from_its_vectors(spark, home):
    images = spark.createDataFrame([(tinted(40, "red"),), (None,)], "content binary").coalesce(1)
    scored = qa_udfs.score(images, home / "mine.npz", features="embedding").cache()
    again = qa_udfs.predict(scored.select("embedding_features"), home / "mine.npz")
    assert again.drop("embedding_features").collect() == scored.select("mine", "mine_confidence").collect()
    assert [row.mine for row in again.collect()] == ["red", None]
    with pytest.raises(InputError, match="needs the column nrsl_features"):
        qa_udfs.predict(scored, "nrsl")
    scored.unpersist()
