"""Apply the cut again, beside the server, whenever the decisions have changed."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from qa_udfs.review.counting import CutCounter
from qa_udfs.review.session import Review
from qa_udfs.spark.session import cancel_until, spark_session

_PAUSE_SECONDS = 0.2  # so that a run of quick clicks makes one count


@contextmanager
def recounting(session: Review, counter: CutCounter) -> Iterator[None]:
    """Until the end of the block, which gives up a count that is under way."""
    has_ended = threading.Event()

    def run() -> None:
        while session.is_outdated.wait() and not has_ended.wait(_PAUSE_SECONDS):
            recount(session, counter)

    def has_stopped(seconds: float) -> bool:
        session.is_outdated.set()
        thread.join(seconds)
        return not thread.is_alive()

    (thread := threading.Thread(target=run, daemon=True)).start()
    try:
        yield
    finally:
        has_ended.set()
        cancel_until(counter.spark, has_stopped)


def recount(session: Review, counter: CutCounter) -> None:
    """Clicks go on while Spark counts. If it fails, the page says why, and the next change tries again."""
    readings = None
    try:
        with session.lock:
            session.is_outdated.clear()
            if session.is_counted(readings := session.readings()):
                return
        with spark_session():
            count = counter.count(readings)
        index = session.index_for(count)
        with session.lock:
            session.adopt(count, index)
    except Exception as error:  # whatever it is, the page must not wait for ever
        with session.lock:
            session.failure = readings, str(error)
