"""EfficientNet-Lite0 in 8-bit integers, built so that every CPU gives the same values.

Weights have 7 bits, since AVX2 adds pairs of products in 16 bits and 8 would overflow there and nowhere else. The two
sides of a skip connection share their units, so adding them rounds nothing. Ranges come from the batch
normalisations, so no photos are needed to set them.
"""

from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from onnx import TensorProto, ValueInfoProto, helper

from qa_udfs.features.backbone.graph import STRIDES, Graph

LARGEST_WEIGHT = 63
# A block's output is clipped this many of its deviations in training from its mean there.
DEVIATIONS = 8


class Value(NamedTuple):
    """A uint8 tensor that stands for offset + step * (tensor - zero), with an offset and a step for each channel."""

    name: str
    step: Any
    zero: int = 0
    offset: Any = 0.0


class IntegerGraph(Graph):
    """It takes uint8 pixels of shape (1, side, side, 4), and gives each block's whole output, laid out likewise.

    The fourth channel has no weight. ONNX Runtime's direct convolution needs it, and is several times as fast.
    A `side` of None stands for any height and width.
    """

    def serialize(self, side: int | None, blocks: int) -> bytes:
        outputs = [self._node("Transpose", [each.name], perm=[0, 2, 3, 1]) for each in self._integer_blocks(blocks)]
        return self._serialized(dict.fromkeys(outputs, TensorProto.UINT8), [self._pixels(side)])

    @staticmethod
    def _pixels(side: int | None) -> ValueInfoProto:
        return helper.make_tensor_value_info("image", TensorProto.UINT8, [1, side, side, 4])

    def _integer_blocks(self, count: int) -> list[Value]:
        """The output of each of the first `count` blocks."""
        pixels = Value(self._node("Transpose", ["image"], perm=[0, 3, 1, 2]), 1 / 128, 127)
        stem = self._filtered(pixels, "_conv_stem", "_bn0", stride=2)
        return list(accumulate(range(count), self._integer_block, initial=stem))[1:]

    def _integer_block(self, source: Value, index: int) -> Value:
        name, value = f"_blocks.{index}", source
        if f"{name}._expand_conv.weight" in self._tensors:
            value = self._filtered(value, f"{name}._expand_conv", f"{name}._bn0")
        value = self._filtered(value, f"{name}._depthwise_conv", f"{name}._bn1", stride=STRIDES[index])
        step = source.step if self._skips(index) else self._stage_step(index)
        like = Value("", step, 128, self._tensors[f"{name}._bn2.bias"].astype(np.float64))
        value = self._filtered(value, f"{name}._project_conv", f"{name}._bn2", like=like)
        if not self._skips(index):
            return value
        units = [self._constant(np.array(1)), self._constant(np.array(128), np.uint8)]
        total = self._node("QLinearAdd", [source.name, *units, value.name, *units, *units], domain="com.microsoft")
        return Value(total, step, 128, source.offset + value.offset)

    def _stage_step(self, first: int) -> np.ndarray:
        """For the block `first` and those that add to its output."""
        last = next(index for index in range(first + 1, len(STRIDES) + 1) if not self._skips(index))
        variance = sum(self._tensors[f"_blocks.{n}._bn2.weight"].astype(np.float64) ** 2 for n in range(first, last))
        return DEVIATIONS * np.sqrt(variance) / 127

    def _filtered(
        self, source: Value, convolution: str, norm: str, *, stride: int = 1, like: Value | None = None
    ) -> Value:
        """A convolution whose output has the units of `like`; or else spans 0 to 6, and so is its own ReLU6."""
        like = like or Value("", 6 / 255)
        weight, bias = (each.astype(np.float64) for each in self._folded(convolution, norm))
        bias = (bias + (weight * np.reshape(source.offset, (-1, 1, 1))).sum(axis=(1, 2, 3)) - like.offset) / like.step
        weight = weight * np.reshape(source.step, (-1, 1, 1)) / np.reshape(like.step, (-1, 1, 1, 1))
        # A dead channel's weights are nearly zero, and its bias must still fit in 32 bits.
        scales = np.maximum(np.abs(weight).max(axis=(1, 2, 3)) / LARGEST_WEIGHT, (np.abs(bias) + 1) / 2**23)
        if weight.shape[1] == 3:
            weight = np.pad(weight, [(0, 0), (0, 1), (0, 0), (0, 0)])
        one = self._constant(np.array(1))
        inputs = [
            *(source.name, one, self._constant(np.array(source.zero), np.uint8)),
            self._constant(np.rint(weight / scales[:, None, None, None]), np.int8),
            *(self._constant(scales), self._constant(np.zeros(len(weight)), np.int8)),
            *(one, self._constant(np.array(like.zero), np.uint8), self._constant(np.rint(bias / scales), np.int32)),
        ]
        return like._replace(name=self._node("QLinearConv", inputs, **self._geometry(convolution, weight, stride)))
