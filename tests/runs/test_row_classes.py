"""Each RowClass: which rows get it, and what the run then does with them."""

import base64

import pytest

from qa_udfs import score_image
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.runs.compare import classify_rows
from qa_udfs.runs.rows import RowClass, SourceRow, StoredRow
from qa_udfs.runs.upgrade import with_stored_columns
from qa_udfs.scoring.workload import Workload
from qa_udfs.sources.source import open_source
from qa_udfs.storage.locations import Location
from qa_udfs.tables.destination import Destination
from qa_udfs.tables.layout import build_layout
from tests.inputs.specimens import parquet
from tests.photos import jpeg, read_table, tar, write_files

pytestmark = pytest.mark.slow  # the two reruns that these tests share

SCORE = ("--models", "nrsl", "--no-signature")


def rerun(spark, cli, folder, *flags):
    """The paths in each class, and the table's rows before and after the run."""
    out, dataset = folder.with_name("out"), detect_input(Location.parse(folder), InputOptions())

    def name(path):
        return path.removeprefix(f"{folder}/")

    def rows():
        table = read_table(out)
        return table.set_index(table.path.map(name))

    with Destination(Location.parse(out), None, overwrite=False).locked(spark) as locked:
        source = open_source(spark, dataset, stored=locked.existing)
        workload = with_stored_columns(Workload(), locked.existing, upgrade=False)
        layout = build_layout(workload, source, locked.existing, kind="scores", origin=str(folder), delta=False)
        locked.table.reshape(layout.schema, layout.filled_from)
        classified = classify_rows(source, layout, locked.table, locked.work)
        present = [each for each in RowClass if classified.count(each)]
        classes = {each: sorted(name(row.path) for row in classified.rows(each).collect()) for each in present}
    before = rows()
    cli("score", folder, out, *SCORE, *flags)
    return classes, before, rows()


@pytest.fixture(scope="module")
def folder(spark, cli, tmp_path_factory):
    """A folder in which each file met another fate, rerun with --prune."""
    folder, shard = tmp_path_factory.mktemp("folder") / "in", tar({"a.jpg": jpeg(8)})
    names = ["same.jpg", "relabelled.jpg", "edited.jpg", "both.jpg", "gone.jpg", "disk/a.jpg", "hint.jpg"]
    files = {name: jpeg(number) for number, name in enumerate(names)}
    files |= {"linked.tar": shard, "mended.tar": b"", "metadata.csv": b"file_name,label,hint\nsame.jpg,cat,\n"}
    cli("score", write_files(folder, files), folder.with_name("out"), *SCORE)

    labels = b"file_name,label,hint\nsame.jpg,cat,\nrelabelled.jpg,dog,hint.jpg\nboth.jpg,dog,\n"
    edits = {"edited.jpg": jpeg(20), "both.jpg": jpeg(21), "new.jpg": jpeg(22), "mended.tar": shard}
    write_files(folder, edits | {"metadata.csv": labels})
    for name in ("gone.jpg", "disk/a.jpg", "linked.tar"):
        (folder / name).unlink()
    for name in ("linked.tar", "never read.tar"):
        (folder / name).symlink_to("nowhere")
    return rerun(spark, cli, folder, "--prune")


@pytest.fixture(scope="module")
def keyless(spark, cli, tmp_path_factory):
    """A table without keys that is compacted and loses a row: while a new row cannot be read, and then when it can."""
    folder = tmp_path_factory.mktemp("keyless") / "in"
    images = [base64.b64encode(jpeg(number)).decode() for number in range(2)]
    cli("score", write_files(folder, {"a.parquet": parquet(image=images)}), folder.with_name("out"), *SCORE)
    (folder / "a.parquet").unlink()
    write_files(folder, {"b.parquet": parquet(image=[images[1], f"{folder.parent}/late.jpg"])})
    while_unreadable = rerun(spark, cli, folder, "--prune")
    write_files(folder.parent, {"late.jpg": jpeg(2)})
    return while_unreadable, rerun(spark, cli, folder)


def test_a_row_that_is_up_to_date_has_no_class(folder):
    classes, before, after = folder
    assert not any("same.jpg" in paths for paths in classes.values())
    assert after.loc["same.jpg"].equals(before.loc["same.jpg"])


def test_moved(folder, keyless):
    classes, before, after = folder
    assert classes[RowClass.MOVED] == ["relabelled.jpg"]
    assert (after.label["relabelled.jpg"], after.nrsl["relabelled.jpg"]) == ("dog", before.nrsl["relabelled.jpg"])
    classes, before, after = keyless[0]
    assert classes[RowClass.MOVED] == ["b.parquet#0"]
    assert after.sha256["b.parquet#0"] == before.sha256["a.parquet#1"]
    assert "a.parquet#1" not in after.index


def test_reread(folder):
    classes, _, after = folder
    assert classes[RowClass.REREAD] == ["edited.jpg"]
    assert after.nrsl["edited.jpg"] == score_image(jpeg(20), "nrsl")["nrsl"]


def test_moved_and_reread(folder):
    classes, _, after = folder
    assert classes[RowClass.MOVED_AND_REREAD] == ["both.jpg"]
    assert (after.label["both.jpg"], after.nrsl["both.jpg"]) == ("dog", score_image(jpeg(21), "nrsl")["nrsl"])


def test_added(folder):
    classes, _, after = folder
    assert classes[RowClass.ADDED] == ["mended.tar#a.jpg", "new.jpg"]
    assert list(after.status[classes[RowClass.ADDED]]) == ["ok", "ok"]


def test_unidentified(keyless):
    classes, _, after = keyless[0]
    assert classes[RowClass.UNIDENTIFIED] == ["b.parquet#1"]
    assert after.status["b.parquet#1"] == "unreadable"


def test_failed_location(folder):
    classes, _, after = folder
    assert classes[RowClass.FAILED_LOCATION] == ["linked.tar", "never read.tar"]
    assert ("linked.tar" in after.index, after.status["never read.tar"]) == (False, "unreadable")


def test_unreachable(folder):
    classes, before, after = folder
    paths = classes[RowClass.UNREACHABLE]
    assert paths == ["disk/a.jpg", "linked.tar#a.jpg"]
    assert after.loc[paths].equals(before.loc[paths])


def test_vanished(folder):
    classes, _, after = folder
    assert classes[RowClass.VANISHED] == ["gone.jpg"]
    assert "gone.jpg" not in after.index


def test_vanished_keyless(keyless):
    for (classes, _, after), stays in zip(keyless, (True, False), strict=True):
        assert classes[RowClass.VANISHED_KEYLESS] == ["a.parquet#0"]
        assert ("a.parquet#0" in after.index) == stays


def test_companion(folder):
    classes, before, after = folder
    assert classes[RowClass.COMPANION] == ["hint.jpg"]
    assert "hint.jpg" in before.index
    assert "hint.jpg" not in after.index


def test_obsolete(folder):
    classes, before, after = folder
    assert classes[RowClass.OBSOLETE] == ["mended.tar"]
    assert (before.status["mended.tar"], "mended.tar" in after.index) == ("corrupt", False)


def test_every_class_has_a_test():
    assert {f"test_{each}" for each in RowClass} <= set(globals())


def test_a_field_must_be_declared(spark):
    with pytest.raises(AssertionError, match="SourceRow declares no field due"):
        SourceRow.update(spark.range(1), due=StoredRow.needs_reading)
