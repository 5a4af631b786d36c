import pillow_heif
import pytest

from tests.imaging.specimens import RGB, by_pillow, distance, exif, noise, status
from tests.photos import encode

pillow_heif.register_heif_opener()

KINDS = {
    "avif": encode(RGB, "AVIF", quality=90, speed=10, exif=exif(1) + bytes(900), xmp=b"<x/>"),
    "heic": encode(RGB, "HEIF", quality=70, exif=exif(1) + bytes(900)),
    "heic in tiles": encode(RGB, "HEIF", quality=70, tile_size=128),
}


@pytest.mark.parametrize("kind", KINDS)
def test_trailers_and_damaged_metadata_change_no_pixel(kind):
    data = KINDS[kind]
    specimens = data, data + noise(999), data + bytes(999), data.replace(b"MM\0*", b"????")
    assert {distance(each, by_pillow(data)) for each in specimens} == {0}


@pytest.mark.parametrize("kind", KINDS)
def test_unfinished_downloads_are_corrupt(kind):
    data = KINDS[kind]
    half = len(data) // 2
    specimens = (
        data[:100],
        data[:half],
        data[:half].ljust(len(data), b"\0"),
        data[:half] + bytes(1024) + data[half + 1024 :],
    )
    assert [status(each) for each in specimens] == ["corrupt"] * 4


def test_a_codec_that_we_lack_is_unsupported():
    assert status(KINDS["heic"].replace(b"hvc1", b"vvc1")) == "unsupported"
