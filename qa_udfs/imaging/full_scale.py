"""A second look at a JPEG that was decoded at a reduced scale: its top rows, at full scale."""

from dataclasses import dataclass

import numpy as np
import simplejpeg

from qa_udfs.imaging.jpeg.segments import START, JpegHeader, parse_header
from qa_udfs.imaging.photo import turn_upright

_INVERSE = {6: 8, 8: 6}  # every other orientation undoes itself


@dataclass(frozen=True)
class StoredJpeg:
    """Its rows are those of the file, before any turn that EXIF asks for."""

    data: bytes
    header: JpegHeader
    orientation: int

    @classmethod
    def of(cls, data: bytes | None) -> "StoredJpeg | None":
        """`data` is a file that has been decoded. None if it is not a JPEG."""
        if not data or not data.startswith(START):
            return None
        header = parse_header(data)
        return cls(data, header, header.orientation)

    @property
    def height(self) -> int:
        return self.header.frame.height

    def top_rows(self, count: int) -> np.ndarray | None:
        """Their luma, at a cost in proportion to their bytes. None if libjpeg-turbo will not give it."""
        frame, height = self.header.frame, min(count, self.height).to_bytes(2)
        if frame.is_lossless or frame.precision != 8 or len(frame.components) == 4:
            return None
        shortened = (
            each._replace(body=each.body[:1] + height + each.body[3:]) if each.marker == frame.marker else each
            for each in (*self.header.needed, frame.tidied_scan(self.header.scan))
        )
        data = b"".join([START, *(each.encoded() for each in shortened), memoryview(self.data)[self.header.scan.end :]])
        try:
            return simplejpeg.decode_jpeg(data, "GRAY", strict=False)[..., 0]
        except ValueError:
            return None

    def as_stored(self, upright: np.ndarray) -> np.ndarray:
        return turn_upright(upright, _INVERSE.get(self.orientation, self.orientation))

    def box_as_stored(self, box: np.ndarray) -> np.ndarray:
        """`box` is (top, bottom) and (left, right), as shares of the upright frame."""
        down, across = box[::-1] if self.orientation >= 5 else box
        return np.array(
            [
                1 - down[::-1] if self.orientation in (3, 4, 6, 7) else down,
                1 - across[::-1] if self.orientation in (2, 3, 7, 8) else across,
            ]
        )
