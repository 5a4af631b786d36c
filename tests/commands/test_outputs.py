"""What `score` and `select` do to the files that OUTPUT holds."""

import shutil

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from qa_udfs.curation.exports.registry import PATH_FORMATS
from qa_udfs.runs.commit import TableUpdate
from qa_udfs.storage.locations import LocalPath, Location
from tests.faults import snapshot
from tests.photos import jpeg, read_table, tar, write_files, write_photos

NRSL = ("--models", "nrsl")
STRAY = "part-00000-93e18e41-bf0f-4630-9fff-af1f86adc5be-c000.zstd.parquet"


@pytest.fixture(scope="module")
def home(cli, tmp_path_factory):
    home = tmp_path_factory.mktemp("outputs")
    write_files(write_photos(home / "in/cat", range(3)), {"0.txt": b"a cat"})
    cli("score", home / "in", home / "scores", *NRSL)
    return home


@pytest.fixture(scope="module")
def export_to(cli, home):
    """Puts an export of every row in a folder. Each format is exported once, and then copied."""

    def copy(folder, format):
        if not (home / format).exists():
            cli("select", home / "scores", home / format, "--format", format)
        return shutil.copytree(home / format, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)

    return copy


def test_an_empty_delta_log_makes_no_table_of_a_folder_of_photos(cli, refused, home, tmp_path):
    (write_photos(tmp_path / "theirs", [7]) / "_delta_log").mkdir()
    before = snapshot(tmp_path)
    for options in ([], ["--overwrite"], ["--format", "delta"], ["--format", "delta", "--overwrite"]):
        assert "holds 7.jpg" in refused("score", home / "in", tmp_path / "theirs", *NRSL, *options)
        assert "holds 7.jpg" in refused("select", home / "scores", tmp_path / "theirs", *options)
    assert snapshot(tmp_path) == before
    assert "Read 1 photos" in cli("score", tmp_path / "theirs", tmp_path / "scores", *NRSL).out


def test_what_a_failed_delta_write_of_an_earlier_version_left_is_no_input_and_can_be_replaced(
    cli, refused, home, tmp_path
):
    (write_files(tmp_path, {STRAY: b"PAR1 cut short"}) / "_delta_log").mkdir()
    assert "unfinished Delta table" in refused("score", tmp_path, home / "unused", *NRSL)
    assert "unfinished Delta table; add --overwrite" in refused("score", home / "in", tmp_path, *NRSL)
    assert "add --overwrite" in refused("select", home / "scores", tmp_path)
    cli("select", home / "scores", tmp_path, "--format", "delta", "--overwrite")
    assert (len(read_table(tmp_path)), (tmp_path / STRAY).exists()) == (3, False)


def test_a_failed_delta_export_leaves_nothing(cli, refused, tmp_path):
    cli("score", write_photos(tmp_path / "in", range(4)), tmp_path / "scores", *NRSL)
    before = snapshot(write_files(tmp_path, {"in/3.jpg": jpeg(9)}))
    assert "has changed" in refused(
        "select", tmp_path / "scores", tmp_path / "out", "--format", "delta", "--with-bytes"
    )
    assert snapshot(tmp_path) == before


def test_scored_images_are_never_replaced_however_the_input_reached_them(cli, refused, export_to, tmp_path):
    out = export_to(tmp_path / "out", "folder")
    (tmp_path / "lists").mkdir()
    (tmp_path / "lists/folder").symlink_to(out / "cat")
    (tmp_path / "lists/file.jpg").symlink_to("../out/cat/2.jpg")
    (tmp_path / "lists/all.txt").write_text("../out/cat/0.jpg\nfolder/1.jpg\nfile.jpg\n")
    cli("score", tmp_path / "lists/all.txt", tmp_path / "scores", *NRSL)
    (tmp_path / "alias").symlink_to(out)
    before, rows = snapshot(out), pq.read_table(tmp_path / "scores")
    for number, place in enumerate([out, out, tmp_path / "alias"]):
        pq.write_table(rows.slice(number, 1), tmp_path / "one.parquet")
        assert "holds images of the input" in refused("select", tmp_path / "one.parquet", place, "--overwrite")
    assert snapshot(out) == before


def test_score_replaces_no_table_that_its_input_takes_its_images_from(cli, refused, tmp_path):
    (hub := tmp_path / "hub").mkdir()
    pq.write_table(pa.table({"id": ["a"], "content": [jpeg(0)]}), hub / "train.parquet")
    cli("score", hub, tmp_path / "scores", *NRSL)
    cli("select", tmp_path / "scores", tmp_path / "kept.csv")
    assert "holds images of the input" in refused("score", tmp_path / "kept.csv", hub, *NRSL, "--overwrite")
    assert list(snapshot(hub)) == ["train.parquet"]


def test_shards_of_others_stay_whatever_they_are_called(cli, refused, home, tmp_path):
    select, theirs = ("select", home / "scores"), tar({"000000.jpg": jpeg(9)})
    for name in ("shard-000.tar", "shard-000000.tar"):
        folder = write_files(tmp_path / name[:-4], {name: theirs})
        assert f"holds {name}" in refused(*select, folder, "--format", "webdataset", "--overwrite")
    cli(*select, out := tmp_path / "out", "--format", "webdataset", "--shard-size", 1)
    write_files(out, {"shard-000.tar": theirs, "shard-000002.tar": theirs})
    assert "also holds 2 other files, such as shard-000.tar" in cli(*select, out, "--top", 1, "--overwrite").err
    assert [name for name, data in snapshot(out).items() if data != theirs] == ["shard-000000.tar"]
    assert len(snapshot(out)) == 3


def test_only_a_delta_tables_own_files_go_with_it(cli, refused, home, tmp_path):
    for number in range(2):
        write_deltalake(tmp_path, pa.table({"year": [number], "n": [1]}), partition_by="year", mode="overwrite")
    DeltaTable(tmp_path).create_checkpoint()
    (tmp_path / f"_delta_log/{0:020}.json").unlink()
    theirs = {"README.md": b"mine", f"originals/{STRAY}": b"mine", "year=1/notes.txt": b"mine"}
    before = snapshot(write_files(tmp_path, theirs))
    for command in (("score", home / "in", tmp_path, *NRSL), ("select", home / "scores", tmp_path)):
        assert "holds README.md, which we did not write" in refused(*command, "--format", "parquet", "--overwrite")
    assert snapshot(tmp_path) == before
    cli("select", home / "scores", tmp_path, "--format", "webdataset", "--overwrite")
    assert snapshot(tmp_path).keys() == {*theirs, "shard-000000.tar"}


def test_a_delta_export_keeps_its_history(cli, home, export_to, tmp_path):
    cli("select", home / "scores", export_to(tmp_path, "delta"), "--format", "delta", "--top", 1, "--overwrite")
    assert [DeltaTable(tmp_path, version).to_pyarrow_dataset().count_rows() for version in (0, 1)] == [3, 1]


def test_a_tree_keeps_what_was_added_and_is_not_replaced_once_edited(cli, refused, home, export_to, tmp_path):
    out = export_to(tmp_path / "out", "folder")
    select = ("select", home / "scores", out, "--overwrite", "--where", "path LIKE '%/1.jpg'")
    write_files(out, {"cat/0.txt": b"a dog", "cat/9.jpg": jpeg(9)})
    assert "cat/0.txt has been changed" in refused(*select)
    (out / "cat/0.txt").unlink()
    assert "also holds cat/9.jpg" in cli(*select).err
    assert snapshot(out).keys() == {".qa-udfs", "cat/1.jpg", "cat/9.jpg"}


def test_another_parquet_file_in_a_table_is_neither_replaced_nor_rewritten(refused, home, tmp_path):
    out = shutil.copytree(home / "scores", tmp_path / "out")
    pq.write_table(pa.table({"path": ["a"], "rating": [5]}), out / "ratings.parquet")
    before = snapshot(out)
    assert "holds ratings.parquet" in refused("score", home / "in", out, "--models", "srnss")
    assert "holds ratings.parquet" in refused("select", home / "scores", out, "--overwrite")
    assert snapshot(out) == before


@pytest.mark.slow
def test_a_parquet_table_stays_until_the_first_commit_of_the_delta_table_that_replaces_it(
    cli, refused, home, tmp_path, monkeypatch
):
    out = shutil.copytree(home / "scores", tmp_path / "out")
    score, analysed = ("score", home / "in", out, *NRSL, "--format", "delta", "--overwrite"), TableUpdate._analysed
    with monkeypatch.context() as patch:
        patch.setattr(TableUpdate, "_analysed", lambda *given: analysed(*given).filter("raise_error('lost') IS NULL"))
        assert "lost" in refused(*score)
    assert snapshot(out) == snapshot(home / "scores")
    cli(*score)
    assert DeltaTable(out).to_pyarrow_dataset().count_rows() == len(pq.read_table(out)) == 3


@pytest.mark.parametrize("format", [*PATH_FORMATS, "score"])
def test_files_that_the_driver_cannot_find_are_not_claimed(refused, home, tmp_path, monkeypatch, format):
    children = LocalPath.children

    def without_what_tasks_wrote(folder):
        if "/.replacement-" in folder:
            for part in [*tmp_path.rglob(".replacement-*/**/part-*"), *tmp_path.rglob(".replacement-*/*/0*-*")]:
                part.unlink()
        return children(folder)

    monkeypatch.setattr(LocalPath, "children", without_what_tasks_wrote)
    out = tmp_path / "out"
    command = (
        ("score", home / "in", out, *NRSL)
        if format == "score"
        else ("select", home / "scores", out, "--format", format)
    )
    assert f"0 rows were written for {tmp_path}" in refused(*command)
    assert snapshot(tmp_path) == {}


def test_neither_output_is_replaced_unless_both_were_written(refused, tmp_path):
    pq.write_table(pa.table({"path": ["a", "b\nc"], "status": ["corrupt", "ok"]}), tmp_path / "scores.parquet")
    before = snapshot(write_files(tmp_path, {"kept.txt": b"old", "kept.txt.sources": b"mine", "rest.csv": b"old"}))
    outputs = (tmp_path / "kept.txt", "--dropped", tmp_path / "rest.csv", "--overwrite")
    assert "line break" in refused("select", tmp_path / "scores.parquet", *outputs)
    assert snapshot(tmp_path) == before


def test_no_file_output_replaces_labels_or_a_file_of_the_input(cli, refused, home, tmp_path):
    theirs = [write_files(tmp_path, {"labels.csv": b"path,label\n0.jpg,keep\n"}) / "labels.csv", home / "in/notes.txt"]
    theirs[1].write_text("mine")
    for file in theirs:
        assert "stays" in refused("select", home / "scores", file, "--overwrite")
        assert "stays" in refused("report", home / "scores", file, "--overwrite")
    assert "stays" in refused("select", home / "scores", tmp_path / "out", "--dropped", theirs[0], "--overwrite")
    for _ in range(2):
        cli("select", home / "scores", home / "in/kept.txt", "--dropped", home / "in/rest.csv", "--overwrite")
    for name in ("notes.txt", "kept.txt", "rest.csv"):
        (home / "in" / name).unlink()


def test_a_list_leaves_a_file_that_only_has_the_name_of_its_addresses(cli, home, tmp_path):
    cli("select", home / "scores", write_files(tmp_path, {"kept.txt.sources": b"Flickr"}) / "kept.txt")
    assert (tmp_path / "kept.txt.sources").read_bytes() == b"Flickr"


def test_a_random_cut_and_cells_of_several_lines_are_counted_right(cli, tmp_path):
    notes = ['a "b"\nc', '"', "\n", "", None] * 40
    pq.write_table(
        pa.table({"path": list(map(str, range(200))), "status": ["ok"] * 200, "note": notes}), tmp_path / "s.parquet"
    )
    result = cli("select", tmp_path / "s.parquet", tmp_path / "kept.csv", "--where", "rand() < 0.5")
    assert f"Kept {len(pd.read_csv(tmp_path / 'kept.csv'))} of 200" in result.out


@pytest.mark.parametrize("format", ["parquet", "delta", "folder", "webdataset"])
def test_a_cut_that_keeps_nothing_replaces_the_export_with_an_empty_one(cli, home, export_to, tmp_path, format):
    export_to(tmp_path, format)
    assert "Kept 0 of 3" in cli("select", home / "scores", tmp_path, "--where", "false", "--overwrite").out
    if format in ("parquet", "delta"):
        assert read_table(tmp_path).empty
    else:
        assert sorted(Location.parse(tmp_path).children()) == [".qa-udfs"] * (format == "folder")
