"""Conformalised quantile regression."""

import mapie.regression
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from mapie.regression import ConformalizedQuantileRegressor
from scipy import optimize, stats
from sklearn.base import clone
from sklearn.linear_model import QuantileRegressor
from sklearn.model_selection import KFold
from sklearn.tree import DecisionTreeRegressor

import predreg
from predreg import CVPlus, JackknifePlus, PredregError, SplitConformal
from tests import oracles
from tests.support import any_predictions_will_do, assert_close, ends

BAND = (0.05, 0.95)


def skewed(rng, n, p=3, m=40):
    X = rng.uniform(0, 2, (n + m, p))
    y = X.sum(axis=1) + (0.2 + X[:, 0]) * rng.exponential(size=n + m)
    return X[:n], y[:n], X[n:], y[n:]


def smoothed_quantile(level):
    """The documented fit, by a general optimiser."""

    def algorithm(X, y):
        Z = oracles.with_ones(X)
        start = np.linalg.lstsq(Z, y, rcond=None)[0]
        spread = 1.4826 * stats.median_abs_deviation(y - Z @ start)
        h = spread * ((Z.shape[1] + np.log(len(y))) / len(y)) ** 0.4

        def loss(b):
            t = (y - Z @ b) / h
            slope = stats.norm.cdf(-t) - level
            return h * np.sum(stats.norm.pdf(t) - t * slope), slope @ Z

        b = optimize.minimize(loss, start, jac=True, tol=1e-10).x
        return lambda new: oracles.with_ones(new) @ b

    return algorithm


@pytest.mark.parametrize("request_", [{"alpha": 0.1}, {"alpha": 0.4}, {"tails": (0.05, 0.2)}])
@pytest.mark.parametrize("n", [60, 400])
def test_the_built_in_band_equals_refits(n, request_, rng):
    X, y, new, _ = skewed(rng, n)
    fold = np.arange(n) % 4
    fits = [oracles.HeldOut(smoothed_quantile(level), X, y, new, fold) for level in BAND]
    found = (
        CVPlus.from_arrays(X, y, quantiles=BAND, folds=fold).fit().predict_interval(new, **request_)
    )
    assert_close(ends(found), oracles.band_bounds(*fits, y, **request_), 1e-5)
    assert_close(found.mean, oracles.least_squares()(X, y)(new))


@pytest.mark.parametrize("request_", [{"alpha": 0.3}, {"tails": (0.2, 0)}])
@pytest.mark.parametrize("folds", [3, 200])
def test_any_two_regressors_also_where_they_cross(folds, request_, rng):
    X, y, new, _ = skewed(rng, 200, m=100)
    pair = DecisionTreeRegressor(max_depth=2, random_state=0), predreg.LeastSquares()
    algorithms = lambda X, y: clone(pair[0]).fit(X, y).predict, oracles.least_squares()
    fold = np.arange(200) % folds
    fits = [oracles.HeldOut(algorithm, X, y, new, fold) for algorithm in algorithms]
    assert 0.2 < np.mean(fits[0].mean > fits[1].mean) < 0.8
    results = CVPlus.from_arrays(X, y, quantiles=pair, folds=fold).fit()
    assert_close(
        ends(results.predict_interval(new, **request_)), oracles.band_bounds(*fits, y, **request_)
    )


@pytest.mark.parametrize(("n", "p", "least"), [(300, 3, 0.995), (100, 10, 1 - 1e-9)])
def test_leaving_one_out_is_close_to_refits_and_refits_a_thin_tail(n, p, least, rng):
    X, y, new, _ = skewed(rng, n, p)
    results = JackknifePlus.from_arrays(X, y, quantiles=BAND).fit()
    weightless = np.append(np.arange(n - 1), -1)  # Not one fold for each row, so all are refitted.
    exact = CVPlus.from_arrays(X, y, quantiles=BAND, folds=weightless if n == 300 else n).fit()
    assert oracles.jaccard(*(ends(r.predict_interval(new, 0.1)) for r in (results, exact))) > least
    assert ("asymptotic" in str(results.summary())) == (n == 300)


@any_predictions_will_do
def test_mapies_split_version(rng):
    X, y, new, _ = skewed(rng, 299)
    held, model = np.arange(299) >= 100, QuantileRegressor(alpha=0)
    peer = ConformalizedQuantileRegressor(model, confidence_level=0.9).fit(X[~held], y[~held])
    peer.conformalize(X[held], y[held])
    pair = [QuantileRegressor(quantile=level, alpha=0) for level in BAND]
    split = SplitConformal.from_arrays(X, y, quantiles=pair, holdout=held).fit()
    edges = [each.fit(X[~held], y[~held]) for each in pair]
    trained = predreg.conformalize(edges[0], X[held], y[held], quantiles=edges)
    for symmetric, request in ((True, {"alpha": 0.1}), (False, {"tails": (0.05, 0.05)})):
        expected = peer.predict_interval(new, symmetric_correction=symmetric)[1][:, :, 0]
        for results in (split, trained):
            assert_close(ends(results.predict_interval(new, **request)), expected)


def test_mapies_cross_validated_version(rng):
    peer = getattr(mapie.regression, "CrossConformalizedQuantileRegressor", None)
    if peer is None:
        pytest.skip("this MAPIE has no cross-validated quantile regression")
    X, y, new, _ = skewed(rng, 299)  # Its upper rank differs unless α(n + 1) is whole.
    folds = KFold(5, shuffle=True, random_state=0)
    peer = peer(QuantileRegressor(alpha=0), 0.9, cv=folds).fit_conformalize(X, y)
    pair = [QuantileRegressor(quantile=level, alpha=0) for level in BAND]
    found = CVPlus.from_arrays(X, y, quantiles=pair, folds=folds).fit().predict_interval(new, 0.1)
    assert_close(ends(found), peer.predict_interval(new)[1][:, :, 0])


def test_the_fit_approaches_statsmodels(rng):
    gaps = []
    for n in (500, 32_000):
        X, y, *_ = skewed(rng, n)
        results = SplitConformal.from_arrays(X, y, quantiles=BAND, holdout=np.arange(n) < 9).fit()
        exact = sm.QuantReg(y[9:], oracles.with_ones(X[9:])).fit(0.95).params
        gaps.append(
            np.abs(results._fitted.engine.scores.second.fit.coefficients(True) - exact).max()
        )
    assert gaps[1] < min(gaps[0] / 3, 0.02)


def test_a_band_beats_the_plain_interval_on_skewed_noise(rng):
    X, y, new, truth = skewed(rng, 1000, m=5000)
    band, plain = (
        JackknifePlus.from_arrays(X, y, quantiles=pair)
        .fit()
        .predict_interval(new, 0.1)
        .evaluate(truth)
        for pair in (BAND, None)
    )
    assert 0.87 < band.coverage.iloc[0] < 0.93
    assert band.interval_score.iloc[0] < 0.85 * plain.interval_score.iloc[0]


HARD = {
    "counts": lambda rng, x: rng.poisson(1 + x),
    "zeros": lambda rng, x: (rng.random(len(x)) < 0.2) * rng.lognormal(size=len(x)),
    "constant": lambda rng, x: 0 * x + 0.3,
    "no noise": lambda rng, x: 3 * x,
}


@pytest.mark.parametrize("cls", [SplitConformal, CVPlus, JackknifePlus])
@pytest.mark.parametrize("name", HARD)
def test_hard_data(name, cls, rng):
    data = pd.DataFrame({"x": rng.uniform(0, 3, 3400), "g": ["rare"] * 2 + ["a", "b"] * 1699})
    data["y"] = HARD[name](rng, data.x)
    found = cls("y ~ x + g", data[:400], quantiles=BAND).fit().predict_interval(data[400:], 0.1)
    assert np.isfinite(ends(found)).all()
    assert found.evaluate("y").coverage.iloc[0] > 0.85


def test_with_other_options(mixed, tmp_path):
    mixed["w"], mixed["id"] = 1 + np.arange(200) % 2, np.arange(200) % 50
    options = {"quantiles": (0.2, 0.8), "weights": "w", "by": "b", "groups": "id"}
    results = JackknifePlus("y ~ x + code", mixed, **options).fit()
    results.save(tmp_path / "model")
    found = predreg.load(tmp_path / "model").predict_interval(mixed, 0.2)
    assert_close(ends(found), ends(results.predict_interval(mixed, 0.2)))
    assert found.evaluate("y", by="b").coverage.between(0.75, 0.9).all()
    table = predreg.compare("y ~ x", mixed, n_splits=2, quantiles=BAND).table
    assert table.coverage.between(0.8, 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantiles": 0.9}, "must be a pair"),
        ({"quantiles": (0.95, 0.05)}, "the lower first"),
        ({"quantiles": (5, 95)}, "between 0 and 1"),
        ({"quantiles": ("a", "b")}, "scikit-learn regressor"),
        ({"quantiles": BAND, "scale": "x"}, "already follows the noise"),
    ],
)
def test_bad_input(mixed, options, message):
    with pytest.raises(PredregError, match=message):
        CVPlus("y ~ x", mixed, **options)


def claims(rng, n):
    data = pd.DataFrame({"x": rng.uniform(0, 1, n), "e": np.exp(rng.uniform(0, 5, n))})
    return data.assign(n=rng.poisson(data.e * np.exp(data.x)))


@pytest.mark.parametrize("cls", [JackknifePlus, CVPlus, SplitConformal])
def test_a_band_follows_the_exposure(cls, rng, tmp_path):
    old, new = claims(rng, 1500), claims(rng, 4000)
    options = {"estimator": predreg.PenalizedGLM("poisson"), "quantiles": BAND}
    cls("n ~ x + offset(log(e))", old, **options).fit().save(tmp_path / "model")
    found = predreg.load(tmp_path / "model").predict_interval(new, 0.1)
    linear = cls("n ~ x * e", old, quantiles=BAND, limits=(0, None)).fit()
    assert_close(ends(found), ends(linear.predict_interval(new, 0.1)), 1e-6)
    assert (found.evaluate("n", by=new.e > 80).coverage > 0.84).all()


def test_edges_do_not_add_an_offset_on_the_wrong_scale(rng):
    old, poisson = claims(rng, 300), predreg.PenalizedGLM("poisson")
    fitted = smf.poisson("n ~ x", old, exposure=old.e).fit(disp=0)
    found, wanted = (
        model.fit().predict_interval(old, 0.1).upper
        for model in (
            CVPlus.from_model(fitted, quantiles=BAND),
            CVPlus("n ~ x * e", old, quantiles=BAND),
        )
    )
    assert_close(found, wanted, 1e-6)
    edges = [QuantileRegressor(quantile=level) for level in BAND]
    with pytest.raises(PredregError, match="scale of the log link"):
        CVPlus("n ~ x + offset(log(e))", old, estimator=poisson, quantiles=edges)


@pytest.mark.parametrize("added", ["I(x / 1000)", "I(0 * x + 1)"])
@pytest.mark.parametrize("cls", [predreg.JackknifePlus, predreg.SplitConformal])
def test_a_redundant_column_does_not_change_the_band(cls, added, table):
    found, expected = (
        cls(formula, table, quantiles=(0.1, 0.9)).fit().predict_interval(table, 0.2)
        for formula in (f"y ~ x + {added}", "y ~ x")
    )
    assert_close(ends(found), ends(expected))
