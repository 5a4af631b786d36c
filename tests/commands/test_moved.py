"""`score --moved`. The photos carry a trailer by which the scoring process counts each time that it decodes one."""

import hashlib
import os
import shutil

import pyarrow as pa
import pytest
from deltalake import write_deltalake
from pandas.testing import assert_frame_equal

from qa_udfs import score_image
from qa_udfs.runs.commit import TableUpdate
from tests.commands.test_label import assert_shows
from tests.conftest import call
from tests.faults import failing_at
from tests.inputs.specimens import parquet, zipped
from tests.photos import by_name, count_lines, jpeg, read_table, tar, write_files, write_photos
from tests.releases import make_7e363a9, make_c4990d2, make_e32fc5f
from tests.releases.kept_files import relocated

slow = pytest.mark.slow


def copy(old, new):
    """As `cp -r` does it: every file gets a new time."""
    return shutil.copytree(old, new, copy_function=shutil.copy)


def moved(counts):
    return "{} moved, {} missing, {} changed, {} new".format(*counts)


def exported_hashes(cli, table, out):
    cli("select", table, out, "--with-bytes", "--overwrite")
    return sorted(hashlib.sha256(data).hexdigest() for data in read_table(out).content)


def data_files(table):
    return {file: file.read_bytes() for file in table.rglob("*") if file.suffix in (".parquet", ".json")}


@slow
@pytest.mark.parametrize("format", [pytest.param("parquet", marks=pytest.mark.essential), "delta"])
def test_a_copied_folder_is_not_decoded_again(cli, tmp_path, format):
    log, old, out = tmp_path / "decodes", tmp_path / "photos", tmp_path / "scores"
    hook = f"count {log}"
    write_files(write_photos(old, range(5), hook), {"cut.jpg": jpeg(9)[:700] + f"\nHOOK {hook}".encode()})
    (old / "metadata.csv").write_text("file_name,note\n0.jpg,mine\n")
    cli("score", old, out, "--models", "nrsl", "--format", format)
    before, new = by_name(out), copy(old, tmp_path / "photos 2")
    assert count_lines(log) == 6

    # 1.jpg gets other bytes under its old size and time.
    write_files(new, {"1.jpg": (b"\0" + jpeg(1, hook)[1:]), "7.jpg": jpeg(7, hook)})
    os.utime(new / "1.jpg", ns=(0, (old / "1.jpg").stat().st_mtime_ns))
    (new / "2.jpg").unlink()
    (new / "3.jpg").rename(new / "three.jpg")
    assert moved([4, 1, 1, 1]) in cli("score", new, out, "--moved").out
    assert count_lines(log) == 8

    after = by_name(out).rename(index={"three.jpg": "3.jpg"})
    assert list(after.columns) == list(before.columns)
    assert all(path.startswith(f"{new}/") for path in after.path)
    assert all(f'"{new}/' in address for address in after["_source"])
    same = ["0.jpg", "2.jpg", "3.jpg", "4.jpg", "cut.jpg"]
    assert_frame_equal(
        *(each.loc[same].drop(columns=["path", "_source"]) for each in (after, before)), check_dtype=False
    )
    assert after.status["1.jpg"] != "ok"
    assert after.nrsl["7.jpg"] == score_image(new / "7.jpg", "nrsl")["nrsl"]

    assert "; 5 were already done" in cli("score", new, out, "--models", "nrsl", "--prune").out  # 1.jpg
    assert count_lines(log) == 9


def archives(photos):
    first, second, third = photos
    return ".", {
        "a b.tar": tar({"0.jpg": first}),
        "b.tgz": tar({"1.jpg": second}, "w:gz"),
        "c.zip": zipped({"2.jpg": third}),
    }


def loose(photos):
    return {f"images/{number}.jpg": photo for number, photo in enumerate(photos)}


INPUTS = {
    "archives": archives,
    "one archive": lambda photos: ("all.tar", {"all.tar": tar(loose(photos))}),
    "list": lambda photos: ("a.csv", {"a.csv": b"file,n\n" + b"images/%d.jpg,1\n" * 4 % (0, 1, 2, 2), **loose(photos)}),
    "keyed": lambda photos: (".", {"train.parquet": parquet(id=["x", "x", "y"], image=photos, n=[1, 2, 3])}),
    "keyless": lambda photos: (".", {"a b.parquet": parquet(image=photos)}),
}


@slow
@pytest.mark.parametrize("kind", [*INPUTS, "delta"])
def test_every_kind_of_input_can_move(cli, tmp_path, kind):
    log, old, new, out = (tmp_path / name for name in ("decodes", "old place", "new + 100%", "scores"))
    photos = [jpeg(number, f"count {log}") for number in range(3)]
    if kind == "delta":
        name, new = ".", tmp_path / "new"
        write_deltalake(old := tmp_path / "old", pa.table({"image": photos}))
    else:
        name, files = INPUTS[kind](photos)
        write_files(old, files)
    cli("score", old / name, out, "--models", "nrsl")
    before, decodes = read_table(out), count_lines(log)
    copy(old, new)
    shutil.rmtree(old)

    assert moved([len(before), 0, 0, 0]) in (summary := cli("score", new / name, out, "--moved").out)
    assert "Read 0 photos" in summary
    after = read_table(out)
    assert list(after.path) == [path.replace(str(old), str(new)) for path in before.path]
    assert after.drop(columns=["path", "_source"]).equals(before.drop(columns=["path", "_source"]))
    files = data_files(out)
    assert "Read 0 photos" in cli("score", new / name, out, "--models", "nrsl", "--prune").out
    assert (data_files(out), count_lines(log)) == (files, decodes)
    assert exported_hashes(cli, out, tmp_path / "kept") == sorted(before.sha256)


@slow
def test_a_list_follows_its_root_or_takes_a_new_one_or_new_paths(cli, refused, tmp_path):
    log, old, out = tmp_path / "decodes", tmp_path / "old", tmp_path / "scores"
    write_files(write_photos(old / "pics", range(3), f"count {log}").parent, {"ids.csv": b"id,n\n0,a\n1,b\n2,c\n"})
    cli("score", old / "ids.csv", out, "--root", old / "pics", "--models", "nrsl")
    new = copy(old, tmp_path / "new")
    assert moved([3, 0, 0, 0]) in cli("score", new / "ids.csv", out, "--moved").out
    assert all(f"{new}/pics/" in address for address in read_table(out)["_source"])

    (new / "pics").rename(tmp_path / "far")
    assert "--root" in refused("score", new / "ids.csv", out, "--moved")
    assert moved([3, 0, 0, 0]) in cli("score", new / "ids.csv", out, "--moved", "--root", tmp_path / "far").out
    assert "Read 0 photos; 3 were" in cli("score", new / "ids.csv", out, "--models", "nrsl").out
    assert count_lines(log) == 3

    listed = tmp_path / "paths.txt"
    for folder, flags in ((old / "pics", ("--overwrite", "--models", "nrsl")), (tmp_path / "far", ("--moved",))):
        listed.write_text("".join(f"{folder}/{number}.jpg\n" for number in range(3)))
        cli("score", listed, out, *flags)
    assert list(read_table(out).path) == listed.read_text().splitlines()
    assert count_lines(log) == 6


@slow
def test_a_missing_row_without_a_key_stays_and_reordered_ones_keep_their_scores(cli, tmp_path):
    log, out = tmp_path / "decodes", tmp_path / "scores"
    photos = [jpeg(number, f"count {log}") for number in range(3)]
    cli("score", write_files(tmp_path / "old", {"a.parquet": parquet(image=photos)}), out, "--models", "nrsl")
    before, new = read_table(out), write_files(tmp_path / "new", {"a.parquet": parquet(image=photos[1::-1])})
    assert moved([2, 1, 0, 0]) in cli("score", new, out, "--moved").out
    assert list(read_table(out).nrsl) == list(before.nrsl[[1, 0, 2]])
    assert count_lines(log) == 3


@slow
def test_an_archive_that_cannot_be_read_in_the_new_place_keeps_its_rows_even_with_prune(cli, tmp_path):
    old, out = write_files(tmp_path / "old", archives([jpeg(n) for n in range(3)])[1]), tmp_path / "scores"
    cli("score", old, out, "--models", "nrsl")
    new = write_files(copy(old, tmp_path / "new"), {"c.zip": b"PK\3\4 cut short"})
    assert "2 moved, 1 missing" in cli("score", new, out, "--moved", "--prune").out
    assert read_table(out).nrsl.count() == 3


@slow
def test_a_wrong_place_is_refused_and_changes_nothing(cli, refused, tmp_path):
    files, out = {f"{name}/{n}.jpg": jpeg(n) for n, name in enumerate(["cats", "dogs"])}, tmp_path / "scores"
    cli("score", write_files(tmp_path / "old", files), out, "--models", "nrsl")
    new, before = write_files(tmp_path / "disk/pets", files), data_files(out)
    assert "add --moved" in refused("score", new, out)
    assert "add --moved" in refused("score", tmp_path / "gone", out)
    for wrong in (new.parent, new / "cats"):
        error = refused("score", wrong, out, "--moved")
        assert "wrong level of folder" in error
        assert f"give {new} as INPUT" in error
    namesakes = write_files(tmp_path / "others", {name: jpeg(5) for name in files})
    assert "holds none of the images" in refused("score", namesakes, out, "--moved")
    assert "holds none of the images" in refused("score", write_photos(tmp_path / "more", [7]), out, "--moved")
    (tmp_path / "a.txt").write_text(f"{new}/cats/0.jpg\n")
    assert "another kind of input" in refused("score", tmp_path / "a.txt", out, "--moved")
    assert "give only one" in refused("score", new, out, "--moved", "--overwrite")
    assert "there is none at" in refused("score", new, tmp_path / "nothing", "--moved")
    assert "a table of scores" in refused("ingest", new, out, "--moved")
    assert data_files(out) == before
    assert not (tmp_path / "nothing").exists()


@slow
def test_a_kill_at_any_step_loses_nothing(cli, tmp_path, monkeypatch):
    log, old, first = tmp_path / "decodes", tmp_path / "old", tmp_path / "scores"
    for numbers in ([0], [1]):  # two runs give two files
        cli("score", write_photos(old, numbers, f"count {log}"), first, "--models", "nrsl")
    before, new, in_journal = read_table(first), copy(old, tmp_path / "new"), 0
    monkeypatch.setattr("threading.excepthook", lambda _: None)
    for step in range(0, 100, 3):
        out = copy(first, tmp_path / f"scores {step}")
        with failing_at(step, "kill") as failed:
            call("score", new, out, "--moved")
        in_journal += any(out.glob("_qa_udfs/*journal*"))
        assert sorted(read_table(out).sha256) == sorted(before.sha256)
        assert moved([2, 0, 0, 0]) in cli("score", new, out, "--moved").out
        assert read_table(out).nrsl.equals(before.nrsl)
        assert list(read_table(out).path) == [f"{new}/0.jpg", f"{new}/1.jpg"]
        if not failed:
            break
    assert in_journal
    assert not failed
    assert count_lines(log) == 2


@slow
def test_a_plain_run_finishes_a_move_that_was_interrupted_and_every_command_then_works(cli, tmp_path, monkeypatch):
    old, out, labels = write_photos(tmp_path / "old", range(12)), tmp_path / "scores", tmp_path / "labels.csv"
    cli("score", old, out, "--models", "nrsl", "--features", "embedding")
    labels.write_text("path,label\n" + "".join(f"{old}/{n}.jpg,{'ab'[n % 2]}\n" for n in range(12)))
    new = write_files(old.rename(tmp_path / "new"), {"0.jpg": jpeg(20)})
    assert "--moved" in cli("report", out, tmp_path / "early.html", "--no-duplicates").err
    with monkeypatch.context() as patch:
        patch.setattr(TableUpdate, "run", lambda *_, **__: os.kill(os.getpid(), 2))
        assert call("score", new, out, "--moved").code
    assert "; 11 were already done" in cli("score", new, out, "--models", "nrsl").out
    assert_shows(out, [20, *range(1, 12)], copied=[])
    assert "--moved" not in cli("report", out, tmp_path / "report.html", "--no-duplicates").err
    assert (tmp_path / "report.html").read_text().count('.jpg","UklGR') == 12  # a WebP in base64
    cli("train", out, "--labels", labels, "--method", "classifier", "--out", tmp_path / "model.npz")


@slow
@pytest.mark.parametrize("command", [("ingest",), ("features", "--features", "nrsl"), ("score", "--keep-bytes")])
def test_other_tables_move_without_their_options(cli, tmp_path, command):
    old, out = write_photos(tmp_path / "old", range(2)), tmp_path / "table"
    cli(*command, old, out)
    before, new = read_table(out), write_photos(copy(old, tmp_path / "new"), [2])
    assert "Read 1 photos" in cli(command[0], new, out, "--moved").out
    after = read_table(out)
    assert list(after.columns) == list(before.columns)
    assert list(after.count()) == [3 if count else 0 for count in before.count()]


@slow
@pytest.mark.parametrize(
    ("release", "input", "table"),
    [
        (make_c4990d2, "photos", "scores_parquet"),
        (make_c4990d2, "photos", "scores_delta"),
        (make_c4990d2, "hub", "scores_hub"),
        (make_c4990d2, "labelled.parquet", "scores_labelled"),
        (make_e32fc5f, "photos", "scores_photos"),
        (make_e32fc5f, "archives", "scores_archives"),
        (make_e32fc5f, "paths.csv", "scores_paths"),
        (make_7e363a9, "photos", "scores_photos"),
        (make_7e363a9, "yolo", "scores_yolo"),
    ],
)
def test_a_released_table_moves_with_its_models(cli, tmp_path, release, input, table):
    old = relocated(release.KEPT, tmp_path / "old")
    before, new = read_table(old / table), copy(old, tmp_path / "new")
    shutil.rmtree(old)
    summary = cli("score", new / input, new / table, "--moved").out
    assert moved([len(before), 0, 0, 0]) in summary
    # Only failures are tried again, as in any rerun.
    assert int(summary.partition("Read ")[2].split()[0]) <= (before.status != "ok").sum()
    after, kept = read_table(new / table), before.columns.drop(["path", "_source", "error", "fault"], "ignore")
    assert after[before.status == "ok"][kept].equals(before[before.status == "ok"][kept])
    assert exported_hashes(cli, new / table, tmp_path / "kept") == sorted(before.sha256[after.status == "ok"])
