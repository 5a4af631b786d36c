"""How a signature stores its picture in 600 bytes, and how that picture is unpacked and drawn again.

The picture is kept as its lowest cosine coefficients, so it can be drawn again at any offset and scale. Each version
only adds fields at the end, so signatures of all versions can be compared with each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

SIGNATURE_VERSION = 2
# Coefficients of the picture lie in a square of this side, and within about this distance of the first.
WAVES = 28
COLOUR_CELLS, STROKE_BANDS, STROKE_STEPS = 3, 12, 16
DETAIL_STEPS, LOSSLESS = 1024, 101

_FINE, _COARSE = 44, 600  # coefficients kept in a byte, and in half a byte and two more bits
_GAINS = 15
CHROMA_WAVES, _CHROMA = 5, 17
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
        # Version 2 adds these.
        ("refinement", "u1", _COARSE // 4),  # which quarter of its step each coarse coefficient lies in
        ("chroma", "i1", (2, _CHROMA)),  # the lowest cosine coefficients of Cr and Cb
        # The power of upright edges in each band from the top down, which text raises; STROKE_STEPS double it.
        ("strokes", "u1", STROKE_BANDS),
    ]
)
SIGNATURE_BYTES = LAYOUT.itemsize
# The length of each version. A signature starts with its version, and then a zero unless it is featureless.
VERSION_BYTES = {1: 393, SIGNATURE_VERSION: SIGNATURE_BYTES}

_LOG_STEPS, _LEAST_STEP = 12, 2.0**-12
# Sixteen levels, in units of the RMS. They lie between Lloyd-Max's for a Gaussian and for a Laplacian.
_LEVELS = np.array([0.125, 0.39, 0.68, 1.0, 1.38, 1.85, 2.48, 3.45], np.float32)
_LEVELS = np.concatenate([-_LEVELS[::-1], _LEVELS])
_EDGES = (_LEVELS[1:] + _LEVELS[:-1]) / 2
# Each step is split into four. The two outermost are open, so their parts grow towards the largest value possible.
_INNER_EDGES = np.interp(np.arange(4 * len(_EDGES) - 3) / 4, np.arange(len(_EDGES)), _EDGES)
_OUTER_EDGES = np.array([3.3, 3.8, 4.6, 5.8])
_REFINED_EDGES = np.concatenate([-_OUTER_EDGES[::-1], _INNER_EDGES, _OUTER_EDGES])
_REFINED_LEVELS = ((_REFINED_EDGES[1:] + _REFINED_EDGES[:-1]) / 2).astype(np.float32)
# The RMS error of a coarse coefficient, in the same units, without and with the refinement.
_ERROR, _REFINED_ERROR = 0.11, 0.03
_QUARTER_SHIFTS = np.array([[6], [4], [2], [0]], np.uint8)

_DOWN, _ACROSS = np.indices((WAVES, WAVES)).reshape(2, -1)
_RADIUS = np.hypot(_DOWN, _ACROSS).astype(np.float32)
_KEPT = np.argsort(_DOWN**2 + _ACROSS**2, kind="stable")[1 : 1 + _FINE + _COARSE]
_FINE_AT, _COARSE_AT = _KEPT[:_FINE], _KEPT[_FINE:]
# The coefficients that are neither broad shading nor stripes.
TELLING = _COARSE_AT[(_DOWN * _ACROSS)[_COARSE_AT] > 0]
# Horizons, walls and lines of text put their energy on the axes, so those have gains of their own.
_SECTOR = np.select([_DOWN == 0, _ACROSS == 0, 2 * _DOWN < _ACROSS, 2 * _ACROSS < _DOWN], [0, 1, 2, 3], 4)
_GAIN_OF = (3 * _SECTOR + np.digitize(_RADIUS, (14, 21)))[_COARSE_AT]
# For each coefficient, its place among those that are kept, from 1, and its quantiser.
_VALUE_OF, _STEP_OF = np.zeros((2, WAVES * WAVES), int)
_VALUE_OF[_KEPT], _STEP_OF[_COARSE_AT] = 1 + np.arange(len(_KEPT)), 1 + _GAIN_OF
_CHROMA_RADIUS = np.hypot(*np.indices((CHROMA_WAVES, CHROMA_WAVES), np.float32)).clip(1).ravel()
_CHROMA_AT = np.argsort(_CHROMA_RADIUS, kind="stable")[:_CHROMA]


@dataclass(frozen=True)
class Pictures:
    """Signatures, unpacked. Places are measured so that a picture spans 0 to 1 on both axes."""

    waves: np.ndarray  # (n, WAVES, WAVES): orthonormal cosine coefficients of the grey levels less the margin's
    chroma: np.ndarray  # (n, 2, 5, 5): the coefficients of Cr and Cb, which are 0 in version 1
    colour: np.ndarray  # (n, COLOUR_CELLS, COLOUR_CELLS, 2)
    frame: np.ndarray  # (n, 2, 2): where the whole image starts and ends, down and across
    aspect: np.ndarray  # log2(width / height)
    records: np.ndarray

    @classmethod
    def unpack(cls, records: np.ndarray) -> "Pictures":
        count, unrefined = len(records), records["version"] < 2
        nibbles = np.concatenate([records["coarse"] >> 4, records["coarse"] & 15], axis=1)
        quarters = (records["refinement"][:, None] >> _QUARTER_SHIFTS & 3).reshape(count, _COARSE)
        levels = _REFINED_LEVELS.take(4 * nibbles + quarters)
        levels[unrefined] = _LEVELS.take(nibbles[unrefined])
        waves = _placed(records, records["fine"], levels)
        waves[:, 0, 0] = records["mean"].astype(np.float32) - records["margin"]
        chroma = np.zeros((count, 2, CHROMA_WAVES**2), np.float32)
        chroma[..., _CHROMA_AT] = records["chroma"] / _CHROMA_RADIUS[_CHROMA_AT]
        box = records["box"].astype(np.float32)
        return cls(
            waves=waves,
            chroma=chroma.reshape(count, 2, CHROMA_WAVES, CHROMA_WAVES),
            colour=records["colour"].astype(np.float64),
            frame=(np.array([0, 255], np.float32) - box[..., :1]) / np.maximum(box[..., 1:] - box[..., :1], 1),
            aspect=records["aspect"] / 24,
            records=records,
        )

    @property
    def errors(self) -> np.ndarray:
        """The RMS error of each of the `waves`, as they were before any were `transposed`."""
        return _placed(self.records, 12**-0.5, np.where(self.records["version"][:, None] > 1, _REFINED_ERROR, _ERROR))

    def only(self, which: np.ndarray) -> "Pictures":
        return Pictures(**{name: values[which] for name, values in vars(self).items()})

    def transposed(self, which: np.ndarray) -> "Pictures":
        """These pictures, with down and across exchanged in those that `which` marks."""

        def where(changed: np.ndarray, values: np.ndarray) -> np.ndarray:
            return np.where(which.reshape(-1, *[1] * (values.ndim - 1)), changed, values)

        return Pictures(
            waves=where(self.waves.swapaxes(1, 2), self.waves),
            chroma=where(self.chroma.swapaxes(2, 3), self.chroma),
            colour=where(self.colour.swapaxes(1, 2), self.colour),
            frame=where(self.frame[:, ::-1], self.frame),
            aspect=where(-self.aspect, self.aspect),
            records=self.records,
        )

    def draw(self, window: np.ndarray, side: int) -> np.ndarray:
        """(n, side, side) mean levels, less the margin's, of cells that tile `window`, which is shaped like `frame`.

        A window whose end lies before its start gives a mirror image.
        """
        cells = cell_means(window, side, WAVES)
        return cells[:, 0] @ self.waves @ cells[:, 1].swapaxes(1, 2)

    def draw_chroma(self, window: np.ndarray, side: int) -> np.ndarray:
        """(n, 2, side, side) mean Cr and Cb of the same cells."""
        cells = cell_means(window, side, CHROMA_WAVES)
        return cells[:, :1] @ self.chroma @ cells[:, 1:].swapaxes(2, 3)


def as_records(signatures: Sequence[bytes]) -> np.ndarray:
    """Signatures of any version, with zeros in the fields that an older one lacks."""
    return np.frombuffer(b"".join(each.ljust(SIGNATURE_BYTES, b"\0") for each in signatures), LAYOUT)


def cell_means(spans: np.ndarray, cells: int, waves: int) -> np.ndarray:
    """(..., cells, waves): the mean of each cosine over each cell of a (start, end). A cosine is 0 outside 0 to 1."""
    width = (spans[..., 1:] - spans[..., :1]) / cells
    edges = np.clip(spans[..., :1] + width * np.arange(cells + 1, dtype=np.float32), 0, 1)
    # NumPy is twice as fast on long rows, so each cosine has one for the edges of all the spans.
    turns = np.arange(waves, dtype=np.float32)[:, None] * np.float32(np.pi)
    integrals = np.sin(turns * edges.ravel()) * (np.float32(np.sqrt(2)) / np.maximum(turns, 1))
    integrals[0] = edges.ravel()
    means = np.zeros_like(integrals)
    np.subtract(integrals[:, 1:], integrals[:, :-1], out=means[:, :-1])
    means /= width.repeat(cells + 1)
    return np.moveaxis(means.reshape(waves, *edges.shape)[..., :-1], 0, -1)


def pack_chroma(waves: np.ndarray) -> np.ndarray:
    """The field `chroma`, from the cosine coefficients of Cr and of Cb."""
    return np.rint(waves * _CHROMA_RADIUS)[:, _CHROMA_AT].clip(-127, 127)


def pack_waves(waves: np.ndarray) -> tuple[np.ndarray, ...]:
    """The fields `gains`, `fine`, `coarse` and `refinement`, from the picture's cosine coefficients."""
    whitened = waves * _RADIUS
    fine, coarse = whitened[_FINE_AT], whitened[_COARSE_AT]
    spreads = np.sqrt(np.bincount(_GAIN_OF, coarse**2) / np.bincount(_GAIN_OF))
    wanted = np.maximum([np.abs(fine).max() / 123, *spreads], _LEAST_STEP)
    gains = np.rint(_LOG_STEPS * np.log2(wanted / _LEAST_STEP)).astype(np.uint8)
    steps = _step(gains)
    levels = np.searchsorted(_REFINED_EDGES[1:-1], coarse / steps[1 + _GAIN_OF])
    nibbles, quarters = (levels // 4).reshape(2, -1), (levels % 4).reshape(4, -1)
    return gains, np.rint(fine / steps[0]), nibbles[0] << 4 | nibbles[1], (quarters << _QUARTER_SHIFTS).sum(axis=0)


def _placed(records: np.ndarray, fine: np.ndarray | float, coarse: np.ndarray) -> np.ndarray:
    """(n, WAVES, WAVES) coefficients, from the fine and the coarse ones in the units of their quantisers."""
    values = np.zeros((len(records), 1 + len(_KEPT)), np.float32)
    values[:, 1 : 1 + _FINE], values[:, 1 + _FINE :] = fine, coarse
    units = _step(records["gains"]).take(_STEP_OF, axis=1) / _RADIUS.clip(1)
    return (values.take(_VALUE_OF, axis=1) * units).reshape(-1, WAVES, WAVES)


def _step(gains: np.ndarray) -> np.ndarray:
    return _LEAST_STEP * np.exp2(gains.astype(np.float32) / _LOG_STEPS)
