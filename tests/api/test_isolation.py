"""Changing the data or the results afterwards leaves a fitted model as it was."""

import copy

import numpy as np
import pandas as pd
import pytest

import predreg
from predreg import JackknifePlus
from tests.support import BATCH, assert_close, bounds_at_90


def test_changing_the_frame_afterwards_changes_nothing(mixed):
    found = JackknifePlus("y ~ x", mixed).fit().predict_interval(mixed, 0.1)
    before = found.evaluate("y", by="g")
    mixed.loc[:, "y"], mixed["g"] = 0.0, "d"
    pd.testing.assert_frame_equal(found.evaluate("y", by="g"), before)


def test_changing_the_levels_of_results_leaves_the_stream_alone(table):
    stream = predreg.AdaptiveConformal([0.1, 0.2])
    stream.fit_predict("y ~ x", table).alpha[:] *= 100
    assert stream.predict_interval(table[:1]).alpha.tolist() == [0.1, 0.2]


@pytest.mark.parametrize("cls", [*BATCH, predreg.OnlinePredictiveRegression])
@pytest.mark.parametrize("arrays", [False, True])
def test_the_callers_data_and_the_results_are_independent(cls, arrays, table):
    knots = [2.0, 3.0]
    given = (
        (table[["x", "z"]].to_numpy().copy(), table.y.to_numpy().copy())
        if arrays
        else ("y ~ bs(x, knots=knots) + g", table)
    )
    new, before = copy.deepcopy(given[not arrays]), copy.deepcopy(given)
    if cls in BATCH:
        fitted = (cls.from_arrays if arrays else cls)(*given).fit()
    else:
        fitted = cls().fit(*given)
    expected, summary = bounds_at_90(fitted, given[not arrays]), str(fitted.summary())
    for now, then in zip(given, before, strict=True):
        np.testing.assert_array_equal(now, then)
    if arrays:
        given[0][:], given[1][:] = 0, 0
    else:
        table.loc[:, ["x", "y"]], knots[0] = 0.0, 1.5
    np.testing.assert_array_equal(bounds_at_90(fitted, new), expected)
    assert str(fitted.summary()) == summary
    if cls in BATCH:
        assert_close(fitted.fittedvalues + fitted.resid, before[1] if arrays else before[1].y)


def test_ready_predictions_are_not_shared_with_the_results(rng):
    old, noise, new = rng.normal(size=(3, 50))
    rows = pd.DataFrame({"p": old, "y": old + noise}, copy=False)
    fresh = pd.DataFrame({"p": new}, copy=False)
    results = predreg.conformalize("p", rows, "y")
    intervals, distribution = results.predict_interval(fresh), results.predict_distribution(fresh)
    predictions = results.predict(fresh)

    def answers():
        found = results.fittedvalues, results.resid, predictions, distribution.ppf(0.5)
        return np.column_stack([*found, intervals.mean, intervals.lower])

    before = answers()
    old[:] = new[:] = 0
    assert not rows.p.any()
    assert not fresh.p.any()
    np.testing.assert_array_equal(answers(), before)
