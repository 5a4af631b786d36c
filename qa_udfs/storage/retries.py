"""Retry requests to an object store after transient errors."""

import re
import time
from collections.abc import Callable
from typing import TypeVar

from qa_udfs.storage.locations import is_local

T = TypeVar("T")

PAUSES = (0.25, 1.0, 4.0)
# After every try has failed, the store is taken to be down for this long. Without that, each of a million
# photos would wait through the pauses.
_DOWN_SECONDS = 60
_PERMANENT = re.compile(
    r"(?i)access.?denied|forbidden|no.?such.?(key|bucket)|invalid.?(access|object)|thrift|corrupt|decompress"
)

_down_until: dict[str, float] = {}


def with_retries(location: str, request: Callable[[], T]) -> T:
    """The result of `request`, which is tried again after each of PAUSES if `location` is remote."""
    if is_local(location):
        return request()
    store = "/".join(location.split("/")[:3])
    pauses = iter(PAUSES if time.monotonic() >= _down_until.get(store, 0) else ())
    while True:
        try:
            result = request()
        except OSError as error:
            if isinstance(error, FileNotFoundError | PermissionError) or _PERMANENT.search(str(error)):
                raise
            if (pause := next(pauses, None)) is None:
                _down_until[store] = time.monotonic() + _DOWN_SECONDS
                raise
            time.sleep(pause)
        else:
            _down_until.pop(store, None)
            return result
