"""GLMs by approximate leave-one-out, and refits of a scikit-learn tree."""

import os
import re
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import KFold
from sklearn.tree import DecisionTreeRegressor

from benchmarks.batch import mapie
from benchmarks.harness import (
    faster,
    gaussian,
    in_new_process,
    in_turn,
    intervals,
    megabytes,
    skipped,
    timed,
    within,
)
from predreg import CVPlus, JackknifePlus, PenalizedGLM
from tests.oracles import jaccard


def counts(n, m):
    X, _, new = gaussian(n, m)
    rng = np.random.default_rng(1)
    return X, rng.poisson(np.exp(2 + X @ rng.normal(0, 0.1, 20))).astype(float), new


def poisson():
    work = partial(intervals, JackknifePlus, estimator=PenalizedGLM("poisson", ridge=1))
    data = counts(2000, 1000)
    ours, found = timed(partial(work, *data))
    theirs, expected = timed(partial(mapie, PoissonRegressor(alpha=1 / 1999), *data))
    overlap = jaccard(found, np.maximum(expected, 0))  # MAPIE leaves negative bounds in.
    assert overlap >= 0.999
    name = f"Poisson jackknife+, n = 2,000, m = 1,000 (Jaccard {overlap:.5f})"
    faster(name, ours, "MAPIE", theirs, 1000)

    X, y, new = counts(10**5, 10**5)
    Z = sm.add_constant(X)
    ours, theirs = in_turn(
        partial(work, X, y, new), lambda: sm.GLM(y, Z, sm.families.Poisson()).fit()
    )
    within("Poisson jackknife+, n = m = 10⁵", ours, "one statsmodels GLM fit", theirs, 2)


def concrete():
    name = "Approximate jackknife+ on the concrete data"
    if not (path := os.environ.get("PREDREG_CONCRETE")):
        return skipped(name, "set PREDREG_CONCRETE to the path of the CSV file")
    table = pd.read_csv(path).to_numpy()
    train, test = np.split(table, [int(0.8 * len(table))])

    def work(loo):
        estimator = PenalizedGLM(ridge=0.1, pseudo_huber=0.05, loo=loo)
        data = train[:, :8], train[:, 8], test[:, :8]
        return intervals(JackknifePlus, *data, intercept=False, estimator=estimator)

    (ours, found), (theirs, expected) = (timed(partial(work, loo)) for loo in ("approx", "exact"))
    np.testing.assert_allclose(found, expected, atol=1e-4)
    faster(name, ours, 'our `loo="exact"`', theirs)


def tree_intervals(library, data):
    tree, folds = DecisionTreeRegressor(random_state=0), KFold(10, shuffle=True, random_state=0)
    if library == "MAPIE":
        return mapie(tree, *data, cv=folds)
    return intervals(CVPlus, *data, estimator=tree, folds=folds)


def resident(field):
    """Bytes, from Linux. Trees are allocated where tracemalloc cannot see them."""
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def tree_memory(library, n):
    """A new process's resident memory before the work, and at its peak."""
    return in_new_process(
        "from benchmarks.any_model import *; "
        f"data = gaussian({n}, {n}); print(resident('VmRSS')); "
        f"tree_intervals({library!r}, data); print(resident('VmHWM'))"
    )


def tree():
    data, name = gaussian(10**4, 10**4), "10-fold CV+ around a tree, n = m = 10⁴"
    ours, found = timed(partial(tree_intervals, "predreg", data))
    theirs, expected = timed(partial(tree_intervals, "MAPIE", data))
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)
    faster(name, ours, "MAPIE", theirs, 1)
    ours, theirs = (np.diff(tree_memory(library, 10**4))[0] for library in ("predreg", "MAPIE"))
    within(f"{name}, extra memory", ours, "MAPIE", theirs, 0.1, megabytes)
    peak = tree_memory("predreg", 10**5)[1]
    within("The same at 10⁵, the whole process", peak, "the allowance", 1e9, 1, megabytes)


CASES = [poisson, concrete, tree]
