"""What the reader of each format is given, what it hands back, and how it refuses."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from qa_udfs.imaging.status import Header, Limits, PhotoError

_NO_FAULT_OF_THE_FILE = re.compile(
    r"unsupported|not (yet )?(supported|implemented|available|installed)|no codec|plugin", re.I
)
_OUT_OF_MEMORY = re.compile(r"out of memory|memory allocation|security limit", re.I)


class DamageError(Exception):
    """Pixels are missing or wrong. No other exception makes a file `corrupt`."""


@dataclass(frozen=True)
class Raster:
    """Samples as the file stores them, with what it takes to show them.

    `samples` is (height, width) or (height, width, bands): grey, RGB or CMYK, and then perhaps alpha.
    """

    samples: np.ndarray
    orientation: int = 1
    profile: bytes | None = None  # ICC
    white: int | None = None  # the largest sample, where the file says so
    cmyk: bool = False
    premultiplied: bool = False
    white_is_zero: bool = False

    @property
    def colours(self) -> int:
        """The number of bands before any alpha."""
        return 4 if self.cmyk else 3 if np.atleast_3d(self.samples).shape[2] >= 3 else 1


@dataclass
class Request:
    """One decoding: the short side that is wanted, the limits, and what is known of the photo so far."""

    size: int
    limits: Limits
    header: Header
    orientation: int = 1  # the file's, even where its decoder turns the pixels

    def admit(self, width: int, height: int, orientation: int = 1) -> None:
        """Note the stored size, and refuse one outside the limits. Readers call this before they allocate."""
        if orientation >= 5:
            width, height = height, width
        self.header = Header(self.header.format, width, height)
        self.orientation = max(self.orientation, orientation)
        self.limits.check_size(width, height, self.header.format)


def describe(error: BaseException) -> str:
    return str(error).strip() or type(error).__name__


@contextmanager
def failure_is_damage() -> Iterator[None]:
    """For a codec at work on pixels of a kind that it knows. Codecs raise every kind of exception on bad bytes."""
    try:
        yield
    except (PhotoError, MemoryError, ImportError, NotImplementedError):
        raise
    except Exception as error:
        if _OUT_OF_MEMORY.search(str(error)):
            raise MemoryError from error
        if _NO_FAULT_OF_THE_FILE.search(str(error)):
            raise
        raise DamageError(describe(error)) from error


def missing_extra(what: str, extra: str, package: str) -> NotImplementedError:
    return NotImplementedError(f"{what} needs the {extra} extra: pip install {package}")
