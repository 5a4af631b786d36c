"""Counting and entropy."""

import numpy as np

from qa_udfs.compiled import kernel

# `few_shares` keeps _LANES counters of one byte, and empties them before _DEPTH * _ROUNDS can overflow one.
_LANES, _DEPTH, _ROUNDS = 256, 8, 31


def shares(codes: np.ndarray, bins: int) -> np.ndarray:
    """The share of uint8 `codes` equal to each of 0 .. bins - 1."""
    return tally(codes.ravel())[:bins] / codes.size


def entropy(probabilities: np.ndarray) -> float:
    """Shannon entropy in nats."""
    seen = probabilities[probabilities > 0]
    return float(0 - seen @ np.log(seen))


@kernel
def tally(codes: np.ndarray) -> np.ndarray:
    # Neighbouring pixels often share a code; four tables keep their increments from queueing.
    counts = np.zeros((4, 256), np.int32)
    whole = codes.size // 4
    for i in range(whole):
        counts[0, codes[4 * i]] += 1
        counts[1, codes[4 * i + 1]] += 1
        counts[2, codes[4 * i + 2]] += 1
        counts[3, codes[4 * i + 3]] += 1
    for i in range(4 * whole, codes.size):
        counts[0, codes[i]] += 1
    for code in range(256):
        counts[0, code] += counts[1, code] + counts[2, code] + counts[3, code]
    return counts[0]


@kernel
def quantize(values: np.ndarray, scale: float, offset: float, bins: int) -> np.ndarray:
    """floor(values * scale + offset) of flat float32 `values` as uint8, with both end bins open."""
    codes = np.empty(values.size, np.uint8)
    gain, shift, last = np.float32(scale), np.float32(offset), np.float32(bins - 1)
    for i in range(values.size):
        codes[i] = np.int32(min(max(values[i] * gain + shift, np.float32(0)), last))
    return codes


@kernel
def few_shares(codes: np.ndarray, bins: int) -> np.ndarray:
    """`shares` of flat `codes`. With few bins, looking for each code in SIMD beats counting one by one."""
    counts, lanes = np.zeros(bins, np.int64), np.empty(_LANES, np.uint8)
    whole = codes.size - codes.size % (_DEPTH * _LANES)
    blocks = codes[:whole].reshape(-1, _DEPTH, _LANES)
    for first in range(0, len(blocks), _ROUNDS):
        some = blocks[first : first + _ROUNDS]
        for code in range(bins):
            wanted = np.uint8(code)
            lanes[:] = 0
            for block in range(len(some)):
                for lane in range(_LANES):
                    found = lanes[lane]
                    for row in range(_DEPTH):
                        found += some[block, row, lane] == wanted
                    lanes[lane] = found
            counts[code] += lanes.sum()
    for i in range(whole, codes.size):
        counts[codes[i]] += 1
    return counts / codes.size
