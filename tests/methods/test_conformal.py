"""Cross-conformal and full conformal prediction, against their definitions."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor
from statsmodels.robust.norms import HuberT

from predreg import (
    CrossConformal,
    CVPlus,
    FullConformal,
    LeastSquares,
    OnlinePredictiveRegression,
    PenalizedGLM,
    PredregWarning,
)
from tests import oracles
from tests.support import assert_close, designs, ends, few_rows_are_fine, linear, ridges

pytestmark = few_rows_are_fine


@pytest.mark.filterwarnings("ignore:alpha is the probability")
@given(designs, st.sampled_from([0.02, 0.2, 0.45, 0.8]))
def test_cross_conformal_is_equation_3_2(design, alpha):
    X, y, new = design
    new, fold = 4 * new, np.arange(len(y)) % 4
    oracle = oracles.HeldOut(oracles.least_squares(), X, y, new, fold)
    results = CrossConformal.from_arrays(X, y, folds=fold).fit()
    regions, hull = results.predict_region(new, alpha), ends(results.predict_interval(new, alpha))
    outer = oracle.bounds("plus", alpha)
    for row, region in enumerate(regions):
        p_value = partial(oracle.cross_conformal_p, row)
        oracles.assert_region_is(region, p_value, alpha, oracle.mean[row] + 0.01, 2.0)
        assert_close(hull[row], region[[0, -1], [0, 1]] if len(region) else [np.inf, -np.inf])
        assert ((outer[row, 0] - 1e-8 <= region) & (region <= outer[row, 1] + 1e-8)).all()
    trial = oracle.mean + 0.713
    expected = [oracle.cross_conformal_p(row, value) for row, value in enumerate(trial)]
    assert_close(results.p_value(new, trial), expected)


def test_a_cross_conformal_region_can_have_gaps(rng):
    X = rng.uniform(size=(120, 1))
    y = 10.0 * (X[:, 0] > 0.5) + rng.normal(0, 0.1, 120)
    options = {"estimator": DecisionTreeRegressor(max_depth=1), "folds": 3}
    new = np.linspace(0.45, 0.55, 200)
    regions = CrossConformal.from_arrays(X, y, **options).fit().predict_region(new, 0.2)
    outer = ends(CVPlus.from_arrays(X, y, **options).fit().predict_interval(new, 0.2))
    assert max(map(len, regions)) == 2
    for region, (low, high) in zip(regions, outer, strict=True):
        assert ((low - 1e-9 <= region) & (region <= high + 1e-9)).all()


def test_smoothing_agrees_between_p_values_and_regions(rng):
    X, y, new = linear(rng, 24, 2, m=300)
    smooth = CrossConformal.from_arrays(X, y, folds=4, smoothed=True).fit()
    plain = CrossConformal.from_arrays(X, y, folds=4).fit()
    trial = plain.predict(new) + rng.normal(0, 2, 300)
    p = smooth.p_value(new, trial)
    tau = 1 - 25 * (plain.p_value(new, trial) - p)
    assert 0 < tau.min() < 0.05 < 0.95 < tau.max() <= 1 + 1e-12
    found = smooth.predict_interval(new, 0.22)
    np.testing.assert_array_equal((found.lower <= trial) & (trial <= found.upper), p > 0.22)


@given(designs, ridges, st.booleans(), st.sampled_from([0.1, 0.3, 0.7]))
def test_full_conformal_is_equation_3_5(design, ridge, intercept, alpha):
    X, y, new = design
    new = np.vstack([new[[0, 3, 5]], 8 * new[:1]])
    algorithm = oracles.least_squares(ridge, intercept)
    results = FullConformal.from_arrays(
        X, y, intercept=intercept, estimator=LeastSquares(ridge)
    ).fit()
    regions, mean = results.predict_region(new, alpha), results.predict(new)
    if ridge == 1e-4 and X.shape[1] >= len(X) - 1:
        return  # The oracle cannot tell residuals this small from ties.
    for x, region, centre in zip(new, regions, mean, strict=True):

        def p_value(trial, x=x):
            return oracles.rank_p_value(oracles.full_conformal_residuals(algorithm, X, y, x, trial))

        oracles.assert_region_is(region, p_value, alpha, centre + 0.01, 200.0 if ridge else 2.0)
        assert_close(results.p_value(x, [centre + 1.3]), p_value(centre + 1.3))
    assert_close(ends(results.predict_interval(new, alpha)), [r[[0, -1], [0, 1]] for r in regions])


def test_full_conformal_least_squares_is_the_iid_predictor(rng):
    X, y, new = linear(rng, 300, 4, m=50)
    assert_close(
        ends(FullConformal.from_arrays(X, y).fit().predict_interval(new, 0.1)),
        ends(OnlinePredictiveRegression("iid").fit_predict(X, y, new, 0.1)),
    )


@pytest.mark.parametrize("far", [1, 10])
def test_full_conformal_tails(rng, far):
    X, y, new = linear(rng, 29, 3)
    found = FullConformal.from_arrays(X, y).fit().predict_interval(far * new, tails=(0.1, 0.2))
    for x, low, high in zip(far * new, found.lower, found.upper, strict=True):
        for bound, sign, need in ((low, -1, 3), (high, 1, 6)):

            def accepted(trial, x=x, sign=sign, need=need):
                r = sign * oracles.full_conformal_residuals(oracles.least_squares(), X, y, x, trial)
                return np.sum(r[:-1] >= r[-1]) >= need

            if np.isfinite(bound):
                assert accepted(bound - sign * 1e-6)
                assert not any(accepted(bound + sign * step) for step in (1e-6, 1, 10, 1e4))
            else:
                assert accepted(sign * 1e7)


def test_a_given_grid_keeps_the_points_that_are_accepted(rng):
    X, y, new = linear(rng, 30, 2, m=2)
    grid = np.linspace(-15, 20, 36)

    def neighbours(X, y):
        return KNeighborsRegressor(4).fit(X, y).predict

    results = FullConformal.from_arrays(X, y, estimator=KNeighborsRegressor(4), grid=grid).fit()
    for x, region in zip(new, results.predict_region(new, 0.2), strict=True):
        resid = [oracles.full_conformal_residuals(neighbours, X, y, x, trial) for trial in grid]
        p = np.array([oracles.rank_p_value(each) for each in resid])
        inside = ((region[:, :1] <= grid) & (grid <= region[:, 1:])).any(axis=0)
        np.testing.assert_array_equal(inside, p > 0.2)
        assert_close(results.p_value(np.tile(x, (3, 1)), grid[15:18]), p[15:18])


@pytest.mark.parametrize("request_", [{"alpha": 0.2}, {"tails": (0.1, 0.2)}, {"tails": (0, 0.2)}])
def test_the_automatic_grid_encloses_the_exact_region(rng, request_):
    X, y, new = linear(rng, 40, 2, m=2)
    exact = FullConformal.from_arrays(X, y, estimator=LeastSquares(1)).fit()
    refitted = PenalizedGLM(HuberT(1e6), ridge=1)  # Squared loss, without the closed form.
    grid = FullConformal.from_arrays(X, y, estimator=refitted, grid=200).fit()
    inner, outer = (ends(each.predict_interval(new, **request_)) for each in (exact, grid))
    assert (outer[:, 0] <= inner[:, 0]).all()
    assert (inner[:, 1] <= outer[:, 1]).all()
    np.testing.assert_allclose(outer, inner, atol=0.2)


@pytest.mark.parametrize("grid", [[2.9, 3.0, 3.1], [100, 101]])
def test_a_grid_that_is_too_small_warns(rng, grid):
    X, y, _ = linear(rng, 30, 2)
    results = FullConformal.from_arrays(X, y, estimator=PenalizedGLM("huber"), grid=grid).fit()
    with pytest.warns(PredregWarning, match="edge of the grid"):
        results.predict_interval([0, 0], 0.2)


def test_smoothing_follows_the_position_so_parts_differ_from_the_whole(mixed):
    results = CrossConformal("y ~ x", mixed, smoothed=True).fit()
    whole = results.p_value(mixed, "y")
    assert_close(results.p_value(mixed[:50], "y"), whole[:50])
    gaps = np.abs(results.p_value(mixed[50:], "y") - whole[50:])
    assert 0 < gaps.max() <= 2 / 201


def test_cross_conformal_at_many_levels(rng):
    X, y, new = linear(rng, 700, 8, m=5)
    fold, alphas = np.arange(700) % 5, np.arange(70, 100, 3) / 100
    oracle = oracles.HeldOut(oracles.least_squares(), X, y, 3 * new, fold)
    regions = CrossConformal.from_arrays(X, y, folds=fold).fit().predict_region(3 * new, alphas)
    for row, by_level in enumerate(regions):
        for alpha, region in zip(alphas, by_level, strict=True):
            p_value = lambda y, row=row: oracle.cross_conformal_p(row, y)  # noqa: E731
            oracles.assert_region_is(region, p_value, alpha, oracle.mean[row] + 1e-3, 0.2)
