"""The one job that .ci/run gives to Spark 3.5."""

import psutil

from qa_udfs import score_image
from tests.photos import by_name, jpeg, tar, write_files, write_photos


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_folder_is_scored_into_delta_and_no_process_is_left(command, tmp_path):
    write_files(write_photos(tmp_path / "in", range(3)), {"s.tar": tar({"3.jpg": jpeg(3)}), "cut.jpg": jpeg(4)[:900]})
    ended = command("score", "in", "out", "--format", "delta")
    assert [process for process in ended.started if is_alive(process)] == []
    assert ended.code == 0, ended.err
    assert len(ended.started) >= 4  # the JVM, Python's daemon, a worker and its scorer
    rows = by_name(tmp_path / "out")
    assert list(rows.status) == ["ok", "ok", "ok", "corrupt", "ok"]
    assert list(rows.quality.dropna()) == [score_image(jpeg(number))["quality"] for number in range(4)]
