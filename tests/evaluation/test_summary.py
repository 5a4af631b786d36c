import numpy as np
import pytest
from scipy import stats

from qa_udfs.evaluation.plots import results_figure
from qa_udfs.evaluation.summary import compare, summarize
from qa_udfs.evaluation.trials import Trial


def noisy_trials(noise, count, seed):
    opinions = np.random.default_rng(0).uniform(0, 100, (count, 40))
    errors = np.random.default_rng(seed).normal(0, noise, opinions.shape)
    return [Trial(opinion + error, opinion) for opinion, error in zip(opinions, errors, strict=True)]


def contest(count):
    trials = {"good": noisy_trials(4, count, 1), "twin": noisy_trials(4, count, 2), "bad": noisy_trials(25, count, 3)}
    return trials, {name: summarize(each, 1) for name, each in trials.items()}


def test_summary_by_distortion_and_confusion():
    true, named = np.array(["a"] * 4 + ["b"] * 4), np.array(["a"] * 5 + ["b"] * 3)
    summary = summarize([Trial(np.array([0.0, 1, 2, 3, 7, 6, 5, 4]), np.arange(8.0), true, named)], 1)
    assert [summary["by_distortion"][kind]["srcc"] for kind in "ab"] == [1, -1]
    assert (summary["accuracy"], summary["sd"]["srcc"]) == (7 / 8, None)
    assert summary["confusion"] == {"a": {"a": 4, "b": 0}, "b": {"a": 1, "b": 3}}


def test_each_median_has_its_spread_and_errors_are_in_the_ratings_units():
    trials = noisy_trials(20, 5, 1)
    srcc = [stats.spearmanr(trial.predicted, trial.opinion).statistic for trial in trials]
    summary = summarize(trials, 25)
    assert (summary["srcc"], summary["sd"]["srcc"]) == pytest.approx((np.median(srcc), np.std(srcc, ddof=1)))
    assert summary["rmse"] == pytest.approx(summarize(trials, 1)["rmse"] / 25, rel=1e-3)


@pytest.mark.parametrize("count", [1, 6])
def test_the_better_method_wins_and_its_twin_draws(count):
    trials, summaries = contest(count)
    found = compare(trials, summaries, scenes=200)
    for test in ["f_test", "t_test"][:count]:
        pairs = found["good"]["bad"], found["good"]["twin"], found["bad"]["good"]
        assert [pair[test]["verdict"] for pair in pairs] == [1, 0, -1]
        assert [pair[test]["unpaired"]["verdict"] for pair in pairs] == [1, 0, -1]
    assert found["good"]["bad"]["f_test"]["f"] == pytest.approx(
        (summaries["bad"]["rmse"] / summaries["good"]["rmse"]) ** 2
    )
    if count == 1:
        assert found["good"]["bad"]["t_test"] is None
    else:
        plain = stats.ttest_rel(summaries["good"]["srcc_by_split"], summaries["twin"]["srcc_by_split"]).statistic
        corrected = abs(plain) / (1 + 6 * 40 / 160) ** 0.5
        assert found["good"]["twin"]["t_test"]["p"] == pytest.approx(2 * stats.t.sf(corrected, 5), rel=1e-4)


def test_the_box_plot_shows_each_methods_splits():
    trials, summaries = contest(3)
    *panels, boxes = results_figure(trials, summaries, lambda scores: scores).axes
    assert (
        [panel.get_title() for panel in panels] == [label.get_text() for label in boxes.get_xticklabels()] == [*trials]
    )
    heights = np.concatenate([line.get_ydata() for line in boxes.lines])
    assert all(np.isclose(heights, summary["srcc"]).any() for summary in summaries.values())
    assert len(results_figure(*contest(1), lambda scores: scores).axes) == 3
