"""Approximate leave-one-out on data where one Newton step is not enough."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import special

from predreg import JackknifeMinmax, JackknifePlus, PenalizedGLM, PredregWarning
from tests import oracles
from tests.estimators.test_glm import draw, families, statsmodels_glm
from tests.estimators.test_glm_minimisers import dummies, huber_location
from tests.support import assert_close, ends


def huber_by_group(X, y):
    centres = {tuple(x): huber_location(y[(x == X).all(axis=1)]) for x in np.unique(X, axis=0)}
    return lambda new: np.array([centres[tuple(x)] for x in new])


@pytest.mark.parametrize("seed", range(4))
def test_huber_with_a_singular_hessian(seed):
    X, y = dummies(10, 6), np.random.default_rng(seed).normal(0, 5, 60)
    oracle = oracles.HeldOut(huber_by_group, X, y, X[::6])
    for cls, method in ((JackknifePlus, "plus"), (JackknifeMinmax, "minmax")):
        results = cls.from_arrays(X, y, estimator=PenalizedGLM("huber")).fit()
        found = ends(results.predict_interval(X[::6], 0.1))
        np.testing.assert_allclose(found, oracle.bounds(method, 0.1), atol=0.5)


def few_rows_inside(rng):
    X = rng.normal(size=(50, 4))
    return X, X[:, 0] + rng.normal(0, 30, 50), {"loss": "huber"}


def near_separation(rng):
    X = rng.normal(size=(50, 2))
    return (
        X,
        1.0 * (rng.random(50) < special.expit(8 * X[:, 0])),
        {"loss": "logistic", "ridge": 0.01},
    )


def one_count_in_a_group(rng):
    y = np.append(rng.poisson(1.5, 40), [9] + [0] * 9)
    return dummies(5, 10), y, {"loss": "poisson", "ridge": 0.01}


def restless_lasso(rng):
    X = rng.normal(size=(40, 60))
    return X, X[:, 0] + rng.normal(size=40), {"lasso": 2}


def remote_row(rng):
    X, y, _ = draw("poisson", rng, 30, 2)
    X[0], y[0] = [7, 0], 0
    return X, y, {"loss": "poisson"}


@pytest.mark.parametrize(
    "case", [few_rows_inside, near_separation, one_count_in_a_group, restless_lasso, remote_row]
)
def test_no_residual_is_far_from_its_refit(case, rng):
    X, y, options = case(rng)
    found, exact = (
        JackknifePlus.from_arrays(X, y, estimator=PenalizedGLM(**options, loo=loo)).fit()
        for loo in ("approx", "exact")
    )
    errors = np.abs(found.held_out_resid - exact.held_out_resid)
    assert errors.max() < 0.25 * np.abs(exact.held_out_resid).mean()


def test_the_check_finds_the_worst_row_though_its_leverage_is_low(rng):
    x = rng.normal(size=60)
    y = rng.poisson(np.exp(2 + 0.3 * x)).astype(float)
    y[np.abs(x).argmin()] = 100
    X = np.column_stack([x, np.zeros(60)])
    oracle = oracles.HeldOut(statsmodels_glm(families.Poisson()), X, y, X[:1])
    results = JackknifePlus.from_arrays(X[:, :1], y, estimator=PenalizedGLM("poisson")).fit()
    worst = np.abs(results.held_out_resid - oracle.resid).max()
    assert f"error of at most {worst:.3g};" in " ".join(str(results.summary()).split())


def test_a_refit_that_does_not_exist_warns_and_keeps_the_step(rng):
    X, y, _ = one_count_in_a_group(rng)
    with pytest.warns(PredregWarning, match='is poor here.*do not all exist.*loo="exact"'):
        results = JackknifePlus.from_arrays(X, y, estimator=PenalizedGLM("poisson")).fit()
    assert_close(results.held_out_resid[40], 9 - 0.9 / np.e)


@pytest.mark.parametrize(
    "options",
    [{"loss": name, "ridge": 1} for name in ("poisson", "logistic", "gamma", "huber")]
    + [{"loss": "squared", "lasso": 10}],
    ids=str,
)
def test_ordinary_data_are_refitted_only_for_the_check(options, monkeypatch, rng):
    X, y, _ = draw(options["loss"], rng, 500, 10)
    sizes, fit = [], PenalizedGLM._fit

    def counted(self, sample, start=None):
        sizes.append(len(sample))
        return fit(self, sample, start)

    monkeypatch.setattr(PenalizedGLM, "_fit", counted)
    JackknifePlus.from_arrays(X, y, estimator=PenalizedGLM(**options)).fit()
    assert sizes == [500, 499, 499, 499]


def test_huber_with_a_threshold_far_below_the_noise_is_refitted():
    data = sm.datasets.engel.load_pandas().data[:80]
    found, exact = (
        JackknifePlus("foodexp ~ income", data, estimator=PenalizedGLM("huber", loo=loo)).fit()
        for loo in ("approx", "exact")
    )
    assert_close(found.held_out_resid, exact.held_out_resid)
