"""Camera raw files, through the optional rawpy (LibRaw)."""

import io
from dataclasses import replace
from typing import Any

from qa_udfs.imaging.jpeg.decoding import read_jpeg
from qa_udfs.imaging.raster import DamageError, Raster, Request, missing_extra
from qa_udfs.imaging.status import PhotoError

_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)  # EXIF's, for each of LibRaw's flips
_SRGB_CURVE = (2.4, 12.92)
_SAME_SHAPE = 0.03  # a preview within this of the sensor's aspect ratio has no bars and is no crop


def read_camera_raw(data: bytes, request: Request) -> Raster:
    """The camera's own rendering, which is what viewers show, if it is large enough; else a plain development."""
    try:
        import rawpy
    except ImportError:
        raise missing_extra("camera raw", "raw", "rawpy") from None
    try:
        with rawpy.RawPy() as raw:
            raw.open_buffer(io.BytesIO(data))
            width, height, orientation = raw.sizes.width, raw.sizes.height, _ORIENTATIONS[raw.sizes.flip & 7]
            request.admit(width, height, orientation)
            preview = _preview(raw, width, height, request)
            raw.unpack()  # even so: a whole preview says nothing of the sensor's data
            if preview:
                return replace(preview, orientation=orientation)
            developed = raw.postprocess(
                half_size=min(width, height) >= 2 * request.size,
                use_camera_wb=True,
                no_auto_bright=True,  # which would hide a wrong exposure
                adjust_maximum_thr=0,
                gamma=_SRGB_CURVE,
                user_flip=0,
            )
            return Raster(developed, orientation)
    except (rawpy.LibRawIOError, rawpy.LibRawDataError) as error:
        raise DamageError("the raw data is damaged or cut short") from error
    except rawpy.LibRawError as error:
        raise NotImplementedError(f"LibRaw cannot decode this camera raw file ({type(error).__name__})") from error


def _preview(raw: Any, width: int, height: int, request: Request) -> Raster | None:
    import rawpy

    try:
        thumbnail = raw.extract_thumb()
        if thumbnail.format != rawpy.ThumbFormat.JPEG:
            return None
        preview = read_jpeg(thumbnail.data, replace(request))
    except (rawpy.LibRawError, DamageError, PhotoError, NotImplementedError):
        return None
    rows, columns = preview.samples.shape[:2]
    is_large = min(rows, columns) >= min(request.size, width, height)
    return preview if is_large and abs(columns / rows * height / width - 1) < _SAME_SHAPE else None
