"""The `overlay` network: EfficientNet-Lite0's first blocks as they come, six trained blocks, and a head.

The frozen blocks run in integers. The trained convolutions are named `blocks.N.PART` and `head.PART`, and have their
batch normalisation folded in.
"""

from collections.abc import Mapping

import numpy as np
from onnx import TensorProto, helper

from qa_udfs.features.backbone.graph import STRIDES
from qa_udfs.features.backbone.integer_graph import IntegerGraph

TRAINED_BLOCKS = range(3, 9)
HEAD_DILATION = 2
# Each cell also sees the mean of its row, of its column and of the whole frame: bars and seams are that long.
CONTEXT_AXES = {"row": [3], "column": [2], "frame": [2, 3]}


class OverlayGraph(IntegerGraph):
    """It takes uint8 pixels of shape (1, height, width, 3), and the `position` of each cell of 16 x 16 of them."""

    def frozen(self) -> bytes:
        """The part that training does not change. Its output is the first trained block's input."""
        return self._serialized({self._frozen_blocks(): TensorProto.FLOAT}, [self._pixels(None)])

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
        weights = {**self.untrained(), **changed}

        def convolve(source: str, name: str, stride: int = 1, dilation: int = 1) -> str:
            weight, bias = weights[f"{name}.weight"], weights[f"{name}.bias"]
            geometry = {**self._geometry(weight, stride), "auto_pad": "NOTSET", "dilations": [dilation] * 2}
            inputs = [source, self._constant(weight), self._constant(bias)]
            return self._node("Conv", inputs, **geometry, pads=[weight.shape[-1] // 2 * dilation] * 4)

        value = self._frozen_blocks()
        for index in TRAINED_BLOCKS:
            inner = self._relu6(convolve(value, f"blocks.{index}.expand"))
            inner = self._relu6(convolve(inner, f"blocks.{index}.depthwise", STRIDES[index]))
            inner = convolve(inner, f"blocks.{index}.project")
            value = self._node("Add", [value, inner]) if self._skips(index) else inner
        cells = self._node("Add", [convolve(value, "head.cells"), convolve("position", "head.position")])
        cells = self._node("Relu", [cells])
        value = convolve(cells, "head.nearby", dilation=HEAD_DILATION)
        for name, axes in CONTEXT_AXES.items():
            value = self._node("Add", [value, convolve(self._node("ReduceMean", [cells], axes=axes), f"head.{name}")])
        logits = convolve(self._node("Relu", [value]), "head.logits")
        position = helper.make_tensor_value_info("position", TensorProto.FLOAT, [1, 3, None, None])
        return self._serialized({logits: TensorProto.FLOAT}, [self._pixels(None), position])

    def _frozen_blocks(self) -> str:
        value = self._integer_blocks(TRAINED_BLOCKS[0])[-1]
        step, offset = (np.reshape(each, (-1, 1, 1)) for each in (value.step, value.offset - value.step * value.zero))
        scaled = self._node("Mul", [self._node("Cast", [value.name], to=TensorProto.FLOAT), self._constant(step)])
        return self._node("Add", [scaled, self._constant(offset)])
