import threading

import pytest

from qa_udfs.runs import chunks
from qa_udfs.runs.overlap import overlapping_commits
from qa_udfs.tables.formats.base import Table
from tests.photos import by_name, write_photos


@pytest.mark.parametrize("format", ["parquet", "delta"])
def test_a_chunk_is_scored_while_the_one_before_commits(cli, tmp_path, monkeypatch, format):
    for name in ("FIRST_PHOTOS_A_CORE", "LEAST_PHOTOS_A_TASK", "GROWTH"):
        monkeypatch.setattr(chunks, name, 1)
    append, begun, third = Table.append, [], threading.Event()

    def slow_to_end(table, rows, count):
        begun.append(count)
        number = len(begun)
        if number == 3:
            third.set()
        append(table, rows, count)
        assert number != 2 or third.wait(60)

    monkeypatch.setattr(Table, "append", slow_to_end)
    count = 4 * chunks.slots(chunks.SparkSession.active())
    said = cli(
        "score", write_photos(tmp_path / "in", range(count)), tmp_path / "out", "--models", "nrsl", "--format", format
    ).err
    assert sorted(by_name(tmp_path / "out").index) == sorted(f"{number}.jpg" for number in range(count))
    assert said.splitlines()[-1] == f"Committed {count} of {count} photos."


def test_a_failed_commit_is_raised_and_gives_up_the_next(spark):
    fail, outcomes = threading.Event(), []

    def failing():
        fail.wait()
        raise OSError("the disk is full")

    def endless():
        fail.set()
        try:
            spark.range(2**62, numPartitions=1).filter("id < 0 OR hash(id) + 0.5 = 0").count()
        except Exception as error:
            outcomes.append(str(error))

    with pytest.raises(OSError, match="disk is full"), overlapping_commits(spark) as commit:  # noqa: PT012
        commit(failing, lambda: True)
        commit(endless, lambda: False)
    assert "cancel" in outcomes[0].lower()
