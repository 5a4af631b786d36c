"""Undo PNG's row filters in place. With libdeflate before it, this takes far less time than libpng."""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from qa_udfs.compiled import kernel
from qa_udfs.imaging.raster import DamageError

_NONE, _SUB, _UP, _AVERAGE, _PAETH = range(5)
_LANES = 8  # the bytes of the largest pixel
_BYTES, _WORDS = ir.VectorType(ir.IntType(8), _LANES), ir.VectorType(ir.IntType(16), _LANES)


def unfilter(rows: np.ndarray, height: int, pixel_bytes: int) -> np.ndarray:
    """`rows` is flat, with a filter's number before each row. Gives the part of it that then holds the samples."""
    if rows[:: len(rows) // height].max() > _PAETH:
        raise DamageError("the PNG data is damaged: unknown row filter")
    _unfilter(rows, height, pixel_bytes)
    return rows[: len(rows) - height]


@kernel
def _unfilter(rows: np.ndarray, height: int, step: int) -> None:
    length = len(rows) // height - 1
    room = length + _LANES  # whole vectors are read and written, beyond a row's last pixel
    filtered, up, out = np.zeros(room, np.uint8), np.zeros(room, np.uint8), np.zeros(room, np.uint8)
    for number in range(height):
        kind, source = rows[number * (length + 1)], rows[number * (length + 1) + 1 :]
        if kind == _NONE:
            for at in range(length):
                out[at] = source[at]
        elif kind == _UP:
            for at in range(length):
                out[at] = source[at] + up[at]
        else:
            for at in range(length):
                filtered[at] = source[at]
            if kind == _SUB:
                _undo_sub(filtered, up, out, length // step, step)
            elif kind == _AVERAGE:
                _undo_average(filtered, up, out, length // step, step)
            else:
                _undo_paeth(filtered, up, out, length // step, step)
        target = rows[number * length :]
        for at in range(length):
            target[at] = out[at]
        up, out = out, up


def _pixel_by_pixel(predict: Callable[..., Any]) -> Any:
    """A loop over a row, with all the bytes of a pixel in one vector.

    Each pixel needs the one before it, so the compiler would go byte by byte, several times slower.
    """

    def write_loop(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        filtered, up, out = (context.make_array(signature.args[0])(context, code, each).data for each in arguments[:3])
        pixels, step = arguments[3:]
        left, corner = (cgutils.alloca_once_value(code, _WORDS([0] * _LANES)) for _ in range(2))
        with cgutils.for_range(code, pixels) as loop:
            at = code.mul(loop.index, step)
            places = [code.bitcast(code.gep(row, [at]), _BYTES.as_pointer()) for row in (filtered, up, out)]
            change, top = (code.zext(code.load(place, align=1), _WORDS) for place in places[:2])
            value = code.add(change, predict(code, code.load(left), top, code.load(corner)))
            code.store(code.and_(value, _WORDS([255] * _LANES)), left)
            code.store(top, corner)
            code.store(code.trunc(value, _BYTES), places[2], align=1)

    @intrinsic
    def undo(_: Any, filtered: Any, up: Any, out: Any, pixels: Any, step: Any) -> Any:
        return types.void(filtered, up, out, types.intp, types.intp), write_loop

    return undo


def _average(code: Any, left: Any, top: Any, corner: Any) -> Any:
    return code.lshr(code.add(left, top), _WORDS([1] * _LANES))


def _paeth(code: Any, left: Any, top: Any, corner: Any) -> Any:
    """Whichever of the three is nearest to left + top - corner, found without taking distances."""
    is_lower = code.icmp_signed("<", left, top)
    low, high = code.select(is_lower, left, top), code.select(is_lower, top, left)
    limit = code.sub(code.sub(code.mul(corner, _WORDS([3] * _LANES)), top), left)
    nearest = code.select(code.icmp_signed("<=", high, limit), low, corner)
    return code.select(code.icmp_signed("<=", limit, low), high, nearest)


_undo_sub = _pixel_by_pixel(lambda code, left, top, corner: left)
_undo_average = _pixel_by_pixel(_average)
_undo_paeth = _pixel_by_pixel(_paeth)
