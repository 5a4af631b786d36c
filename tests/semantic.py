"""A tiny SigLIP with random weights, which takes the real one's place; and the model in plain NumPy."""

import io
import os
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from PIL import Image
from safetensors.numpy import save_file
from scipy.special import softmax
from sentencepiece import SentencePieceTrainer

from qa_udfs.features.semantic import checkpoint, prepared
from qa_udfs.folders import cache_folder

WIDTH, HIDDEN, LAYERS, HEADS, VOCABULARY = 768, 64, 2, 12, 320
REAL_SHA256 = dict(checkpoint.SHA256)
WORDS = "a photo of the glass bottle, a chart, a dog and a cat on a coast, in a desert or under a mountain sky"


def write_tiny_checkpoint(folder):
    """As in the real one, a few channels are far larger than the rest, and their gains far smaller."""
    random, tensors = np.random.default_rng(0), {}

    def draw(*shape, scale=1.0):
        return scale * random.standard_normal(shape, np.float32)

    def linear(name, outputs, inputs):
        tensors.update(
            {f"{name}.weight": draw(outputs, inputs, scale=inputs**-0.5), f"{name}.bias": draw(outputs) / 20}
        )

    def norm(name):
        tensors.update({f"{name}.weight": (1 + draw(WIDTH) / 5) / loudness, f"{name}.bias": draw(WIDTH) / 20})

    def mlp(name):
        linear(f"{name}.fc1", HIDDEN, WIDTH)
        linear(f"{name}.fc2", WIDTH, HIDDEN)

    loudness = np.where(np.arange(WIDTH) % 250 == 7, 30, 1).astype(np.float32)
    for tower, places in (("vision_model", 196), ("text_model", 64)):
        tensors[f"{tower}.embeddings.position_embedding.weight"] = draw(places, WIDTH) * loudness / 10
        for layer in (f"{tower}.encoder.layers.{number}" for number in range(LAYERS)):
            for part in ("q", "k", "v", "out"):
                linear(f"{layer}.self_attn.{part}_proj", WIDTH, WIDTH)
            norm(f"{layer}.layer_norm1")
            norm(f"{layer}.layer_norm2")
            mlp(f"{layer}.mlp")
    tensors["vision_model.embeddings.patch_embedding.weight"] = draw(WIDTH, 3, 16, 16) / 20
    tensors["vision_model.embeddings.patch_embedding.bias"] = draw(WIDTH) / 20
    tensors["text_model.embeddings.token_embedding.weight"] = tokens = draw(VOCABULARY, WIDTH)
    tokens[0] = 0  # or the padding would outweigh the words
    tensors["vision_model.head.probe"] = draw(1, 1, WIDTH)
    tensors["vision_model.head.attention.in_proj_weight"] = draw(3 * WIDTH, WIDTH, scale=WIDTH**-0.5)
    tensors["vision_model.head.attention.in_proj_bias"] = draw(3 * WIDTH) / 20
    linear("vision_model.head.attention.out_proj", WIDTH, WIDTH)
    linear("text_model.head", WIDTH, WIDTH)
    mlp("vision_model.head.mlp")
    for name in ("vision_model.post_layernorm", "vision_model.head.layernorm", "text_model.final_layer_norm"):
        norm(name)
    save_file(tensors, folder / checkpoint.WEIGHTS)

    SentencePieceTrainer.train(
        sentence_iterator=iter([WORDS]),
        model_writer=(tokenizer := io.BytesIO()),
        vocab_size=VOCABULARY,
        model_type="bpe",
        byte_fallback=True,
        minloglevel=2,
        **{f"{name}_id": number for number, name in enumerate(("pad", "eos", "bos", "unk"))},
    )
    (folder / checkpoint.TOKENIZER).write_bytes(tokenizer.getvalue())
    return folder


@contextmanager
def using_model(folder):
    """The checkpoint in `folder` counts as the published one, or with None the published one does.

    Only the driver verifies a checkpoint, so this reaches the workers of the shared session too.
    """
    with pytest.MonkeyPatch.context() as patch:
        for name, real in REAL_SHA256.items():
            patch.setitem(checkpoint.SHA256, name, checkpoint.sha256_of(folder / name) if folder else real)
        patch.setenv(checkpoint.FOLDER_VARIABLE, str(folder or ""))
        patch.setattr(prepared, "cache_folder", (lambda: folder) if folder else cache_folder)
        yield


def download_real_model():
    """In a process of its own, since the hub's client is offline in this one. Skips if the hub cannot be reached."""
    program = "from qa_udfs.features.semantic.checkpoint import *; [checkpoint_file(name) for name in SHA256]"
    environment = os.environ | {"HF_HUB_OFFLINE": "0", checkpoint.FOLDER_VARIABLE: ""}
    ended = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    if "cannot be downloaded" in ended.stderr:
        pytest.skip(ended.stderr.splitlines()[-1])
    assert ended.returncode == 0, ended.stderr


class Plain:
    """The published architecture, in floats and with no shortcut."""

    def __init__(self, tensors):
        self.tensors = tensors

    def image(self, rgb):
        pixels = np.asarray(Image.fromarray(rgb).resize((224, 224), Image.BILINEAR), np.float32) / 127.5 - 1
        kernel, bias = self.pair("vision_model.embeddings.patch_embedding")
        patches = [pixels[y : y + 16, x : x + 16] for y in range(0, 224, 16) for x in range(0, 224, 16)]
        tokens = np.einsum("nyxc,ocyx->no", np.array(patches), kernel, optimize=True) + bias
        tokens = self.norm("vision_model.post_layernorm", self.encoder("vision_model", tokens))
        head = "vision_model.head"
        weights, biases = (np.split(self.tensors[f"{head}.attention.in_proj_{part}"], 3) for part in ("weight", "bias"))
        sources = (self.tensors[f"{head}.probe"][0], tokens, tokens)
        pooled = attend(*(x @ w.T + b for x, w, b in zip(sources, weights, biases, strict=True)))
        pooled = self.linear(f"{head}.attention.out_proj", pooled)
        return unit((pooled + self.mlp(f"{head}.mlp", self.norm(f"{head}.layernorm", pooled)))[0])

    def text(self, ids):
        tokens = self.encoder("text_model", self.tensors["text_model.embeddings.token_embedding.weight"][ids])
        return unit(self.linear("text_model.head", self.norm("text_model.final_layer_norm", tokens))[-1])

    def encoder(self, tower, tokens):
        tokens, number = tokens + self.tensors[f"{tower}.embeddings.position_embedding.weight"], 0
        while f"{(layer := f'{tower}.encoder.layers.{number}')}.mlp.fc1.bias" in self.tensors:
            normed = self.norm(f"{layer}.layer_norm1", tokens)
            attended = attend(*(self.linear(f"{layer}.self_attn.{part}_proj", normed) for part in "qkv"))
            tokens = tokens + self.linear(f"{layer}.self_attn.out_proj", attended)
            tokens, number = tokens + self.mlp(f"{layer}.mlp", self.norm(f"{layer}.layer_norm2", tokens)), number + 1
        return tokens

    def mlp(self, name, x):
        x = self.linear(f"{name}.fc1", x)
        return self.linear(f"{name}.fc2", x / 2 * (1 + np.tanh((2 / np.pi) ** 0.5 * (x + 0.044715 * x * x * x))))

    def linear(self, name, x):
        weight, bias = self.pair(name)
        return x @ weight.T + bias

    def norm(self, name, x):
        gain, shift = self.pair(name)
        return (x - x.mean(-1, keepdims=True)) / np.sqrt(x.var(-1, keepdims=True) + 1e-6) * gain + shift

    def pair(self, name):
        return self.tensors[f"{name}.weight"], self.tensors[f"{name}.bias"]


def attend(queries, keys, values):
    heads = zip(*(np.split(each, HEADS, axis=1) for each in (queries, keys, values)), strict=True)
    return np.hstack([softmax(q @ k.T / q.shape[1] ** 0.5, axis=1) @ v for q, k, v in heads])


def unit(vector):
    return vector / np.linalg.norm(vector)
