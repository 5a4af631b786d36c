import math
import os

import pytest

from qa_udfs.spark import capacity, compat

DYNAMIC = "dynamicAllocation.enabled=true"


@pytest.mark.parametrize(
    ("settings", "present", "most"),
    [
        (f"master=local[4] {DYNAMIC}", 4, 4),
        (f"master=yarn {DYNAMIC} executor.instances=2", 0, math.inf),
        (f"master=yarn {DYNAMIC} dynamicAllocation.maxExecutors=10 executor.cores=4 task.cpus=2", 2, 20),
        (f"master=spark://127.0.0.1:7077 {DYNAMIC} dynamicAllocation.maxExecutors=3", 8, math.inf),
        (f"master=spark://127.0.0.1:7077 {DYNAMIC} cores.max=48", 8, 48),
        ("master=yarn executor.instances=16 executor.cores=4", 4, 64),
        ("master=spark://127.0.0.1:7077", 0, math.inf),
        ("master=spark://127.0.0.1:7077", 8, 8),
    ],
)
def test_the_most_slots_that_a_cluster_may_give(settings, present, most):
    values = dict(f"spark.{each}".split("=") for each in settings.split())
    assert capacity.most_slots(values.get, present) == most


def test_a_local_session_has_its_threads_and_asks_for_no_more(spark, monkeypatch):
    monkeypatch.setattr(type(spark.sparkContext), "defaultParallelism", 999)
    assert compat.registered_slots(spark) == capacity.cores(spark) == len(os.sched_getaffinity(0))
