"""What near-duplicates are found by: a small grey picture of the photo inside its plain margins."""

import zlib
from functools import lru_cache

import cv2
import numpy as np

from qa_udfs.features.detail import real_detail
from qa_udfs.features.pictures import (
    CHROMA_WAVES,
    COLOUR_CELLS,
    DETAIL_STEPS,
    LAYOUT,
    LOSSLESS,
    SIGNATURE_VERSION,
    STROKE_BANDS,
    STROKE_STEPS,
    TELLING,
    WAVES,
    cell_means,
    pack_chroma,
    pack_waves,
)
from qa_udfs.features.planes import Plane, halved
from qa_udfs.imaging.jpeg_quality import jpeg_quality
from qa_udfs.imaging.photo import Photo

_WORK_SIDE = 128
# A line whose grey levels span no more than this is plain.
_PLAIN_RANGE = 6
# Pixels that resampling and JPEG's ringing smear across a margin's edge.
_FRINGE = 4
_LEAST_BOX = 8
# Grey levels, RMS, of what is neither broad shading nor stripes. With less there is nothing to know a picture by.
_LEAST_CONTRAST = 0.2
_LOSSLESS_FORMATS = ("png", "bmp", "tiff", "ppm")
# What a copy's detail is marked down by: for having no colour, for padding that doubles the frame,
# and for JPEG quality 50.
_GREY_COST, _PADDING_COST, _JPEG_COST = 0.75, 0.2, 0.1


def signature(photo: Photo) -> bytes:
    """SIGNATURE_BYTES bytes, laid out as LAYOUT."""
    record = np.zeros((), LAYOUT)
    plane = _work_plane(photo.luma)
    top, bottom, left, right = _picture_box(plane)
    box = np.array([[top, bottom], [left, right]]) / np.array(plane.shape)[:, None]
    # A small picture in wide margins needs more of its pixels than `plane` has left of it.
    is_small = min(bottom - top, right - left) < _WORK_SIDE
    picture = _work_plane(_inside(photo.luma, box)) if is_small else plane[top:bottom, left:right]
    waves = _cosine_coefficients(picture)
    colour, chroma = _colours(_inside(photo.rgb, box))

    record["version"] = SIGNATURE_VERSION
    record["featureless"] = np.linalg.norm(waves[TELLING]) < _LEAST_CONTRAST
    record["fidelity"] = fidelity = _fidelity(photo)
    merit = real_detail(photo, box) - _handicap(box, waves, colour, fidelity)
    record["detail"] = np.clip(round(2**15 + DETAIL_STEPS * merit), 0, 2**16 - 1)
    record["size"] = zlib.crc32(f"{photo.header.width} {photo.header.height}".encode()) % 2**16
    record["box"] = np.stack([np.floor(255 * box[:, 0] + 0.25), np.ceil(255 * box[:, 1] - 0.25)], axis=1)
    record["aspect"] = np.clip(round(24 * np.log2(picture.shape[1] / picture.shape[0])), -127, 127)
    record["mean"] = round(waves[0])
    record["margin"] = _margin_level(plane, top, bottom, left, right, round(waves[0]))
    record["flat"] = round(255 * _flat_share(picture))
    record["colour"], record["chroma"], record["strokes"] = colour, chroma, _strokes(picture)
    record["gains"], record["fine"], record["coarse"], record["refinement"] = pack_waves(waves)
    return record.tobytes()


def _cosine_coefficients(picture: np.ndarray, waves: int = WAVES) -> np.ndarray:
    """Taken from all the pixels, since resizing them first would alias fine lines and text."""
    down, across = (_pixel_weights(side, waves) for side in picture.shape)
    return (down.T @ picture.astype(np.float32) @ across).ravel()


@lru_cache(maxsize=256)
def _pixel_weights(side: int, waves: int) -> np.ndarray:
    return np.ascontiguousarray(cell_means(np.array([0, 1], np.float32), side, waves) / side)


def _inside(pixels: np.ndarray, box: np.ndarray) -> np.ndarray:
    (top, bottom), (left, right) = np.rint(box * np.array(pixels.shape[:2])[:, None]).astype(int)
    return pixels[top:bottom, left:right]


def _work_plane(luma: Plane) -> Plane:
    """Halved while the short side stays at _WORK_SIDE or more, which evens out noise and is OpenCV's fastest."""
    while min(luma.shape) >= 2 * _WORK_SIDE:
        luma = halved(luma)
    return luma


def _picture_box(plane: Plane) -> tuple[int, int, int, int]:
    """(top, bottom, left, right) inside the plain lines, of any level, so that margins within margins go too."""
    spans = [(0, plane.shape[0]), (0, plane.shape[1])]
    for turn in range(6 if min(plane.shape) >= _LEAST_BOX else 0):
        axis = turn % 2
        (start, end), (first, last) = spans[axis], spans[1 - axis]
        lines = plane.T if axis else plane
        # The ends of a line may cross the smeared edge of the other margin.
        lines = lines[start:end, first + 2 : last - 2]
        before, after = _plain_lines(lines), _plain_lines(lines[::-1])
        if len(lines) - before - after >= _LEAST_BOX and before + after:
            spans[axis] = start + before, end - after
        elif turn:
            break
    return (*spans[0], *spans[1])


def _plain_lines(lines: Plane) -> int:
    """How many lines to cut from the start: the plain ones, and the fringe between them and the picture."""
    if lines[0].max() - lines[0].min() > _PLAIN_RANGE:
        return 0
    ranges = lines.max(axis=1) - lines.min(axis=1)
    plain = int(np.argmax(ranges > _PLAIN_RANGE))
    if not plain:
        return len(lines)
    fringe = slice(plain, plain + _FRINGE + 2)
    faint = int(np.argmax(ranges[fringe] > ranges[fringe].max() // 3))
    # A line that is mostly margin differs more from the picture's level than it varies.
    levels = lines[fringe].mean(axis=1)
    return plain + max(faint, int(np.argmax(ranges[fringe] >= np.abs(levels - levels[-1]))))


def _margin_level(plane: Plane, top: int, bottom: int, left: int, right: int, default: int) -> int:
    """The median level of the margins next to the picture."""
    reach = 2 * _FRINGE
    around = (
        plane[max(0, top - reach) : top, left:right],
        plane[bottom : bottom + reach, left:right],
        plane[top:bottom, max(0, left - reach) : left],
        plane[top:bottom, right : right + reach],
    )
    levels = np.concatenate([side.ravel() for side in around])
    return int(np.searchsorted(np.bincount(levels).cumsum(), levels.size / 2)) if levels.size else default


def _flat_share(picture: Plane) -> float:
    counts = cv2.calcHist([picture], [0], None, [256], [0, 256]).ravel()
    return float(np.convolve(counts, np.ones(3), "same").max() / picture.size)


def _colours(rgb: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fields `colour` and `chroma`."""
    samples = cv2.resize(rgb, (32 * COLOUR_CELLS,) * 2, interpolation=cv2.INTER_LINEAR)
    planes = cv2.cvtColor(samples, cv2.COLOR_RGB2YCrCb)
    cells = cv2.resize(planes, (COLOUR_CELLS,) * 2, interpolation=cv2.INTER_AREA)[..., 1:].astype(int) - 128
    waves = np.stack([_cosine_coefficients(planes[..., each], CHROMA_WAVES) for each in (1, 2)])
    waves[:, 0] -= 128
    return cells, pack_chroma(waves)


def _strokes(picture: Plane) -> np.ndarray:
    cells = cv2.resize(picture, (_WORK_SIDE, 10 * STROKE_BANDS), interpolation=cv2.INTER_LINEAR)
    steps = np.diff(cells.astype(np.float32)).reshape(STROKE_BANDS, -1)
    return np.rint(STROKE_STEPS * np.log2(np.vecdot(steps, steps) / steps.shape[1] + 1)).clip(0, 255)


def _fidelity(photo: Photo) -> int:
    return LOSSLESS if photo.header.format in _LOSSLESS_FORMATS else jpeg_quality(photo.data or b"") or 0


def _handicap(box: np.ndarray, waves: np.ndarray, colour: np.ndarray, fidelity: int) -> float:
    """The first term keeps a copy from winning by its contrast alone."""
    coarseness = 0 if fidelity in (0, LOSSLESS) else 50 / fidelity if fidelity < 50 else 2 - fidelity / 50
    return float(
        np.log2(np.linalg.norm(waves[1:]) + 1)
        + _GREY_COST * (1 - min(1, np.abs(colour).max() / 4))
        - _PADDING_COST * np.log2(np.diff(box).prod())
        + _JPEG_COST * coarseness
    )
