"""The figures on the `quality` cards: the recipe cross-validated, so that no image meets a model that saw it."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components
from scipy.stats import spearmanr
from sklearn.neighbors import radius_neighbors_graph

from models.recipe.copies import LADDER_STEPS
from models.recipe.examples import BLANK, JPEG_QUALITY, ORIGINAL, Examples
from models.recipe.quality_classes import BRIGHTNESS, known_faults
from models.recipe.rated import in_parallel
from qa_udfs.console import show, show_table
from qa_udfs.learners.perceptron import classify
from qa_udfs.learners.rbf import fit_scaling, standardize
from qa_udfs.learners.samples import PRISTINE, Arrays, unnest
from qa_udfs.scoring.model import predict
from qa_udfs.scoring.registry import Method

FOLDS = 10
CUT = 45
CUTS = (30, 35, 40, 45, 50, 55, 60)
NIGHT = 50  # mean luma
# Photos whose deep features lie this close, as unit vectors, show the same thing.
_SAME_SCENE = 0.55


def folds(examples: Examples) -> np.ndarray:
    """Each example's fold. A scene, a repository, a photo's copies and its recurrences in BIQ2021 stay together."""
    table, groups = examples.table, examples.table.group.copy()
    biq = (table.collection == "biq") & (table.family == ORIGINAL)
    deep = examples.vectors["quality_v3"][biq, 384:1488]
    deep = standardize(fit_scaling(deep), deep) @ np.random.default_rng(0).normal(size=(deep.shape[1], 128))
    near = radius_neighbors_graph(deep / np.linalg.norm(deep, axis=1, keepdims=True), _SAME_SCENE)
    groups[biq] = [f"scene {number}" for number in connected_components(near, directed=False)[1]]
    groups = groups[table.parent].to_numpy()

    # Within each collection and kind, the largest groups are dealt first, each to the emptiest fold.
    fold_of, first = {}, table.assign(group=groups)[table.index == table.parent].sample(frac=1, random_state=0)
    for turn, (_, members) in enumerate(first.groupby(["collection", "kind"])):
        sizes = np.roll(np.arange(FOLDS), turn) / FOLDS
        for group, size in members.group.value_counts(sort=False).sort_values(ascending=False, kind="stable").items():
            fold_of[group] = int(sizes.argmin())
            sizes[fold_of[group]] += size
    return np.array([fold_of[group] for group in groups])


def judged(method: Method, arrays: Arrays, vectors: np.ndarray) -> pd.DataFrame:
    """`score`, and `named_kind` and `named_fault` where the model has those classifiers."""
    named = {f"named_{each}": classify(own, vectors) for each in ("kind", "fault") if (own := unnest(each, arrays))}
    return pd.DataFrame({"score": predict(method, arrays, vectors).scores.clip(0, 100), **named})


def out_of_fold(method: Method, examples: Examples, fit: Callable[[np.ndarray], Arrays]) -> pd.DataFrame:
    """Compressed copies are judged as the files that they would be, and in `NAME_by_pixels` as if saved as PNG."""
    table, fold, pixels = examples.table, folds(examples), examples.vectors[method.features.name]
    files = pixels.copy()
    files[table.fault == "JPEG", JPEG_QUALITY] = table.setting[table.fault == "JPEG"].round()
    parts = []
    for each, arrays in enumerate(in_parallel(fit, ((fold != each,) for each in range(FOLDS)))):
        held_out = np.flatnonzero(fold == each)
        as_files, by_pixels = (judged(method, arrays, vectors[held_out]) for vectors in (files, pixels))
        parts.append(as_files.join(by_pixels.add_suffix("_by_pixels")).set_axis(held_out))
    full = examples.vectors["quality_v3"]
    return table.join(pd.concat(parts)).assign(brightness=full[:, BRIGHTNESS], known_fault=known_faults(table, full))


def show_scores(rows: pd.DataFrame) -> None:
    rows = rows.assign(loss=rows.score[rows.parent].to_numpy() - rows.score)
    of = dict(iter(rows.groupby("family")))
    first = of[ORIGINAL]
    clive, web = first[first.collection == "clive"], first[first.collection == "web"]
    live = first[(first.collection == "live") & (first.distortion != PRISTINE)]
    for name, rated in {
        "clive": clive,
        "live": live,
        "BIQ2021's training half": first[first.collection == "biq"],
    }.items():
        show(f"{name}: SRCC {agreement(rated):.3f}, mean error {(rated.score - rated.rating).abs().mean():.1f}")
    dark = clive[clive.brightness < NIGHT]
    show(
        f"{len(dark)} dark photos of clive: SRCC {agreement(dark):.3f}, {(dark.score - dark.rating).mean():+.1f} points"
    )
    show(f"Photos of clive rated 45-55 score {clive.score[clive.rating.between(45, 55)].mean():.1f}")
    _show_shares(f"Clean web images at {CUT} or more", web.score >= CUT, web.kind)
    heavy = of["heavy"][of["heavy"].collection == "web"]
    _show_shares(f"Their heavily damaged copies under {CUT}", heavy.score < CUT, heavy.fault)
    _show_shares("The same, by their pixels alone", heavy.score_by_pixels < CUT, heavy.fault)
    show(f"Mirrored, half also re-saved: {of['twin'].loss.abs().mean():.1f} points apart")
    show(f"Sharp only away from the middle: {of['off centre'].loss.median():.1f} points lost")
    blanks = of[BLANK].score
    show(f"Images without content: {(blanks < 20).sum()} of {len(blanks)} under 20; the highest {blanks.max():.1f}")
    three_stops = of["exposure"][of["exposure"].setting.between(2.7, 3.3)]
    for fault, copies in three_stops.groupby("fault"):
        show(
            f"Three stops of {fault}: median loss {copies.loss.median():.1f}; {(copies.loss >= 15).mean():.0%} lose 15"
        )

    steps = pd.concat([of["ladder"], of["exposure"]])
    starts = steps[::LADDER_STEPS]
    ladders = np.column_stack([rows.score[starts.parent], steps.score.to_numpy().reshape(-1, LADDER_STEPS)])
    trends = pd.Series([spearmanr(each, range(len(each))).statistic for each in ladders])
    by_fault = trends.groupby(starts.fault.to_numpy()).mean()
    show("Rank correlation with a ladder's steps: " + ", ".join(f"{name} {x:.2f}" for name, x in by_fault.items()))

    worst, best = clive.rating <= clive.rating.quantile(0.2), clive.rating >= clive.rating.median()
    groups = (clive.score, clive.score[worst], clive.score[best], web.score, heavy.score)
    show_table(
        ["cut", "clive removed", "worst fifth removed", "best half lost", "clean web lost", "damaged web removed"],
        ([cut, *(float(np.mean(group < cut)) for group in groups)] for cut in CUTS),
        number=".0%",
    )


def show_classes(rows: pd.DataFrame) -> None:
    first = rows[rows.family == ORIGINAL]
    web, photos = first[first.collection == "web"], first[first.collection.isin(["clive", "live", "biq"])]
    _show_shares("`kind` right on web images", web.named_kind == web.kind, web.kind)
    _show_shares("Rated photos called `photo`", photos.named_kind == "photo", photos.collection)
    blanks = rows[rows.family == BLANK]
    _show_shares("Images without content called `blank`", blanks.named_kind == BLANK, blanks.kind)
    damaged = rows[(rows.fault != "") & (rows.known_fault != "")]
    _show_shares(
        "`fault` right on plainly damaged copies", damaged.named_fault == damaged.known_fault, damaged.known_fault
    )
    _show_shares(
        "The same, by their pixels alone", damaged.named_fault_by_pixels == damaged.known_fault, damaged.known_fault
    )
    _show_shares("`none` on clean web images", web.named_fault == "none", web.kind)
    real = photos[photos.collection != "live"]
    rank = real.groupby("collection").rating.rank(pct=True)
    for name, fifth in {"best": real[rank > 0.8], "worst": real[rank <= 0.2]}.items():
        _show_shares(f"`none` on the {name}-rated fifth", fifth.named_fault == "none", fifth.collection)


def agreement(rated: pd.DataFrame) -> float:
    return float(spearmanr(rated.score, rated.rating).statistic)


def _show_shares(title: str, right: pd.Series, by: pd.Series) -> None:
    parts = ", ".join(f"{name} {share:.1%}" for name, share in right.groupby(by).mean().items())
    show(f"{title}: {right.mean():.1%} of {len(right):,} ({parts})")
