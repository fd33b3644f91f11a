"""The on-line predictors against R's PredictiveRegression and online-cp."""

import pickle
from functools import partial

import numpy as np
from online_cp import ConformalRidgeRegressor

from benchmarks.harness import (
    ALPHA,
    faster,
    gaussian,
    growth,
    in_r,
    in_turn,
    r_has,
    skipped,
    timed,
    within,
)
from predreg import OnlinePredictiveRegression

LEVELS = [0.05, 0.01, 0.005]
RIDGE = 0.01
ORIGINALS = "PredictiveRegression"


def run(model, *data, alpha=ALPHA):
    stream = OnlinePredictiveRegression(model, ridge=RIDGE, conventions="r")
    return stream.fit_predict(*data, alpha=alpha)


def r_call(model, train, test, levels):
    ridge = "" if model == "gauss" else f", {RIDGE}"
    return f"{ORIGINALS}::{model}pred({train}, {test}, c({str(levels)[1:-1]}){ridge})[1:2]"


def with_ones(X):
    return np.column_stack([np.ones(len(X)), X])


def new_rows():
    X, y, new = gaussian(2000, 1000)
    for model, name, target in (("iid", "IID", 700), ("mva", "MVA", 2000), ("gauss", "Gauss", 10)):
        work = f"{name}, n = 2,000, m = 1,000"
        ours, found = timed(partial(run, model, X, y, new))
        if r_has(ORIGINALS):
            code = f"best(function() {r_call(model, 'train', 'test', [ALPHA])})"
            theirs, *expected = in_r(code, train=np.column_stack([X, y]), test=new)
            np.testing.assert_allclose(np.append(found.lower, found.upper), expected, 1e-7, 1e-7)
            faster(work, ours, f"`{model}pred`", theirs, target)
        else:
            skipped(work, f"R lacks {ORIGINALS}")

    def peer():  # It uses equal tails, so its bounds are not ours.
        predictor = ConformalRidgeRegressor(a=RIDGE)
        predictor.learn_initial_training_set(with_ones(X), y)
        return [predictor.predict(x, epsilon=ALPHA) for x in with_ones(new)]

    ours = timed(partial(run, "iid", X, y, new))[0]
    faster("IID, n = 2,000, m = 1,000", ours, "online-cp", timed(peer)[0], 150)


def the_papers_protocol():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 100))
    y = 100 + X @ (np.resize([1, -1], 100) * np.repeat([10, 1], [10, 90])) + rng.normal(size=600)
    for model, name in (("iid", "IID"), ("mva", "MVA"), ("gauss", "Gauss")):
        work = f"{name} protocol, 600 × 100, three levels"
        ours, found = timed(partial(run, model, X, y, alpha=LEVELS))
        if not r_has(ORIGINALS):
            skipped(work, f"R lacks {ORIGINALS}")
            continue
        step = r_call(model, "d[1:(n - 1), , drop = FALSE]", "d[n, 1:100, drop = FALSE]", LEVELS)
        code = f"best(function() lapply(2:600, function(n) {step}))"
        theirs, *expected = in_r(code, d=np.column_stack([X, y]))
        # R solves the normal equations, which costs it digits while the design is nearly square.
        bounds = np.hstack([found.lower, found.upper])[1:]
        np.testing.assert_allclose(bounds[110:], np.reshape(expected, (-1, 6))[110:], 1e-7, 1e-7)
        faster(work, ours, f"a loop over `{model}pred`", theirs, 20)

    def peer():
        predictor = ConformalRidgeRegressor(a=RIDGE, warnings=False)
        for x, response in zip(with_ones(X), y, strict=True):
            predictor.predict(x, epsilon=np.array(LEVELS))
            predictor.learn_one(x, response)

    protocols = (partial(run, model, X, y, alpha=LEVELS) for model in ("iid", "iid-gauss"))
    iid, both, theirs = in_turn(*protocols, peer)
    faster("IID protocol, 600 × 100, three levels", iid, "online-cp", theirs, 10)
    within("IID-Gauss protocol, 600 × 100, three levels", both, "our IID", iid, 100)


def long_protocols():
    X, y, _ = gaussian(50_000, 0, p=10)
    for model, name, target in (("gauss", "Gauss", 12), ("mva", "MVA", 12), ("iid", "IID", 20)):
        long, short = growth(*(partial(run, model, X[:n], y[:n]) for n in (50_000, 5000)))
        within(f"{name} protocol, 50,000 steps, p = 10", long, "itself at 5,000", short, target)
        if model != "iid":
            streams = (OnlinePredictiveRegression(model).fit(X[:n], y[:n]) for n in (5000, 50_000))
            assert len({len(pickle.dumps(stream)) for stream in streams}) == 1


CASES = [new_rows, the_papers_protocol, long_protocols]
