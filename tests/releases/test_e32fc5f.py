"""What release e32fc5f wrote still opens, and a program written against it still runs."""

import hashlib
import json
import os
import time

import pytest

from qa_udfs import score_image
from qa_udfs.curation.exports.formats.folder.export import unlisted_files
from qa_udfs.features.signature import SIGNATURE_VERSION, signature
from qa_udfs.imaging.decode import decode
from qa_udfs.storage.locations import Location
from qa_udfs.storage.ownership import folder_ownership
from tests.faults import snapshot
from tests.photos import by_name, read_table, write_files
from tests.releases.kept_files import MODIFIED, close_to, drawing, relocated, set_times
from tests.releases.make_e32fc5f import EXPORTS, INPUTS, KEPT
from tests.releases.make_e32fc5f_annotated import KEPT as ANNOTATED
from tests.releases.program_e32fc5f import outcome


@pytest.fixture
def root(tmp_path):
    return relocated(KEPT, tmp_path / "release")


def data_files(table):
    return {file: file.read_bytes() for file in table.rglob("*") if file.suffix in (".parquet", ".json")}


def test_a_program_written_against_the_release_gives_the_same_results(spark, cli, root, tmp_path):
    found = outcome(spark, lambda *arguments: cli(*arguments).out, root, tmp_path)
    expected, photo = json.loads((KEPT / "outcome.json").read_text()), root / "photos/0.jpg"
    # As that release's manual says, plain `quality` is the newest edition. Its own edition gives what it gave.
    own, newest = (score_image(photo.read_bytes(), name) for name in ("quality@2", "quality"))
    assert own == close_to({name: expected["score_image"][name] for name in own})
    expected["score_image"] |= newest
    expected["score"][1][:2] = newest["kind"], newest["fault"]
    assert found == close_to(expected)


@pytest.mark.parametrize("name", INPUTS)
def test_a_rerun_finds_every_row_done_and_every_address_leads_to_its_image(cli, root, tmp_path, name):
    table = root / f"scores_{name}"
    before, rows = data_files(table), read_table(table)
    summary = cli("score", root / INPUTS[name], table, "--models", "nrsl", "--prune", "--no-signature").out
    assert f"Read 0 photos; {len(rows)} were already done" in summary
    assert data_files(table) == before

    cli("select", table, tmp_path / "kept", "--with-bytes")
    exported = [hashlib.sha256(data).hexdigest() for data in read_table(tmp_path / "kept").content]
    assert exported == list(rows.sha256[rows.status == "ok"])


@pytest.mark.slow
@pytest.mark.essential
def test_a_rerun_renews_the_signatures_that_it_can_and_old_ones_match_new_ones(cli, root, tmp_path):
    table = root / "scores_photos"
    before = by_name(table)
    (root / "photos/new.jpg").write_bytes(drawing(1) + b"other bytes")
    (root / "photos/1.jpg").unlink()
    renewed = before.index[before.status == "ok"].drop("1.jpg")
    assert f"Read {len(renewed) + 1} photos" in cli("score", root / "photos", table).out
    after = by_name(table)
    assert after.drop(index="new.jpg", columns="signature").equals(before.drop(columns="signature"))
    assert after.signature["1.jpg"] == before.signature["1.jpg"]
    assert all(after.signature[name] == signature(decode((root / "photos" / name).read_bytes())) for name in renewed)
    assert after.mine["new.jpg"] == score_image(drawing(1), root / "mine.npz")["mine"]

    assert "1 of 14 images in the table have an earlier version" in cli("duplicates", table, tmp_path / "groups").err
    found = by_name(tmp_path / "groups")
    assert {frozenset(each.index) for _, each in found.groupby("group")} == {
        frozenset({"0.jpg", "copy.jpg"}),
        frozenset({"1.jpg", "new.jpg"}),
    }
    assert found.keep["0.jpg"]


def test_a_features_table_is_added_to_and_trained_on(cli, root, tmp_path):
    (root / "photos/new.jpg").write_bytes(drawing(1))
    assert "Read 1 photos" in cli("features", root / "photos", root / "features", "--features", "nrsl").out
    rows = by_name(root / "features")
    assert list(rows.nrsl_features["new.jpg"]) == pytest.approx(list(rows.nrsl_features["1.jpg"]), abs=1e-4)
    assert len(rows.quality_fast_features["new.jpg"]) == len(rows.quality_fast_features["1.jpg"])

    model = tmp_path / "mine.npz"
    cli("train", root / "features", "--labels", root / "labels.csv", "--method", "nrsl_s", "--out", model)
    assert score_image(drawing(2), model) == close_to(score_image(drawing(2), root / "mine.npz"))


@pytest.mark.parametrize("format", EXPORTS)
def test_an_export_is_an_input_and_can_be_replaced(cli, root, opened, format):
    export = f"{root.name}/exports/{EXPORTS[format]}"
    numbers = {drawing(number): number for number in range(4)}
    assert opened(export, numbers=numbers).columns("photo") == [(2,), (3,)]
    cli("select", root / "scores_hub", root.parent / export, "--format", format, "--where", "label = 0", "--overwrite")
    assert opened(export, numbers=numbers).columns("photo") == [(0,)]


@pytest.mark.parametrize("format", ["delta", "folder", "webdataset"])
def test_replacing_an_export_removes_all_its_files_and_no_others(cli, root, format):
    theirs = {"README.md": b"mine", "train/2/mine.jpg": drawing(5), "shard-000001.tar": b"mine"}
    export, other = (
        write_files(root / "exports" / EXPORTS[format], theirs),
        "webdataset" if format == "folder" else "folder",
    )
    cli("select", root / "scores_hub", export, "--format", other, "--where", "label = 0", "--overwrite")
    new = {"shard-000000.tar"} if format == "folder" else {".qa-udfs", "test/0/0.jpg", "test/metadata.jsonl"}
    assert snapshot(export).keys() == {*theirs, *new}


def test_a_tree_without_metadata_is_its_images_and_their_sidecars_from_the_time_of_the_export(root):
    tree = root / "exports/folder"
    (tree / "train/metadata.jsonl").unlink()
    set_times(write_files(tree, {"train/2/0.txt": b"a caption", "train/3/notes.txt": b"mine"}))
    for name, modified in (("earlier.jpg", MODIFIED - 86_400), ("later.jpg", time.time() + 1)):
        os.utime(write_files(tree, {name: drawing(5)}) / name, (modified, modified))
    found = folder_ownership(Location.parse(tree), unlisted_files(Location.parse(tree)))
    assert found == ([".qa-udfs", "train/2", "train/3/1.jpg"], ["earlier.jpg", "later.jpg", "train/3/notes.txt"])


@pytest.mark.parametrize("format", ["parquet", "delta"])
@pytest.mark.slow
@pytest.mark.essential
def test_a_table_with_rows_for_masks_exports_whole_samples_after_a_rerun(cli, tmp_path, format):
    root = relocated(ANNOTATED, tmp_path / "release")
    table, out, before = root / format, tmp_path / "out", read_table(root / format)
    assert len(before) == 18
    assert "once `score` has run again: 12" in cli("select", table, out, "--format", "folder").err

    assert "Read 6 photos" in cli("score", root / "voc", table, "--models", "nrsl").out  # for their new signatures
    after, unchanged = read_table(table), before.columns.drop("signature")
    assert after[unchanged].equals(before[unchanged][:6])
    assert [each[0] for each in after.signature] == [SIGNATURE_VERSION] * 6
    assert list(after.objects) == [0, 1, 2, 0, 1, 2]
    cli("select", table, out, "--overwrite", "--top", 2, "--by", "objects")
    folders = ("Annotations", "JPEGImages", "SegmentationClass", "SegmentationObject")
    assert sorted((file.parent.name, file.stem) for file in out.glob("*/p*")) == [
        (f, p) for f in folders for p in ("p2", "p5")
    ]
