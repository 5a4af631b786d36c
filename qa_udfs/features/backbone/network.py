"""Run EfficientNet-Lite0 on onnxruntime."""

import hashlib
import os
import pickle
from contextlib import suppress
from importlib.resources import files
from pkgutil import resolve_name

import cv2
import numpy as np

from qa_udfs.features.backbone.weights import read_tensors
from qa_udfs.features.planes import line_sums
from qa_udfs.folders import scratch_folder

# ONNX Runtime otherwise keeps a device identifier in the user's cache, and sends reports of its use to Microsoft.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime

_HERE = "qa_udfs.features.backbone"


class Network:
    """The stem and the first `blocks` blocks, for square images of `side` pixels, on one thread.

    In integers, a `side` of None stands for images of any shape.
    """

    GRAPH = "graph:Graph.serialize"

    def __init__(self, checkpoint: bytes, *, side: int | None, blocks: int) -> None:
        self._session = session(checkpoint, self.GRAPH, side, blocks)

    def channel_means(self, rgb: np.ndarray) -> list[np.ndarray]:
        """For each block, the mean of each output channel, from uint8 `rgb` of shape (side, side, 3)."""
        image = rgb.transpose(2, 0, 1).astype(np.float32, order="C")
        image -= 127
        image /= 128
        return [means.ravel() for means in self._session.run(None, {"image": image[None]})]


class IntegerNetwork(Network):
    """About half as costly. Its means are in units of its own for each channel, and the same on every CPU."""

    GRAPH = "integer_graph:IntegerGraph.serialize"

    def outputs(self, rgb: np.ndarray) -> list[np.ndarray]:
        """For each block, uint8 values of shape (places, channels), in which 128 stands for a channel's usual value."""
        return [each.reshape(-1, each.shape[-1]) for each in self._session.run(None, {"image": integer_pixels(rgb)})]

    def channel_means(self, rgb: np.ndarray) -> list[np.ndarray]:
        means = []
        for (each,) in self._session.run(None, {"image": integer_pixels(rgb)}):
            height, width, channels = each.shape
            columns = line_sums(each.reshape(height, -1), 0)  # long lines are summed far sooner than short ones
            means.append(columns.reshape(width, channels).sum(axis=0) / (height * width) - 128)
        return means


def integer_pixels(rgb: np.ndarray) -> np.ndarray:
    """As an integer graph takes them."""
    return cv2.cvtColor(rgb, cv2.COLOR_RGB2RGBA)[None]


def session(checkpoint: bytes, builder: str, *arguments: object) -> onnxruntime.InferenceSession:
    """The graph that the method `builder`, as MODULE:CLASS.METHOD, makes of `arguments`, ready to run on one thread."""
    return one_thread_session(_graph(checkpoint, builder, arguments))


def one_thread_session(graph: bytes | str) -> onnxruntime.InferenceSession:
    """`graph` is a serialized model, or the path of one."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])


def _graph(checkpoint: bytes, builder: str, arguments: tuple[object, ...]) -> bytes:
    """Kept on disk, because importing onnx to build it takes longer than the rest of a worker's start."""
    sources = [(files(_HERE) / name).read_bytes() for name in ("graph.py", "integer_graph.py", "overlay_graph.py")]
    sources.append((files("qa_udfs.features") / "onnx_graph.py").read_bytes())
    digest = hashlib.sha256(b"".join([checkpoint, *sources, pickle.dumps((builder, arguments))]))
    kept = scratch_folder() / f"network-{digest.hexdigest()[:16]}"
    with suppress(OSError):
        data = kept.read_bytes()
        if hashlib.sha256(data[32:]).digest() == data[:32]:  # or else it is damaged, or being written
            return data[32:]
    kind, _, method = builder.rpartition(".")
    graph = getattr(resolve_name(f"{_HERE}.{kind}")(read_tensors(checkpoint)), method)(*arguments)
    with suppress(OSError):
        kept.write_bytes(hashlib.sha256(graph).digest() + graph)
    return graph
