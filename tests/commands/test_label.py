"""What `label` takes from a table. The page itself is tested in tests/labelling/."""

import hashlib
import shutil
import tempfile
from contextlib import closing

import numpy as np
import pytest
from pyspark.sql import functions as F

import qa_udfs
from qa_udfs.commands.label_sample import draw_sample
from qa_udfs.labelling.previews import GRID_SIDE, Previews
from qa_udfs.labels.reader import Label
from qa_udfs.tables.scores import Scores, find_scores, open_scores
from tests.inputs.specimens import parquet, zipped
from tests.photos import jpeg, tar, write_files, write_photos


def assert_shows(location, numbers, copied):
    with tempfile.TemporaryFile() as store, open_scores(find_scores(str(location))) as scores:
        sample, item_of = draw_sample(scores, [], store, size=None, seed=0)
        expected = {
            hashlib.sha256(jpeg(n)).hexdigest(): qa_udfs.extract_features(jpeg(n), "embedding") for n in numbers
        }
        assert sorted(sample.hashes) == sorted(expected)
        assert np.array_equal(sample.vectors, [expected[each] for each in sample.hashes])
        assert store.tell() == sum(len(jpeg(number)) for number in copied)
        with closing(Previews(item_of, sample.hashes)) as previews:
            assert all(previews.jpeg(row, GRID_SIDE).startswith(b"\xff\xd8") for row in range(len(numbers)))


@pytest.mark.slow
def test_files_and_archives_are_shown_even_without_stored_vectors(cli, tmp_path):
    archives = {"a.tgz": tar({"1.jpg": jpeg(1)}, "w:gz"), "b.zip": zipped({"2.jpg": jpeg(2)})}
    write_files(tmp_path / "in", {"0.jpg": jpeg(0), "cut.jpg": jpeg(3)[:300], **archives})
    cli("score", tmp_path / "in", tmp_path / "scores", "--models", "nrsl")
    assert_shows(tmp_path / "scores", range(3), copied=[1])


def test_a_tables_images_are_shown_from_it_or_from_the_kept_bytes(cli, spark, tmp_path):
    write_files(tmp_path / "in", {"a.parquet": parquet(id=["x", "x"], image=[jpeg(0), jpeg(1)])})
    cli("score", tmp_path / "in", tmp_path / "scores", "--models", "nrsl", "--features", "embedding", "--keep-bytes")
    spark.read.parquet(str(tmp_path / "scores")).drop("image").write.parquet(str(tmp_path / "lean"))
    assert_shows(tmp_path / "lean", range(2), copied=[0, 1])
    shutil.rmtree(tmp_path / "in")
    assert_shows(tmp_path / "scores", range(2), copied=[0, 1])


@pytest.mark.slow
def test_a_catalog_tables_images_are_shown(cli, spark, tmp_path):
    spark.createDataFrame([("a", jpeg(0)), ("b", jpeg(1))], "id string, content binary").createTempView("to_label")
    cli("score", "table:to_label", tmp_path / "scores", "--models", "nrsl")
    assert_shows(tmp_path / "scores", range(2), copied=[0, 1])


@pytest.mark.slow
def test_a_large_table_gives_a_seeded_sample_and_the_labelled_rows(spark):
    columns = {"path": F.format_string("/in/%d.jpg", "id"), "status": F.lit("ok"), "sha256": F.col("id").cast("string")}
    rows = spark.range(200_000).withColumns(columns | {"embedding_features": F.array_repeat(F.lit(0.5), 640)})
    labels = [Label("7.jpg", 0), Label("renamed", 0, sha256="8")]

    def draw(rows, seed):
        with tempfile.TemporaryFile() as store:
            return draw_sample(Scores(rows, "scores"), labels, store, size=200, seed=seed)[0]

    sample, other = draw(rows, 0), draw(rows, 1)
    assert (sample.total, sample.drawn) == (200_000, pytest.approx(200, abs=50))
    assert set(sample.paths[sample.drawn :]) == {"/in/7.jpg", "/in/8.jpg"}
    assert np.mean([int(each) for each in sample.hashes[:50]]) == pytest.approx(100_000, abs=25_000)
    assert draw(rows.coalesce(1), 0).paths == sample.paths
    assert len(set(other.paths) & set(sample.paths)) < 10


def test_mistakes_are_named_and_no_file_is_touched(refused, tmp_path):
    scores = write_files(tmp_path / "scores", {"a.parquet": parquet(path=["a.jpg"], status=["corrupt"])})
    files = {"notes.csv": b"my notes\n", "cats.csv": b"path,label\na.jpg,cat\n", "rated.csv": b"path,rating\na.jpg,3\n"}
    photo = write_photos(write_files(tmp_path, files), [0]) / "0.jpg"
    for arguments, cause in (
        (["new.csv", "--classes", "a,A"], "two or more different names"),
        (["new.csv", "--classes", "a,b", "--ratings"], "not both"),
        (["new.xlsx"], "CSV file"),
        (["scores/labels.csv"], "scores"),
        (["notes.csv"], "found no name column"),
        (["0.jpg"], "0.jpg"),
        (["cats.csv"], "only the class 'cat'"),
        (["cats.csv", "--ratings"], "beside a rating column"),
        (["rated.csv"], "no rows that are ok"),
    ):
        assert cause in refused("label", scores, tmp_path / arguments[0], *arguments[1:])
    assert {name: (tmp_path / name).read_bytes() for name in files} == files
    assert photo.read_bytes() == jpeg(0)
