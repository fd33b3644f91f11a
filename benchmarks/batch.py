"""Least squares: the jackknife family against MAPIE and statsmodels."""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from mapie.regression import CrossConformalRegressor
from sklearn.linear_model import LinearRegression

from benchmarks.harness import (
    ALPHA,
    faster,
    gaussian,
    growth,
    in_turn,
    intervals,
    megabytes,
    peak_bytes,
    timed,
    within,
)
from predreg import CVPlus, JackknifeMinmax, JackknifePlus


def mapie(estimator, X, y, new, cv=-1):
    peer = CrossConformalRegressor(estimator, confidence_level=1 - ALPHA, cv=cv)
    return peer.fit_conformalize(X, y).predict_interval(new)[1][:, :, 0]


def classical(X, y, new):
    """The same work for statsmodels, given its column of ones ready-made."""
    X, new = sm.add_constant(X), sm.add_constant(new)
    return lambda: sm.OLS(y, X).fit().get_prediction(new).conf_int(obs=True, alpha=ALPHA)


def against_mapie():
    data = gaussian(2000, 1000)
    ours, found = timed(partial(intervals, JackknifePlus, *data))
    theirs, expected = timed(partial(mapie, LinearRegression(), *data))
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)
    faster("Jackknife+, n = 2,000, m = 1,000", ours, "MAPIE", theirs, 1000)


def a_million_rows():
    data = gaussian(10**6, 10**6)
    large, small = (partial(intervals, JackknifePlus, *d) for d in (data, gaussian(10**5, 10**5)))
    (ours, theirs), memory = in_turn(large, classical(*data)), peak_bytes(large)
    name = "Jackknife+, n = m = 10⁶"
    within(name, ours, "statsmodels", theirs, 0.5)
    within(f"{name}, extra memory", memory, "the input", sum(a.nbytes for a in data), 3, megabytes)
    long, short = growth(large, small)
    within(f"{name}, growth in time", long, "itself at 10⁵", short, 12)
    within(f"{name}, growth in memory", memory, "itself at 10⁵", peak_bytes(small), 12, megabytes)


def from_a_formula():
    X, y, new = gaussian(10**6, 10**6)
    data, new = pd.DataFrame(X).add_prefix("x").assign(y=y), pd.DataFrame(new).add_prefix("x")
    formula = "y ~ " + " + ".join(new.columns)
    ours, theirs = in_turn(
        lambda: JackknifePlus(formula, data).fit().predict_interval(new, ALPHA),
        lambda: smf.ols(formula, data).fit().get_prediction(new).conf_int(True, ALPHA),
    )
    within("Jackknife+ from a formula, n = m = 10⁶", ours, "`smf.ols`", theirs, 1)


def other_methods():
    data = gaussian(10**5, 10**5)
    for name, cls, target in (("Minmax", JackknifeMinmax, None), ("10-fold CV+", CVPlus, 1)):
        ours, theirs = in_turn(partial(intervals, cls, *data), classical(*data))
        within(f"{name}, n = m = 10⁵", ours, "statsmodels", theirs, target)


def tied_residuals():
    rng = np.random.default_rng(0)
    X, new = (np.eye(21)[rng.integers(0, 21, 10**5), 1:] for _ in range(2))
    data = X, rng.poisson(3, 10**5).astype(float), new
    ours, theirs = in_turn(partial(intervals, JackknifePlus, *data), classical(*data))
    within("Jackknife+, counts on one factor, n = m = 10⁵", ours, "statsmodels", theirs, 5)


CASES = [against_mapie, a_million_rows, from_a_formula, other_methods, tied_residuals]
