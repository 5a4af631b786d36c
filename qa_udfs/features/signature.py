"""What near-duplicates are found by: a small grey picture of the photo inside its plain margins, in 400 bytes.

The picture is kept as its lowest cosine coefficients, so it can be drawn again at any offset and scale.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from qa_udfs.features.detail import real_detail
from qa_udfs.features.planes import Plane
from qa_udfs.imaging.jpeg_quality import jpeg_quality
from qa_udfs.imaging.photo import Photo

SIGNATURE_VERSION = 1
# Coefficients of the picture lie in a square of this side, and within about this distance of the first.
WAVES = 28
COLOUR_CELLS = 3
DETAIL_STEPS, LOSSLESS = 1024, 101

_FINE, _COARSE = 44, 600  # coefficients kept in a byte, and in half a byte
_GAINS = 15
LAYOUT = np.dtype(
    [
        ("version", "u1"),
        ("featureless", "u1"),
        ("detail", "<u2"),  # the greater, the better the copy; DETAIL_STEPS make a factor of two
        ("size", "<u2"),  # a hash of the image's width and height
        ("fidelity", "u1"),  # a JPEG's quality, LOSSLESS, or 0 if it is not known
        ("box", "u1", (2, 2)),  # the picture's (top, bottom) and (left, right), in 255ths of the frame
        ("aspect", "i1"),  # the picture's log2(width / height), in 24ths
        ("margin", "u1"),  # the grey level around the picture
        ("mean", "u1"),
        ("flat", "u1"),  # the share of the picture that is of one level, in 255ths
        ("colour", "i1", (COLOUR_CELLS, COLOUR_CELLS, 2)),  # Cr and Cb
        ("gains", "u1", 1 + _GAINS),  # the quantiser's steps, on a scale of logarithms
        ("fine", "i1", _FINE),
        ("coarse", "u1", _COARSE // 2),
    ]
)
SIGNATURE_BYTES = LAYOUT.itemsize
# How a signature starts if it is of this version, and not featureless.
SEARCHABLE = bytes([SIGNATURE_VERSION, False])

_WORK_SIDE, _SMALL_SIDE = 128, 64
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
_LOG_STEPS, _LEAST_STEP = 12, 2.0**-12
# Sixteen levels, in units of the RMS. They lie between Lloyd-Max's for a Gaussian and for a Laplacian.
_LEVELS = np.array([0.125, 0.39, 0.68, 1.0, 1.38, 1.85, 2.48, 3.45], np.float32)
_LEVELS = np.concatenate([-_LEVELS[::-1], _LEVELS])
_EDGES = (_LEVELS[1:] + _LEVELS[:-1]) / 2

_DOWN, _ACROSS = np.indices((WAVES, WAVES)).reshape(2, -1)
_RADIUS = np.hypot(_DOWN, _ACROSS).astype(np.float32)
_KEPT = np.argsort(_DOWN**2 + _ACROSS**2, kind="stable")[1 : 1 + _FINE + _COARSE]
_FINE_AT, _COARSE_AT = _KEPT[:_FINE], _KEPT[_FINE:]
_TELLING = _COARSE_AT[(_DOWN * _ACROSS)[_COARSE_AT] > 0]
# Horizons, walls and lines of text put their energy on the axes, so those have gains of their own.
_SECTOR = np.select([_DOWN == 0, _ACROSS == 0, 2 * _DOWN < _ACROSS, 2 * _ACROSS < _DOWN], [0, 1, 2, 3], 4)
_GAIN_OF = (3 * _SECTOR + np.digitize(_RADIUS, (14, 21)))[_COARSE_AT]


def signature(photo: Photo) -> bytes:
    """SIGNATURE_BYTES bytes, laid out as LAYOUT."""
    record = np.zeros((), LAYOUT)
    plane = _work_plane(photo.luma)
    top, bottom, left, right = _picture_box(plane)
    box = np.array([[top, bottom], [left, right]]) / np.array(plane.shape)[:, None]
    picture = plane[top:bottom, left:right]
    small = cv2.resize(picture, (_SMALL_SIDE, _SMALL_SIDE), interpolation=cv2.INTER_AREA)
    waves = cv2.dct(small.astype(np.float32))[:WAVES, :WAVES].ravel() / _SMALL_SIDE
    colour = _colour(photo.rgb, box)

    record["version"] = SIGNATURE_VERSION
    record["featureless"] = np.linalg.norm(waves[_TELLING]) < _LEAST_CONTRAST
    record["fidelity"] = fidelity = _fidelity(photo)
    merit = real_detail(photo, box) - _handicap(box, waves, colour, fidelity)
    record["detail"] = np.clip(round(2**15 + DETAIL_STEPS * merit), 0, 2**16 - 1)
    record["size"] = zlib.crc32(f"{photo.header.width} {photo.header.height}".encode()) % 2**16
    record["box"] = np.stack([np.floor(255 * box[:, 0] + 0.25), np.ceil(255 * box[:, 1] - 0.25)], axis=1)
    record["aspect"] = np.clip(round(24 * np.log2(picture.shape[1] / picture.shape[0])), -127, 127)
    record["mean"] = round(waves[0])
    record["margin"] = _margin_level(plane, top, bottom, left, right, round(waves[0]))
    record["flat"] = round(255 * _flat_share(picture))
    record["colour"] = colour
    record["gains"], record["fine"], record["coarse"] = _quantise(waves * _RADIUS)
    return record.tobytes()


@dataclass(frozen=True)
class Pictures:
    """Signatures, unpacked. Places are measured so that a picture spans 0 to 1 on both axes."""

    waves: np.ndarray  # (n, WAVES, WAVES): orthonormal cosine coefficients of the grey levels less the margin's
    frame: np.ndarray  # (n, 2, 2): where the whole image starts and ends, down and across
    records: np.ndarray

    @classmethod
    def unpack(cls, records: np.ndarray) -> "Pictures":
        steps = _step(records["gains"])
        nibbles = np.concatenate([records["coarse"] >> 4, records["coarse"] & 15], axis=1)
        waves = np.zeros((len(records), WAVES * WAVES), np.float32)
        waves[:, 0] = records["mean"].astype(np.float32) - records["margin"]
        waves[:, _FINE_AT] = records["fine"] * steps[:, :1] / _RADIUS[_FINE_AT]
        waves[:, _COARSE_AT] = _LEVELS[nibbles] * steps[:, 1 + _GAIN_OF] / _RADIUS[_COARSE_AT]
        box = records["box"].astype(np.float32)
        frame = (np.array([0, 255], np.float32) - box[..., :1]) / np.maximum(box[..., 1:] - box[..., :1], 1)
        return cls(waves.reshape(-1, WAVES, WAVES), frame, records)

    def draw(self, window: np.ndarray, side: int) -> np.ndarray:
        """(n, side, side) mean levels, less the margin's, of cells that tile `window`, which is shaped like `frame`.

        A window whose end lies before its start gives a mirror image.
        """
        width = (window[..., 1:] - window[..., :1]) / side
        edges = np.clip(window[..., :1] + width * np.arange(side + 1, dtype=np.float32), 0, 1)
        turns = np.arange(WAVES, dtype=np.float32) * np.float32(np.pi)
        integrals = np.sin(edges[..., None] * turns) * (np.float32(np.sqrt(2)) / np.maximum(turns, 1))
        integrals[..., 0] = edges
        cells = (integrals[:, :, 1:] - integrals[:, :, :-1]) / width[..., None]
        return cells[:, 0] @ self.waves @ cells[:, 1].swapaxes(1, 2)


def as_records(signatures: Sequence[bytes]) -> np.ndarray:
    return np.frombuffer(b"".join(signatures), LAYOUT)


def _work_plane(luma: Plane) -> Plane:
    """Halved while the short side stays at _WORK_SIDE or more, which evens out noise and is OpenCV's fastest."""
    while min(luma.shape) >= 2 * _WORK_SIDE:
        height, width = luma.shape[0] // 2, luma.shape[1] // 2
        luma = cv2.resize(luma[: 2 * height, : 2 * width], (width, height), interpolation=cv2.INTER_AREA)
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


def _colour(rgb: np.ndarray, box: np.ndarray) -> np.ndarray:
    (top, bottom), (left, right) = np.rint(box * np.array(rgb.shape[:2])[:, None]).astype(int)
    samples = cv2.resize(rgb[top:bottom, left:right], (16 * COLOUR_CELLS,) * 2, interpolation=cv2.INTER_NEAREST)
    cells = cv2.resize(samples, (COLOUR_CELLS,) * 2, interpolation=cv2.INTER_AREA)
    return cv2.cvtColor(cells, cv2.COLOR_RGB2YCrCb)[..., 1:].astype(int) - 128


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


def _quantise(whitened: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    fine, coarse = whitened[_FINE_AT], whitened[_COARSE_AT]
    spreads = np.sqrt(np.bincount(_GAIN_OF, coarse**2) / np.bincount(_GAIN_OF))
    wanted = np.maximum([np.abs(fine).max() / 123, *spreads], _LEAST_STEP)
    gains = np.rint(_LOG_STEPS * np.log2(wanted / _LEAST_STEP)).astype(np.uint8)
    steps = _step(gains)
    nibbles = np.searchsorted(_EDGES, coarse / steps[1 + _GAIN_OF]).reshape(2, -1)
    return gains, np.rint(fine / steps[0]), nibbles[0] << 4 | nibbles[1]


def _step(gains: np.ndarray) -> np.ndarray:
    return _LEAST_STEP * np.exp2(gains.astype(np.float32) / _LOG_STEPS)
