"""PenalizedGLM: its fits, and approximate leave-one-out against refitting."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special
from sklearn import linear_model

from predreg import (
    CVPlus,
    JackknifeMinmax,
    JackknifePlus,
    Naive,
    PenalizedGLM,
    PredregError,
    PredregWarning,
)
from predreg._estimators.losses import parse_loss
from predreg._estimators.penalty import Penalty
from tests import oracles
from tests.support import assert_close, designs, ends, few_rows_are_fine, linear

families, links = sm.families, sm.families.links
FAMILIES = {
    "poisson": families.Poisson(),
    "logistic": families.Binomial(),
    "gamma": families.Gamma(links.Log()),
    "probit": families.Binomial(links.Probit()),
    "cloglog": families.Binomial(links.CLogLog()),
    "negative binomial": families.NegativeBinomial(alpha=0.5),
    "tweedie": families.Tweedie(var_power=1.5),
    "log gaussian": families.Gaussian(links.Log()),
    "inverse gaussian": families.InverseGaussian(links.Log()),
    "square-root poisson": families.Poisson(links.Sqrt()),
}


def draw(name, rng, n=150, p=3, m=20):
    X = rng.normal(size=(n + m, p))
    predictor = 0.7 + X[:n] @ (np.resize([0.5, -0.4, 0.0], p) / np.sqrt(max(p / 3, 1)))
    if name in ("logistic", "probit", "cloglog"):
        y = rng.random(n) < special.expit(predictor)
    elif name in ("gamma", "inverse gaussian", "log gaussian"):
        y = rng.gamma(5, np.exp(predictor) / 5)
    elif name in ("huber", "squared"):
        y = predictor + rng.standard_t(3, n)
    else:
        y = rng.poisson(np.exp(predictor) + 3 * (name == "square-root poisson"))
    return X[:n], y.astype(float), X[n:]


def loss_for(name):
    return name if name in ("poisson", "logistic", "gamma", "huber", "squared") else FAMILIES[name]


def params(X, y, *args, **options):
    return Naive.from_arrays(X, y, estimator=PenalizedGLM(*args, **options)).fit().params


@pytest.mark.filterwarnings("ignore:The Sqrt link")
@pytest.mark.parametrize("name", FAMILIES)
def test_fits_equal_statsmodels(name, rng):
    X, y, _ = draw(name, rng)
    expected = sm.GLM(y, sm.add_constant(X), FAMILIES[name]).fit(tol=1e-13, tol_criterion="params")
    assert_close(params(X, y, loss_for(name)), expected.params)


@pytest.mark.parametrize("p", [4, 90])
def test_penalised_fits_equal_scikit_learn(p, rng):
    exact = {"tol": 1e-13, "max_iter": 10**6}
    newton = {"solver": "newton-cholesky", "tol": 1e-13}
    for loss, penalty, peer in [
        ("squared", {"ridge": 3}, linear_model.Ridge(3)),
        ("squared", {"lasso": 6}, linear_model.Lasso(6 / 60, **exact)),
        ("squared", {"lasso": 3, "ridge": 9}, linear_model.ElasticNet(0.2, l1_ratio=0.25, **exact)),
        ("poisson", {"ridge": 3}, linear_model.PoissonRegressor(alpha=3 / 60, **newton)),
        ("gamma", {"ridge": 3}, linear_model.GammaRegressor(alpha=3 / 60, **newton)),
        ("logistic", {"ridge": 2}, linear_model.LogisticRegression(C=0.5, **newton)),
    ]:
        X, y, _ = draw(loss, rng, 60, p)
        peer.fit(X, y)
        assert_close(params(X, y, loss, **penalty), np.append(peer.intercept_, peer.coef_), 1e-7)


@pytest.mark.parametrize("unit", [0.01, 1, 100, 1e5])
def test_huber_reaches_a_stationary_point_in_any_units(unit, rng):
    X, y, _ = draw("huber", rng)
    Z = sm.add_constant(X)
    pull = np.clip(unit * y - Z @ params(X, unit * y, "huber"), -1.345, 1.345)
    np.testing.assert_allclose(pull @ Z, 0, atol=1e-7)


def test_all_penalties_together_minimise_the_stated_objective(rng):
    X, y, _ = draw("poisson", rng, 50, 8)

    def objective(theta):
        z, b = theta[0] + X @ theta[1:], theta[1:]
        penalty = b @ b / 2 + 12 * np.abs(b).sum() + 3 * np.sum(4 * (np.sqrt(1 + b**2 / 4) - 1))
        return np.sum(np.exp(z) - y * z) + penalty

    found = params(X, y, "poisson", ridge=1, lasso=12, pseudo_huber=3)
    assert (found == 0).any()
    assert objective(found) <= optimize.minimize(objective, found, method="Powell").fun + 1e-11


@pytest.mark.parametrize("name", [*FAMILIES, "huber", "squared"])
def test_derivatives_against_differences(name, rng):
    loss, step = parse_loss(loss_for(name)), 1e-6
    _, y, _ = draw(name, rng, 12)
    z = rng.uniform(0.2, 1.2, 12)
    slope, curvature, _ = loss.derivatives(y, z)
    rises = loss.values(y, z + step) - loss.values(y, z - step)
    assert_close(slope, rises / (2 * step), 1e-6)
    bends = loss.derivatives(y, z + step).slope - loss.derivatives(y, z - step).slope
    assert_close(curvature, bends / (2 * step), 1e-6)


def test_penalty_derivatives_against_differences(rng):
    penalty, b, step = Penalty(ridge=0.3, pseudo_huber=2), rng.normal(0, 3, 5), 1e-6
    rises = [penalty.total(b + e) - penalty.total(b - e) for e in step * np.eye(5)]
    assert_close(penalty.slope(b), np.array(rises) / (2 * step), 1e-6)
    bends = penalty.slope(b + step) - penalty.slope(b - step)
    assert_close(penalty.curvature(b), bends / (2 * step), 1e-6)


@few_rows_are_fine
@given(
    designs, st.sampled_from([0.0, 0.1, 10.0]), st.booleans(), st.sampled_from(["approx", "exact"])
)
def test_squared_loss_with_a_ridge_is_exact(design, ridge, intercept, loo):
    X, y, new = design
    oracle = oracles.HeldOut(oracles.least_squares(ridge, intercept), X, y, new)
    estimator = PenalizedGLM(ridge=ridge, loo=loo)
    for cls, method in ((JackknifePlus, "plus"), (JackknifeMinmax, "minmax")):
        results = cls.from_arrays(X, y, intercept=intercept, estimator=estimator).fit()
        assert_close(ends(results.predict_interval(new, 0.2)), oracle.bounds(method, 0.2))


def statsmodels_glm(family):
    def algorithm(X, y):  # The last column is the offset.
        fit = sm.GLM(y, oracles.with_ones(X[:, :-1]), family, offset=X[:, -1])
        b = fit.fit(tol=1e-12, tol_criterion="params").params
        return lambda new: family.link.inverse(oracles.with_ones(new[:, :-1]) @ b + new[:, -1])

    return algorithm


@pytest.mark.parametrize("scale", [None, "family"])
@pytest.mark.parametrize("name", ["poisson", "logistic", "gamma"])
def test_exact_refits_with_an_offset(name, scale, rng):
    X, y, new = draw(name, rng, 50)
    X[:, 2], new[:, 2] = X[:, 2] / 4, new[:, 2] / 4
    family, limits = FAMILIES[name], (0, 1 if name == "logistic" else np.inf)

    def root_variance(X, y, mu):
        return lambda rows: np.sqrt(family.variance(mu(rows)))

    data = pd.DataFrame(X, columns=list("abc")).assign(y=y)
    options = {"estimator": PenalizedGLM(name, loo="exact"), "scale": scale}
    for cls, method, fold in (
        (JackknifePlus, "plus", None),
        (JackknifeMinmax, "minmax", None),
        (CVPlus, "plus", np.arange(50) % 5),
    ):
        oracle = oracles.HeldOut(statsmodels_glm(family), X, y, new, fold, scale and root_variance)
        own = {} if fold is None else {"folds": fold}
        results = cls("y ~ a + b + offset(c)", data, **options, **own).fit()
        found = results.predict_interval(dict(zip("abc", new.T, strict=True)), 0.2)
        assert_close(ends(found), np.clip(oracle.bounds(method, 0.2), *limits))


@pytest.mark.parametrize("scale", [None, "family"])
@pytest.mark.parametrize(("n", "p"), [(2000, 3), (40, 70)])
@pytest.mark.parametrize("name", ["poisson", "logistic"])
@pytest.mark.filterwarnings("ignore:Approximate leave-one-out is poor")
def test_the_approximation_is_equation_2_13(name, n, p, scale, rng, monkeypatch):
    for limit in ("_UNSAFE_SHARE", "_UNSAFE_MOVE"):  # No step is to be replaced by a refit.
        monkeypatch.setattr(f"predreg._estimators.approximate.{limit}", 1e9)
    X, y, new = draw(name, rng, n, p, m=200)
    new[:20] *= 4
    family, ridge = FAMILIES[name], 5.0
    theta, Z = params(X, y, name, ridge=ridge), oracles.with_ones(X)
    mean = family.link.inverse(Z @ theta)
    weights = family.variance(mean)
    solved = np.linalg.solve(Z.T * weights @ Z + np.diag([0] + [ridge] * p), Z.T).T
    thetas = theta + solved * ((mean - y) / (1 - np.sum(solved * Z, axis=1) * weights))[:, None]
    own = family.link.inverse(np.sum(Z * thetas, axis=1))
    means = family.link.inverse(oracles.with_ones(new) @ thetas.T)
    ratio = np.sqrt(family.variance(means) / family.variance(own)) if scale else np.ones_like(means)
    radii, limits = ratio * np.abs(y - own), (0, 1 if name == "logistic" else np.inf)
    options = {"estimator": PenalizedGLM(name, ridge=ridge), "scale": scale}

    found = JackknifePlus.from_arrays(X, y, **options).fit().predict_interval(new, 0.3)
    assert_close(found.lower, np.clip(oracles.q_minus(means - radii, 0.3), *limits))
    assert_close(found.upper, np.clip(oracles.q_plus(means + radii, 0.3), *limits))
    if scale is None:
        found = JackknifeMinmax.from_arrays(X, y, **options).fit().predict_interval(new, 0.3)
        assert_close(
            found.upper, np.clip(means.max(axis=1) + oracles.q_plus(radii[0], 0.3), *limits)
        )


def overlap(X, y, new, intercept=True, **options):
    def bounds(cls, loo):
        estimator = PenalizedGLM(**options, loo=loo)
        results = cls.from_arrays(X, y, intercept=intercept, estimator=estimator).fit()
        return ends(results.predict_interval(new, 0.1))

    methods = JackknifePlus, JackknifeMinmax
    return [oracles.jaccard(bounds(cls, "approx"), bounds(cls, "exact")) for cls in methods]


@pytest.mark.parametrize("strength", [1, 0.1])
@pytest.mark.parametrize("p", [50, 100, 200])
@pytest.mark.long
def test_table_3_of_cong_and_liu(p, strength, rng):
    found = []
    for _ in range(10):
        X = rng.normal(size=(200, p)) / np.sqrt(p)
        y = X[:100] @ rng.normal(size=p) + rng.normal(size=100)
        found.append(overlap(X[:100], y, X[100:], False, ridge=strength, pseudo_huber=strength / 2))
    assert np.mean(found, axis=0).min() >= 0.997


@pytest.mark.parametrize(
    "options",
    [{"loss": name, "ridge": 1} for name in ("poisson", "logistic", "gamma", "huber")]
    + [{"loss": "squared", "lasso": 10}],
    ids=str,
)
def test_other_losses_stay_close_to_refits(options, rng):
    assert min(overlap(*draw(options["loss"], rng, 120, 6), **options)) > 0.98


def test_the_summary_is_honest_about_the_approximation(rng):
    data = sm.datasets.randhie.load_pandas().data
    results = JackknifePlus("mdvis ~ .", data, estimator=PenalizedGLM("poisson", ridge=1)).fit()
    text = " ".join(str(results.summary()).split())
    assert "asymptotic" in text
    assert "3 most doubtful rows" in text
    found = results.predict_interval(data[:2000], 0.1)
    assert found.lower.min() == 0
    exact = JackknifePlus(
        "mdvis ~ lpi", data[::400], estimator=PenalizedGLM("poisson", loo="exact")
    )
    assert "asymptotic" not in str(exact.fit().summary())


def test_a_poor_approximation_warns(monkeypatch, rng):
    for limit in ("_UNSAFE_SHARE", "_UNSAFE_MOVE"):  # Otherwise the row is simply refitted.
        monkeypatch.setattr(f"predreg._estimators.approximate.{limit}", 1e9)
    X, y, _ = draw("poisson", rng, 30, 2)
    X[0], y[0] = [7, 0], 0
    with pytest.warns(PredregWarning, match='is poor here.*differ by.*loo="exact"'):
        JackknifePlus.from_arrays(X, y, estimator=PenalizedGLM("poisson")).fit()


@pytest.mark.parametrize(
    ("loss", "response", "message"),
    [
        ("logistic", lambda d: d.x > 3, "classes are separated"),
        ("logistic", lambda d: (d.z > 4) & (d.g != "a"), "classes are separated"),
        ("poisson", lambda d: d.z * (d.g != "a"), "responses are all 0"),
        ("poisson", lambda d: 0 * d.z, "every response"),
        ("poisson", lambda d: d.z - 2, "is -1 in row .* at least 0"),
        ("gamma", lambda d: d.z - 1, "is 0 in row .* above 0"),
        ("logistic", lambda d: d.z, "from 0 to 1"),
    ],
)
def test_a_fit_that_does_not_exist_names_the_cause(table, loss, response, message):
    with pytest.raises(PredregError, match=message):
        JackknifePlus("y ~ x + g", table.assign(y=response), estimator=PenalizedGLM(loss)).fit()


def test_a_fit_that_does_not_converge_says_so(monkeypatch, rng):
    monkeypatch.setattr("predreg._estimators.newton._MOST_STEPS", 2)
    with pytest.raises(PredregError, match="did not converge"):
        params(*draw("poisson", rng)[:2], "poisson")


def test_a_ridge_mends_separation(table):
    estimator = PenalizedGLM("logistic", ridge=1)
    results = JackknifePlus("y ~ x", table.assign(y=table.x > 3), estimator=estimator).fit()
    assert results.params["x"] > 1


@pytest.mark.parametrize("ridge", [0, 1])
def test_large_offsets(ridge, rng):
    X, y, new = linear(rng, 50, 2)
    X, new, y = (1e4 * X).round(), (1e4 * new).round(), (y + 1e9) - 1e9

    def bounds(shift):
        model = JackknifePlus.from_arrays(X + shift, y + shift, estimator=PenalizedGLM(ridge=ridge))
        return ends(model.fit().predict_interval(new + shift, 0.1)) - shift

    np.testing.assert_allclose(bounds(1e9), bounds(0), atol=2e-6)
