"""Local binary patterns with eight neighbours at radius one (Ojala et al. 2002)."""

import numpy as np

from qa_udfs.compiled import kernel
from qa_udfs.features.planes import Plane

# On flat regions rounding would decide the comparisons; a difference this small is a tie.
TIE = np.float32(-1e-4)
# Bilinear weights of a diagonal neighbour: the corner pixel, and each of the two beside it.
_CORNER = np.float32(0.5)
_SIDE = np.float32(0.5**0.5 - 0.5)


@kernel
def lbp_codes(plane: Plane) -> Plane:
    """The uint8 code of each interior pixel of a float32 plane. Bit 0 is east; bits run anticlockwise."""
    height, width = plane.shape
    codes = np.empty((height - 2, width - 2), np.uint8)
    for y in range(height - 2):
        above, row, below, out = plane[y], plane[y + 1], plane[y + 2], codes[y]
        for x in range(width - 2):
            centre = row[x + 1]
            east, west = row[x + 2] - centre, row[x] - centre
            north, south = above[x + 1] - centre, below[x + 1] - centre
            out[x] = (
                (east >= TIE)
                | (_CORNER * (above[x + 2] - centre) + _SIDE * (north + east) >= TIE) << 1
                | (north >= TIE) << 2
                | (_CORNER * (above[x] - centre) + _SIDE * (north + west) >= TIE) << 3
                | (west >= TIE) << 4
                | (_CORNER * (below[x] - centre) + _SIDE * (south + west) >= TIE) << 5
                | (south >= TIE) << 6
                | (_CORNER * (below[x + 2] - centre) + _SIDE * (south + east) >= TIE) << 7
            )
    return codes
