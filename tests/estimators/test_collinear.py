"""Collinear columns of very different sizes, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from predreg import JackknifePlus, Naive
from tests.support import assert_close, ends


def solved(matrix, right):
    """Some solution of a consistent system of fractions, by Gauss-Jordan elimination."""
    rows, pivots = np.column_stack([matrix, right]), []
    for column in range(matrix.shape[1]):
        candidates = [i for i in range(len(pivots), len(rows)) if rows[i, column]]
        if candidates:
            top = len(pivots)
            rows[[top, candidates[0]]] = rows[[candidates[0], top]]
            pivot = rows[top] / rows[top, column]
            rows -= np.outer(rows[:, column], pivot)
            rows[top] = pivot
            pivots.append(column)
    solution = np.full(matrix.shape[1], Fraction(0))
    solution[pivots] = rows[: len(pivots), -1]
    return solution


def shortest_exactly(X, y):
    X, y = (np.vectorize(Fraction)(each) for each in (X, y))
    gram = X.T @ X
    return (gram @ solved(gram @ gram, X.T @ y)).astype(float)


@given(st.integers(0, 2**32), st.sampled_from([5, 14]))
def test_the_coefficients_are_the_shortest_and_keep_the_fit(seed, n):
    rng = np.random.default_rng(seed)
    mixing = rng.integers(-2, 3, (4, 4)) * (rng.random((4, 4)) < 0.5)
    X = rng.integers(-9, 10, (n, 4)) @ np.hstack([np.eye(4), mixing])
    X, y = X * 2.0 ** rng.integers(-30, 40, 8), rng.normal(size=n)
    results, expected = Naive.from_arrays(X, y, intercept=False).fit(), shortest_exactly(X, y)
    assert_close(results.fittedvalues, X @ expected, 1e-9)
    assert_close(X * results.params, X * expected, 1e-7)


@pytest.mark.parametrize("unit", [1, 5e6, 1e8])
def test_large_columns_that_are_constant_within_levels(unit, rng):
    state = np.tile(np.arange(50), 10)
    data = pd.DataFrame({"x": rng.normal(size=500), "state": state})
    data["y"] = data.x + rng.normal(size=50)[state] + rng.normal(size=500)
    data["people"] = unit * rng.lognormal(size=50)[state]
    found, expected = (
        JackknifePlus(formula, data).fit().predict_interval(data, 0.1)
        for formula in ("y ~ x + people + I(people^2) + C(state)", "y ~ x + C(state)")
    )
    assert_close(ends(found), ends(expected))


@pytest.mark.parametrize(
    ("redundant", "plain"), [("opened + x * region", "x * region"), ("t + opened + age", "t")]
)
def test_unix_times_beside_an_absorbed_factor(redundant, plain, rng):
    store = np.resize(np.arange(220), 700)
    data = pd.DataFrame({"x": rng.normal(size=700), "store": store})
    data["t"] = 1.7e9 + 86400.0 * rng.integers(0, 700, 700)
    data["opened"] = 1.4e9 + 86400.0 * rng.integers(0, 3000, 220)[store]
    data["region"], data["age"] = rng.choice(list("abcd"), 220)[store], data.t - data.opened
    data["y"] = data.x + rng.normal(size=220)[store] + rng.normal(size=700)
    found = JackknifePlus(f"y ~ {redundant} + C(store)", data).fit()
    expected = JackknifePlus(f"y ~ {plain} + C(store, Sum)", data).fit()
    assert found._fitted.design.terms.absorbed is not None
    assert expected._fitted.design.terms.absorbed is None
    assert_close(found.held_out_resid, expected.held_out_resid)
    assert_close(*(ends(each.predict_interval(data, 0.1)) for each in (found, expected)))
