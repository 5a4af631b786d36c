"""What release 7e363a9 wrote still opens, and a program written against it still runs."""

import json

import pytest

import qa_udfs
from qa_udfs import score_image
from tests.faults import snapshot
from tests.photos import by_name, read_table, write_files
from tests.releases.kept_files import close_to, drawing, relocated
from tests.releases.make_7e363a9 import KEPT, MODELS
from tests.releases.program_7e363a9 import outcome


@pytest.fixture
def root(tmp_path):
    return relocated(KEPT, tmp_path / "release")


def test_a_program_written_against_the_release_gives_the_same_results(spark, cli, root, tmp_path):
    found = outcome(spark, lambda *arguments: cli(*arguments).out, root, tmp_path)
    assert found == close_to(json.loads((root / "outcome.json").read_text()))


@pytest.mark.parametrize(("name", "models"), [("photos", MODELS + ",{}/wanted.npz"), ("yolo", "nrsl")])
def test_a_rerun_finds_every_row_done_and_changes_no_file(cli, root, name, models):
    table = root / f"scores_{name}"
    before, rows = snapshot(table), len(read_table(table))
    summary = cli("score", root / name, table, "--models", models.format(root), "--prune").out
    assert f"Read 0 photos; {rows} were already done" in summary
    assert snapshot(table) == before


def test_its_label_file_and_stored_vectors_train_the_same_classifier(cli, root, tmp_path):
    model = tmp_path / "wanted.npz"
    cli("train", root / "scores_photos", "--labels", root / "labels.csv", "--method", "classifier", "--out", model)
    assert score_image(drawing(20), model) == close_to(score_image(drawing(20), root / "wanted.npz"))


def test_its_manifest_tells_an_export_from_the_files_that_were_added(cli, root):
    export = write_files(root / "exports/yolo", {"images/train/mine.jpg": drawing(7)})
    cli("select", root / "scores_yolo", export, "--overwrite", "--where", "path LIKE '%p1.jpg'")
    written = {".qa-udfs", "data.yaml", "images/train/p1.jpg", "labels/train/p1.txt"}
    assert snapshot(export).keys() == {*written, "images/train/mine.jpg"}


def test_its_table_keeps_the_second_edition_of_quality_until_an_upgrade(cli, root):
    photos, table = write_files(root / "photos", {"new.jpg": drawing(3)}), root / "scores_photos"
    second, third = (score_image(drawing(3), name)["quality"] for name in ("quality@2", "quality"))
    assert "Going on with quality@2" in cli("score", photos, table, "--models", "quality").err
    assert by_name(table).quality["new.jpg"] == second != third
    cli("score", photos, table, "--models", "quality", "--upgrade")
    assert by_name(table).quality["new.jpg"] == third
    assert "quality_v2" not in read_table(table)


def test_its_vectors_still_give_the_model_quality(spark):
    vectors = qa_udfs.features(spark.createDataFrame([(drawing(3),)], "content binary").coalesce(1), "quality_v2")
    assert qa_udfs.predict(vectors, "quality").first().quality == score_image(drawing(3), "quality@2")["quality"]


def test_a_table_of_its_vectors_gains_quality_without_reading_an_image(cli, tmp_path):
    photos, table = write_files(tmp_path / "photos", {"new.jpg": drawing(3)}), tmp_path / "scores"
    cli("score", photos, table, "--models", "nrsl", "--features", "quality_v2")
    result = cli("score", photos, table, "--models", "quality")
    assert "Read 0 photos" in result.out
    assert "so quality is quality@2" in result.err
    assert by_name(table).quality["new.jpg"] == score_image(drawing(3), "quality@2")["quality"]
