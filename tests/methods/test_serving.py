"""Work that is kept from call to call must never change an answer."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from predreg import (
    CrossConformal,
    CVPlus,
    JackknifePlus,
    LeastSquares,
    OnlinePredictiveRegression,
    SplitConformal,
)
from tests import oracles
from tests.support import assert_close, ends, linear


@pytest.mark.parametrize("cls", [JackknifePlus, CVPlus, SplitConformal])
def test_single_rows_from_several_threads_equal_a_batch(cls, rng):
    X, y, new = linear(rng, 40_000, 3, m=300)
    new *= rng.lognormal(0, 1.5, (300, 1))
    alphas = rng.choice(np.arange(1, 40) / 100, 300)
    whole = cls.from_arrays(X, y).fit().predict_interval(new, np.unique(alphas))
    at = np.arange(300), np.searchsorted(np.unique(alphas), alphas)
    results = cls.from_arrays(X, y).fit()
    with ThreadPoolExecutor(4) as pool:
        found = np.vstack(list(map(ends, pool.map(results.predict_interval, new, alphas))))
    assert_close(found, np.column_stack([whole.lower[at], whole.upper[at]]), 1e-12)
    if cls is JackknifePlus:
        assert (
            0
            < len(results._fitted.engine._ranked_scores(0, False)[1]._selections[0][1]._pools)
            <= 32
        )


@pytest.mark.parametrize(
    "options", [{}, {"ridge": 50.0}, {"smoothed": True}, {"n_features": {1: 1, 2100: 3}}], ids=str
)
@pytest.mark.parametrize("tied", [False, True])
def test_a_long_live_stream_equals_the_protocol(options, tied, rng):
    X, y, _ = linear(rng, 2300, 3)
    X[2150] *= 40
    X, y = (np.sign(X) + 5, y.round()) if tied else (X + 5, y + (np.arange(2300) > 2050) * X[:, 0])
    protocol = OnlinePredictiveRegression(**options).fit_predict(X, y, alpha=[0.03, 0.5])
    stream = OnlinePredictiveRegression(**options).fit(X[:2000], y[:2000])
    for t in range(2000, 2300):
        found = stream.predict_interval(X[t], [0.03, 0.5])
        assert_close(ends(found), ends(protocol)[[t]])
        stream.update(X[t], y[t])
    assert stream._state.shortlists._latest is not None


def test_many_small_groups(rng):
    X, y, new = linear(rng, 400, 2, m=500)
    old, fresh = np.arange(400) % 20, rng.integers(20, size=500)
    found = JackknifePlus.from_arrays(X, y, by=old).fit().predict_interval(new, 0.2, by=fresh)
    oracle = oracles.HeldOut(oracles.least_squares(), X, y, new)
    for group in range(20):
        expected = oracle.bounds("plus", 0.2, among=old == group)
        assert_close(ends(found)[fresh == group], expected[fresh == group])


def test_cross_conformal_at_many_levels(rng):
    X, y, new = linear(rng, 700, 8, m=5)
    fold, alphas = np.arange(700) % 5, np.arange(70, 100, 3) / 100
    oracle = oracles.HeldOut(oracles.least_squares(), X, y, 3 * new, fold)
    regions = CrossConformal.from_arrays(X, y, folds=fold).fit().predict_region(3 * new, alphas)
    for row, by_level in enumerate(regions):
        for alpha, region in zip(alphas, by_level, strict=True):
            p_value = lambda y, row=row: oracle.cross_conformal_p(row, y)  # noqa: E731
            oracles.assert_region_is(region, p_value, alpha, oracle.mean[row] + 1e-3, 0.2)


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
