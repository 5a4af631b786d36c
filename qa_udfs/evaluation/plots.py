"""Scatter plots of prediction against opinion, and a box plot of SRCC over the splits."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qa_udfs.evaluation.summary import Summary, fit_logistic
from qa_udfs.evaluation.trials import Trial

_ACROSS = 3


@rc_context({"text.parse_math": False})  # names are text, even with dollar signs
def results_figure(
    trials: Mapping[str, Sequence[Trial]],
    summaries: Mapping[str, Summary],
    to_ratings: Callable[[np.ndarray], np.ndarray],
) -> Figure:
    """A panel for each method's first split. Under them, if there are several splits, the box plot."""
    across, down = min(len(trials), _ACROSS), math.ceil(len(trials) / _ACROSS)
    srcc = {name: summary["srcc_by_split"] for name, summary in summaries.items()}
    has_spread = len(next(iter(srcc.values()))) > 1
    heights = [4.0] * down + [3.6] * has_spread
    figure = Figure(figsize=(4.4 * across, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), across, height_ratios=heights)
    for index, (name, (trial, *_)) in enumerate(trials.items()):
        _scatter(figure.add_subplot(grid[divmod(index, across)], title=name), trial, to_ratings(trial.opinion))
    if has_spread:
        _boxes(figure.add_subplot(grid[-1, :]), srcc)
    return figure


def _scatter(axes: Axes, trial: Trial, ratings: np.ndarray) -> None:
    kinds = np.full(len(ratings), "photos") if trial.distortions is None else trial.distortions
    for kind in np.unique(kinds):
        axes.scatter(trial.predicted[kinds == kind], ratings[kinds == kind], s=12, alpha=0.7, label=kind)
    span = np.linspace(trial.predicted.min(), trial.predicted.max(), 100)
    axes.plot(span, fit_logistic(trial.predicted, ratings)(span), color="black", linewidth=1, label="logistic fit")
    axes.set(xlabel="predicted score", ylabel="rating")
    axes.legend(fontsize="small")


def _boxes(axes: Axes, srcc: Mapping[str, list[float]]) -> None:
    """SOS's Figure 5."""
    columns = list(srcc.values())
    axes.boxplot(columns, widths=0.5)
    axes.set_xticks(range(1, len(srcc) + 1), list(srcc), rotation=30, horizontalalignment="right")
    axes.set(ylabel=f"SRCC over {len(columns[0])} splits")
    axes.grid(axis="y", alpha=0.3)
