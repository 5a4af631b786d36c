from types import SimpleNamespace

import pytest

from qa_udfs.runs.chunks import Chunks
from qa_udfs.spark import compat

RATE = 30  # photos a second on a core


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
