"""Conditional coverage."""

import io
import subprocess
import warnings
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from sklearn.linear_model import LinearRegression

from benchmarks.harness import (
    ALPHA,
    between,
    ends,
    faster,
    growth,
    in_turn,
    line,
    megabytes,
    peak_bytes,
    r_has,
    seconds,
    skipped,
    timed,
    within,
)
from predreg import conformalize

MAPIE_ROWS = (
    200  # MAPIE solves one programme for each new row, so its time is scaled up from these.
)


def heteroscedastic(n, m, d=10, counts=False):
    """(a trained model, X, y, new), where the d features are the intercept and the columns."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1000 + n + m, d - 1))
    y = X.sum(axis=1) + np.exp(X[:, 0] / 2) * rng.normal(size=len(X))
    model = LinearRegression().fit(X[:1000], y[:1000])
    if counts:  # Nine scores in ten are exactly 0.
        y = model.predict(X) + rng.poisson(0.1, len(X))
    return model, X[1000 : 1000 + n], y[1000 : 1000 + n], X[1000 + n :]


def intervals(model, X, y, new):
    with warnings.catch_warnings():
        # The noise is not linear in these features, so a few extreme rows get no width.
        warnings.filterwarnings("ignore", "The intervals of .* have no width")
        results = conformalize(model, X, y, conditional=X)
        return ends(results.predict_interval(new, ALPHA, conditional=new))


def programme_for_each_row():
    work = "`conditional=`, n = m = 2,000, d = 10"
    if find_spec("cvxpy") is None or find_spec("mapie.conditional_conformal_prediction") is None:
        return skipped(work, "it needs MAPIE 1.6 and cvxpy")
    from mapie.conditional_conformal_prediction import ConditionalSplitConformalRegressor

    model, X, y, new = heteroscedastic(2000, 2000)
    peer = ConditionalSplitConformalRegressor(
        lambda rows: np.column_stack([np.ones(len(rows)), rows]), model, 1 - ALPHA
    )
    set_up = timed(partial(peer.conformalize, X, y), most=1)[0]
    works = partial(intervals, model, X, y, new), partial(peer.predict_interval, new[:MAPIE_ROWS])
    found, (_, bounds) = (work() for work in works)
    ours, some = in_turn(*works)
    # MAPIE has absolute tolerances, so it is close to the exact bounds but not equal to them.
    np.testing.assert_allclose(found[:MAPIE_ROWS], bounds[:, :, 0], atol=0.05)
    faster(work, ours, "MAPIE", set_up + some * len(new) / MAPIE_ROWS, 200)


def more_rows():
    for scores, counts in ("continuous", False), ("mostly 0", True):
        large, small = (
            partial(intervals, *heteroscedastic(n, n, counts=counts)) for n in (10**5, 10**4)
        )
        ours, tenth = growth(large, small)
        within(f"n = m = 10⁵, scores {scores}", ours, "itself at 10⁴", tenth, 15)
        within("Its memory", peak_bytes(large), "the limit", 5e8, 1, megabytes)


def more_features():
    ours = timed(partial(intervals, *heteroscedastic(10**4, 2000, d=100)))[0]
    line("n = 10⁴, m = 2,000, d = 100", seconds(ours), "", "", "none")


def one_new_row():
    def server(n):
        model, X, y, new = heteroscedastic(n, 100)
        results = conformalize(model, X, y, conditional=X)
        results.predict_interval(new[:1], ALPHA, conditional=new[:1])
        return lambda: [
            results.predict_interval(row, ALPHA, conditional=row) for row in new[:, None]
        ]

    large, small = in_turn(server(10**5), server(10**3)) / 100
    within("One new row after calibrating 10⁵", large, "after 10³", small, 3)


def diamonds():
    if not r_has("ggplot2"):
        return skipped("Diamonds", "it needs R with ggplot2")
    text = subprocess.check_output(["Rscript", "-e", "write.csv(ggplot2::diamonds)"], text=True)
    factors = dict.fromkeys(["cut", "color", "clarity"], "category")
    data = pd.read_csv(io.StringIO(text), index_col=0, dtype=factors)
    found = []
    unbounded = []
    warnings.filterwarnings("ignore", "Too few calibration rows resemble")
    for split in range(20):
        rows = data.sample(frac=1, random_state=split)
        train, calibration, new = rows[:10_000], rows[10_000:12_000], rows[12_000:22_000]
        booster = LGBMRegressor(verbose=-1).fit(train.drop(columns="price"), train.price)
        plain, conditional = (
            conformalize(booster, calibration, "price", conditional=terms).predict_interval(
                new, ALPHA
            )
            for terms in (None, "cut + color + clarity + bs(prediction, df=4)")
        )
        # An infinite bound has an infinite score, so both methods are judged without such rows.
        is_finite = np.isfinite(conditional.upper)
        unbounded.append(1 - is_finite.mean())
        y = new.price.where(is_finite)
        fifth = pd.qcut(plain.mean, 5, labels=False)
        found.append(
            [
                [each.evaluate(y, fifth).coverage.min(), each.evaluate(y).interval_score.iloc[0]]
                for each in (plain, conditional)
            ]
        )
    (plain_worst, plain_score), (worst, score) = np.mean(found, axis=0)
    between("Diamonds: the worst fifth by prediction", worst, 0.87, 1, f"plain: {plain_worst:.3f}")
    within("Its interval score", score, "plain", plain_score, 0.65, "{:,.0f}".format)
    line("Its share of infinite bounds", f"{np.mean(unbounded):.5f}", "", "", "none")


CASES = [programme_for_each_row, more_rows, more_features, one_new_row, diamonds]
