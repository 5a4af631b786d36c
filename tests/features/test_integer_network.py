import numpy as np
import onnx
from numpy.lib.stride_tricks import sliding_window_view

from qa_udfs.features.backbone.integer_graph import IntegerGraph
from qa_udfs.features.backbone.network import IntegerNetwork, Network, integer_pixels
from qa_udfs.features.backbone.weights import load_weights, read_tensors
from tests.photos import crop


def convolve(node, source, _, zero, weights, scales, *rest):
    """In 64-bit integers, where nothing overflows, with one multiplication in float32 at the end."""
    *_, output_zero, biases = rest
    assert np.abs(weights).max() < 64
    stride, size = next(each.ints[0] for each in node.attribute if each.name == "strides"), weights.shape[-1]
    padding = max((-(-source.shape[-1] // stride) - 1) * stride + size - source.shape[-1], 0)
    padded = np.pad(source[0].astype(np.int64) - zero, [(0, 0), *[(padding // 2, padding - padding // 2)] * 2])
    windows = sliding_window_view(padded, (size, size), axis=(1, 2))[:, ::stride, ::stride]
    sums = np.einsum("cyxij,cdij->cyx" if weights.shape[1] == 1 else "dyxij,cdij->cyx", windows, weights)
    scaled = (sums + biases[:, None, None]).astype(np.float32) * scales[:, None, None]
    return np.clip(np.rint(scaled) + output_zero, 0, 255)[None]


def test_it_equals_plain_integer_arithmetic_exactly_and_so_cannot_depend_on_the_cpu():
    side, blocks = 48, 14
    graph = onnx.load_from_string(IntegerGraph(read_tensors(load_weights())).serialize(side, blocks)).graph
    network = IntegerNetwork(load_weights(), side=side, blocks=blocks)
    harshest = 255 * np.random.default_rng(0).integers(2, size=(side, side, 3), dtype=np.uint8)
    for rgb in (crop(0, side, side), harshest):
        values = {
            "image": integer_pixels(rgb),
            **{each.name: onnx.numpy_helper.to_array(each) for each in graph.initializer},
        }
        for node in graph.node:
            inputs = [values[name] for name in node.input]
            if node.op_type == "Transpose":
                values[node.output[0]] = inputs[0].transpose(node.attribute[0].ints)
            elif node.op_type == "QLinearAdd":
                values[node.output[0]] = np.clip(inputs[0] + inputs[3] - 128, 0, 255)
            else:
                values[node.output[0]] = convolve(node, *inputs)
        expected = [values[each.name].astype(float).mean(axis=(0, 1, 2)) - 128 for each in graph.output]
        assert np.array_equal(np.concatenate(network.channel_means(rgb)), np.concatenate(expected))


def test_each_channel_follows_that_of_the_floating_point_network():
    networks = (kind(load_weights(), side=96, blocks=14) for kind in (IntegerNetwork, Network))
    ours, exact = ([np.concatenate(each.channel_means(crop(n, 96, 96))) for n in range(20)] for each in networks)
    agreement = [np.corrcoef(a, b)[0, 1] for a, b in zip(np.transpose(ours), np.transpose(exact), strict=True)]
    assert np.median(agreement) > 0.95
