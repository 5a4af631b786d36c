"""The layout of a hash entry, which files one view of a signature in one band."""

import numpy as np

# Pictures and frames are hashed in every band, and the nine crops only in the first few. A mirror image has the same
# key in every band. In the last ones a turned image has too, though an edit is then more likely to change the key.
BANDS, CROP_BANDS, UPRIGHT_BANDS = 24, 4, 16
HASHES, HASH_BITS = 5, 5
SKETCH_BITS = 128

# From the highest bit of `key`: the band, the hashes, and two flags.
# Frames of one scene share the key and most of the sketch. `fine` tells them apart, and a copy has nearly the same.
ENTRY = np.dtype([("id", "<i8"), ("sketch", "<u8", 2), ("key", "<u4"), ("fine", "<u4")])
IS_CROP, IS_OTHER, FLAG_BITS = 1, 2, 2
# Only entries that agree above this bit, in the band and the first two hashes, can become candidates.
CELL_SHIFT = FLAG_BITS + (HASHES - 2) * HASH_BITS
CELLS = BANDS << 2 * HASH_BITS

_MIX = np.uint64(0x9E3779B97F4A7C15)


def mixed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A pseudo-random number from two unsigned ones of 64 bits."""
    value = first * _MIX ^ second
    return (value ^ value >> np.uint64(31)) * _MIX
