"""Weights, ready predictions, boosters and forests."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from crepes import ConformalRegressor
from lightgbm import LGBMRegressor
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor

from benchmarks.harness import (
    ALPHA,
    ends,
    gaussian,
    in_turn,
    intervals,
    megabytes,
    peak_bytes,
    timed,
    within,
)
from predreg import BootstrapPlus, JackknifePlus, conformalize


def weighted():
    X, y, new = gaussian(10**6, 10**6)
    weights = np.random.default_rng(1).uniform(0.5, 2, len(y))
    Z, fresh = sm.add_constant(X), sm.add_constant(new)
    ours, theirs = in_turn(
        partial(intervals, JackknifePlus, X, y, new, weights=weights),
        lambda: sm.WLS(y, Z, weights).fit().get_prediction(fresh, weights=1).conf_int(True, ALPHA),
    )
    within("Weighted jackknife+, n = m = 10⁶", ours, "statsmodels' WLS", theirs, 1)


def ready_predictions():
    old, y, new = np.random.default_rng(0).normal(size=(3, 10**6))
    rows, fresh = pd.DataFrame({"p": old, "y": y}), pd.DataFrame({"p": new})

    def ours():
        return conformalize("p", rows, "y").predict_interval(fresh, ALPHA)

    def theirs():
        return ConformalRegressor().fit(y - old).predict_int(new, confidence=1 - ALPHA)

    np.testing.assert_allclose(ends(ours()), theirs(), atol=1e-4)
    mine, peer = in_turn(ours, theirs)
    within("`conformalize` on ready predictions, n = m = 10⁶", mine, "crepes", peer, 1.2)


def trained_booster():
    X, y, _ = gaussian(12 * 10**4, 1)
    rows = pd.DataFrame(X).add_prefix("x").assign(g=pd.Categorical(np.arange(len(y)) % 7))
    booster = LGBMRegressor(verbose=-1).fit(rows[10**5 :], y[10**5 :])
    held = rows[: 10**5]
    ours, theirs = in_turn(
        partial(conformalize, booster, held.assign(y=y[: 10**5]), "y"),
        partial(booster.predict, held),
    )
    within("`conformalize` around a booster, n = 10⁵", ours, "its own `predict`", theirs, 1.3)


def forest():
    (X, y, new), model = gaussian(10**4, 10**4), RandomForestRegressor(100, random_state=0)
    name = "`BootstrapPlus` around a forest of 100 trees, n = m = 10⁴"
    ours = timed(partial(intervals, BootstrapPlus, X, y, new, estimator=model))[0]
    within(name, ours, "that forest", timed(lambda: model.fit(X, y).predict(new))[0], 2)
    results = BootstrapPlus.from_arrays(X, y, estimator=clone(model).set_params(max_depth=3)).fit()
    memory = peak_bytes(partial(results.predict_interval, new, ALPHA))
    within("Its memory to predict", memory, "an m × n matrix", 8e8, 0.1, megabytes)


CASES = [weighted, ready_predictions, trained_booster, forest]
