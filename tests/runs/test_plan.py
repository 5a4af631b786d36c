from collections import Counter

import pytest
from pyspark.sql import functions as F

from qa_udfs.runs.chunks import Plan
from qa_udfs.sources.source import make_address
from qa_udfs.spark import compat

ROWS = 1000


@pytest.fixture
def planned(spark, tmp_path, monkeypatch):
    monkeypatch.setattr(compat, "registered_slots", lambda _: 2)
    monkeypatch.setattr("qa_udfs.runs.chunks.FILE_ROWS_A_CORE", 70)
    rows = spark.range(ROWS, numPartitions=3).select("id", make_address(file=F.lit("a"), row=F.col("id")))
    return lambda sequential: Plan(rows, str(tmp_path / "plan"), sequential=sequential)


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
