"""The figures on the `quality` card: the recipe cross-validated, so that no photo meets a model that saw it."""

from dataclasses import replace

import numpy as np
from scipy.stats import spearmanr

from models.recipe.quality_fit import METHOD, Copies, Settings, brightness, fit
from models.recipe.rated import REAL
from qa_udfs.console import show, show_table
from qa_udfs.learners.samples import PRISTINE, Samples
from qa_udfs.scoring.model import predict

FOLDS = 10
NIGHT = 50  # mean luma
CUTS = (30, 35, 40, 45, 50, 55, 60)


def check(samples: Samples, copies: Copies) -> None:
    scores, ladders, twins, blanks = _out_of_fold(samples, copies)
    real = samples.distortions == REAL
    simulated = ~real & (samples.distortions != PRISTINE)
    for name, rows in (("real photos", real), ("simulated faults", simulated)):
        show(f"SRCC on {name}: {spearmanr(scores[rows], samples.scores[rows]).statistic:.3f}")
    dark = real & (brightness(samples) < NIGHT)
    agreement, excess = spearmanr(scores[dark], samples.scores[dark]).statistic, (scores - samples.scores)[dark].mean()
    show(f"On {dark.sum()} dark real photos: SRCC {agreement:.3f}, {excess:+.1f} points against raters")
    show(f"Their mean score, and the others': {scores[dark].mean():.0f}, {scores[real & ~dark].mean():.0f}")
    show(f"Mean error on real photos: {np.abs(scores - samples.scores)[real].mean():.1f} points")
    show(f"Mirrored, half also re-saved: {np.abs(twins - scores[copies.twin_of]).mean():.1f} points apart")
    show(f"Highest score of an image without content: {blanks.max():.1f}")

    steps = np.column_stack([scores[copies.ladder_of], ladders])
    trend = np.array([spearmanr(ladder, range(len(ladder))).statistic for ladder in steps])
    faults = dict.fromkeys(copies.faults)
    show_table(["fault", "rank correlation"], ([f, trend[copies.faults == f].mean()] for f in faults), number=".3f")

    predicted, rated = scores[real], samples.scores[real]
    groups = (predicted, predicted[rated <= np.quantile(rated, 0.2)], predicted[rated >= np.median(rated)])
    show_table(
        ["cut", "all removed", "worst fifth removed", "best half lost"],
        ([cut, *(float(np.mean(group < cut)) for group in groups)] for cut in CUTS),
        number=".0%",
    )


def _out_of_fold(samples: Samples, copies: Copies) -> list[np.ndarray]:
    scene = np.unique(samples.groups, return_inverse=True)[1]
    fold = np.random.default_rng(0).permutation(scene.max() + 1)[scene] % FOLDS
    blank_fold = np.arange(len(copies.blanks)) % FOLDS
    sets = (
        (samples.features, fold),
        (copies.ladders, fold[copies.ladder_of]),
        (copies.twins, fold[copies.twin_of]),
        (copies.blanks, blank_fold),
    )
    results = [np.empty(features.shape[:-1]) for features, _ in sets]
    for held_out in range(FOLDS):
        known = replace(copies, blanks=copies.blanks[blank_fold != held_out])
        arrays = fit(samples, known, np.flatnonzero(fold != held_out), Settings())
        for result, (features, folds) in zip(results, sets, strict=True):
            unseen = features[folds == held_out]
            scores = predict(METHOD, arrays, unseen.reshape(-1, unseen.shape[-1])).scores
            result[folds == held_out] = scores.clip(0, 100).reshape(unseen.shape[:-1])
    return results
