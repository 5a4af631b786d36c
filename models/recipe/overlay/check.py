"""Set `overlay`'s cuts from photos that the network did not learn from, and measure it at those cuts."""

from collections.abc import Sequence

import click
import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score

from models.recipe.photos import Labelled
from qa_udfs.imaging.decode import decode
from qa_udfs.learners.samples import Arrays
from qa_udfs.scoring.overlay import EVIDENCE, evidence_by
from qa_udfs.scoring.registry import FLAGGED

# The share of plain photos that each column flags at its cut.
FALSE_FLAGS = {"overlay": 0.03, "collage": 0.007}
USES = {"overlay": ["overlay_logit"], "collage": ["collage_logit", "seam"]}


def judged(weights: Arrays, photos: Sequence[Labelled]) -> Arrays:
    """The EVIDENCE of the photos, by the code that scoring runs."""
    evidence = evidence_by(weights)
    found = np.array([evidence(decode(each.path.read_bytes()).rgb) for each in photos])
    return dict(zip(EVIDENCE, found.T, strict=True))


def tabled(photos: Sequence[Labelled], evidence: Arrays) -> pd.DataFrame:
    table = pd.DataFrame(photos).astype(dict.fromkeys(FALSE_FLAGS, float))
    return table.assign(is_plain=[each.is_plain for each in photos], **evidence)


def calibration(table: pd.DataFrame) -> Arrays:
    """Slopes by logistic regression, and intercepts that put FLAGGED where FALSE_FLAGS says."""
    slopes = pd.DataFrame(0.0, list(USES), EVIDENCE)
    for name, used in USES.items():
        known = _against_plain(table, name)
        slopes.loc[name, used] = LogisticRegression(C=100).fit(known[used], known[name]).coef_[0]
    plain = table.loc[table.is_plain, list(EVIDENCE)] @ slopes.T
    intercepts = [-plain[name].quantile(1 - share) for name, share in FALSE_FLAGS.items()]
    return {"slopes": slopes.to_numpy(), "intercepts": np.array(intercepts)}


def carried_over(cuts: Arrays, folds: list[Arrays], last: Arrays) -> Arrays:
    """The folds' `cuts` for the last network, which has learned from every photo and so has none to be cut on.

    Longer training lowers the logits of plain photos. The cuts move as far as the top tenth of those did, each network
    having judged photos that it learned from.
    """
    before, after = (pd.concat(map(pd.DataFrame, each)).quantile(0.9)[list(EVIDENCE)] for each in (folds, [last]))
    return cuts | {"intercepts": cuts["intercepts"] - cuts["slopes"] @ (after - before).to_numpy()}


def calibrated(table: pd.DataFrame, arrays: Arrays) -> pd.DataFrame:
    probabilities = expit(table[list(EVIDENCE)].to_numpy() @ arrays["slopes"].T + arrays["intercepts"])
    return table.assign(**{f"p_{name}": each for name, each in zip(FALSE_FLAGS, probabilities.T, strict=True)})


def show_cross_validation(folds: list[pd.DataFrame]) -> None:
    """Each fold is cut as the other folds suggest."""
    table = pd.concat(
        calibrated(fold, calibration(pd.concat([*folds[:number], *folds[number + 1 :]])))
        for number, fold in enumerate(folds)
    )
    for name in FALSE_FLAGS:
        known = _against_plain(table, name)
        flagged = known[f"p_{name}"] >= FLAGGED
        click.echo(
            f"{name}: AUC {roc_auc_score(known[name], known[f'p_{name}']):.3f};"
            f" found {flagged[~known.is_plain].mean():.1%} of {(~known.is_plain).sum():,};"
            f" flagged {flagged[known.is_plain].mean():.1%} of {known.is_plain.sum():,} plain photos"
        )
    marked = table[table.kind == "photo"].assign(marks=lambda rows: rows.marks.str.split()).explode("marks")
    show_flagged(marked[marked.overlay == 1], "marks")
    show_flagged(table[table.kind == "graphic"].fillna({"overlay": 0}).rename(columns={"overlay": "marked"}), "marked")


def show_flagged(table: pd.DataFrame, by: str) -> None:
    flags = pd.DataFrame({name: table[f"p_{name}"] >= FLAGGED for name in FALSE_FLAGS})
    groups = flags.assign(either=flags.any(axis=1)).groupby(table[by].to_numpy())
    click.echo(f"% flagged, by {by}\n{(100 * groups.mean()).round(1).assign(images=groups.size())}")


def _against_plain(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table[table.is_plain | ((table[name] == 1) & (table.kind == "photo"))]
