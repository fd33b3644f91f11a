"""Fits on awkward data, against minimisers that are found by other means."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, special, stats

from predreg import (
    FullConformal,
    JackknifeMinmax,
    JackknifePlus,
    LeastSquares,
    Naive,
    PenalizedGLM,
    PredregError,
)
from predreg._estimators.sample import Rows, Sample
from tests import oracles
from tests.support import assert_close, ends, linear

families, links = sm.families, sm.families.links
DISTRIBUTIONS = {
    "Logit": stats.logistic,
    "Probit": stats.norm,
    "Cauchy": stats.cauchy,
    "CLogLog": stats.gumbel_l,
    "LogLog": stats.gumbel_r,
}
pytestmark = pytest.mark.filterwarnings("ignore:The .* link function does not respect")


def fitted(X, y, *args, **options):
    return Naive.from_arrays(X, y, estimator=PenalizedGLM(*args, **options)).fit()


def dummies(groups, size):
    return np.eye(groups)[np.repeat(np.arange(groups), size), 1:]


@pytest.mark.parametrize(("at", "label"), [(8, 0), (25, 0), (-25, 1), (1e4, 0), (1e6, 1)])
@pytest.mark.parametrize("link", DISTRIBUTIONS)
def test_a_gross_outlier_has_its_whole_loss(link, at, label, rng):
    law, x = DISTRIBUTIONS[link], rng.normal(size=3000)
    y = rng.random(3000) < law.cdf(1.2 * x)
    x[0], y[0] = at, label

    def loss(theta):
        z = theta[0] + theta[1] * x
        with np.errstate(all="ignore"):
            return min(-law.logcdf(z[y]).sum() - law.logsf(z[~y]).sum(), 1e300)

    precise = {"method": "Nelder-Mead", "options": {"xatol": 1e-9, "fatol": 1e-11}}
    tries = [optimize.minimize(loss, [0.1, slope], **precise) for slope in (-1 / at, 1)]
    best = min(tries, key=lambda each: each.fun)
    found = fitted(x[:, None], 1.0 * y, families.Binomial(getattr(links, link)())).params
    assert loss(found) <= best.fun + 1e-9
    assert_close(found, best.x, 1e-5)


@pytest.mark.parametrize("large", [1e10, 1e13])
@pytest.mark.parametrize("sizes", ["sl", "ls", "lsl"])
@pytest.mark.parametrize(
    "loss",
    [
        "poisson",
        "gamma",
        families.Tweedie(var_power=1.5),
        families.NegativeBinomial(alpha=0.5),
    ],
    ids=["poisson", "gamma", "tweedie", "negative binomial"],
)
def test_small_responses_beside_huge_ones(loss, sizes, large, rng):
    groups = [1.0 + rng.poisson(large if size == "l" else 2, 30) for size in sizes]
    found = fitted(dummies(len(sizes), 30), np.concatenate(groups), loss).fittedvalues
    np.testing.assert_allclose(found[::30], np.mean(groups, axis=1), rtol=1e-8)


@pytest.mark.parametrize("penalty", ["ridge", "lasso", "pseudo_huber"])
def test_small_counts_beside_huge_ones_with_a_penalty(penalty, rng):
    y = np.append(rng.poisson(3, 30), rng.poisson(1e10, 30))
    results = fitted(dummies(2, 30), y, "poisson", **{penalty: 1})
    b = results.params[1]
    pull = {"ridge": b, "lasso": 1, "pseudo_huber": b / np.sqrt(1 + b**2 / 4)}[penalty]
    np.testing.assert_allclose(30 * results.fittedvalues[0], y[:30].sum() + pull, rtol=1e-8)


def huber_location(y, threshold=1.345):
    """Of the points that minimise Huber's loss, the nearest to the mean."""

    def end(side):
        def pull(at):
            return np.clip(y - at, -threshold, threshold).sum() + side * 1e-12

        return optimize.brentq(pull, y.min() - 2, y.max() + 2, xtol=1e-14, maxiter=500)

    return np.clip(y.mean(), end(-1), end(1))


@pytest.mark.parametrize("noise", [1, 1e5, 1e9])
@pytest.mark.parametrize("small_first", [True, False])
def test_huber_with_small_responses_beside_huge_ones(small_first, noise, rng):
    groups = [rng.normal(3, 2, 30), rng.normal(1e10, noise, 30)][:: 1 if small_first else -1]
    found = fitted(dummies(2, 30), np.concatenate(groups), "huber").fittedvalues
    np.testing.assert_allclose(found[::30], list(map(huber_location, groups)), 1e-13, 1e-5)


@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize("complete", [True, False])
def test_separation_is_reported_for_every_link(link, complete, rng):
    x, rare = rng.normal(size=60), np.arange(60) < 5
    y = x > 0 if complete else (x + rng.normal(size=60) > 0) | rare
    with pytest.raises(PredregError, match="classes are separated"):
        fitted(np.column_stack([x, rare]), 1.0 * y, families.Binomial(getattr(links, link)()))


def test_separation_is_reported_beside_huge_counts(rng):
    y = np.concatenate([rng.poisson(mean, 30) for mean in (1e10, 3, 0)])
    with pytest.raises(PredregError, match="responses are all 0"):
        fitted(dummies(3, 30), y, "poisson")


@pytest.mark.parametrize("name", ["poisson", "binomial"])
def test_a_minimum_on_the_edge_of_the_range(name, rng):
    x = np.append(0, rng.uniform(0, 2, 79))
    if name == "poisson":  # The mean at x = 0 would be negative, so the line passes through 0.
        y, family = rng.poisson(6 * np.maximum(x - 0.7, 0)), families.Poisson(links.Identity())
        slope = y.sum() / x.sum()
    else:
        y, family = rng.random(80) < special.expit(6 - 7 * x), families.Binomial(links.Log())
        slope = optimize.brentq(
            lambda b: x[y].sum() - (x[~y] / np.expm1(-b * x[~y])).sum(), -9, -0.01
        )
    assert_close(fitted(x[:, None], 1.0 * y, family).params, [0, slope])


@pytest.mark.parametrize("tied", [False, True])
def test_huber_takes_the_minimiser_nearest_to_least_squares(tied, rng):
    y = rng.normal(0, 5, 60) if not tied else 5.0 * rng.integers(0, 4, 60)
    found = fitted(dummies(10, 6), y, "huber").fittedvalues
    assert_close(found[::6], [huber_location(group) for group in y.reshape(10, 6)], 1e-11)


@pytest.mark.parametrize(
    "options",
    [
        {"loss": "huber"},
        {"loss": "huber", "ridge": 50},
        {"loss": "huber", "lasso": 1.345},
        {"loss": "squared", "lasso": 1},
        {"loss": "poisson", "lasso": 1},
    ],
    ids=str,
)
def test_a_fit_depends_on_neither_the_start_nor_the_order(options, rng):
    estimator, X = PenalizedGLM(**options), dummies(4, 4)
    X = np.column_stack([X, X[:, 0]])
    for _ in range(15):
        sample = Sample(Rows(X), 10.0 * rng.integers(0, 4, 16), True)
        start = estimator._fit(Sample(Rows(X), rng.uniform(0, 30, 16), True))
        warm = estimator._fit(sample.take(rng.permutation(16)), start)
        assert_close(warm.coefficients(True), estimator._fit(sample).coefficients(True), 1e-9)


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize(("cls", "factor"), [(JackknifePlus, 2), (JackknifeMinmax, 1)])
@pytest.mark.long
def test_huber_refits_pass_the_rotation_test(cls, factor, tied, rng):
    X, y = dummies(5, 3), 10.0 * rng.permutation(np.arange(15) % 3 if tied else 15)
    alphas = np.array([0.2, 0.4])
    estimator, misses = PenalizedGLM("huber", loo="exact"), np.zeros(2)

    def algorithm(X, y):
        centres = {tuple(x): huber_location(y[(x == X).all(axis=1)]) for x in X}
        return lambda new: np.array([centres[tuple(x)] for x in new])

    for row in range(15):
        rest = np.arange(15) != row
        results = cls.from_arrays(X[rest], y[rest], estimator=estimator).fit()
        found = results.predict_interval(X[[row]], alphas)
        misses += (y[row] < found.lower[0]) | (y[row] > found.upper[0])
        oracle = oracles.HeldOut(algorithm, X[rest], y[rest], X[[row]])
        assert_close(results.held_out_resid, oracle.resid, 1e-11)
    assert (misses <= factor * alphas * 15).all()


@pytest.mark.parametrize("loo", ["approx", "exact"])
@pytest.mark.parametrize("cls", [JackknifePlus, FullConformal])
def test_squared_loss_with_a_ridge_is_least_squares(cls, loo, rng):
    X, y, new = linear(rng, 40, 3)
    found = cls.from_arrays(X, y, estimator=PenalizedGLM(ridge=1, loo=loo)).fit()
    expected = cls.from_arrays(X, y, estimator=LeastSquares(1)).fit()
    np.testing.assert_array_equal(*(ends(r.predict_interval(new, 0.2)) for r in (found, expected)))
    assert "asymptotic" not in str(found.summary())
    assert "grid" not in str(found.summary())
