"""How many tasks the cluster runs at once now, and how many it may run if it is given the work."""

import math
from collections.abc import Callable

from pyspark.sql import SparkSession

from qa_udfs.spark import compat

# Dynamic allocation adds executors only for tasks that are waiting, so a stage is planned for this many times the
# present slots, and for at least this many.
_GROWTH, _FIRST_REQUEST = 4, 64


def slots(spark: SparkSession) -> int:
    """The tasks that the executors can run at once now, or 1 while there are none."""
    return max(compat.registered_slots(spark), 1)


def cores(spark: SparkSession) -> int:
    """The tasks that a stage needs to keep the cluster busy, and to make it grow if it can."""
    present = compat.registered_slots(spark)
    wanted = min(max(_GROWTH * present, _FIRST_REQUEST), most_slots(lambda name: spark.conf.get(name, None), present))
    return int(max(present, wanted, 1))


def most_slots(setting: Callable[[str], str | None], present: int) -> float:
    """The most slots that the settings allow. A cluster of a fixed size that they do not state is taken as it is."""

    def number(name: str, default: float = math.inf) -> float:
        return float(setting(f"spark.{name}") or default)

    master = setting("spark.master") or ""
    if master.partition("[")[0] == "local":
        return present
    is_dynamic = (setting("spark.dynamicAllocation.enabled") or "").strip().lower() == "true"
    executors = number("dynamicAllocation.maxExecutors" if is_dynamic else "executor.instances")
    # A standalone executor takes all its worker's cores, unless it is told otherwise.
    each = number("executor.cores", math.inf if master.startswith("spark:") else 1)
    most = min(executors * each, number("cores.max")) / number("task.cpus", 1)
    return present if present and math.isinf(most) and not is_dynamic else most
