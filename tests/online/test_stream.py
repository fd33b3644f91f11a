"""A stream that is updated row by row."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from predreg import (
    OnlinePredictiveRegression,
    PredregError,
    PredregWarning,
)
from tests.support import MODELS, assert_close, ends, few_rows_are_fine, linear


@few_rows_are_fine
@pytest.mark.parametrize("model", MODELS)
def test_a_stream_from_nothing_equals_the_protocol(model, rng):
    X, y, _ = linear(rng, 30, 2)
    options = {"ridge": 0.1, "smoothed": True, "random_state": 3}
    stream, found = OnlinePredictiveRegression(model, **options), []
    for n in range(30):
        found.append(ends(stream.predict_interval(X[[n]], 0.2))[0])
        stream.update(X[[n]], y[n])
    protocol = OnlinePredictiveRegression(model, **options).fit_predict(X, y, alpha=0.2)
    assert_close(found, ends(protocol))


@pytest.mark.long
def test_100_000_updates_do_not_drift(rng):
    X, y, new = linear(rng, 100_000, 3)
    X[:, 1] += 1000 + 30 * X[:, 0]
    stream = OnlinePredictiveRegression("iid", ridge=0.01).fit(X[:0], y[:0])
    for n in range(len(y)):
        stream.update(X[n : n + 1], y[n : n + 1])
    fresh = OnlinePredictiveRegression("iid", ridge=0.01).fit(X, y)
    assert_close(ends(stream.predict_interval(new)), ends(fresh.predict_interval(new)))


@pytest.mark.parametrize("model", ["gauss", "mva"])
def test_the_state_does_not_grow(model, rng):
    X, y, _ = linear(rng, 20_000, 3)
    sizes = [
        len(pickle.dumps(OnlinePredictiveRegression(model).fit(X[:n], y[:n]))) for n in (300, None)
    ]
    assert sizes[0] == sizes[1]


def test_a_formula_stream_can_start_empty(table):
    table["g"] = pd.Categorical(table.g)
    formula = "y ~ x + g + offset(z)"
    stream = OnlinePredictiveRegression("gauss").fit(formula, table[:0])
    with pytest.warns(PredregWarning, match="Too few rows"):
        assert stream.predict_interval(table[:1]).upper == np.inf
    stream.update(table[:40]).update(table.iloc[40]).update(table[41:])
    X = np.column_stack([table.x, table.g == "b", table.g == "c"])
    expected = OnlinePredictiveRegression("gauss").fit_predict(X, table.y - table.z, X)
    assert_close(ends(stream.predict_interval(table)), ends(expected) + table[["z"]].to_numpy())
    assert_close(stream.p_value(table, ends(stream.predict_interval(table))[:, 0]), 0.05)
    assert_close(stream.predict_region(table)[3], ends(stream.predict_interval(table))[[3]])


@pytest.mark.parametrize("model", MODELS)
def test_a_refused_call_leaves_the_stream_as_it_was(model, rng):
    X, y, new = linear(rng, 30, 2)
    stream = OnlinePredictiveRegression(model, smoothed=True).fit(X, y)
    before = pickle.dumps(stream)
    for call in (
        lambda: stream.update([[1, 2], [3, np.nan]], [1, 2]),
        lambda: stream.update([[1, 2], [3, 4]], [1, np.inf]),
        lambda: stream.update([[1, 2], [3, 4]], [1]),
        lambda: stream.update([[1, 2, 3]], [1]),
        lambda: stream.update([[1, 2]]),
        lambda: stream.fit([[np.nan]], [1]),
        lambda: stream.fit_predict(X[:, :1], y, new),
        lambda: stream.fit_predict(X, y, alpha=5),
    ):
        with pytest.raises(PredregError):
            call()
        assert pickle.dumps(stream) == before


def test_copies_go_their_own_ways(rng):
    X, y, new = linear(rng, 42, 2)
    stream = OnlinePredictiveRegression().fit(X[:39], y[:39]).update(X[39], y[39])
    twin = copy.copy(stream)
    stream.update(X[40], y[40])
    twin.update(X[41], 1e6)
    fresh = OnlinePredictiveRegression().fit(X[:41], y[:41])
    assert_close(ends(stream.predict_interval(new)), ends(fresh.predict_interval(new)))


def test_smoothing_can_give_an_empty_region():
    found = OnlinePredictiveRegression(smoothed=True).fit([1.0], [1.0])
    with pytest.warns(PredregWarning, match="Too few rows"):
        regions = found.predict_region(np.arange(2.0, 400), 0.25)
    assert np.mean([region.shape == (0, 2) for region in regions]) == pytest.approx(0.25, abs=0.06)


@pytest.mark.parametrize(
    ("formula", "rows", "message"),
    [
        ("y ~ 0 + x", 60, "always have an intercept"),
        ("y ~ g", 0, "no categories|must give|Declare"),
        ("y ~ center(x)", 1, "learns from the training rows"),
    ],
)
def test_formulas_that_a_stream_cannot_use(table, formula, rows, message):
    with pytest.raises(PredregError, match=message):
        OnlinePredictiveRegression().fit(formula, table.astype({"g": "string"})[:rows])


@pytest.mark.parametrize("model", ["iid", "gauss"])
def test_updates_from_several_threads_lose_no_row(model, rng):
    X, y, new = linear(rng, 800, 2)
    stream = OnlinePredictiveRegression(model).fit(X[:0], y[:0])
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(stream.update, np.split(X, 400), np.split(y, 400)))
    assert stream.nobs == 800
    expected = OnlinePredictiveRegression(model).fit_predict(X, y, new)
    assert_close(ends(stream.predict_interval(new)), ends(expected))


@pytest.mark.parametrize(
    "options", [{}, {"ridge": 50.0}, {"smoothed": True}, {"n_features": {1: 1, 2100: 3}}], ids=str
)
@pytest.mark.parametrize("tied", [False, True])
def test_a_long_live_stream_equals_the_protocol(options, tied, rng):
    X, y, _ = linear(rng, 2300, 3)
    X[2150] *= 40
    X, y = (np.sign(X) + 5, y.round()) if tied else (X + 5, y + (np.arange(2300) > 2050) * X[:, 0])
    protocol = OnlinePredictiveRegression(**options).fit_predict(X, y, alpha=[0.03, 0.5])
    stream = OnlinePredictiveRegression(**options).fit(X[:2000], y[:2000])
    for t in range(2000, 2300):
        found = stream.predict_interval(X[t], [0.03, 0.5])
        assert_close(ends(found), ends(protocol)[[t]])
        stream.update(X[t], y[t])
    assert stream._state.shortlists._latest is not None
