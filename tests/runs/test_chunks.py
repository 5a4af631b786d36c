from collections import Counter
from types import SimpleNamespace

import pytest
from pyspark.sql import functions as F

from qa_udfs.runs.chunks import Chunks, Plan
from qa_udfs.sources.source import make_address
from qa_udfs.spark import compat
from qa_udfs.storage.locations import Location

RATE = 30  # photos a second on a core
ROWS = 1000


@pytest.mark.parametrize("offered", [32, 2000])
def test_chunks_ask_for_more_slots_and_grow_with_those_that_come(offered, monkeypatch):
    """The cluster here gives a slot for each task of the last chunk, up to those `offered`."""
    settings = {"spark.master": "yarn", "spark.dynamicAllocation.enabled": "true"}
    meter, plan = SimpleNamespace(seconds=SimpleNamespace(value=0)), SimpleNamespace(photos=10**7)
    plan.chunk, present, seen = lambda first, count, tasks: None, 0, []
    monkeypatch.setattr(compat, "registered_slots", lambda _: present)
    for _, photos, tasks in Chunks(SimpleNamespace(conf=settings), meter, plan.photos, 30).of(plan):
        seen.append((photos, tasks))
        meter.seconds.value += photos / RATE
        present = min(tasks, offered)
    assert sum(photos for photos, _ in seen) == plan.photos
    assert seen[0] == (1024, 64)
    for photos, tasks in seen[4:-1]:
        assert photos == pytest.approx(offered * RATE * 30, abs=1)
        assert tasks >= 4 * offered


@pytest.fixture
def planned(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(compat, "registered_slots", lambda _: 2)
    monkeypatch.setattr("qa_udfs.runs.chunks.FILE_ROWS_A_CORE", 70)
    rows = spark.range(ROWS, numPartitions=3).select("id", make_address(file=F.lit("a"), row=F.col("id")))
    return lambda sequential: Plan(rows, Location.parse(tmp_path / "plan"), sequential=sequential)


def tasks_of(chunk):
    return chunk.select("id", F.spark_partition_id()).collect()


def test_chunks_across_files_hold_each_row_once_in_tasks_that_taper(planned):
    whole = planned(sequential=True)
    chunks = [
        tasks_of(whole.chunk(first, count, tasks=min(count, 6))) for first, count in ((0, 1), (1, 900), (901, 99))
    ]
    assert [number for chunk in chunks for number, _ in chunk] == list(range(whole.photos)) == list(range(ROWS))
    sizes = Counter(task for _, task in chunks[1])
    assert [sizes[task] for task in range(6)] == pytest.approx([275, 225, 175, 125, 75, 25], abs=1)


def test_a_run_of_neighbours_is_dealt_out_to_every_task(planned):
    rows = tasks_of(planned(sequential=False).chunk(0, ROWS, tasks=4))
    assert sorted(number for number, _ in rows) == list(range(ROWS))
    shares = Counter(task for number, task in rows if number < 100)
    assert [shares[task] for task in range(4)] == pytest.approx([25] * 4, abs=2)
