"""Least squares from one factorisation, against refitting."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st

from predreg import (
    CVPlus,
    Jackknife,
    JackknifeMinmax,
    JackknifePlus,
    LeastSquares,
    Naive,
    SplitConformal,
)
from tests import oracles
from tests.support import (
    SHAPES,
    assert_close,
    awkward,
    designs,
    ends,
    few_rows_are_fine,
    linear,
    ridges,
)

pytestmark = few_rows_are_fine
LEAVE_ONE_OUT = {
    "naive": Naive,
    "jackknife": Jackknife,
    "plus": JackknifePlus,
    "minmax": JackknifeMinmax,
}
REQUESTS = [{"alpha": 0.2}, {"alpha": 0.02}, {"tails": (0.1, 0.25)}, {"tails": (0, 0.2)}]


def check(results, oracle, method, new, tolerance=1e-8):
    for request in REQUESTS:
        found = ends(results.predict_interval(new, **request))
        assert_close(found, oracle.bounds(method, **request), tolerance)


def check_leave_one_out(X, y, new, ridge=0.0, intercept=True, algorithm=None):
    oracle = oracles.HeldOut(algorithm or oracles.least_squares(ridge, intercept), X, y, new)
    for method, cls in LEAVE_ONE_OUT.items():
        results = cls.from_arrays(X, y, intercept=intercept, estimator=LeastSquares(ridge)).fit()
        check(results, oracle, method, new)
    assert_close(results.held_out_resid, oracle.resid)
    assert_close(results.predict(new), oracle.mean)


@given(designs, ridges, st.booleans())
def test_leave_one_out(design, ridge, intercept):
    check_leave_one_out(*design, ridge, intercept)


@pytest.mark.parametrize("ridge", [0.0, 1e-5, 2.0])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_hard_case(shape, ridge):
    check_leave_one_out(*awkward(shape, 1), ridge)


@given(designs, ridges, st.booleans(), st.integers(2, 9), st.integers(0, 3))
def test_cv_plus(design, ridge, intercept, k, never_held_out):
    X, y, new = design
    fold = np.where(np.arange(len(y)) < never_held_out, -1, np.arange(len(y)) % k)
    options = {"intercept": intercept, "estimator": LeastSquares(ridge), "folds": fold}
    oracle = oracles.HeldOut(oracles.least_squares(ridge, intercept), X, y, new, fold)
    check(CVPlus.from_arrays(X, y, **options).fit(), oracle, "plus", new)


@given(designs, ridges)
def test_split_conformal(design, ridge):
    X, y, new = design
    held = np.arange(len(y)) % 3 > 0
    results = SplitConformal.from_arrays(X, y, estimator=LeastSquares(ridge), holdout=held).fit()
    oracle = oracles.HeldOut(oracles.least_squares(ridge), X, y, new, held - 1)
    check(results, oracle, "plus", new)
    assert_close(results.held_out_resid, oracle.resid)


@pytest.mark.parametrize("shape", ["plain", "ties", "seen once"])
def test_sizes_at_which_pruning_drops_rows(shape, rng):
    X, y, new = awkward(shape, 2, n=1500)
    many = X[rng.integers(0, len(X), 600)] * (
        1 if shape == "ties" else rng.lognormal(size=(600, 1))
    )
    new = np.vstack([new, many])
    check_leave_one_out(X, y, new)
    fold = np.arange(len(y)) % 10
    oracle = oracles.HeldOut(oracles.least_squares(), X, y, new, fold)
    check(CVPlus.from_arrays(X, y, folds=fold).fit(), oracle, "plus", new)


def test_longley_in_exact_arithmetic():
    data = sm.datasets.longley.load_pandas()
    X, y = data.exog.to_numpy(), data.endog.to_numpy()
    check_leave_one_out(X, y, X[:4] * 1.001, algorithm=oracles.rational_least_squares)


@pytest.mark.parametrize("outlier", [1e3, 1e6, 1e9, 1e13])
@pytest.mark.parametrize("row", [0, 7])
def test_a_gross_outlier_is_not_taken_for_a_category_seen_once(rng, outlier, row):
    X, y, new = linear(rng, 15, 2)
    X[row, 0] = outlier
    check_leave_one_out(X, y, new, algorithm=oracles.rational_least_squares)


@pytest.mark.parametrize("shape", ["plain", "seen once", "constant"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_a_column_do_not_matter(shape, unit):
    X, y, new = awkward(shape, 3)
    units = np.where(np.arange(X.shape[1]) == 1, unit, 1.0)
    expected = oracles.HeldOut(oracles.least_squares(), X, y, new)
    check(JackknifePlus.from_arrays(X * units, y).fit(), expected, "plus", new * units)


def test_unix_times_and_a_response_near_a_billion(rng):
    X = np.column_stack([1.7e9 + rng.integers(0, 600, 30), rng.normal(size=30)])
    y = 1e9 + (X[:, 0] - 1.7e9) / 100 + rng.normal(size=30)
    expected = oracles.HeldOut(oracles.rational_least_squares, X, y - 1e9, X[:5] + 1)
    found = ends(JackknifePlus.from_arrays(X, y).fit().predict_interval(X[:5] + 1, 0.2))
    np.testing.assert_allclose(found - 1e9, expected.bounds("plus", 0.2), atol=1e-6)  # 8 ulps.


def test_no_columns(rng):
    y, new = rng.normal(size=12), np.empty((2, 0))
    for intercept in (True, False):
        check_leave_one_out(np.empty((12, 0)), y, new, intercept=intercept)


def test_params_are_the_shortest_solution():
    X, y, _ = awkward("collinear", 4)
    b = np.linalg.pinv(X - X.mean(axis=0), 1e-11) @ (y - y.mean())
    assert_close(JackknifePlus.from_arrays(X, y).fit().params, [y.mean() - X.mean(axis=0) @ b, *b])


@pytest.mark.parametrize("nu", [0.01, 0.05, 0.5])
def test_stability(rng, nu):
    X, y, new = linear(rng, 40, 3, m=25)
    oracle = oracles.HeldOut(oracles.least_squares(), X, y, new)
    expected = np.quantile(abs(oracle.means - oracle.mean[:, None]), 1 - nu, method="inverted_cdf")
    assert_close(Jackknife.from_arrays(X, y).fit().stability(new, nu), expected)


def test_stability_from_a_sample_of_many_pairs(rng):
    X, y, new = linear(rng, 6000, 3, m=4000)
    results = Jackknife.from_arrays(X, y).fit()
    assert results.stability(new) == pytest.approx(results.stability(new[:2000]), rel=0.05)


@pytest.mark.parametrize("shape", ["levels", "wide", "wide with a ridge"])
def test_folds_that_alone_determine_columns_are_not_refitted(shape, rng, monkeypatch):
    X, y, new = linear(rng, 60, 2 if shape == "levels" else 200)
    ridge, fold = 0.1 * ("ridge" in shape), np.arange(60) // (12 if shape == "levels" else 2)
    if shape == "levels":
        level = np.unique(rng.integers(30, size=60), return_inverse=True)[1]
        indicators = np.eye(level.max() + 1)[level, 1:]
        X, new = np.hstack([X, indicators]), np.hstack([new, indicators[:8]])
    oracle = oracles.HeldOut(oracles.least_squares(ridge), X, y, new, fold)
    monkeypatch.delattr(LeastSquares, "_fit")
    results = CVPlus.from_arrays(X, y, folds=fold, estimator=LeastSquares(ridge)).fit()
    assert_close(results.held_out_resid, oracle.resid)
    assert_close(ends(results.predict_interval(new, 0.2)), oracle.bounds("plus", 0.2))


@pytest.mark.parametrize("weighted", [False, True])
def test_tall_data_in_two_passes(weighted, rng):
    X, y, _ = linear(rng, 60_000, 20)
    X[:, 0], weights = rng.random(60_000) < 0.01, rng.uniform(1, 1 + weighted, 60_000)
    results = JackknifePlus.from_arrays(X + 1e6, y, weights=weights if weighted else None).fit()
    rows, fit = np.column_stack([X + 1e6 - 1e6, weights]), oracles.weighted_least_squares(0, True)
    assert_close(results.fittedvalues, fit(rows, y)(rows))
    assert_close(results.held_out_resid[0], y[0] - fit(rows[1:], y[1:])(rows[:1]))


@pytest.mark.parametrize("tails", [None, (0.03, 0.1)])
def test_many_new_rows_with_a_few_long_folds(tails, rng):
    X, y, new = linear(rng, 2000, 8, m=400)
    fold = np.arange(2000) % 5
    oracle = oracles.HeldOut(oracles.least_squares(), X, y, new, fold)
    below, above = (
        (-np.abs(oracle.scores), np.abs(oracle.scores)) if tails is None else [oracle.scores] * 2
    )
    low, high = tails or (0.1, 0.1)
    expected = (
        oracles.q_minus(oracle.means + below, low),
        oracles.q_plus(oracle.means + above, high),
    )
    results = CVPlus.from_arrays(X, y, folds=fold).fit()
    request = {"alpha": 0.1} if tails is None else {"tails": tails}
    assert_close(ends(results.predict_interval(new, **request)), np.transpose(expected))


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("folds", [100, 400])
def test_many_new_rows_with_short_folds(folds, ties, rng):
    X, y, new = linear(rng, 400, 3, m=1501)
    y, fold, alphas = y.round(0 if ties else 12), np.arange(400) % folds, [0.02, 0.1, 0.4]

    def size(rows):
        return 1 + rows[:, 0] ** 2

    oracle = oracles.HeldOut(oracles.least_squares(), X, y, new, fold, lambda *_: size)
    widths = oracle.scales * np.abs(oracle.scores)
    results = CVPlus.from_arrays(X, y, folds=fold, scale=size(X)).fit()
    found = results.predict_interval(new, alphas, scale=size(new))
    assert_close(found.lower.T, [oracles.q_minus(oracle.means - widths, a) for a in alphas])
    assert_close(found.upper.T, [oracles.q_plus(oracle.means + widths, a) for a in alphas])
