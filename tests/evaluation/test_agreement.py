import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from qa_udfs.evaluation.summary import agreement, fit_logistic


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
