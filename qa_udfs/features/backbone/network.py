"""Run EfficientNet-Lite0 on onnxruntime."""

import hashlib
from contextlib import suppress
from importlib.resources import files
from pkgutil import resolve_name

import cv2
import numpy as np
import onnxruntime

from qa_udfs.features.backbone.weights import read_tensors
from qa_udfs.scratch import scratch_folder

_HERE = "qa_udfs.features.backbone"


class Network:
    """The stem and the first `blocks` blocks, for square images of `side` pixels, on one thread."""

    GRAPH = "graph:Graph"

    def __init__(self, checkpoint: bytes, *, side: int, blocks: int) -> None:
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 3
        graph = _graph(self.GRAPH, checkpoint, side, blocks)
        self._session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])

    def channel_means(self, rgb: np.ndarray) -> list[np.ndarray]:
        """For each block, the mean of each output channel, from uint8 `rgb` of shape (side, side, 3)."""
        image = rgb.transpose(2, 0, 1).astype(np.float32, order="C")
        image -= 127
        image /= 128
        return [means.ravel() for means in self._session.run(None, {"image": image[None]})]


class IntegerNetwork(Network):
    """A quarter faster. Its means are in units of its own for each channel, and the same on every CPU."""

    GRAPH = "integer_graph:IntegerGraph"

    def channel_means(self, rgb: np.ndarray) -> list[np.ndarray]:
        outputs = self._session.run(None, {"image": np.ascontiguousarray(rgb)[None]})
        places = (output.reshape(-1, output.shape[-1]) for output in outputs)
        return [cv2.reduce(each, 0, cv2.REDUCE_SUM, dtype=cv2.CV_32S).ravel() / len(each) - 128 for each in places]


def _graph(builder: str, checkpoint: bytes, side: int, blocks: int) -> bytes:
    """Kept on disk, because importing onnx to build it takes longer than the rest of a worker's start."""
    source = builder.encode() + b"".join(
        (files(_HERE) / name).read_bytes() for name in ("graph.py", "integer_graph.py")
    )
    kept = scratch_folder() / f"network-{side}-{blocks}-{hashlib.sha256(checkpoint + source).hexdigest()[:16]}"
    with suppress(OSError):
        data = kept.read_bytes()
        if hashlib.sha256(data[32:]).digest() == data[:32]:  # or else it is damaged, or being written
            return data[32:]
    graph = resolve_name(f"{_HERE}.{builder}")(read_tensors(checkpoint)).serialize(side, blocks)
    with suppress(OSError):
        kept.write_bytes(hashlib.sha256(graph).digest() + graph)
    return graph
