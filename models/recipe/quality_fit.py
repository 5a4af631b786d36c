"""The score of the shipped `quality` models: kernel ridge on the ratings, held to more things that we know.

Clean web images are good and damaged ones poor; each step of a ladder is worse than the one before; a mirrored,
re-saved or shrunken copy is as good as its original, before size is counted; a sharp subject counts wherever it
is; an image without content is very poor. The result is an ordinary kernel ridge model.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, optimize, sparse

from models.recipe.copies import LADDER_STEPS
from models.recipe.degradations import FAULTS
from models.recipe.examples import BLANK, JPEG_QUALITY, ORIGINAL, SIDE
from qa_udfs.learners.rbf import compact, gaussian_kernel, standardize
from qa_udfs.learners.ridge import mixed_scaling
from qa_udfs.learners.samples import Arrays
from qa_udfs.scoring.registry import Method
from qa_udfs.scoring.small import FACTORS, SIDES

# The most that a file can score at each JPEG quality. Shrinking a large image to the analysis size hides its blocks,
# and black text on white has few to show. This too is our judgement, near what LIVE's raters gave such files.
JPEG_QUALITIES, JPEG_CEILINGS = (1, 5, 10, 15, 25), (25, 32, 44, 60, 100)
SHRUNK_FROM = 700  # a side at which most images are well above the analysis size
# How likely an original is to become a centre of the kernel, against 1 for a copy.
CENTRE_CHANCES = {"clive": 100, "live": 1.5, "biq": 0.8, "web": 3, "mockup": 1.5, BLANK: 2.5}


@dataclass(frozen=True)
class Settings:
    """Chosen by cross-validation on the training data; see the model card. Weights are for each image."""

    mix: tuple[float, ...] = (0.25, 0.65, 0.1)
    components: int = 512
    centres: int = 4400
    gamma: float = 0.42
    penalty: float = 0.08
    live_weight: float = 0.05  # its 29 scenes would otherwise count as much as 663
    biq_weight: float = 0.35
    taught_share: float = 0.2  # see `_ratings`
    recurring_weight: float = 0.18  # for BIQ2021's subset 2, which shows a few scenes many times
    clean_score: float = 75
    clean_weight: float = 0.03
    clean_floor: float = 72
    texture_floor: float = 75  # they lie nearest to noise, so new ones fall furthest
    mockup_weight: float = 0.15  # against a real web image
    damaged_ceiling: float = 28
    floor_weight: float = 0.4
    ceiling_weight: float = 0.16
    ladder_slope: float = 30  # points that a fault should cost, at least, from its mildest to its strongest
    ladder_weight: float = 0.025
    stop_cost: float = 10  # points for each of the first three stops of wrong exposure, at least
    exposure_weight: float = 0.15
    twin_weight: float = 0.2
    shrunk_weight: float = 0.025
    off_centre_cost: float = 10  # at most
    blank_ceiling: float = -9  # below the scale, so that new ones stay near its foot
    blank_weight: float = 1


# The cheaper tier has fewer centres to compare a photo with, and needs more of BIQ2021 to keep up on that set. It
# mirrors a small image out to its square, and so does without the family `small` and with lower floors.
FAST = Settings(
    components=320,
    centres=2200,
    gamma=0.45,
    biq_weight=0.36,
    recurring_weight=0.22,
    taught_share=0.13,
    clean_score=74,
    clean_floor=66,
    texture_floor=69,
    floor_weight=0.2,
    ceiling_weight=0.13,
    stop_cost=11,
)


class _Terms(NamedTuple):
    """Squared errors, each of one row's score less another's, already weighted. `mixing` has a column for each row."""

    mixing: sparse.csr_array
    targets: np.ndarray


def fit(method: Method, table: pd.DataFrame, vectors: np.ndarray, rows: np.ndarray, settings: Settings) -> Arrays:
    """Fit on the examples where `rows` is true, which must hold each copy's original."""
    table, features = table[rows], vectors[rows][:, method.columns]
    arrays = _space(method, table, features, settings)
    table = table.assign(rating=_ratings(method, table, features, settings))
    kernel = gaussian_kernel(standardize(arrays, features), arrays["support"], float(arrays["gamma"]))
    design = np.column_stack([kernel, np.ones(len(kernel))])
    gram = gaussian_kernel(arrays["support"], arrays["support"], float(arrays["gamma"]))
    norm = linalg.block_diag(gram + 1e-6 * np.eye(len(gram)), 1e-6)
    solution = _solve(design, settings.penalty * norm, _equalities(table, settings), _ceilings(table, settings))
    return arrays | {
        "coefficients": solution[:-1],
        "intercept": np.array(solution[-1]),
        "ceiling.values": np.array(JPEG_QUALITIES, float),
        "ceiling.scores": np.array(JPEG_CEILINGS, float),
        "ceiling.column": np.array(method.features.length + JPEG_QUALITY),
        "discount.sides": np.array(SIDES, float),
        "discount.factors": np.array(FACTORS, float),
        "discount.column": np.array(method.features.length + SIDE),
    }


def _space(method: Method, table: pd.DataFrame, features: np.ndarray, settings: Settings) -> Arrays:
    """The kernel's centres, in the leading principal components: a third of the size and time, for the same fit."""
    random = np.random.default_rng(0)
    arrays = mixed_scaling(features[table.family == ORIGINAL], settings.mix, method.learner.options["parts"])
    chances = np.where(table.index == table.parent, table.collection.map(CENTRE_CHANCES), 1.0)
    chosen = random.choice(len(table), min(len(table), 8000), replace=False, p=chances / chances.sum())
    rows = standardize(arrays, features[chosen])
    axes = linalg.eigh(rows.T @ rows)[1][:, : -settings.components - 1 : -1]
    arrays["projection"] = compact(axes * np.sign(axes.sum(axis=0)))
    arrays["gamma"] = np.array(settings.gamma * settings.components / features.shape[1])
    return arrays | {"support": compact(standardize(arrays, features[chosen[: settings.centres]]))}


def _ratings(method: Method, table: pd.DataFrame, features: np.ndarray, settings: Settings) -> pd.Series:
    """The ratings, with BIQ2021's drawn towards what a model of LIVE In the Wild alone would give.

    The two panels disagree, most of all on exposure. Left to itself, the fit learns to tell their photos apart.
    """
    teaching = (table.collection == "clive") & (table.family == ORIGINAL)
    taught = (table.collection == "biq") & table.family.isin([ORIGINAL, "twin"])
    scaling = mixed_scaling(features[teaching], settings.mix, method.learner.options["parts"])
    known, ratings = standardize(scaling, features[teaching]), table.rating[teaching]
    kernel = gaussian_kernel(known, known, settings.gamma) + 1 + settings.penalty * np.eye(len(known))
    coefficients = linalg.solve(kernel, ratings - ratings.mean(), assume_a="pos")
    opinions = gaussian_kernel(standardize(scaling, features[taught]), known, settings.gamma) @ coefficients
    differences = opinions - table.rating[taught]
    return table.rating.add(settings.taught_share * (differences - differences.mean()), fill_value=0)


def _equalities(table: pd.DataFrame, settings: Settings) -> _Terms:
    family, collection = table.family, table.collection
    weights = collection.map({"clive": 1, "live": settings.live_weight, "biq": settings.biq_weight})
    weights[[path.name.lower().startswith("ss02") for path in table.path]] = settings.recurring_weight
    weights[table.parent.isin(table.parent[family == "twin"])] /= 2  # a photo and its twin share one rating
    rated = table.rating.notna() & family.isin([ORIGINAL, "twin"])
    return _stack(
        _terms(table, rated, weights[rated], table.rating[rated]),
        _terms(table, is_clean_web(table) & (collection == "web"), settings.clean_weight, settings.clean_score),
        _terms(table, family == "twin", settings.twin_weight, 0, less=table.parent),
        _terms(table, family == "shrunk", settings.shrunk_weight, 0, less=table.parent),
    )


def _ceilings(table: pd.DataFrame, settings: Settings) -> _Terms:
    """Errors that count only while they are positive."""
    family = table.family
    steps, exposures = family.isin(["ladder", "exposure"]), family == "exposure"
    places = ladder_positions(table[steps]).reshape(-1, LADDER_STEPS)
    climbs = np.diff(places, axis=1, prepend=-0.05).ravel()
    before = table.parent.where(table.groupby(["family", "parent"]).cumcount() == 0, table.index.to_numpy() - 1)
    lost_light = settings.stop_cost * np.interp(table.setting[exposures], [0.5, 3, 9], [0, 3, 5])
    damaged, clean = family.isin(["heavy", "damaged"]), is_clean_web(table)
    realness = np.where(table.collection == "mockup", settings.mockup_weight, 1)
    # Shrinking a large image to the analysis size hides most of its blocks, so that it looks like its original.
    hidden = (table.fault == "JPEG") & (table.side > SHRUNK_FROM)
    ceiling_weights = family.map({"heavy": 1, "damaged": 0.5}) * np.where(hidden, 0.2, realness)
    floors = np.where(table.kind == "texture", settings.texture_floor, settings.clean_floor)
    off_centre = family.isin(["off centre", "cut out"])
    return _stack(
        _terms(table, clean, settings.floor_weight * realness[clean], floors[clean], floor=True),
        _terms(table, damaged, settings.ceiling_weight * ceiling_weights[damaged], settings.damaged_ceiling),
        _terms(table, steps, settings.ladder_weight, -settings.ladder_slope * climbs, less=before),
        _terms(table, exposures, settings.exposure_weight, -lost_light, less=table.parent),
        _terms(table, off_centre, settings.ladder_weight, -settings.off_centre_cost, less=table.parent, floor=True),
        _terms(table, family == BLANK, settings.blank_weight, settings.blank_ceiling),
    )


def is_clean_web(table: pd.DataFrame) -> pd.Series:
    return table.collection.isin(["web", "mockup"]) & table.family.isin([ORIGINAL, "restyled", "small", "faint"])


def ladder_positions(steps: pd.DataFrame) -> np.ndarray:
    return np.array([FAULTS[name].position(setting) for name, setting in zip(steps.fault, steps.setting, strict=True)])


def _terms(
    table: pd.DataFrame,
    chosen: pd.Series,
    weight: float | pd.Series,
    target: float | np.ndarray | pd.Series,
    *,
    less: pd.Series | None = None,
    floor: bool = False,
) -> _Terms:
    """The score of each `chosen` row, less that of the row that `less` names, against `target`."""
    identity = sparse.eye_array(len(table), format="csr")
    mixing = identity[np.flatnonzero(chosen)]
    if less is not None:
        mixing = mixing - identity[table.index.get_indexer(less[chosen])]
    root = np.sqrt(np.broadcast_to(weight, chosen.sum())) * (-1 if floor else 1)
    return _Terms(sparse.diags_array(root) @ mixing, root * np.asarray(target))


def _stack(*terms: _Terms) -> _Terms:
    return _Terms(sparse.vstack([each.mixing for each in terms], "csr"), np.concatenate([e.targets for e in terms]))


def _solve(design: np.ndarray, norm: np.ndarray, equalities: _Terms, ceilings: _Terms) -> np.ndarray:
    """Minimise w' norm w plus the terms, on the scores design @ w. The search runs where the quadratic is round."""
    fitted = equalities.mixing @ design
    factor = linalg.cholesky(fitted.T @ fitted + norm)
    start = linalg.solve_triangular(factor, fitted.T @ equalities.targets, trans="T")
    limited = linalg.solve_triangular(factor, (ceilings.mixing @ design).T, trans="T", overwrite_b=True).T
    limited = limited.astype(np.float32)  # the search is bound by reading this

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        excess = np.maximum(limited @ point.astype(np.float32) - ceilings.targets, 0)
        return np.sum((point - start) ** 2) + excess @ excess, 2 * (point - start + excess.astype(np.float32) @ limited)

    found = optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-6, "maxcor": 30})
    return linalg.solve_triangular(factor, found.x)
