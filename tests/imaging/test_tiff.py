import io
import struct

import numpy as np
import pytest
import tifffile
from PIL import Image

from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.status import Header, Limits
from tests.imaging.specimens import ALPHA, GREY, RGB, by_pillow, distance, failure, noise, status, tiff
from tests.photos import encode

IMAGE = Image.fromarray(RGB)
PLANES = np.moveaxis(RGB, -1, 0)
PLANAR = {"photometric": "rgb", "planarconfig": "separate"}
PREMULTIPLIED = np.dstack([(RGB * (ALPHA[..., None] / 255)).astype(np.uint8), ALPHA])
LIKE_PILLOW = {
    **{mode: encode(IMAGE.convert(mode), "TIFF") for mode in ("1", "L", "P", "CMYK", "YCbCr", "LAB")},
    **{name: encode(RGB, "TIFF", compression=name) for name in ("tiff_lzw", "tiff_adobe_deflate", "packbits", "jpeg")},
    **{name: encode(IMAGE.convert("1"), "TIFF", compression=name) for name in ("group3", "group4", "tiff_ccitt")},
    "alpha": encode(np.dstack([RGB, ALPHA]), "TIFF"),
    "grey alpha": encode(np.dstack([GREY, ALPHA]), "TIFF"),
    "premultiplied": tiff(PREMULTIPLIED, extrasamples=["assocalpha"]),
    "spare bands": tiff(np.dstack([RGB, ALPHA, ALPHA]), photometric="rgb", planarconfig="contig", extrasamples=[0, 0]),
    "white is zero": tiff(GREY, photometric="miniswhite"),
    "4 bits": tiff(GREY >> 4, bitspersample=4),
    "tiled jpeg": tiff(RGB, compression="jpeg", tile=(64, 64)),
    "big": tiff(RGB, bigtiff=True, compression="lzw", predictor=True, rowsperstrip=50),
}
LAYOUTS = {
    "planar": (tiff(PLANES, **PLANAR), RGB),
    "planar 16": (tiff(PLANES.astype(">u2") * 257, **PLANAR), RGB),
    "planar 16 tiled": (tiff(PLANES.astype("u2") * 257, tile=(64, 64), compression="lzw", **PLANAR), RGB),
    "planar float": (tiff(PLANES.astype("f4") / 255, compression="zlib", predictor=True, **PLANAR), RGB),
    "webp": (tiff(RGB, compression="webp", compressionargs={"lossless": True}), RGB),
    "zstd": (tiff(RGB, compression="zstd"), RGB),
    "12 bits packed": (tiff(np.rint(GREY * (4095 / 255)).astype("u2"), bitspersample=12), GREY),
    "16 bits, white is zero": (tiff(~GREY * np.uint16(257), photometric="miniswhite"), GREY),
    "16-bit cmyk": (tiff(np.dstack([~RGB, 0 * GREY]).astype("u2") * 257, photometric="separated"), RGB),
    "float alpha": (
        tiff(np.dstack([RGB, ALPHA]).astype("f4") / 255, photometric="rgb", extrasamples=["unassalpha"]),
        by_pillow(encode(np.dstack([RGB, ALPHA]))),
    ),
}


def pages(*each):
    file = io.BytesIO()
    with tifffile.TiffWriter(file) as writer:
        for pixels, options in each:
            writer.write(pixels, metadata=None, **options)
    return file.getvalue()


def retagged(data, name, value):
    file = io.BytesIO(data)
    with tifffile.TiffFile(file) as opened:
        opened.pages.first.tags[name].overwrite(value)
    return file.getvalue()


@pytest.mark.parametrize("name", LIKE_PILLOW)
def test_what_pillow_reads_comes_out_the_same(name):
    assert distance(LIKE_PILLOW[name], by_pillow(LIKE_PILLOW[name])) == 0


@pytest.mark.parametrize("name", LAYOUTS)
def test_other_layouts_give_their_pixels(name):
    assert distance(*LAYOUTS[name]) == 0


@pytest.mark.parametrize("name", [*LIKE_PILLOW, *LAYOUTS])
def test_a_cut_file_is_corrupt(name):
    data = LIKE_PILLOW.get(name) or LAYOUTS[name][0]
    assert {status(data[:end]) for end in (6, 60, len(data) // 2, len(data) * 3 // 4)} == {"corrupt"}


@pytest.mark.parametrize("name", ["tiff_adobe_deflate", "jpeg"])
def test_a_damaged_strip_is_corrupt(name):
    data = LIKE_PILLOW[name]
    assert status(data[:2000] + noise(3000, below=256) + data[5000:]) == "corrupt"


@pytest.mark.parametrize("options", [{}, {"compression": "jpeg", "compressionargs": {"level": 98}}])
def test_the_main_page_is_found_behind_thumbnails(options):
    small, main = RGB[:40, :50], (RGB, options)
    for data in (
        pages((small, {"subfiletype": 1}), main, (~RGB, {})),
        pages((small, {"subfiletype": 1, "subifds": 1}), main),
        pages(main, (small, {"subfiletype": 1})),
        pages(main, (np.tile(RGB, (2, 2, 1)), {})),
        pages((RGB, options | {"subfiletype": 1})),
    ):
        assert decode(data).header == Header("tiff", 200, 152)
        assert distance(data, RGB) < 2


@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "packbits"])
def test_a_last_strip_with_spare_rows_is_harmless(compression):
    assert distance(retagged(tiff(RGB, compression=compression, rowsperstrip=76), "ImageLength", 100), RGB[:100]) == 0


def test_a_thumbnail_does_not_stand_in_for_a_lost_page():
    data = pages((RGB[:40, :50], {"subfiletype": 1}), (RGB, {}))
    assert status(data[: tifffile.TiffFile(io.BytesIO(data)).pages[1].offset]) == "corrupt"


def test_damaged_metadata_is_harmless_but_a_lost_pixel_tag_is_not():
    def with_lost_values(code):
        data = bytearray(tiff(RGB, description="a photo of a cup"))
        struct.pack_into("<I", data, tifffile.TiffFile(io.BytesIO(data)).pages.first.tags[code].offset + 8, 2**30)
        return bytes(data)

    assert distance(with_lost_values(270), RGB) == 0
    assert status(with_lost_values(258)) == "corrupt"


@pytest.mark.parametrize(
    "data",
    [
        tiff(np.dstack([GREY] * 5), photometric="minisblack", planarconfig="contig"),
        tiff(np.stack([GREY] * 5), photometric="minisblack", planarconfig="separate"),
        tiff(GREY.astype(np.complex64)),
        tiff(RGB.astype("u2"), photometric="cielab"),
        retagged(tiff(RGB), "Compression", 34661),
        retagged(tiff(RGB), "Compression", 12345),
        retagged(tiff(RGB), "PhotometricInterpretation", 32845),
    ],
    ids=["5 bands", "5 planes", "complex", "16-bit lab", "jbig", "unknown compression", "logluv"],
)
def test_what_we_cannot_read_is_unsupported(data):
    assert status(data) == "unsupported"


def test_bands_count_towards_the_size_limit():
    data = tiff(np.zeros((600, 600, 50), "u1"), photometric="rgb", planarconfig="contig", compression="zlib")
    assert failure(data, limits=Limits(max_megapixels=1)).status == "too_large"
