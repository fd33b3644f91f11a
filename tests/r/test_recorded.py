"""Outputs recorded from PredictiveRegression and jackknifeplus. These tests need no R."""

import json
from pathlib import Path

import numpy as np
import pytest

import predreg
from predreg import compat
from tests.support import assert_close, ends, few_rows_are_fine, linear

REFERENCE = Path(__file__).parent / "reference"
CLASSES = {
    "jackknifeplus_c_wrapper": predreg.JackknifePlus,
    "jackknife_c_wrapper": predreg.Jackknife,
    "jackknifeplusMM_c_wrapper": predreg.JackknifeMinmax,
    "jackknifeplusCV_c_wrapper": predreg.CVPlus,
}


def read_calls(path):
    return [
        (case, call) for case in json.loads(path.read_text())["cases"] for call in case["calls"]
    ]


CALLS = read_calls(REFERENCE / "r_outputs.json")


def calls_to(package):
    chosen = [pair for pair in CALLS if pair[0]["package"] == package]
    ids = [f"{case['name']}: {call['function']}" for case, call in chosen]
    return pytest.mark.parametrize(("case", "call"), chosen, ids=ids)


def numbers(rows):
    return np.array([[np.nan if v == "NA" else float(v) for v in row] for row in rows])


def expected_interval(call):
    """Where R gives NA, the bound is infinite."""
    interval = numbers(call["interval"])
    return np.where(np.isnan(interval).any(axis=1, keepdims=True), [-np.inf, np.inf], interval)


def test_all_calls_are_there():
    assert len(CALLS) == 90


@calls_to("PredictiveRegression")
def test_online_through_compat(case, call):
    options = {name: call[name] for name in ("epsilons", "ridge") if name in call}
    lower, upper, flag = getattr(compat, call["function"])(case["train"], case["test"], **options)
    assert_close(lower, numbers(call["lower"]), 1e-7)
    assert_close(upper, numbers(call["upper"]), 1e-7)
    promised = 1 if case["name"] == "column counts differ" else 2  # Where R leaves the flag out.
    assert flag == (promised if call["flag"] is None else call["flag"])


@few_rows_are_fine
@calls_to("PredictiveRegression")
def test_online_through_the_class(case, call):
    model, train = call["function"].removesuffix("pred"), np.array(case["train"])
    stream = predreg.OnlinePredictiveRegression(model, ridge=call.get("ridge", 0), conventions="r")
    stream.fit(train[:, :-1], train[:, -1])
    if case["name"] == "column counts differ":
        with pytest.raises(predreg.PredregError, match="training rows had 3"):
            stream.predict_interval(case["test"], call["epsilons"])
        return
    found = stream.predict_interval(case["test"], call["epsilons"])
    assert_close(found.lower, numbers(call["lower"]), 1e-7)
    assert_close(found.upper, numbers(call["upper"]), 1e-7)


@calls_to("jackknifeplus")
def test_jackknife_through_compat(case, call):
    function = getattr(compat, call["function"])
    options = {name: call[name] for name in ("a", "K") if name in call}
    train, expected = (case["Xtrain"], case["Ytrain"]), expected_interval(call)
    assert_close(np.atleast_2d(function(*train, case["Xtest"], **options)), expected, 1e-7)
    assert function(*train, case["Xtest"][:1], **options).shape == (2,)


@few_rows_are_fine
@calls_to("jackknifeplus")
def test_jackknife_through_the_class(case, call):
    options = {
        "intercept": False,
        "conventions": "r",
        **({"folds": call["K"]} if "K" in call else {}),
    }
    results = CLASSES[call["function"]].from_arrays(case["Xtrain"], case["Ytrain"], **options).fit()
    found = results.predict_interval(case["Xtest"], call["a"])
    assert_close(ends(found), expected_interval(call), 1e-7)


def test_the_default_conventions_are_the_papers(rng):
    X, y, new = linear(rng, 54, 2)
    exact = predreg.OnlinePredictiveRegression().fit_predict(X, y, new, 0.2)
    assert (compat.iidpred(np.column_stack([X, y]), new, 0.2).upper[:, 0] > exact.upper).all()


def test_designs_on_which_r_stops(rng):
    X, y, new = linear(rng, 30, 2)
    twice = compat.gausspred(np.column_stack([X, X, y]), np.column_stack([new, new]))
    assert_close(twice.upper, compat.gausspred(np.column_stack([X, y]), new).upper)
    assert np.isfinite(compat.iidpred(y[:, None], np.empty((1, 0)), 0.1).upper).all()
