"""What can become of a photo, and the limits that decide it."""

from dataclasses import dataclass
from enum import StrEnum

from qa_udfs.errors import InputError

# The models learn from photos about this many pixels on the short side.
ANALYSIS_SIZE = 512
# A size that shrinks nothing. It asks for luma alone: a JPEG comes in grey, and with its rows as they are stored.
FULL_SCALE = 2**30


class Status(StrEnum):
    OK = "ok"
    EMPTY = "empty"
    CORRUPT = "corrupt"
    UNSUPPORTED = "unsupported"
    TOO_SMALL = "too_small"
    TOO_LARGE = "too_large"
    UNREADABLE = "unreadable"


@dataclass(frozen=True)
class Header:
    """What is known of a photo before its pixels are read. The size is the upright one."""

    format: str | None = None
    width: int | None = None
    height: int | None = None


class PhotoError(InputError):
    """A photo cannot be scored. Its `status` and `reason` are what its row of a table would hold."""

    def __init__(self, status: Status, reason: str, header: Header | None = None) -> None:
        super().__init__(status, reason, header)
        self.status = status
        self.reason = reason
        self.header = header or Header()

    def __str__(self) -> str:
        return f"{self.status}: {self.reason}"


@dataclass(frozen=True)
class Limits:
    """Bounds on what is decoded. They keep one photo from exhausting a worker.

    A photo with a side under `min_side` pixels gets the status `too_small`, and one over `max_megapixels` or
    `max_megabytes` gets `too_large`. On Spark, one that takes over `timeout` seconds gets `unreadable`.
    """

    min_side: int = 32
    max_megapixels: float = 250
    max_megabytes: float = 512
    timeout: float = 300

    def check_bytes(self, size: int) -> None:
        if size > self.max_megabytes * 2**20:
            raise PhotoError(
                Status.TOO_LARGE,
                f"{size / 2**20:.1f} MB is over the limit of {self.max_megabytes:g} MB (--max-megabytes)",
            )

    def check_size(self, width: int, height: int, format: str | None) -> None:
        if width * height > self.max_megapixels * 1e6:
            raise PhotoError(
                Status.TOO_LARGE,
                f"{width}x{height} is over the limit of {self.max_megapixels:g} megapixels (--max-megapixels)",
                Header(format, width, height),
            )
        if min(width, height) < max(self.min_side, 1):
            raise PhotoError(
                Status.TOO_SMALL,
                f"{width}x{height} is under the limit of {self.min_side} pixels a side (--min-side)",
                Header(format, width, height),
            )


DEFAULT_LIMITS = Limits()
