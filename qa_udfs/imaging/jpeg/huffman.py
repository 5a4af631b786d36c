"""Step through Huffman-coded blocks without making pixels, to find where they end (ITU-T T.81, annexes F to H)."""

import numpy as np

from qa_udfs.compiled import kernel
from qa_udfs.imaging.raster import DamageError

# `walk` looks this many bytes beyond the last bit before it notices the end.
SLACK = bytes(24)
DONE, RAN_OUT, IMPOSSIBLE = range(3)


def read_tables(body: bytes, tables: np.ndarray) -> None:
    """Fill rows of `tables` (4 DC, then 4 AC) with `length << 8 | symbol` for each 16 bits that can come next."""
    while len(body) > 16:
        (kind, number), counts = divmod(body[0], 16), list(body[1:17])
        lengths = np.repeat(np.arange(1, 17), counts)
        symbols, body = np.frombuffer(body[17 : 17 + len(lengths)], np.uint8), body[17 + len(lengths) :]
        spans = 1 << (16 - lengths)
        if kind > 1 or number > 3 or len(symbols) < len(lengths) or spans.sum() > 2**16:
            raise DamageError("a Huffman table is damaged")
        tables[4 * kind + number] = 0
        tables[4 * kind + number, : spans.sum()] = np.repeat(lengths << 8 | symbols, spans)


@kernel
def walk(
    bits: np.ndarray,
    position: int,
    units: int,
    blocks: np.ndarray,
    tables: np.ndarray,
    band: tuple[int, int, int],
    nonzero: np.ndarray,
) -> tuple[int, int, int]:
    """Step over `units` units from bit `position`. Gives the outcome, the whole units, and the bit after them.

    `blocks` has the DC and AC table of each block in a unit. `band` is the first and last coefficient, and whether
    the scan refines. A progressive AC scan keeps in `nonzero` a bit for each coefficient of each unit that is set.
    """
    first, last, refines = band
    limit, at, skipped = 8 * (len(bits) - len(SLACK)), position, 0
    buffer, held = 0, position & ~7  # the last 64 bits before bit `held`
    for unit in range(units):
        for block in range(len(blocks)):
            index, known = first, nonzero[unit] if first else 0
            if first == 0 and refines:
                at, index = at + 1, 1
            while index <= last and not skipped and at <= limit:
                while held < at + 32:
                    buffer, held = buffer << 8 | bits[np.uint64(held >> 3)], held + 8
                window = buffer >> (held - at - 32) & 0xFFFFFFFF
                entry = tables[blocks[block, 1 if index else 0], np.uint32(window >> 16)]
                length, run, size = entry >> 8, entry >> 4 & 15, entry & 15
                if length == 0 or (refines and size > 1):
                    return RAN_OUT if at + 16 > limit else IMPOSSIBLE, unit, position
                at += length + size
                if index == 0:
                    index = 1
                elif size == 0 and run < 15:  # the end of this block, and in a progressive scan of more
                    if first == 0:
                        break
                    skipped = (1 << run) + (window >> (32 - length - run) & ((1 << run) - 1))
                    at += run
                else:
                    if refines:  # each coefficient that is set already has a bit, and is no part of the run
                        while index <= last and (run or known >> index & 1):
                            at += known >> index & 1
                            run -= 1 - (known >> index & 1)
                            index += 1
                    index += run
                    if size and index > last:
                        return RAN_OUT if at > limit else IMPOSSIBLE, unit, position
                    if size:
                        known |= 1 << index
                    index += 1
            if skipped:
                skipped -= 1
                for rest in range(index, last + 1 if refines else 0):
                    at += known >> rest & 1
            if first:
                nonzero[unit] = known
            if at > limit:
                return RAN_OUT, unit, position
        position = at
    return DONE, units, position
