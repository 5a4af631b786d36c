"""`audit` on real sets with planted and real errors, beside cleanlab on the same vectors.

The constants were chosen on these sets, with other planted errors.
"""

import numpy as np
import pandas as pd
from cleanlab.filter import find_label_issues
from cleanlab.rank import get_label_quality_scores
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import average_precision_score
from sklearn.model_selection import StratifiedKFold, cross_val_predict

import qa_udfs
from benchmarks import semantic_sets
from benchmarks.harness import figure
from benchmarks.recipes import FOLDS, _by_path, _test_folds
from benchmarks.semantic_probe import images_of, probe
from qa_udfs.curation.audit.record import OFF_TOPIC, VERDICT, WRONG_CAPTION, WRONG_LABEL
from qa_udfs.features.packing import packed, unit_vectors
from qa_udfs.scoring.registry import SEMANTIC
from qa_udfs.spark.session import spark_session

SEEDS = (101, 102, 103)
CLUTTER_SHARE = 50 / 800


def run() -> None:
    with spark_session():
        real_errors()
        for name in ("caltech", "sports"):
            planted_errors(name)
        clean_sets()
        clutter()
        captions()
        for name in ("caltech", "sports", "cifar"):
            recovery(name)


def audited(rows: pd.DataFrame) -> pd.DataFrame:
    """The verdicts, in the order of the `rows`."""
    rows = rows[rows.columns.intersection(["status", "label", "caption", SEMANTIC.column])]
    paths = [f"{number}.jpg" for number in range(len(rows))]
    return _by_path(qa_udfs.audit(rows.assign(path=paths)), *VERDICT).loc[paths].set_index(rows.index)


def real_errors() -> None:
    rows = semantic_sets.table("cifar")
    print("CIFAR-10N, people's own errors")
    _report_labels([rows.assign(truth=semantic_sets.true_labels("cifar"))], is_planted=False)


def planted_errors(name: str) -> None:
    print(f"{name}, a tenth of the labels planted wrong")
    rows = semantic_sets.table(name)
    _report_labels([with_errors(rows.assign(truth=rows.label), 0.1, seed) for seed in SEEDS], is_planted=True)


def with_errors(rows: pd.DataFrame, share: float, seed: int) -> pd.DataFrame:
    """Half of the errors go to the class whose mean vector is nearest, and half to any other."""
    (classes, numbers), random = np.unique(rows.truth, return_inverse=True), np.random.default_rng(seed)
    means = unit_vectors(pd.DataFrame(_vectors(rows)).groupby(numbers).mean().to_numpy(), SEMANTIC.length)
    alike, anywhere = np.array_split(random.permutation(len(rows))[: round(share * len(rows))], 2)
    numbers[alike] = (means @ means.T - 2 * np.eye(len(means))).argmax(axis=1)[numbers[alike]]
    numbers[anywhere] += random.integers(1, len(classes), len(anywhere))
    return rows.assign(label=classes[numbers % len(classes)])


def _report_labels(tables: list[pd.DataFrame], *, is_planted: bool) -> None:
    means = pd.DataFrame([*map(_label_figures, tables)]).mean()
    figure("  average precision", means.ours, least=round(means.theirs, 4), note=f"cleanlab: {means.theirs:.4f}")
    figure("    with numbers for names", means.nameless)
    for name, least in (("precision", 0.9), ("recall", 0.85)):
        note = f"cleanlab: {means[f'their_{name}']:.3f}"
        figure(f"  {name} of wrong_label", means[name], least=least if is_planted else None, note=note)
    figure("  share of its right flags that suggest the true class", means.suggested)
    figure("  precision of any flag", means.any_precision, note=f"recall: {means.any_recall:.3f}")


def _label_figures(rows: pd.DataFrame) -> dict[str, float]:
    is_wrong, numbers = rows.label != rows.truth, pd.factorize(rows.label)[0]
    found, nameless = audited(rows), audited(rows.assign(label=numbers))
    folds = StratifiedKFold(FOLDS, shuffle=True, random_state=0)
    learner = LogisticRegression(C=30, max_iter=300)
    chances = cross_val_predict(learner, _vectors(rows), numbers, cv=folds, method="predict_proba")
    fits = {
        "ours": found.label_fit,
        "nameless": nameless.label_fit,
        "theirs": get_label_quality_scores(numbers, chances),
    }
    figures = {name: average_precision_score(is_wrong, -each) for name, each in fits.items()}
    flags = {"": found.issue == WRONG_LABEL, "any_": found.issue.notna()}
    for name, flagged in (flags | {"their_": find_label_issues(numbers, chances, n_jobs=1)}).items():
        figures |= {f"{name}precision": is_wrong[flagged].mean(), f"{name}recall": flagged[is_wrong].mean()}
    return figures | {"suggested": (found.suggested_label == rows.truth)[flags[""] & is_wrong].mean()}


def clean_sets() -> None:
    for name in ("caltech", "sports", "web", "flickr", "bccd"):
        rows = semantic_sets.table(name)
        found, unlabelled = audited(rows), audited(rows.drop(columns="label"))
        note = f"off_topic: {100 * (found.issue == OFF_TOPIC).mean():.1f}; without labels:"
        note += f" {100 * unlabelled.issue.notna().mean():.1f}"
        most = 1 if name == "caltech" else None
        figure(f"{name} as it is: % of rows flagged", 100 * found.issue.notna().mean(), most=most, note=note)


def clutter() -> None:
    clean, others = semantic_sets.table("caltech"), semantic_sets.table("clutter")
    sports, count = semantic_sets.table("sports"), round(CLUTTER_SHARE * len(clean))
    logo = others.iloc[[0] * count]
    noise = np.random.default_rng(0).normal(0, 0.005, (count, SEMANTIC.length))  # a cosine of 0.98 between copies
    logo = logo.assign(**{SEMANTIC.column: [*map(packed, _vectors(logo) + noise)]})
    for title, rows, extra, labels, least in (
        ("clutter in Caltech", clean, others, clean.label, 0.95),
        ("  with numbers for names", clean.assign(label=pd.factorize(clean.label)[0]), others, None, None),
        ("  without labels", clean.drop(columns="label"), others, None, None),
        ("one image repeated in one class of Caltech", clean, logo, clean.label[:1], None),
        (
            "clutter in one sport, without labels",
            sports[sports.label == "hockey"].drop(columns="label"),
            others,
            None,
            None,
        ),
    ):
        figures = []
        for seed in SEEDS:
            planted = extra.sample(round(CLUTTER_SHARE * len(rows)), random_state=seed)[rows.columns]
            if "label" in rows:
                pool = rows.label if labels is None else labels
                planted["label"] = pool.sample(len(planted), replace=True, random_state=seed).to_numpy()
            found = audited(pd.concat([rows, planted], ignore_index=True))
            is_planted, flagged = found.index >= len(rows), (found.issue == OFF_TOPIC).to_numpy()
            precision = average_precision_score(is_planted, -found.topic_fit)
            figures.append([precision, is_planted[flagged].sum(), flagged.sum(), is_planted.sum()])
        precision, right, flags, total = np.mean(figures, axis=0)
        note = f"off_topic: precision {right / max(flags, 1):.2f}, recall {right / total:.2f}"
        figure(f"{title}: average precision", precision, least=least, note=note)


def captions() -> None:
    """Each image has one right and one swapped caption, and they share one table."""
    images = semantic_sets.table("flickr").drop(columns="label").set_index("path")
    pairs = (
        pd.read_csv(semantic_sets.FLICKR / f"{name}.csv").drop_duplicates("path")
        for name in ("captions", "wrong_captions")
    )
    rows = pd.concat(pairs, keys=[False, True], names=["is_swapped", None]).reset_index(0).reset_index(drop=True)
    found = audited(rows.assign(path=f"{semantic_sets.FLICKR}/" + rows.path).join(images, on="path"))
    right, swapped = found[~rows.is_swapped], found[rows.is_swapped]
    caught = (swapped.caption_fit < right.caption_fit.quantile(0.02)).mean()
    note = f"{len(right):,} right, {len(swapped):,} swapped"
    figure("swapped captions found, with 2% of right ones flagged", caught, least=0.97, note=note)
    note = f"right ones flagged: {(right.issue == WRONG_CAPTION).mean():.2%}"
    figure("  found at the default", (swapped.issue == WRONG_CAPTION).mean(), note=note)
    for name in ("caltech", "cifar"):
        found = audited(semantic_sets.table(name).drop(columns="label").assign(caption=semantic_sets.true_labels(name)))
        figure(
            f"  % flagged where the caption is the bare class, in {name}", 100 * (found.issue == WRONG_CAPTION).mean()
        )


def recovery(name: str) -> None:
    """The audit sees only the training folds."""
    images, accuracies = images_of(name), []
    for test in list(_test_folds(images, images.group))[:FOLDS]:
        train = with_errors(images.drop(test.index), 0.2, SEEDS[0])
        cuts = train, train[audited(train).issue.isna()], train[train.label == train.truth]
        accuracies.append([probe(each, test) for each in cuts])
    noisy, cleaned, best = np.mean(accuracies, axis=0)
    note = f"all: {noisy:.3f}; without the flagged: {cleaned:.3f}; without exactly the wrong: {best:.3f}"
    figure(
        f"{name}, a fifth wrong: share of lost accuracy regained",
        (cleaned - noisy) / (best - noisy),
        least=0.8,
        note=note,
    )


def _vectors(rows: pd.DataFrame) -> np.ndarray:
    return unit_vectors(rows[SEMANTIC.column].to_numpy(), SEMANTIC.length)
