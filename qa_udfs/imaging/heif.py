"""AVIF through Pillow, and HEIC through the optional pillow-heif."""

from contextlib import suppress
from dataclasses import replace
from functools import cache

from qa_udfs.imaging.iso_media import MainPicture, main_picture
from qa_udfs.imaging.pillow import pillow_image, raster_of
from qa_udfs.imaging.profiles import profile_of_code_points
from qa_udfs.imaging.raster import DamageError, Raster, Request, missing_extra

# Both decoders make pixels of the zeros in an unfinished download. HEVC never holds three zeros in a row, and AV1
# codes a plain picture of many megapixels in fewer bytes than this.
_HOLE = bytes(500)


def read_avif(data: bytes, request: Request) -> Raster:
    return _read(data, "AVIF", request)


def read_heic(data: bytes, request: Request) -> Raster:
    if not _register_heic():
        raise missing_extra("HEIC", "heic", "pillow-heif")
    return _read(data, "HEIF", request)


@cache
def _register_heic() -> bool:
    try:
        import pillow_heif
    except ImportError:
        return False
    pillow_heif.register_heif_opener(decode_threads=1)
    return True


def _read(data: bytes, plugin: str, request: Request) -> Raster:
    picture = main_picture(data)
    _check_extents(data, picture.extents)
    with suppress(SyntaxError, ValueError, RuntimeError):
        return _decoded(data, plugin, request, picture)
    # Damaged or missing metadata stops libavif. It passes over items of a type that it does not know.
    without_metadata = data.replace(b"\0\0Exif", b"\0\0skip", 1).replace(b"\0\0mime", b"\0\0skip", 1)
    return _decoded(without_metadata, plugin, request, picture)


def _check_extents(data: bytes, extents: list[tuple[int, int]]) -> None:
    if any(end > len(data) for _, end in extents):
        raise DamageError("the picture's data is cut short")
    if all(data.find(_HOLE, start, end) < 0 for start, end in extents):
        return
    tiles = [data[start:end] for start, end in extents]
    # An encoder that pads with zeros pads many tiles. A download breaks off in one.
    is_padded = sum(tile.endswith(bytes(4)) and any(tile) for tile in tiles) > 1
    if not is_padded or any(_HOLE in tile.rstrip(b"\0") or not any(tile) for tile in tiles):
        raise DamageError("part of the picture's data is overwritten with zeros")


def _decoded(data: bytes, plugin: str, request: Request, picture: MainPicture) -> Raster:
    with pillow_image(data, plugin) as image:
        if plugin == "HEIF":
            image.info["xmp"] = None  # libheif has turned the pixels already
        raster = raster_of(image, request)
    if raster.profile or not picture.code_points:
        return raster
    return replace(raster, profile=profile_of_code_points(*picture.code_points))
