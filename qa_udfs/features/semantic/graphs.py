"""SigLIP 2's two transformers as ONNX graphs, with their large matrix products in 8-bit integers.

A few channels and tokens of this network are far larger than the rest, and plain 8-bit rounding loses the others. So
the input of each product is first multiplied by a Hadamard matrix, which spreads a large channel over a block of them,
and the weights by its inverse. No calibration images are needed.
"""

import numpy as np
from onnx import TensorProto, helper
from scipy.linalg import hadamard

from qa_udfs.features.onnx_graph import GraphBuilder

HEADS, EPSILON = 12, 1e-6
# Without VNNI, x86 adds two products of a byte and a weight in 16 bits. Weights up to this size cannot overflow there,
# so every CPU does the same integer arithmetic.
LARGEST_WEIGHT = 63
_BLOCK, _WIDE_BLOCK = 64, 16  # channels that are mixed; fewer in the MLP's hidden layer, where mixing costs most
_BALANCE = 0.6  # the power of its weights' size by which a normalised channel is scaled, so that both round well
_RUNTIME = {"domain": "com.microsoft"}


class Transformer(GraphBuilder):
    """`tensors` are those of one tower, without its prefix. Values have a row for each token."""

    def images(self) -> bytes:
        """From uint8 `pixels` of shape (side, side, 3) to a vector."""
        kernel, bias = self._pair("embeddings.patch_embedding")
        places, patch = self._tensors["embeddings.position_embedding.weight"], kernel.shape[-1]
        across = round(len(places) ** 0.5)
        grid = self._reshaped("pixels", across, patch, across, patch * 3)
        patches = self._reshaped(self._node("Transpose", [grid], perm=[0, 2, 1, 3]), len(places), -1)
        weight = kernel.transpose(2, 3, 1, 0).reshape(-1, len(kernel))
        scaled = self._with("Add", self._with("Mul", self._node("Cast", [patches], to=TensorProto.FLOAT), 2 / 255), -1)
        tokens = self._layers(self._dense(scaled, weight, bias + places))
        vector = self._pooled(self._normalised(tokens, "post_layernorm"))
        pixels = helper.make_tensor_value_info("pixels", TensorProto.UINT8, [across * patch, across * patch, 3])
        return self._serialized({vector: TensorProto.FLOAT}, [pixels])

    def words(self) -> bytes:
        """From `tokens`, which has the embedding of each, to a vector. Padding is not masked; the last is pooled."""
        places = self._tensors["embeddings.position_embedding.weight"]
        last = self._node("Gather", [self._layers(self._with("Add", "tokens", places)), self._integers(-1)])
        vector = self._dense(self._normalised(last, "final_layer_norm"), *self._linear("head"))
        tokens = helper.make_tensor_value_info("tokens", TensorProto.FLOAT, places.shape)
        return self._serialized({vector: TensorProto.FLOAT}, [tokens])

    def _layers(self, tokens: str) -> str:
        names = [name.removesuffix(".mlp.fc1.bias") for name in self._tensors if name.endswith(".mlp.fc1.bias")]
        for number in range(sum(name.startswith("encoder.") for name in names)):
            tokens = self._node("Add", [tokens, self._attention(tokens, f"encoder.layers.{number}")])
            tokens = self._node("Add", [tokens, self._mlp(tokens, f"encoder.layers.{number}")])
        return tokens

    def _attention(self, tokens: str, layer: str) -> str:
        weights, biases = zip(*(self._linear(f"{layer}.self_attn.{part}_proj") for part in "qkv"), strict=True)
        width = len(biases[0])
        gain = np.repeat([(width // HEADS) ** -0.5, 1, 1], width).astype(np.float32)
        weight, bias = np.hstack(weights) * gain, np.hstack(biases) * gain
        projected = self._after_norm(tokens, f"{layer}.layer_norm1", weight, bias)
        parts = self._reshaped(projected, -1, 3, HEADS, width // HEADS)
        queries, keys, values = (self._heads(parts, number) for number in range(3))
        shares = self._node("Softmax", [self._node("FusedMatMul", [queries, keys], transB=1, **_RUNTIME)])
        attended = self._node("Transpose", [self._node("MatMul", [shares, values])], perm=[1, 0, 2])
        return self._product(self._reshaped(attended, -1, width), *self._linear(f"{layer}.self_attn.out_proj"))

    def _heads(self, parts: str, number: int) -> str:
        part = self._node("Gather", [parts, self._constant(np.array(number), np.int64)], axis=1)
        return self._node("Transpose", [part], perm=[1, 0, 2])

    def _mlp(self, tokens: str, layer: str) -> str:
        hidden = self._after_norm(tokens, f"{layer}.layer_norm2", *self._linear(f"{layer}.mlp.fc1"))
        return self._product_by_token(self._node("FastGelu", [hidden], **_RUNTIME), *self._linear(f"{layer}.mlp.fc2"))

    def _pooled(self, tokens: str) -> str:
        """The attention head. Its one query is a constant, so no token needs a key or a value of its own."""
        stacked = (np.split(self._tensors[f"head.attention.in_proj_{part}"], 3) for part in ("weight", "bias"))
        (query, query_bias), (keys, _), (values, value_bias) = zip(*stacked, strict=True)
        probe, width = query @ self._tensors["head.probe"].ravel() + query_bias, len(query)
        asked = (keys * probe[:, None]).reshape(HEADS, -1, width).sum(axis=1) * (width // HEADS) ** -0.5
        logits = self._node("FusedMatMul", [self._constant(asked), tokens], transB=1, **_RUNTIME)
        means = self._reshaped(self._node("MatMul", [self._node("Softmax", [logits]), tokens]), HEADS, 1, width)
        attended = self._with("MatMul", means, values.reshape(HEADS, -1, width).transpose(0, 2, 1))
        weight, bias = self._linear("head.attention.out_proj")
        pooled = self._dense(self._reshaped(attended, 1, width), weight, value_bias @ weight + bias)
        hidden = self._dense(self._normalised(pooled, "head.layernorm"), *self._linear("head.mlp.fc1"))
        change = self._dense(self._node("FastGelu", [hidden], **_RUNTIME), *self._linear("head.mlp.fc2"))
        return self._node("Add", [pooled, change])

    def _after_norm(self, tokens: str, norm: str, weight: np.ndarray, bias: np.ndarray) -> str:
        """A layer normalisation and a product. Channels that the weights all but ignore are scaled down."""
        gain, shift = self._pair(norm)
        folded = gain[:, None] * weight
        scale = (np.linalg.norm(folded, axis=1) + EPSILON) ** _BALANCE
        normalised = self._node("LayerNormalization", [tokens, self._constant(scale)], epsilon=EPSILON)
        return self._product(normalised, folded / scale[:, None], shift @ weight + bias)

    def _product_by_token(self, source: str, weight: np.ndarray, bias: np.ndarray) -> str:
        """As `_product`, for the output of a GELU, with each token rounded on a scale of its own."""
        largest = self._with("Add", self._node("ReduceMax", [source], axes=[-1]), 0.2)  # a GELU is above -0.2
        scaled = self._product(self._node("Div", [source, largest]), weight, np.zeros_like(bias), _WIDE_BLOCK)
        return self._with("Add", self._node("Mul", [scaled, largest]), bias)

    def _product(self, source: str, weight: np.ndarray, bias: np.ndarray, block: int = _BLOCK) -> str:
        """`source @ weight + bias`, in integers."""
        mixing = hadamard(block).astype(np.float32) / np.float32(block**0.5)  # it is its own inverse
        mixed = self._reshaped(self._with("MatMul", self._reshaped(source, -1, block), mixing), -1, len(weight))
        weight = (mixing @ weight.reshape(-1, block, weight.shape[1])).reshape(weight.shape)
        steps = np.maximum(np.abs(weight).max(axis=0), EPSILON) / LARGEST_WEIGHT
        rounded = self._constant(np.rint(weight / steps), np.int8)
        inputs = [mixed, rounded, self._constant(steps), "", self._constant(bias)]
        return self._node("DynamicQuantizeMatMul", inputs, **_RUNTIME)

    def _dense(self, source: str, weight: np.ndarray, bias: np.ndarray) -> str:
        return self._with("Add", self._with("MatMul", source, weight), bias)

    def _normalised(self, source: str, norm: str) -> str:
        return self._node("LayerNormalization", [source, *map(self._constant, self._pair(norm))], epsilon=EPSILON)

    def _with(self, operator: str, source: str, values: np.ndarray | float) -> str:
        return self._node(operator, [source, self._constant(np.asarray(values))])

    def _reshaped(self, source: str, *shape: int) -> str:
        return self._node("Reshape", [source, self._integers(*shape)])

    def _integers(self, *values: int) -> str:
        return self._constant(np.array(values), np.int64)

    def _linear(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        weight, bias = self._pair(name)
        return weight.T, bias

    def _pair(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        return self._tensors[f"{name}.weight"], self._tensors[f"{name}.bias"]
