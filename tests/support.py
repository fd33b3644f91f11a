"""Data and small helpers that several test files share."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st

import predreg

few_rows_are_fine = pytest.mark.filterwarnings("ignore:Too few rows")
any_predictions_will_do = pytest.mark.filterwarnings("ignore:These may not be predictions")

BATCH = [
    predreg.Naive,
    predreg.SplitConformal,
    predreg.Jackknife,
    predreg.JackknifePlus,
    predreg.JackknifeMinmax,
    predreg.CVPlus,
    predreg.CrossConformal,
    predreg.FullConformal,
]
FORMULA = "y ~ x + z + g"  # The true model of the fixture `table`.
MODELS = ["iid", "gauss", "mva", "iid-gauss"]
SHAPES = ["plain", "collinear", "constant", "seen once", "wide", "square", "ties", "repeated rows"]


def ends(intervals):
    return np.column_stack([intervals.lower, intervals.upper])


def assert_close(found, expected, tolerance=1e-8):
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def linear(rng, n, p, m=8):
    """(X, y, new) with heavy-tailed noise."""
    X = rng.normal(size=(n + m, p))
    return X[:n], 3 + X[:n] @ rng.normal(size=p) + rng.standard_t(3, n), X[n:]


def awkward(shape, seed, n=None):
    """(X, y, new) for one of SHAPES."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(12, 40))
    p = {"wide": n + int(rng.integers(1, 9)), "square": n - int(rng.integers(0, 4))}
    X, y, new = linear(rng, n, p.get(shape, int(rng.integers(2, 6))), m=6)
    if shape == "collinear":
        X = np.column_stack([X, X[:, 0] - 2 * X[:, 1]])
        new = np.column_stack([new, new[:, 0] - 2 * new[:, 1] + [0, 0, 0, 0, 1, -3]])
    elif shape == "constant":
        X[:, 0], new[:4, 0] = 0.1, 0.1
    elif shape == "seen once":
        level = np.append(rng.permutation([0, 3, *np.resize([1, 2], n - 2)]), [0, 1, 2, 3, 3, 0])
        dummies = np.eye(4)[level, 1:]
        X, new = np.column_stack([X, dummies[:n]]), np.column_stack([new, dummies[n:]])
    elif shape == "ties":
        dummies = np.eye(3)[np.arange(n + 6) % 3, 1:]
        X, y, new = dummies[:n], rng.poisson(2, n).astype(float), dummies[n:]
    elif shape == "repeated rows":
        X[n // 2 :] = X[: n - n // 2]
        y[-3:] = y[n - n // 2 - 3 : n - n // 2]
    return X, y, new


designs = st.builds(awkward, st.sampled_from(SHAPES), st.integers(0, 2**32))
ridges = st.sampled_from([0.0, 0.0, 1e-4, 0.5, 30.0])


def refused(message):
    return pytest.raises(predreg.PredregError, match=message)


def bounds_at_90(fitted, new):
    return ends(fitted.predict_interval(new, 0.1))


def growing_noise(rng, n):
    x = rng.uniform(0.2, 5, n)
    data = pd.DataFrame({"x": x, "z": rng.normal(size=n), "region": np.resize(list("nsw"), n)})
    return data.assign(y=2 * x + data.z + x * rng.normal(size=n))
