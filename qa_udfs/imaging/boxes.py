"""The boxes of an ISO media file, in which AVIF, HEIC and JPEG XL are wrapped."""

from collections.abc import Iterator


def boxes(data: bytes) -> Iterator[tuple[bytes, int, int]]:
    """The name, and the start and end of the body, of each box."""
    position = 0
    while position + 8 <= len(data):
        size, start = int.from_bytes(data[position : position + 4]), position + 8
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        end = position + size if size else len(data)
        yield data[position + 4 : position + 8], start, end
        position = max(start, end)
