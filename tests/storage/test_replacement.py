"""A replacement that fails at each of its steps in turn, on a disk and in an object store."""

import errno
import os
import shutil
import threading
from contextlib import suppress
from itertools import count
from pathlib import Path

import pytest
from filelock import FileLock

from qa_udfs.curation.exports.formats.folder.writer import TreeFiles
from qa_udfs.errors import InputError, OutputError
from qa_udfs.inputs.dataset import InputOptions
from qa_udfs.inputs.detect import detect_input
from qa_udfs.storage import lock
from qa_udfs.storage.locations import Location
from qa_udfs.storage.manifest import HEADER, MANIFEST, ListedFile, encode_lines, listed_files, sha256_of
from qa_udfs.storage.outputs import Output, Staged
from qa_udfs.storage.ownership import folder_ownership, stored_files
from tests.faults import FAULTS, failing_at, snapshot
from tests.photos import write_files
from tests.storage.test_object_store import bucket  # noqa: F401

OLD = {"a/1.jpg": b"old", "b/2.jpg": b"old", "c": b"old"}
NEW = {"a/1.jpg": b"new", "c/3.jpg": b"new"}
THEIRS = {"a/notes.txt": b"theirs"}


def put(folder, contents):
    for name, data in contents.items():
        (folder / name).write(data)


def held(folder):
    """An empty folder counts as a file without bytes."""
    names = [each.name for each in stored_files(folder)]
    return {name: None if name.endswith("/") else (folder / name).read() for name in names}


def replace(folder, stage=None, rows=1, has_classes=False):
    def stage_new(replacement):
        put(replacement.new, NEW)
        return Staged(1)

    def survey():
        return folder_ownership(folder, lambda file: file.name in OLD)

    output = Output.of_folder(folder)
    with output.locked() as locked, locked.replacing(stage or stage_new, rows, survey, has_classes=has_classes):
        pass


def stage_in_place(replacement):
    folder = replacement.write_in_place()
    put(replacement.claims, {"0": encode_lines(ListedFile(name, 3, "", "image") for name in NEW)})
    put(folder, NEW)
    return Staged(1)


@pytest.fixture
def store(bucket, monkeypatch):  # noqa: F811
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.3)
    monkeypatch.setattr(threading, "excepthook", lambda _: None)  # a fault may hit the lease's renewal
    return lambda key: Location.parse(bucket[1](key))


def fail_each_step(place, fault, before, stage=None, has_classes=False):
    outcomes = []
    for step in count():
        folder = place(f"{fault}-{step}")
        put(folder, before)
        with failing_at(step, fault) as failed, suppress(OSError, KeyboardInterrupt):
            replace(folder, stage, has_classes=has_classes)
        after = {name: data for name, data in before.items() if name in THEIRS} | NEW
        if held(folder) not in (before, after):
            assert fault == "kill"
            with pytest.raises(InputError, match="was killed"):
                detect_input(folder, InputOptions())
            Output.of_folder(folder).recover()
        outcomes.append([before, after].index(held(folder)))
        if not failed:
            assert "_qa_udfs" not in folder.children()
            break
    return outcomes


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("has_classes", [False, True])
def test_a_folder_ends_with_the_old_files_or_the_new(tmp_path, fault, has_classes):
    outcomes = fail_each_step(lambda name: Location.parse(tmp_path / name), fault, OLD | THEIRS, None, has_classes)
    assert outcomes == sorted(outcomes)
    assert outcomes.count(0) > 5 < outcomes.count(1)


@pytest.mark.parametrize(("before", "stage"), [(OLD | THEIRS, None), ({}, stage_in_place)], ids=["swap", "in place"])
@pytest.mark.slow
def test_so_does_an_object_store_after_a_kill(store, before, stage):
    assert set(fail_each_step(lambda name: store(f"{len(before)}/{name}"), "kill", before, stage)) == {0, 1}


def test_a_move_in_an_object_store_may_stop_between_its_copy_and_its_deletion(store, monkeypatch):
    def copy_and_die(source, target):
        target.write(source.read())
        raise KeyboardInterrupt

    put(folder := store("copied"), OLD)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Location, "move", copy_and_die)
        replace(folder)
    Output.of_folder(folder).recover()
    assert held(folder) == OLD


@pytest.mark.parametrize("name", ["c/3.jpg", "c/3.jpg/deeper.txt"])
def test_a_foreign_file_in_the_way_stops_it(tmp_path, name):
    before = snapshot(write_files(tmp_path, {"a/1.jpg": b"old", name: b"theirs"}))
    with pytest.raises(OutputError, match=r"c/3.jpg is not a file of ours"):
        replace(Location.parse(tmp_path))
    assert snapshot(tmp_path) == before


def test_a_linked_folder_is_never_entered(tmp_path):
    elsewhere = write_files(tmp_path / "elsewhere", {"2.jpg": b"theirs"})
    (write_files(tmp_path / "out", {"a/1.jpg": b"old"}) / "b").symlink_to(elsewhere)
    replace(Location.parse(tmp_path / "out"))
    assert (tmp_path / "out/b/2.jpg").read_bytes() == b"theirs"


def test_a_wrong_count_replaces_nothing_and_leaves_no_new_folder(tmp_path):
    write_files(tmp_path / "out", OLD)
    for folder in ("out", "new/out"):
        with pytest.raises(OutputError, match=r"1 rows were written for .* in place of 2"):
            replace(Location.parse(tmp_path / folder), rows=2)
    assert snapshot(tmp_path) == {f"out/{name}": data for name, data in OLD.items()}


def test_runs_take_turns_although_each_deletes_the_lock(tmp_path):
    inside, overlaps = [], []

    def work():
        for _ in range(3):
            with Output.of_folder(Location.parse(tmp_path)).locked():
                inside.append(None)
                threading.Event().wait(0.02)
                overlaps.append(len(inside))
                inside.pop()

    runs = [threading.Thread(target=work) for _ in range(3)]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, runs))
    assert (overlaps, list(tmp_path.iterdir())) == ([1] * 9, [])


def test_a_mount_without_locks_takes_a_lease(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "no locks available")

    monkeypatch.setattr(FileLock, "acquire", refuse)
    monkeypatch.setattr(lock, "LEASE_SECONDS", 3.0)
    replace(Location.parse(tmp_path))
    assert snapshot(tmp_path) == NEW


def test_a_manifest_knows_a_copied_file_from_an_edited_one(tmp_path):
    folder = write_files(tmp_path, {"a.txt": b"0 cat", "mine.txt": b"theirs"})
    listed = ListedFile("a.txt", 5, sha256_of(Location.parse(f"{folder}/a.txt")), "sidecar")
    write_files(folder, {MANIFEST: HEADER + b"damaged\n" + encode_lines([listed])})
    write_files(folder, {"a.txt": b"0 cat"})
    assert folder_ownership(Location.parse(folder), listed_files(Location.parse(folder))) == (
        [MANIFEST, "a.txt"],
        ["mine.txt"],
    )
    write_files(folder, {"a.txt": b"1 cat"})
    for _ in range(2):
        with pytest.raises(OutputError, match=r"a\.txt has been changed"):
            folder_ownership(Location.parse(folder), listed_files(Location.parse(folder)))
        os.utime(folder / "a.txt", (0, 0))
    write_files(folder, {MANIFEST: HEADER.replace(b"1", b"2")})
    with pytest.raises(OutputError, match="later version"):
        listed_files(Location.parse(folder))


def test_an_edit_is_noticed_in_a_copy_whose_manifest_is_newer_and_under_any_link_but_one_to_the_source(tmp_path):
    def own(source=""):
        write_files(folder, {MANIFEST: HEADER + encode_lines([ListedFile("a.txt", 5, sha256, "sidecar", source)])})
        return folder_ownership(Location.parse(folder), listed_files(Location.parse(folder))).own

    folder = write_files(tmp_path / "out", {"a.txt": b"0 cat"})
    sha256 = sha256_of(Location.parse(folder / "a.txt"))
    os.utime(write_files(folder, {"a.txt": b"1 cat"}) / "a.txt", (0, 0))
    with pytest.raises(OutputError, match=r"a\.txt has been changed"):
        own()
    os.link(folder / "a.txt", tmp_path / "twin.txt")
    with pytest.raises(OutputError, match=r"a\.txt has been changed"):
        own(f"{tmp_path}/gone.txt")
    assert own(f"{tmp_path}/twin.txt") == [MANIFEST, "a.txt"]


def classes_in(folder):
    """As torchvision's ImageFolder finds them."""
    return sorted(each.name for each in folder.iterdir() if each.is_dir())


@pytest.mark.parametrize("is_mount", [False, True])
def test_a_tree_is_staged_where_it_is_no_class_and_the_next_run_clears_what_a_kill_left(
    tmp_path, monkeypatch, is_mount
):
    def stage(replacement):
        put(replacement.new, NEW)
        shutil.copytree(tmp_path / "live", tmp_path / "killed", dirs_exist_ok=True)
        return Staged(1)

    def other_disk(*_):
        raise OSError(errno.EXDEV, "another file system")

    if is_mount:
        monkeypatch.setattr(Path, "rename", other_disk)
    write_files(tmp_path / "live/out", OLD | {"_qa_udfs/lock": b"", "_qa_udfs/.replacement-0/new/a/9.jpg": b"left"})
    replace(Location.parse(tmp_path / "live/out"), stage, has_classes=True)
    assert classes_in(tmp_path / "killed/out") == ["a", "b", *["~_qa_udfs-staging"] * is_mount]
    replace(Location.parse(tmp_path / "killed/out"))
    for each in ("live", "killed"):
        assert snapshot(tmp_path / each) == {f"out/{name}": data for name, data in NEW.items()}


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EFBIG, errno.EACCES])
@pytest.mark.parametrize("in_task", [False, True])
def test_a_failed_write_names_the_output(tmp_path, code, in_task):
    def stage(replacement):
        error = OSError(code, os.strerror(code), replacement.new / "a.jpg")
        raise RuntimeError(f"Traceback\nOSError: {error}\n") if in_task else error

    with pytest.raises(OutputError, match=f"^cannot write {tmp_path}/out: .*{os.strerror(code)}"):
        replace(Location.parse(tmp_path / "out"), stage, has_classes=True)
    assert snapshot(tmp_path) == {}


def test_a_task_that_outlives_its_failed_job_leaves_nothing(tmp_path):
    tasks = []

    def stage(replacement):
        replacement.open_to_tasks()
        tasks.append(TreeFiles(replacement, replacement.new, "0"))
        raise OSError("another task has failed")

    with pytest.raises(OSError, match="another task"):
        replace(Location.parse(write_files(tmp_path, OLD)), stage)
    tasks[0].put("cat/0.jpg", "image", b"late")
    with pytest.raises(OutputError, match=f"does not see the same folder as the driver at {tmp_path}$"):
        tasks[0].flush()
    assert snapshot(tmp_path) == OLD


def test_a_manifest_that_cannot_be_read_is_not_taken_for_a_bare_marker(tmp_path):
    (tmp_path / MANIFEST).symlink_to("nowhere")
    with pytest.raises(FileNotFoundError, match=MANIFEST):
        listed_files(Location.parse(tmp_path))
