import struct
import zlib

import imagecodecs
import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from qa_udfs.imaging.decode import decode
from tests.imaging.specimens import ALPHA, GREY, RGB, by_pillow, distance, exif, noise, status
from tests.photos import encode

SIGNATURE = b"\x89PNG\r\n\x1a\n"
ROWS = b"".join(b"\0" + row.tobytes() for row in RGB)
STREAM = zlib.compress(ROWS)


def chunk(name, body=b"", checksum=None, error=0):
    checksum = zlib.crc32(name + body) if checksum is None else checksum
    return struct.pack(">I4s", len(body) + error, name) + body + struct.pack(">I", checksum)


def header(interlaced=0):
    return SIGNATURE + chunk(b"IHDR", struct.pack(">IIBBBBB", 200, 152, 8, 2, 0, 0, interlaced))


def png(before=b"", stream=STREAM, after=b""):
    return header() + before + chunk(b"IDAT", stream) + after + chunk(b"IEND")


def interlaced():
    passes = RGB[::8, ::8], RGB[::8, 4::8], RGB[4::8, ::4], RGB[::4, 2::4], RGB[2::4, ::2], RGB[::2, 1::2], RGB[1::2]
    rows = b"".join(b"\0" + row.tobytes() for each in passes for row in each)
    return header(1) + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND")


WHOLE = {
    "interlaced": interlaced(),
    "no end": png()[:-12],
    "no checksums": png()[:-20],
    "trailer": png() + noise(500),
    "zeros for an end": png()[:-12] + bytes(900),
    "bad text checksum": png(chunk(b"tEXt", b"a\0b", 1)),
    "bad text length": png(chunk(b"tEXt", b"a\0bcdef", error=3)),
    "text longer than the file": png(chunk(b"tEXt", b"a\0b", error=2**30)),
    "cut text after the pixels": png(after=chunk(b"tEXt", b"a\0" + bytes(90)))[:-50],
    "large text": png(chunk(b"zTXt", b"XML:com.adobe.xmp\0\0" + zlib.compress(b"x" * 20_000_000))),
    "damaged profile": png(chunk(b"iCCP", b"p\0\1" + noise(90))),
    "short chunks": png(chunk(b"pHYs", b"1") + chunk(b"gAMA") + chunk(b"sRGB") + chunk(b"tRNS", b"1")),
    "damaged exif": png(chunk(b"eXIf", b"MM\0*" + noise(40))),
    "bad animation": png(chunk(b"acTL", b"1") + chunk(b"fcTL", noise(26))),
    "bad chunk checksum": header() + chunk(b"IDAT", STREAM, 0) + chunk(b"IEND"),
    "bad stream checksum": png(stream=STREAM[:-4] + bytes(4)),
    "bytes after the stream": png(stream=STREAM + bytes(9)),
    "spare rows": png(stream=zlib.compress(ROWS + bytes(601))),
    "text among the pixels": png(chunk(b"IDAT", STREAM[:99]) + chunk(b"tEXt", b"a\0b") + chunk(b"IDAT"), STREAM[99:]),
}
STORED = png(stream=zlib.compress(ROWS, 0))
DAMAGED = {
    "cut": png()[:30_000],
    "cut and zeroed": png()[:30_000].ljust(len(png()), b"\0"),
    "one sample changed": STORED[:5000] + bytes([STORED[5000] ^ 64]) + STORED[5001:],
    "piece lost": png()[:20_000] + png()[21_000:],
    "rows missing": png(stream=zlib.compress(ROWS[: 601 * 100])),
    "unknown filter": png(stream=zlib.compress(b"\7" + ROWS[1:])),
    "no pixels": header() + chunk(b"IEND"),
    "size changed": png()[:19] + b"\xc0" + png()[20:],
    "damage behind bad text": png(chunk(b"tEXt", b"a\0b", 1))[:-900],
}


@pytest.mark.parametrize("name", WHOLE)
def test_quirks_change_no_pixel(name):
    assert distance(WHOLE[name], RGB) == 0


@pytest.mark.parametrize("name", DAMAGED)
def test_damage_is_corrupt(name):
    assert status(DAMAGED[name]) == "corrupt"


@pytest.mark.parametrize("filter", ["NONE", "SUB", "UP", "AVG", "PAETH", "ALL"])
def test_every_row_filter_matches_pillow(filter):
    random = np.random.default_rng(0).integers(0, 256, (*GREY.shape, 3), np.uint8)
    deep = np.random.default_rng(0).integers(0, 65536, (40, 50, 4), np.uint16)
    for pixels in RGB, random, GREY, np.dstack([RGB, ALPHA]), np.dstack([GREY, ALPHA]), deep, deep[..., :3].copy():
        data = imagecodecs.png_encode(pixels, filter=imagecodecs.PNG.FILTER[filter], level=1)
        assert distance(data, by_pillow(data)) == 0


def test_packed_bits_palettes_and_colour_keys_match_pillow():
    image = Image.fromarray(RGB)
    for data in (
        encode(image.quantize(4), bits=2),
        encode(image.quantize(16), bits=4, transparency=bytes(range(0, 160, 10))),
        encode(GREY, transparency=int(GREY[9, 9])),
        encode(RGB, transparency=tuple(map(int, RGB[9, 9]))),
    ):
        assert distance(data, by_pillow(data)) == 0


def test_orientation_is_found_wherever_writers_put_it():
    as_text, in_xmp = PngImagePlugin.PngInfo(), PngImagePlugin.PngInfo()
    as_text.add_text("Raw profile type exif", f"\nexif\n      32\n{exif(6).hex()}\n", zip=True)
    in_xmp.add_itxt("XML:com.adobe.xmp", "<tiff:Orientation>6</tiff:Orientation>", zip=True)
    for data in png(after=chunk(b"eXIf", exif(6)[6:])), encode(RGB, pnginfo=as_text), encode(RGB, pnginfo=in_xmp):
        photo = decode(data)
        assert (photo.header.width, photo.header.height) == (152, 200)
        assert np.array_equal(photo.rgb, np.rot90(RGB, -1))


def test_apples_variant_is_unsupported():
    assert status(SIGNATURE + chunk(b"CgBI", bytes(4)) + png(stream=STREAM[2:-4])[8:]) == "unsupported"
