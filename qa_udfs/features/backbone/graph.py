"""EfficientNet-Lite0 as an ONNX graph, built from its named tensors."""

import numpy as np
from onnx import TensorProto, helper

from qa_udfs.features.onnx_graph import GraphBuilder

STRIDES = (1, 2, 1, 2, 1, 2, 1, 1, 1, 1, 1, 2, 1, 1, 1, 1)
BATCH_NORM_EPSILON = 1e-3


class Graph(GraphBuilder):
    def serialize(self, side: int, blocks: int) -> bytes:
        value = self._relu6(self._convolve("image", "_conv_stem", "_bn0", stride=2))
        outputs = {}
        for index in range(blocks):
            value = self._block(value, index)
            outputs[self._node("GlobalAveragePool", [value])] = TensorProto.FLOAT
        image = helper.make_tensor_value_info("image", TensorProto.FLOAT, [1, 3, side, side])
        return self._serialized(outputs, [image])

    def _block(self, source: str, index: int) -> str:
        """Expand, filter each channel, project; add the input back where the shapes agree."""
        name, value = f"_blocks.{index}", source
        if f"{name}._expand_conv.weight" in self._tensors:
            value = self._relu6(self._convolve(value, f"{name}._expand_conv", f"{name}._bn0"))
        value = self._relu6(self._convolve(value, f"{name}._depthwise_conv", f"{name}._bn1", stride=STRIDES[index]))
        value = self._convolve(value, f"{name}._project_conv", f"{name}._bn2")
        return self._node("Add", [source, value]) if self._skips(index) else value

    def _skips(self, index: int) -> bool:
        expansion = self._tensors.get(f"_blocks.{index}._expand_conv.weight")
        same_width = expansion is not None and expansion.shape[1] == len(self._tensors[f"_blocks.{index}._bn2.bias"])
        return same_width and STRIDES[index] == 1

    def _convolve(self, source: str, convolution: str, norm: str, *, stride: int = 1) -> str:
        weight, bias = self._folded(convolution, norm)
        inputs = [source, self._constant(weight), self._constant(bias)]
        return self._node("Conv", inputs, **self._geometry(convolution, weight, stride))

    def _folded(self, convolution: str, norm: str) -> tuple[np.ndarray, np.ndarray]:
        """A convolution's weights and biases, with its batch normalisation folded in."""
        scale, shift, mean, variance = (
            self._tensors[f"{norm}.{part}"] for part in ("weight", "bias", "running_mean", "running_var")
        )
        gain = scale / np.sqrt(variance + BATCH_NORM_EPSILON)
        return self._tensors[f"{convolution}.weight"] * gain[:, None, None, None], shift - gain * mean

    def _geometry(self, convolution: str, weight: np.ndarray, stride: int) -> dict[str, object]:
        return {
            "strides": [stride, stride],
            "group": len(weight) if weight.shape[1] == 1 else 1,
            "kernel_shape": weight.shape[2:],
            "auto_pad": "SAME_UPPER",  # TensorFlow's SAME
        }

    def _relu6(self, source: str) -> str:
        return self._node("Clip", [source, self._constant(np.array(0)), self._constant(np.array(6))])
