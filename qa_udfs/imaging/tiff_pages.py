"""Find the picture among a TIFF's pages."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import tifffile

from qa_udfs.imaging.raster import DamageError

_REDUCED, _MASK = 1, 4
_MOST_PAGES = 64  # looked at; thumbnails come before the picture, and never in hundreds
_DNG_VERSION, _MAKE, _SUB_PAGES = 50706, 271, 330
_SENSOR_DATA = (32803, 34892)  # photometric interpretations
_MAKERS_COMPRESSIONS = (32767, 32769, 32770, 32772, 34713, 65535)
# Size, layout, compression and colours. tifffile drops a tag whose values are lost, and takes the default.
_PIXEL_TAGS = {256, 257, 258, 259, 262, 273, 277, 278, 279, 284, 317, 320, 322, 323, 324, 325, 338, 339, 347}


def is_camera_raw(file: tifffile.TiffFile) -> bool:
    """NEF, ARW, PEF and DNG files are TIFFs, whose first page is mostly a thumbnail."""
    first = file.pages.first
    if _DNG_VERSION in first.tags:
        return True
    return any(
        page.photometric in _SENSOR_DATA or page.compression in _MAKERS_COMPRESSIONS
        for page in (first, *_sub_pages(first))
    )


def main_page(file: tifffile.TiffFile, data: bytes) -> tifffile.TiffPage:
    """The first that is not marked as a reduced copy or a mask; if all are, the largest."""
    marked = []
    for page in _pages(file):
        if not page.subfiletype & (_REDUCED | _MASK):
            return _checked(page, data)
        marked.append(page)
    for page in marked:
        if any(offset + 2 > len(data) for offset in (_directory(page, data)[1], *(page.subifds or ()))):
            raise DamageError("the TIFF is cut short: only its thumbnail is left")
    if _MAKE in marked[0].tags and _SUB_PAGES in marked[0].tags and not list(_sub_pages(marked[0])):
        raise NotImplementedError("only the thumbnail of this TIFF can be read")
    return _checked(max(marked, key=lambda page: page.imagewidth * page.imagelength), data)


def _pages(file: tifffile.TiffFile) -> Iterator[tifffile.TiffPage]:
    try:
        for page in islice(file.pages, _MOST_PAGES):
            yield page.aspage()
            yield from _sub_pages(page.aspage())
    except tifffile.TiffFileError as error:
        raise DamageError("the TIFF's main page is damaged or cut short") from error


def _sub_pages(page: tifffile.TiffPage) -> Iterator[tifffile.TiffPage]:
    for number, offset in enumerate((page.subifds or ())[:_MOST_PAGES]):
        with suppress(tifffile.TiffFileError):
            page.parent.filehandle.seek(offset)
            yield tifffile.TiffPage(page.parent, (page.index, number))


def _checked(page: tifffile.TiffPage, data: bytes) -> tifffile.TiffPage:
    lost = [code for code in _directory(page, data)[0] if code in _PIXEL_TAGS and code not in page.tags]
    if lost or not page.dataoffsets:
        raise DamageError("the tiff header is damaged or cut short")
    return page


def _directory(page: tifffile.TiffPage, data: bytes) -> tuple[list[int], int]:
    """The tags that the page lists, and the offset of the next page."""
    form = page.parent.tiff
    start = page.offset + form.tagnosize
    end = start + form.tagsize * struct.unpack_from(form.tagnoformat, data, page.offset)[0]
    codes = [struct.unpack_from(form.byteorder + "H", data, at)[0] for at in range(start, end, form.tagsize)]
    return codes, struct.unpack(form.offsetformat, data[end : end + form.offsetsize].ljust(form.offsetsize, b"\0"))[0]
