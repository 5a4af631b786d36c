"""Make one line that names the user's output of a failure to write it, whether on the driver or in a task."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from qa_udfs.errors import OutputError, QaError

# Python, Arrow and Java all quote the system's own words.
_NO_ROOM = [os.strerror(each) for each in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)]
_FORBIDDEN = [os.strerror(errno.EACCES), os.strerror(errno.EPERM), "Mkdirs failed to create"]


class WriteError(OutputError, OSError):
    """A file could not be written. The message names it."""


@contextmanager
def naming_failures(output: str, *places: str) -> Iterator[None]:
    """Raise WriteError for a failure to write `output`. A refusal counts only if it names one of the `places`."""
    try:
        yield
    except QaError:
        raise
    except Exception as error:
        if reason := _reason(error, (output, *places)):
            raise WriteError(f"cannot write {output}: {reason}") from error
        raise


def _reason(error: Exception, places: tuple[str, ...]) -> str | None:
    try:
        text = f"{error}\n{getattr(error, '_stackTrace', None) or getattr(error, 'stackTrace', None) or ''}"
    except Exception:  # an error from Java cannot be read once the JVM has gone
        return None
    if os.strerror(errno.ENOSPC) in text:
        return "the disk is full (No space left on device); what was committed is safe"
    if reason := next((each for each in _NO_ROOM if each in text), None):
        return reason
    named = re.compile("(?:{})(?![^/'\" )])".format("|".join(map(re.escape, places))))
    is_refused = any(named.search(line) and any(each in line for each in _FORBIDDEN) for line in text.splitlines())
    is_nameless = isinstance(error, PermissionError) and error.errno and not error.filename
    return _FORBIDDEN[0] if is_refused or is_nameless else None
