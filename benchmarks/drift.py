"""Rows that are not exchangeable."""

import os
import warnings
from functools import partial

import numpy as np
import pandas as pd
from mapie.regression import TimeSeriesRegressor
from sklearn.linear_model import LinearRegression

from benchmarks.harness import (
    ALPHA,
    between,
    faster,
    gaussian,
    growth,
    in_turn,
    intervals,
    skipped,
    timed,
    within,
)
from predreg import AdaptiveConformal, JackknifePlus, SplitConformal


def covered(results, new, y):
    return results.predict_interval(new, ALPHA).evaluate(y).coverage.iloc[0]


def airfoil():
    if not (path := os.environ.get("PREDREG_AIRFOIL")):
        return skipped("Airfoil", "set PREDREG_AIRFOIL to the path of the CSV file")
    data, rng, shares = pd.read_csv(path), np.random.default_rng(0), []
    formula = "sound ~ log(frequency) + angle + chord + velocity + log(suction)"
    warnings.filterwarnings("ignore", "Too few rows like")
    for trial in range(1000):
        shuffled = data.sample(frac=1, random_state=rng)
        old, rest = shuffled[: len(data) // 2], shuffled[len(data) // 2 :]
        tilt = rest.suction / rest.frequency
        new = rest.sample(len(rest) // 4, replace=True, weights=tilt, random_state=rng)
        shifts = None, "suction / frequency", new
        fits = (SplitConformal(formula, old, shift=s, random_state=trial).fit() for s in shifts)
        shares.append([covered(fit, new, "sound") for fit in fits])
    cases = {"unweighted": 0.822, "known ratio": 0.909, "learned ratio": 0.910}
    for (name, published), share in zip(cases.items(), np.mean(shares, axis=0), strict=True):
        span = published - 0.01, published + 0.01
        between(f"Airfoil, shifted, {name}", share, *span, f"published: {published:.3f}")


def elec2():
    if not (path := os.environ.get("PREDREG_ELEC2")):
        return skipped("ELEC2", "set PREDREG_ELEC2 to the path of the CSV file")
    data = pd.read_csv(path)
    protocol = AdaptiveConformal(ALPHA, forget=0.99).fit_predict("transfer ~ .", data)
    scores = protocol.evaluate(data.transfer.where(data.index >= 100)).iloc[0]
    worst = 1 - pd.Series(protocol.errors[100:]).rolling(300).mean().max()
    between("ELEC2 from step 101, `forget=0.99`: coverage", scores.coverage, 0.89, 0.91)
    between("Its worst 300 steps", worst, 0.83, 1)
    between("Its interval score", scores.interval_score, 0, 0.46)


def subjects():
    rng, shares = np.random.default_rng(0), []

    def draw(count):
        quiet = rng.random(count) < 0.2
        subject = np.repeat(np.arange(count), np.where(quiet, 40, 2))
        x = rng.normal(size=len(subject))
        noise = np.where(quiet, 1, 3)[subject] * rng.normal(size=len(x))
        return pd.DataFrame({"subject": subject, "x": x, "y": x + noise})

    for _ in range(500):
        old, new = draw(40), draw(200).drop_duplicates("subject")
        fit = partial(JackknifePlus, "y ~ x", old, groups="subject")
        shares.append([covered(fit(exchangeable=e).fit(), new, "y") for e in ("groups", "rows")])
    share, alone = np.mean(shares, axis=0)
    between("40 unequal subjects: coverage for a new one", share, 0.9, 1, f"`groups=`: {alone:.3f}")


def shifted():
    X, y, new = gaussian(10**5, 10**5)
    old, fresh = np.exp(X[:, 0] / 2), np.exp(new[:, 0] / 2)
    ours, plain = in_turn(
        lambda: (
            JackknifePlus.from_arrays(X, y, shift=old)
            .fit()
            .predict_interval(new, ALPHA, shift=fresh)
        ),
        partial(intervals, JackknifePlus, X, y, new),
    )
    within("Jackknife+ with `shift=`, n = m = 10⁵", ours, "without", plain, 3)


def adaptive():
    X, y, _ = gaussian(10**4, 0, p=10)

    def steps(count):
        return AdaptiveConformal(ALPHA).fit_predict(X[:count], y[:count])

    def mapie():
        model = LinearRegression().fit(X[:500], y[:500])
        peer = TimeSeriesRegressor(model, method="aci", cv="prefit").fit(X[:500], y[:500])
        for x, response in zip(X[:, None], y[:, None], strict=True):
            peer.predict(x, confidence_level=1 - ALPHA, allow_infinite_bounds=True)
            peer.adapt_conformal_inference(x, response, 0.01, confidence_level=1 - ALPHA)
            peer.update(x, response)

    name = "`AdaptiveConformal`, 10⁴ steps, p = 10"
    long, short = growth(partial(steps, 10**4), partial(steps, 10**3))
    with warnings.catch_warnings(action="ignore"):
        faster(name, long, "MAPIE's ACI, which refits nothing", timed(mapie)[0], 50)
    within(name, long, "itself at 10³", short, 12)


CASES = [airfoil, elec2, subjects, shifted, adaptive]
