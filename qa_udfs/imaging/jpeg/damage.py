"""Signs of damage in a JPEG that libjpeg decodes all the same.

A bad sector or a missing piece of a download leaves zeros. Damage that has pushed the blocks along leaves two seams:
one runs across the picture where the damage is, and another down from there, where the right edge meets the left.
"""

import numpy as np

from qa_udfs.imaging.jpeg.segments import END, HUFFMAN_TABLES, Frame, JpegHeader
from qa_udfs.imaging.pillow import pillow_image

_HOLE = bytes(64)  # more than two blocks in which every coefficient is the same
_END_OF_BLOCK = 0
# A seam is a line between units that jumps along this much more of its length than the typical line does.
_EXCESS = 0.2
_FEWEST_LINES = 4


def has_hole(data: bytes, header: JpegHeader) -> bool:
    """Whether zeros interrupt a sequential scan in which they stand for blocks that no picture has."""
    frame, start = header.frame, header.scan.end
    if not frame.is_sequential or frame.is_arithmetic or header.scan.body[0] != len(frame.components):
        return False
    hole = data.find(_HOLE, start)
    if hole < 0 or _zeros_can_be_plain(header) or data.find(END, start, hole) >= 0:
        return False
    end = data.find(END, hole)
    rest = data[hole : max(end, 0)].lstrip(b"\0")
    # Zeros before a marker may be padding, and those with little after them may lie among stray bytes.
    return not rest.startswith(b"\xff") and len(rest) > max((end - start) // 8, 4096)


def _zeros_can_be_plain(header: JpegHeader) -> bool:
    """In an optimised table the code of all zeros may end a block, so that a plain background is written as zeros."""
    for marker, body, _, _ in header.needed:
        while marker == HUFFMAN_TABLES and len(body) > 17:
            if body[0] == 0x10 + (header.scan.body[2] & 15) and body[17] == _END_OF_BLOCK:
                return True
            body = body[17 + sum(body[1:17]) :]
    return False


def count_seams(data: bytes, frame: Frame) -> int:
    """How many of the two seams show. An edge in the picture can pass for one, so this is never evidence alone."""
    if frame.precision != 8:
        return 0
    with pillow_image(data, "JPEG") as image:
        image.draft("L", None)
        luma = np.asarray(image.convert("L"))
    across, down = frame.sampling if len(frame.components) > 1 else (1, 1)
    lower_part = luma[-max(len(luma) // 3, 128) :]
    return (_excess(luma, 8 * down) > _EXCESS) + (_excess(lower_part.T, 8 * across) > _EXCESS)


def _excess(luma: np.ndarray, step: int) -> float:
    """Among the lines above every `step`th row."""
    lines = np.arange(step, len(luma) - 1, step)
    if len(lines) < _FEWEST_LINES:
        return 0
    before, jump, after = np.abs(np.diff([luma[lines + offset].astype(np.int16) for offset in range(-2, 2)], axis=0))
    shares = (jump > 2 * np.maximum(before, after) + 4).mean(axis=1)
    return float(shares.max() - np.median(shares))
