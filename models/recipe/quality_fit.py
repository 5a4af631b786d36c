"""The shipped `quality` model: kernel ridge on the ratings, held to three more things that we know.

A degraded copy is worse than the step before it; a mirrored or re-saved copy is as good as its
original; an image without content is very poor. The result is an ordinary kernel ridge model.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import linalg, optimize

from models.recipe.degradations import FAULTS, blank, jpeg, ladder
from models.recipe.rated import REAL, Rated, in_parallel
from qa_udfs import extract_features
from qa_udfs.imaging.decode import decode
from qa_udfs.learners.rbf import compact, gaussian_kernel, standardize
from qa_udfs.learners.ridge import mixed_scaling
from qa_udfs.learners.samples import PRISTINE, Arrays, Samples
from qa_udfs.scoring.registry import MEASURES, METHODS, QUALITY_PARTS

METHOD = METHODS["quality"]
LADDERS_A_FAULT = 130
BLANKS = 900
# Ladders start from decent photos: a dark one may well gain from more exposure.
LADDER_SCORE, LADDER_BRIGHTNESS = 50, (70, 170)
EXTRA_CENTRES = 400


@dataclass(frozen=True)
class Settings:
    """Chosen by cross-validation on four fifths of the real photos; see the model card."""

    mix: tuple[float, ...] = (0.25, 0.65, 0.1)
    gamma: float = 0.25
    penalty: float = 0.1
    step: float = 4.0  # points that each step of a ladder should cost, at least
    ladder_weight: float = 0.3
    twin_weight: float = 0.5
    live_weight: float = 0.5  # its 29 scenes would otherwise count as much as 663
    blank_score: float = 3.0


@dataclass(frozen=True)
class Copies:
    """Features of altered photos. `*_of` gives each one's original as a row of the rated set."""

    ladders: np.ndarray  # (ladder, step, feature)
    ladder_of: np.ndarray
    faults: np.ndarray
    twins: np.ndarray
    twin_of: np.ndarray
    blanks: np.ndarray


def make_copies(rated: Rated, samples: Samples) -> Copies:
    random = np.random.default_rng(0)
    decent = np.isin(rated.distortions, [REAL, PRISTINE]) & (rated.scores >= LADDER_SCORE)
    exposed = decent & (brightness(samples) > LADDER_BRIGHTNESS[0]) & (brightness(samples) < LADDER_BRIGHTNESS[1])
    faults = np.repeat(list(FAULTS), LADDERS_A_FAULT)
    ladder_of = np.array([random.choice(np.flatnonzero(exposed if "exposure" in f else decent)) for f in faults])
    twin_of = np.flatnonzero((rated.distortions == REAL) | (random.random(len(rated.paths)) < 0.4))
    climbs = ((rated.paths[row], fault, seed) for seed, (row, fault) in enumerate(zip(ladder_of, faults, strict=True)))
    return Copies(
        np.array(in_parallel(_ladder_features, climbs)),
        ladder_of,
        faults,
        np.array(in_parallel(_twin_features, ((rated.paths[row], row) for row in twin_of))),
        twin_of,
        np.array(in_parallel(_blank_features, ((seed,) for seed in range(BLANKS)))),
    )


def brightness(samples: Samples) -> np.ndarray:
    return samples.features[:, MEASURES.index("brightness") - len(MEASURES)]


def fit(samples: Samples, copies: Copies, rows: np.ndarray, settings: Settings) -> Arrays:
    """Fit on `rows` of `samples`, and on the copies of those rows alone."""
    width = len(METHOD.columns or ())
    ladders, twins = np.isin(copies.ladder_of, rows), np.isin(copies.twin_of, rows)
    degraded = copies.ladders[ladders].reshape(-1, samples.features.shape[1])
    others = np.random.default_rng(0).permutation(np.vstack([degraded[::3], copies.blanks[::2]]))[:EXTRA_CENTRES]
    scaling = mixed_scaling(samples.features[rows, :width], settings.mix, QUALITY_PARTS)
    support = compact(standardize(scaling, np.vstack([samples.features[rows], others])[:, :width]))

    # In this basis the kernel's norm is the plain sum of squared weights.
    gram = gaussian_kernel(support, support, settings.gamma) + 1e-6 * np.eye(len(support))
    whitening = linalg.inv(linalg.cholesky(gram))

    def basis(features: np.ndarray) -> np.ndarray:
        mapped = gaussian_kernel(standardize(scaling, features[:, :width]), support, settings.gamma) @ whitening
        return np.column_stack([mapped, np.ones(len(mapped))])

    original, twin, empty = basis(samples.features), basis(copies.twins[twins]), basis(copies.blanks)
    steps = basis(degraded).reshape(ladders.sum(), -1, original.shape[1])
    rises = np.diff(steps, axis=1, prepend=original[copies.ladder_of[ladders], None])
    margins = np.broadcast_to(settings.step * np.array([0.5, 1, 1, 1, 1]), rises.shape[:2]).ravel()
    rises = rises.reshape(-1, original.shape[1])

    # A photo and its twin share one rating's weight.
    weights = np.where(samples.distortions == REAL, 1, settings.live_weight)
    twin_of = copies.twin_of[twins]
    weights[twin_of] /= 2
    design = np.vstack([original[rows], twin, twin - original[twin_of]])
    targets = np.concatenate([samples.scores[rows], samples.scores[twin_of], np.zeros(len(twin))])
    importance = np.concatenate([weights[rows], weights[twin_of], np.full(len(twin), settings.twin_weight)])
    solution = _solve(
        design.T * importance @ design + settings.penalty * np.eye(design.shape[1]),
        design.T @ (importance * targets),
        np.vstack([np.sqrt(settings.ladder_weight) * rises, empty]),
        np.concatenate([-np.sqrt(settings.ladder_weight) * margins, np.full(len(empty), settings.blank_score)]),
    )
    return {
        **scaling,
        "gamma": np.array(settings.gamma),
        "penalty": np.array(settings.penalty),
        "support": support,
        "coefficients": whitening @ solution[:-1],
        "intercept": np.array(solution[-1]),
    }


def _solve(normal: np.ndarray, right: np.ndarray, limited: np.ndarray, ceilings: np.ndarray) -> np.ndarray:
    """Minimise w'Nw - 2 w'r plus the squares of whatever `limited @ w` exceeds `ceilings` by."""
    factor = linalg.cholesky(normal)
    start = linalg.solve_triangular(factor, right, trans="T")
    limited = linalg.solve_triangular(factor, limited.T, trans="T").T

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        excess = np.maximum(limited @ point - ceilings, 0)
        return np.sum((point - start) ** 2) + excess @ excess, 2 * (point - start + excess @ limited)

    return linalg.solve_triangular(factor, optimize.minimize(loss, start, jac=True, method="L-BFGS-B").x)


def _ladder_features(path: Path, fault: str, seed: int) -> list[np.ndarray]:
    copies = ladder(decode(path.read_bytes()).rgb, fault, np.random.default_rng(seed))
    return [extract_features(copy, "quality") for copy in copies]


def _twin_features(path: Path, row: int) -> np.ndarray:
    mirrored = decode(path.read_bytes()).rgb[:, ::-1]
    return extract_features(jpeg(mirrored, 95) if row % 2 else mirrored, "quality")


def _blank_features(seed: int) -> np.ndarray:
    return extract_features(blank(np.random.default_rng(seed)), "quality")
