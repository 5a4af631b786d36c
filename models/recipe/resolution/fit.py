"""Fit `resolution`: a perceptron from the tiles' spectra to the log of the factor by which an image is too large."""

from itertools import pairwise
from pathlib import Path

import cv2
import numpy as np
import torch

from models.recipe.resolution.examples import crisp, example, featureless
from qa_udfs.features.spectra import tile_spectra
from qa_udfs.imaging.decode import decode
from qa_udfs.imaging.status import FULL_SCALE
from qa_udfs.learners.samples import Arrays

SHRINK = 1.3
COPIES = 6  # of each image
FEATURELESS = 1200  # frames
LARGEST_LABEL = 9.0
HIDDEN = (128, 64, 64)
STEPS, BATCH, RATE, DECAY = 14_000, 128, 3e-3, 0.2


def full_luma(path: Path) -> np.ndarray:
    return cv2.cvtColor(decode(path.read_bytes(), size=FULL_SCALE).rgb, cv2.COLOR_RGB2GRAY)


def samples(path: Path, seed: int) -> list[tuple[np.ndarray, float]]:
    """Features and factors of copies of an image."""
    rng, luma = np.random.default_rng(seed), full_luma(path)
    base = crisp(rng, luma, max(SHRINK, min(luma.shape) / 1000))
    return [(tile_spectra(copy), factor) for copy, factor in (example(rng, base) for _ in range(COPIES))]


def featureless_samples() -> list[tuple[np.ndarray, float]]:
    rng = np.random.default_rng(0)
    return [(tile_spectra(luma), factor) for luma, factor in (featureless(rng) for _ in range(FEATURELESS))]


def fit(vectors: np.ndarray, factors: np.ndarray) -> Arrays:
    """The loss is nearly the absolute error, since a few of the crisp images are softer than they are taken to be."""
    torch.set_num_threads(1)
    torch.manual_seed(0)
    centre, spread = vectors.mean(axis=0), vectors.std(axis=0) + 1e-3
    inputs = torch.from_numpy((vectors - centre) / spread)
    targets = torch.from_numpy(np.log(np.minimum(factors, LARGEST_LABEL), dtype=np.float32))
    layers = [torch.nn.Linear(*widths) for widths in pairwise((len(centre), *HIDDEN, 1))]
    network = torch.nn.Sequential(*(part for layer in layers for part in (layer, torch.nn.ReLU())))[:-1]
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, RATE, total_steps=STEPS)
    for rows in torch.randint(len(inputs), (STEPS, BATCH)):
        torch.nn.functional.smooth_l1_loss(network(inputs[rows])[:, 0], targets[rows], beta=0.1).backward()
        optimiser.step()
        optimiser.zero_grad()
        schedule.step()
    arrays = {"centre": centre, "spread": spread}
    for number, layer in enumerate(layers):
        arrays |= {f"{number}.weights": layer.weight.detach().numpy(), f"{number}.biases": layer.bias.detach().numpy()}
    return arrays
