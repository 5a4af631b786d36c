"""Let the executors score the next chunk while the one before is written and committed."""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager

from pyspark.sql import SparkSession

from qa_udfs.spark.session import cancel_until

_POLL_SECONDS = 0.02

Commit = Callable[[Callable[[], None], Callable[[], bool]], None]


@contextmanager
def overlapping_commits(spark: SparkSession) -> Iterator[Commit]:
    """Gives a function that starts a commit, and returns as soon as its second argument says that scoring has ended.

    At most two commits are under way. All have ended when the block has, and a failure of one gives up the other.
    """
    started: list[Future[None]] = []

    def commit(run: Callable[[], None], is_scored: Callable[[], bool]) -> None:
        started.append(pool.submit(run))
        while started[1:] or (started and not is_scored()):
            for ended in wait(started, _POLL_SECONDS, FIRST_EXCEPTION).done:
                ended.result()
                started.remove(ended)

    with ThreadPoolExecutor(2) as pool:
        try:
            yield commit
            for each in started:
                each.result()
        finally:
            cancel_until(spark, lambda seconds: not wait(started, seconds).not_done)
