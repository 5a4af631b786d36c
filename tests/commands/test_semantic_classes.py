"""`train`, `evaluate`, `label` and classifier files on the `semantic` vectors."""

import json
import tempfile

import numpy as np
import pytest
from pyspark.sql import functions as F

import qa_udfs
from qa_udfs.commands import label
from qa_udfs.commands.label_sample import draw_sample
from qa_udfs.errors import ModelError
from qa_udfs.features.semantic import words
from qa_udfs.learners import classifier
from qa_udfs.scoring import model as model_files
from qa_udfs.scoring.model import Model, load_models
from qa_udfs.scoring.registry import CLASSIFIERS, SEMANTIC
from qa_udfs.tables.scores import find_scores, open_scores
from tests.classes import clouds, tinted, tinted_files
from tests.commands.test_classes import scramble, write_labels
from tests.photos import by_name, write_files

FILES = tinted_files(16)
CLASSES = {name: name.partition("-")[0] for name in FILES}


@pytest.fixture
def home(cli, tiny_semantic, tmp_path):
    write_files(tmp_path / "in", FILES)
    write_labels(tmp_path / "labels.csv", CLASSES)
    cli("score", tmp_path / "in", tmp_path / "scores", "--models", "nrsl", "--features", "embedding,semantic")
    return tmp_path


def train(cli, home, table, *options):
    out = home / "mine.npz"
    options = "--labels", home / "labels.csv", "--method", "classifier", "--out", out, "--overwrite", *options
    return cli("train", home / table, *options), Model("mine", out.read_bytes())


@pytest.mark.parametrize(("features", "version"), [("embedding", 1), ("semantic", 2)])
def test_a_file_records_its_vectors_and_an_older_reader_refuses_it(features, version, tmp_path, monkeypatch):
    method = CLASSIFIERS[features]
    vectors, classes = clouds([20, 20], gap=30, length=method.features.length)
    arrays = classifier.fit(vectors, classes, np.arange(40), classes >= 0).arrays
    data = Model.build("mine", method, arrays, size=512, classes=["a", "b"]).data
    (model,) = load_models(write_files(tmp_path, {"mine.npz": data}) / "mine.npz")
    assert (model.method, model.metadata["format_version"]) == (method, version)
    assert model.predict_classes(vectors)[0].tolist() == ["ab"[each] for each in classes]
    monkeypatch.setattr(model_files, "FORMAT_VERSION", version - 1)
    with pytest.raises(ModelError, match="upgrade"):
        _ = Model("mine", data).metadata


def test_the_choice_of_vectors_is_refused_where_it_would_do_nothing(refused, tmp_path):
    given = tmp_path, "--labels", tmp_path / "labels.csv", "--features", "semantic"
    assert "--features is for" in refused("train", *given, "--method", "nrsl", "--out", tmp_path / "a.npz")
    assert "--features is for" in refused("evaluate", *given, "--models", "nrsl")


@pytest.mark.slow
def test_a_model_on_semantic_gives_the_same_from_stored_vectors_and_from_images(cli, spark, home):
    assert train(cli, home, "scores", "--features", "embedding")[1].method == CLASSIFIERS["embedding"]
    (home / "mine.npz").rename(home / "looks.npz")
    result, model = train(cli, home, "scores")
    assert "Using the table's semantic vectors" in result.err
    assert json.loads(cli("models", home / "mine.npz").out)["feature_set"] == "semantic"
    assert train(cli, home, "in", "--features", "semantic")[1].data == model.data

    scramble(home / "in")
    saved = f"{home}/mine.npz,{home}/looks.npz"
    options = "--labels", home / "labels.csv", "--methods", "classifier", "--models", saved, "--json", home / "out.json"
    cli("evaluate", home / "scores", *options)
    found = json.loads((home / "out.json").read_text())["methods"].values()
    assert [(each["feature_set"], each["accuracy"]) for each in found] == [
        ("semantic", 1),
        ("semantic", 1),
        ("embedding", 1),
    ]
    predicted = qa_udfs.predict(spark.read.parquet(str(home / "scores")), home / "mine.npz").toPandas()
    assert "Read 0 photos" in cli("score", home / "in", home / "scores", "--models", home / "mine.npz").out
    rows = by_name(home / "scores")
    assert rows.mine.to_dict() == CLASSES
    assert sorted(predicted.mine_confidence) == sorted(rows.mine_confidence)
    direct = qa_udfs.score_image(FILES["red-0.jpg"], home / "mine.npz")
    assert (direct["mine"], direct["mine_confidence"]) == ("red", rows.mine_confidence["red-0.jpg"])
    qa_udfs.register(spark, models=home / "mine.npz")
    images = spark.createDataFrame([(tinted(41, "blue"),)], "image binary")
    assert images.selectExpr("qa_score(image).mine").first()[0] == "blue"


@pytest.mark.slow
def test_rows_without_a_semantic_vector_keep_their_labels(cli, spark, home):
    rows, whole = spark.read.parquet(str(home / "scores")), train(cli, home, "scores")[1]
    rows = rows.withColumn(SEMANTIC.column, F.when(~F.col("path").contains("red-1"), F.col(SEMANTIC.column)))
    rows.write.parquet(str(home / "both"))
    rows.drop("embedding_features").write.parquet(str(home / "alone"))

    result, model = train(cli, home, "both")
    assert "Using embedding, as semantic vectors are missing in 3 rows" in result.err
    assert (model.method, model.metadata["training"][0]["photos"]) == (CLASSIFIERS["embedding"], 16)
    (home / "in/red-0.jpg").unlink()  # its vector is stored
    assert train(cli, home, "alone")[1].data == whole.data
    with tempfile.TemporaryFile() as store, open_scores(find_scores(str(home / "alone"))) as scores:
        assert draw_sample(scores, [], store, size=None, seed=0, features=SEMANTIC)[0].vectors.shape == (16, 768)
    (home / "in/red-10.jpg").unlink()
    assert "red-10.jpg (ok: it has no vector, and its image cannot be read)" in train(cli, home, "alone")[0].err


@pytest.mark.slow
def test_label_uses_the_names_only_with_semantic_vectors(cli, home, monkeypatch):
    sessions, asked, real = [], [], words.text_vectors
    monkeypatch.setattr(label.server, "serve", lambda session, *_, **__: sessions.append(session))
    monkeypatch.setattr(words, "text_vectors", lambda texts: asked.append(texts) or real(texts))
    given = "label", home / "scores", home / "new.csv"
    assert "by these names: red." in cli(*given, "--classes", "Red,other").err
    assert cli(*given, "--classes", "red,other", "--features", "embedding").out.endswith("--features embedding\n")
    cli(*given, "--ratings")
    cli("label", home / "scores", home / "with the default classes.csv")
    assert [each.sample.vectors.shape[1] for each in sessions] == [768, 640, 640, 768]
    assert len(asked) == 1
