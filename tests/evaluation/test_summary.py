import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from qa_udfs.evaluation.plots import results_figure
from qa_udfs.evaluation.summary import agreement, compare, fit_logistic, summarize
from qa_udfs.evaluation.trials import Trial


@pytest.mark.parametrize("sign", [1, -1])
def test_a_logistic_relation_is_fitted_exactly(sign):
    x = np.linspace(0, 100, 50)
    opinion = sign * (60 * (0.5 - 1 / (1 + np.exp(0.2 * (x - 40)))) + 0.1 * x) + 30
    expected = {"srcc": sign, "krcc": sign, "plcc": 1, "rmse": 0, "mae": 0}
    assert agreement(x, opinion) == pytest.approx(expected, abs=1e-3)


def test_a_small_case_worked_by_hand():
    result = agreement(np.array([1.0, 2, 3, 4]), np.array([1.0, 3, 2, 4]))
    assert result == pytest.approx({"srcc": 0.8, "krcc": 2 / 3, "plcc": 0.8, "rmse": 0.45**0.5, "mae": 0.6})


def test_a_constant_prediction_correlates_as_zero():
    result = agreement(np.ones(20), np.arange(20.0))
    assert (result["srcc"], result["plcc"], result["rmse"]) == pytest.approx((0, 0, np.arange(20).std()))


def test_a_u_shape_does_no_better_than_the_best_of_all_rising_curves():
    x = np.linspace(-0.9, 1.1, 200)
    best = np.corrcoef(optimize.isotonic_regression(x**2).x, x**2)[0, 1]
    assert np.corrcoef(x, x**2)[0, 1] < agreement(x, x**2)["plcc"] <= best < 0.83


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(3, 80), st.floats(0.2, 6))
def test_the_curve_never_turns_and_is_no_worse_than_a_line(seed, count, waves):
    random = np.random.default_rng(seed)
    x = random.normal(size=count)
    opinion = np.sin(waves * x + random.uniform(0, 6)) + random.normal(0, 0.1, count)
    curve = fit_logistic(x, opinion)
    steps = np.diff(curve(np.linspace(-6, 6, 500)))
    assert steps.min() >= -1e-12 or steps.max() <= 1e-12
    line = np.polyval(np.polyfit(x, opinion, 1), x)
    assert np.sum((curve(x) - opinion) ** 2) <= np.sum((line - opinion) ** 2) + 1e-9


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
