"""The `overlay` network: EfficientNet-Lite0's first blocks as they come, six trained blocks, and a head.

All the blocks run in integers. The trained convolutions are named `blocks.N.PART` and `head.PART`, and have their batch
normalisation folded in.
"""

import re
from collections.abc import Mapping

import numpy as np
from onnx import TensorProto, helper

from qa_udfs.features.backbone.integer_graph import IntegerGraph

TRAINED_BLOCKS = range(3, 9)
HEAD_DILATION = 2
# Each cell also sees the mean of its row, of its column and of the whole frame: bars and seams are that long.
CONTEXT_AXES = {"row": [3], "column": [2], "frame": [2, 3]}


class OverlayGraph(IntegerGraph):
    """It takes uint8 pixels of shape (1, height, width, 4), and the `position` of each cell of 16 x 16 of them."""

    _changed: Mapping[str, np.ndarray] = {}

    def frozen(self) -> bytes:
        """The part that training does not change. Its output is the first trained block's input."""
        return self._serialized({self._blocks_before(TRAINED_BLOCKS.start): TensorProto.FLOAT}, [self._pixels(None)])

    def untrained(self) -> dict[str, np.ndarray]:
        """The package's weights for the TRAINED_BLOCKS."""
        weights = {}
        for index in TRAINED_BLOCKS:
            for number, part in enumerate(("expand", "depthwise", "project")):
                folded = self._folded(f"_blocks.{index}._{part}_conv", f"_blocks.{index}._bn{number}")
                weights[f"blocks.{index}.{part}.weight"], weights[f"blocks.{index}.{part}.bias"] = folded
        return weights

    def trained(self, changed: Mapping[str, np.ndarray]) -> bytes:
        """The whole network. Its output is each cell's two logits, of shape (1, 2, height / 16, width / 16)."""
        self._changed = changed

        def convolve(source: str, name: str, dilation: int = 1) -> str:
            weight, bias = changed[f"head.{name}.weight"], changed[f"head.{name}.bias"]
            inputs = [source, self._constant(weight), self._constant(bias)]
            return self._node("Conv", inputs, dilations=[dilation] * 2, pads=[weight.shape[-1] // 2 * dilation] * 4)

        cells = convolve(self._blocks_before(TRAINED_BLOCKS.stop), "cells")
        cells = self._node("Relu", [self._node("Add", [cells, convolve("position", "position")])])
        value = convolve(cells, "nearby", HEAD_DILATION)
        for name, axes in CONTEXT_AXES.items():
            value = self._node("Add", [value, convolve(self._node("ReduceMean", [cells], axes=axes), name)])
        logits = convolve(self._node("Relu", [value]), "logits")
        position = helper.make_tensor_value_info("position", TensorProto.FLOAT, [1, 3, None, None])
        return self._serialized({logits: TensorProto.FLOAT}, [self._pixels(None), position])

    def _folded(self, convolution: str, norm: str) -> tuple[np.ndarray, np.ndarray]:
        name = re.sub(r"_blocks\.(\d+)\._(\w+)_conv", r"blocks.\1.\2", convolution)
        if f"{name}.weight" in self._changed:
            return self._changed[f"{name}.weight"], self._changed[f"{name}.bias"]
        return super()._folded(convolution, norm)

    def _geometry(self, convolution: str, weight: np.ndarray, stride: int) -> dict[str, object]:
        """The trained blocks pad both sides alike, as PyTorch does."""
        geometry = super()._geometry(convolution, weight, stride)
        if convolution.startswith(tuple(f"_blocks.{index}." for index in TRAINED_BLOCKS)):
            geometry |= {"auto_pad": "NOTSET", "pads": [weight.shape[-1] // 2] * 4}
        return geometry

    def _blocks_before(self, stop: int) -> str:
        """Their output, in floating point."""
        value = self._integer_blocks(stop)[-1]
        step, offset = (np.reshape(each, (-1, 1, 1)) for each in (value.step, value.offset - value.step * value.zero))
        scaled = self._node("Mul", [self._node("Cast", [value.name], to=TensorProto.FLOAT), self._constant(step)])
        return self._node("Add", [scaled, self._constant(offset)])
