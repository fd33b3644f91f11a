"""Jackknife+ after bootstrap."""

import numpy as np
import pytest
from mapie.regression import JackknifeAfterBootstrapRegressor
from mapie.subsample import Subsample
from sklearn.base import clone
from sklearn.ensemble import BaggingRegressor, RandomForestRegressor
from sklearn.linear_model import LinearRegression

from predreg import BootstrapPlus, PredregError
from tests import oracles
from tests.support import assert_close, ends, linear


@pytest.mark.parametrize("count", [2, 6, 40])
def test_the_definition(count, rng):
    """With few resamples, some rows are in all of them."""
    X, y, new = linear(rng, 200, 3, m=70)
    resamples = rng.integers(200, size=(count, 200))
    members = [oracles.least_squares()(X[rows], y[rows]) for rows in resamples]
    results = BootstrapPlus.from_arrays(X, y, resamples=resamples).fit()
    expected = oracles.after_bootstrap(members, resamples, X, y, new, 0.2)
    assert np.isinf(expected).all() == (count == 2)
    assert_close(ends(results.predict_interval(new, 0.2)), expected)
    assert_close(results.predict(new), np.mean([member(new) for member in members], axis=0))
    assert "no proved bound" in str(results.summary())


def test_mapie_on_the_same_resamples(rng):
    X, y, new = linear(rng, 60, 3)
    drawing = Subsample(n_resamplings=40, random_state=0)
    peer = JackknifeAfterBootstrapRegressor(LinearRegression(), 0.8, resampling=drawing)
    expected = peer.fit_conformalize(X, y).predict_interval(new)[1][:, :, 0]
    results = BootstrapPlus.from_arrays(X, y, resamples=[a for a, _ in drawing.split(X)]).fit()
    assert_close(ends(results.predict_interval(new, 0.2)), expected)


@pytest.mark.parametrize(
    "bag",
    [
        RandomForestRegressor(30, max_depth=3, random_state=1),
        BaggingRegressor(LinearRegression(), 30, max_samples=0.7, max_features=2, random_state=1),
    ],
    ids=["forest", "bagging"],
)
def test_an_ensemble_supplies_its_own_members(bag, rng):
    X, y, new = linear(rng, 60, 3)
    results = BootstrapPlus.from_arrays(X, y, estimator=bag).fit()
    count = int(results.summary()._facts["Resamples"])
    fitted = clone(bag).set_params(n_estimators=count, oob_score=True).fit(X, y)
    assert_close(results.predict(new), fitted.predict(new))
    assert_close(results.held_out_resid, y - fitted.oob_prediction_)
    columns = getattr(fitted, "estimators_features_", [slice(None)] * count)
    members = [
        lambda rows, member=member, own=own: member.predict(rows[:, own])
        for member, own in zip(fitted.estimators_, columns, strict=True)
    ]
    expected = oracles.after_bootstrap(members, fitted.estimators_samples_, X, y, new, 0.2)
    assert_close(ends(results.predict_interval(new, 0.2)), expected)


def test_the_number_of_resamples_is_binomial(rng):
    X, y, _ = linear(rng, 20, 1)
    counts = [
        BootstrapPlus.from_arrays(X, y, random_state=seed)._plan.hold_out.resamples
        for seed in range(400)
    ]
    assert abs(np.mean(counts) - 100) < 1.3
    assert abs(np.var(counts) / (100 * (1 - (20 / 21) ** 20)) - 1) < 0.25


@pytest.mark.parametrize("resamples", [0, "many", [], [[0, 20]], [[0.5]]])
def test_bad_resamples(resamples, rng):
    with pytest.raises(PredregError, match="resamples"):
        BootstrapPlus.from_arrays(*linear(rng, 20, 1)[:2], resamples=resamples)
