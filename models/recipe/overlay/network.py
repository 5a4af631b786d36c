"""The trained part of `qa_udfs.features.backbone.overlay_graph`, in PyTorch, and the loop that trains it."""

from collections import defaultdict
from collections.abc import Callable

import click
import numpy as np
import torch
from torch.nn import functional as F

from models.recipe.overlay.examples import UNKNOWN, Example
from qa_udfs.features.backbone.graph import STRIDES
from qa_udfs.features.backbone.network import integer_pixels, session
from qa_udfs.features.backbone.overlay_graph import CONTEXT_AXES, HEAD_DILATION, TRAINED_BLOCKS, OverlayGraph
from qa_udfs.features.backbone.weights import load_weights, read_tensors
from qa_udfs.features.overlay import positions
from qa_udfs.learners.samples import Arrays

WIDTH = 64  # channels in the head
AT_ONCE, AT_A_STEP = 4, 16  # examples
# The gradients of these few weights would take a third of the time.
FIXED = tuple(f"blocks.{index}.depthwise" for index in (3, 4, 5))
Tensors = dict[str, torch.Tensor]


def untrained() -> Arrays:
    """What training changes: the package's blocks, and a random head that sees nothing anywhere."""
    rng = np.random.default_rng(0)
    weights = {name: values for name, values in _package_weights().items() if not name.startswith(FIXED)}
    channels = len(weights[f"blocks.{TRAINED_BLOCKS[-1]}.project.bias"])
    layers = {
        "cells": ((WIDTH, channels, 1, 1), 0.25),
        "position": ((WIDTH, 3, 1, 1), 1),
        "nearby": ((WIDTH, WIDTH, 3, 3), 1.2),
        **dict.fromkeys(CONTEXT_AXES, ((WIDTH, WIDTH, 1, 1), 0.5)),
        "logits": ((2, WIDTH, 1, 1), 0.7),
    }
    for name, (shape, gain) in layers.items():
        weights[f"head.{name}.weight"] = rng.normal(0, gain / np.sqrt(np.prod(shape[1:])), shape)
        weights[f"head.{name}.bias"] = np.full(shape[0], -6.0 if name == "logits" else 0)
    return {name: values.astype(np.float32) for name, values in weights.items()}


def cell_logits(weights: Tensors, value: torch.Tensor) -> torch.Tensor:
    def convolve(source: torch.Tensor, name: str, stride: int = 1, dilation: int = 1) -> torch.Tensor:
        weight = weights[f"{name}.weight"]
        groups, padding = len(weight) if weight.shape[1] == 1 else 1, weight.shape[-1] // 2 * dilation
        return F.conv2d(source, weight, weights[f"{name}.bias"], stride, padding, dilation, groups)

    for index in TRAINED_BLOCKS:
        inner = F.relu6(convolve(value, f"blocks.{index}.expand"))
        inner = F.relu6(convolve(inner, f"blocks.{index}.depthwise", STRIDES[index]))
        inner = convolve(inner, f"blocks.{index}.project")
        value = value + inner if inner.shape == value.shape else inner
    position = torch.from_numpy(positions(*value.shape[2:]))
    cells = F.relu(convolve(value, "head.cells") + convolve(position, "head.position"))
    value = convolve(cells, "head.nearby", dilation=HEAD_DILATION)
    for name, axes in CONTEXT_AXES.items():
        value = value + convolve(cells.mean(axes, keepdim=True), f"head.{name}")
    return convolve(F.relu(value), "head.logits")


def train(start: Arrays, draw: Callable[[], Example], examples: int, rate: float) -> Arrays:
    """Adam on one thread, with a short warm-up and a cosine decay.

    No batch normalisation is left to even out the layers, so each filter's steps are in proportion to its size.
    """
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    frozen, steps = session(load_weights(), "overlay_graph:OverlayGraph.frozen"), examples // AT_A_STEP
    package = {name: torch.from_numpy(values) for name, values in _package_weights().items()}
    units = {name: torch.from_numpy(_unit(name, values)) for name, values in start.items()}
    learned = {name: (torch.from_numpy(values) / units[name]).requires_grad_() for name, values in start.items()}
    optimiser = torch.optim.Adam(learned.values(), rate, betas=(0.9, 0.99), foreach=True)
    waiting: dict[tuple[int, ...], list[Example]] = defaultdict(list)
    losses = []
    for step in range(steps):
        optimiser.param_groups[0]["lr"] = rate * min(1, (step + 1) / 30) * (1 + np.cos(np.pi * step / steps)) / 2
        for _ in range(AT_A_STEP // AT_ONCE):
            batch = _of_one_shape(waiting, draw)
            frames = (integer_pixels(each.frame) for each in batch)
            inputs = torch.from_numpy(np.concatenate([frozen.run(None, {"image": each})[0] for each in frames]))
            weights = package | {name: values * units[name] for name, values in learned.items()}
            loss = _loss(cell_logits(weights, inputs.contiguous(memory_format=torch.channels_last)), batch)
            loss.backward()
            losses.append(loss.item())
        torch.nn.utils.clip_grad_norm_(learned.values(), 1)
        optimiser.step()
        optimiser.zero_grad()
        if step % 50 == 49:
            click.echo(f"step {step + 1} of {steps}: loss {np.mean(losses[-200:]):.3f}", err=True)
    return {name: (values.detach() * units[name]).numpy() for name, values in learned.items()}


def _package_weights() -> Arrays:
    return OverlayGraph(read_tensors(load_weights())).untrained()


def _unit(name: str, values: np.ndarray) -> np.ndarray:
    if name.endswith(".bias"):
        return np.full_like(values, 0.5)
    size = np.sqrt(np.square(values).mean(axis=(1, 2, 3), keepdims=True)) + 1e-6
    return 2 * size if name.startswith("head") else size


def _of_one_shape(waiting: dict[tuple[int, ...], list[Example]], draw: Callable[[], Example]) -> list[Example]:
    while True:
        example = draw()
        waiting[example.frame.shape].append(example)
        if len(waiting[example.frame.shape]) == AT_ONCE:
            return waiting.pop(example.frame.shape)


def _loss(logits: torch.Tensor, batch: list[Example]) -> torch.Tensor:
    """Cross-entropy of each frame's pooled logit, and of the cells that are known; the few positive ones weigh more."""
    labels, regions, cells = (torch.from_numpy(np.stack(each)) for each in list(zip(*batch, strict=True))[1:])
    pooled = logits.masked_fill(~regions, -1e4).logsumexp((2, 3))
    of_frames = F.binary_cross_entropy_with_logits(pooled, (labels == 1).float(), reduction="none")
    of_cells = F.binary_cross_entropy_with_logits(logits, (cells == 1).float(), reduction="none")
    positive = (of_cells * (cells == 1)).sum((2, 3)) / ((cells == 1).sum((2, 3)) + 4)
    negative = 10 * (of_cells * (cells == 0)).mean((2, 3))
    return (of_frames * (labels != UNKNOWN) + positive + negative).sum() / len(batch)
