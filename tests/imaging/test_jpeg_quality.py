import pytest
from hypothesis import given
from hypothesis import strategies as st

from qa_udfs.imaging.jpeg_quality import jpeg_quality
from tests.photos import crop, encode, grey


def test_every_libjpeg_quality_is_recovered():
    assert [jpeg_quality(encode(crop(), "JPEG", quality=each)) for each in range(1, 101)] == list(range(1, 101))


@pytest.mark.parametrize(("pixels", "options"), [(crop(), {"progressive": True}), (grey(crop()), {})])
def test_progressive_and_grey_files(pixels, options):
    assert jpeg_quality(encode(pixels, "JPEG", quality=37, **options)) == 37


def test_an_embedded_thumbnail_does_not_count():
    thumbnail = encode(crop(), "JPEG", quality=20)
    assert jpeg_quality(encode(crop(), "JPEG", quality=93, exif=b"Exif\0\0" + thumbnail)) == 93


def test_another_encoders_tables_keep_their_order():
    low, medium, high = (jpeg_quality(encode(crop(), "JPEG", qtables=f"web_{x}")) for x in ("low", "medium", "high"))
    assert 40 < low < medium < high < 95


def test_other_formats_have_none():
    assert [jpeg_quality(encode(crop(), format)) for format in ("PNG", "WEBP")] == [None, None]


@given(st.integers(0, 700), st.binary(max_size=40))
def test_a_damaged_header_never_raises(length, rubbish):
    assert jpeg_quality(encode(crop(), "JPEG")[:length] + rubbish) in (None, *range(1, 101))
