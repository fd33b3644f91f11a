"""Quantile bands and predictive distributions."""

from functools import partial

import numpy as np
import statsmodels.api as sm
from crepes import ConformalPredictiveSystem
from mapie.regression import CrossConformalizedQuantileRegressor
from sklearn.linear_model import QuantileRegressor
from sklearn.model_selection import KFold

from benchmarks.harness import (
    ALPHA,
    between,
    faster,
    gaussian,
    growth,
    in_turn,
    intervals,
    timed,
    within,
)
from predreg import JackknifePlus, conformalize

BAND = (0.05, 0.95)


def skewed(n, m, p=20, seed=0):
    """(X, y, new, its responses): exponential noise whose spread grows with the first column."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 2, (n + m, p))
    y = X.sum(axis=1) + (0.2 + X[:, 0]) * rng.exponential(size=n + m)
    return X[:n], y[:n], X[n:], y[n:]


def bands():
    X, y, new, _ = skewed(2000, 1000)

    def mapie():
        folds = KFold(10, shuffle=True, random_state=0)
        peer = CrossConformalizedQuantileRegressor(QuantileRegressor(alpha=0), 1 - ALPHA, cv=folds)
        return peer.fit_conformalize(X, y).predict_interval(new)

    ours = timed(partial(intervals, JackknifePlus, X, y, new, quantiles=BAND))[0]
    faster("Jackknife+ band, n = 2,000, m = 1,000", ours, "MAPIE, 10 folds", timed(mapie)[0], 200)

    X, y, new, _ = skewed(10**5, 10**5)
    ours = timed(partial(intervals, JackknifePlus, X, y, new, quantiles=BAND))[0]
    theirs = timed(partial(sm.QuantReg(y, sm.add_constant(X)).fit, 0.95))[0]
    within("Jackknife+ band, n = m = 10⁵", ours, "one `QuantReg` fit", theirs, 1)


def band_quality():
    scores = []
    for seed in range(20):
        X, y, new, truth = skewed(2000, 5000, seed=seed)
        fits = (JackknifePlus.from_arrays(X, y, quantiles=pair).fit() for pair in (BAND, None))
        found = [fit.predict_interval(new, ALPHA).evaluate(truth).iloc[0] for fit in fits]
        scores.append([found[0].interval_score, found[1].interval_score, found[0].coverage])
    band, plain, coverage = np.mean(scores, axis=0)
    name = "Interval score of the band, n = 2,000, over 20 data sets"
    within(name, band, "plain jackknife+", plain, 0.83, "{:.3f}".format)
    between("Its coverage", coverage, 0.89, 0.91)


def distributions():
    old, y, new, truth = np.random.default_rng(0).normal(size=(4, 10**4))

    def ours():
        found = conformalize("p", {"p": old, "y": y}, "y").predict_distribution({"p": new})
        return found.cdf(truth), found.crps(truth)

    def theirs():
        peer = ConformalPredictiveSystem().fit(y - old)
        return peer.predict(new, y=truth), peer.evaluate(new, truth, metrics=["CRPS"])

    faster("Split `cdf` and `crps`, n = m = 10⁴", timed(ours)[0], "crepes", timed(theirs)[0], 20)

    X, y, new = gaussian(10**5, 10**5)

    def distribution():
        found = JackknifePlus.from_arrays(X, y).fit().predict_distribution(new)
        return found.cdf(y), found.ppf(BAND)

    mine, plain = in_turn(distribution, partial(intervals, JackknifePlus, X, y, new))
    within("Jackknife+ `cdf` and `ppf`, n = m = 10⁵", mine, "its intervals", plain, 5)


def crps_growth():
    def scoring(n):
        X, y, _ = gaussian(2 * n, 1)
        results = JackknifePlus.from_arrays(X[:n], y[:n]).fit()
        return lambda: results.predict_distribution(X[n:]).crps(y[n:])

    # The smallest size takes the exact sum, and the other two take the shortcut.
    for n in (20_000, 200_000):
        long, short = growth(scoring(n), scoring(n // 10))
        within(f"Jackknife+ `crps`, n = m = {n:,}", long, f"itself at {n // 10:,}", short, 15)


CASES = [bands, band_quality, distributions, crps_growth]
