import os
import signal
import subprocess
import sys
from contextlib import nullcontext

import duckdb
import pytest

from qa_udfs.runs import chunks
from qa_udfs.storage import lock, outputs
from qa_udfs.storage.locations import Location
from qa_udfs.tables import destination
from tests import quick_spark
from tests.photos import by_name, count_lines, jpeg, write_files, write_photos


@pytest.fixture
def small_commits(monkeypatch):
    """Arguments that commit every four photos."""
    monkeypatch.setattr(chunks.Chunks, "_size", lambda *_: 4)
    return "--commit-every", 0.001


@pytest.mark.parametrize("format", ["parquet", "delta"])
@pytest.mark.slow
def test_kill_9_while_a_second_run_waits_to_finish_the_rest(cli, tmp_path, monkeypatch, format):
    log, out = tmp_path / "decodes", tmp_path / "out"
    count = 3 * chunks.FIRST_PHOTOS_A_CORE * os.cpu_count()
    arguments = ["score", write_photos(tmp_path / "in", range(count), f"count {log}"), out, "--models", "nrsl"]
    command = [sys.executable, "-m", "qa_udfs", *arguments, "--format", format, "--commit-every", "0.001"]
    monkeypatch.setenv("SPARK_SUBMIT_OPTS", quick_spark.jvm_options())
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as first:
        assert next(first.stderr).startswith("Committed")  # and no log noise before it
        os.killpg(first.pid, signal.SIGSTOP)
        committed = by_name(out)
        monkeypatch.setattr(lock, "say", lambda _waiting: os.killpg(first.pid, signal.SIGKILL))
        result = cli(*arguments)
    assert 0 < len(committed) < count
    assert first.returncode == -signal.SIGKILL
    assert f"{len(committed)} were already done" in result.out
    rows = by_name(out)
    assert (len(rows), rows.nrsl.count()) == (count, count)
    assert count_lines(log) <= count + len(committed)  # at most the chunk that was under way


@pytest.mark.slow
@pytest.mark.usefixtures("real_shuffles")
def test_the_table_is_whole_between_any_two_renames(cli, tmp_path, monkeypatch, small_commits):
    folder, out = write_photos(tmp_path / "in", range(8)), tmp_path / "out"
    cli("score", folder, out, "--models", "nrsl", *small_commits)
    write_files(folder, {"0.jpg": jpeg(50), "8.jpg": jpeg(8)})
    publish, sizes = Location.publish, []

    def publish_and_look(source, target):
        publish(source, target)
        rows = by_name(out)
        assert rows.nrsl.notna().all()
        assert len(duckdb.sql(f"SELECT * FROM '{out}/*.parquet'").df()) == len(rows)
        sizes.append(len(rows))

    monkeypatch.setattr(Location, "publish", publish_and_look)
    cli("score", folder, out, "--models", "srnss")
    assert len(sizes) >= 13  # three renames each for two files widened and two updated, and one added
    assert (sizes, set(sizes)) == (sorted(sizes), {8, 9})
    assert by_name(out).srnss.count() == 9


def test_a_crashing_photo_and_a_killed_worker_cost_no_other_row(cli, tmp_path):
    folder = write_photos(tmp_path / "in", range(6))
    write_files(folder, {"crash.jpg": jpeg(7, "crash"), "kill.jpg": jpeg(8, f"kill-worker-once {tmp_path}/killed")})
    cli("score", folder, tmp_path / "out", "--models", "nrsl")
    assert (tmp_path / "killed").exists()
    assert list(by_name(tmp_path / "out").status) == ["ok"] * 6 + ["unsupported", "ok"]


def test_a_full_disk_loses_nothing_that_was_committed(cli, refused, tmp_path, monkeypatch, small_commits):
    disk, folder = tmp_path / "disk", write_photos(tmp_path / "in", range(8))
    disk.mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")

    def fill_after_the_first_commit(_message):
        subprocess.run(["dd", "if=/dev/zero", f"of={disk}/filler"], capture_output=True)

    try:
        with monkeypatch.context() as patch:
            patch.setattr(chunks, "say", fill_after_the_first_commit)
            assert "disk is full" in refused("score", folder, disk / "out", "--models", "nrsl", *small_commits)
        assert len(by_name(disk / "out")) == 4
        (disk / "filler").unlink()
        assert "4 were already done" in cli("score", folder, disk / "out", "--models", "nrsl").out
        assert by_name(disk / "out").nrsl.count() == 8
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_run_that_has_lost_its_lease_leaves_the_new_holders_work_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(outputs, "exclusive", lambda _: nullcontext(lambda: None))
    output = destination.Destination(Location.parse(tmp_path), "parquet", overwrite=False)
    lost = output.locked(None)
    lost.__enter__()
    with output.locked(None) as holder:
        (holder.work / "plan").create().close()
        lost.__exit__(None, None, None)
        assert (holder.work / "plan").exists()
    assert not holder.work.exists()
