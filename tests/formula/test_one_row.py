"""The shortcut for one dict, against the general path, on good and bad input."""

import copy
import io
import pickle
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.tree import DecisionTreeRegressor

import predreg
from predreg import CVPlus, JackknifePlus, PenalizedGLM, PredregError, SplitConformal
from predreg._tables.frames import Record
from tests.formula.test_generated_formulas import formulas, rows
from tests.support import ends

TRAIN = rows(150, seed=1)
REQUESTS = rows(40, seed=2).dropna().to_dict("records")
SHIFT = 2.5  # A variable of the user's, which a formula captures.

WITH_SHORTCUT = [
    *["x", "k", "b", "g", "declared", "x:g + k:b", "0 + g * b", "C(k)", "C(b)", "C(g, Sum)"],
    *["factor(code)", "C(k, Poly)", "C(g, levels=['ccc', 'b', 'aa'])"],
    *["np.log(x)", "log(k, 2)", "sqrt(k - 1)", "np.exp(z)", "exp10(k)", "np.log1p(b)", "abs(z)"],
    *["I(x^2)", "I(x^0.5)", "I(k^30)", "I(k^-1)", "I(1 / z)", "I(code / k)", "I(-k)", "I(b * b)"],
    *["I(x > 1)", "I(x > 1):g", "I((x > 1) + (k > 2))", "I((x > 1) & (k != 2))"],
    *["floor(k / 2)", "sin(2 * np.pi * z)", "I(x + SHIFT)", "pmax(z, 0)", "np.minimum(k, x)"],
    *["ifelse(b, x, z)", "ifelse(k > 2, gappy, 0)", "x + offset(log(k)) + offset(z)"],
    *["center(k)", "scale(log(x))", "I(center(x)^2)", "poly(x, 2):g", "bs(z, df=4)", "cr(x, df=3)"],
    *["bs(z, df=4, extrapolation='raise')", "cc(z, df=3)", "cs(k, df=3)", "standardize(z)"],
]
WITHOUT_SHORTCUT = ["I(k // 2)", "I(g == 'b')", "gappy.fillna(0)", "C(x > 1)", "np.power(x, 0.5)"]
ODD_VALUES = [
    *[None, np.nan, pd.NA, pd.NaT, "", " ", "nan", "NA"],
    *["2", "2.5", "1,200", "102", "True", "2020-01-31"],
    *["aa", "AA", "aa ", "aa\0", "\ud800", "unseen", "low", b"aa"],
    *[0, 1, 2, -3, 7, 102, 2**53 + 1, 2**63 - 1, 2**63, -(2**63), 10**400, True, False],
    *[0.0, -0.0, 1.0, 2.0, 2.5, -1.5, 400.0, 1e-200, 1e18, 2.0**63, 1e140, 1e200, np.inf],
    *[np.float32(0.1), np.int64(2), np.str_("b"), 1j, pd.Timestamp(0), [], [2], [1, 2], {"a": 1}],
]


def outcome(work, request):
    """All that a user can see of a call: its exact numbers or its error, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = repr(np.asarray(work(request)).tolist())
        except Exception as error:
            result = type(error), str(error)
    return result, [(each.category, str(each.message), each.filename) for each in caught]


def general_path():
    return mock.patch.object(Record, "of", return_value=None)


def assert_paths_agree(work, request):
    with general_path():
        expected = outcome(work, request)
    assert outcome(work, request) == expected, request


def bounds_from(results):
    def work(request):
        intervals = results.predict_interval(request, 0.2)
        return [intervals.mean, intervals.lower, intervals.upper]

    return work


def takes_shortcut(results, request):
    return isinstance(results.predict_interval(request, 0.2)._source.table, Record)


def spoilt(rng, names, count):
    """Requests with one or two of these fields odd, left out or misspelt."""
    for _ in range(count):
        request = dict(REQUESTS[rng.integers(len(REQUESTS))])
        for name in map(str, rng.choice(names, rng.integers(1, 3))):
            value = request.pop(name, 1)
            if (draw := rng.random()) < 0.9:
                request[name] = ODD_VALUES[rng.integers(len(ODD_VALUES))]
            elif draw < 0.95:
                request[name.upper()] = value
        yield request


def columns_of(results):
    return results._design.input_columns


@pytest.mark.parametrize("term", WITH_SHORTCUT + WITHOUT_SHORTCUT)
def test_each_kind_of_term_gives_what_the_general_path_does(term, rng):
    results = JackknifePlus(f"y ~ {term}", TRAIN, missing="drop").fit()
    assert takes_shortcut(results, REQUESTS[0]) == (term in WITH_SHORTCUT)
    with general_path():
        assert not takes_shortcut(results, REQUESTS[0])
    odd = spoilt(rng, columns_of(results), settings().max_examples // 2)
    for request in [*REQUESTS[:2], *odd]:
        assert_paths_agree(bounds_from(results), request)


@pytest.mark.parametrize(
    ("term", "name"),
    [("x", "x"), ("log(k)", "k"), ("b", "b"), ("g", "g"), ("declared", "declared"), ("C(k)", "k")],
)
def test_every_odd_value_in_every_kind_of_column(term, name):
    results = JackknifePlus(f"y ~ {term}", TRAIN).fit()
    for value in ODD_VALUES:
        assert_paths_agree(bounds_from(results), {name: value})


def test_every_odd_value_in_a_field_that_is_not_used():
    results = JackknifePlus("y ~ x", TRAIN).fit()
    for value in ODD_VALUES:
        assert_paths_agree(bounds_from(results), {"x": 1.5, "note": value})
    for name in [1, None, ("a", "b"), "\ud800", ""]:
        assert_paths_agree(bounds_from(results), {"x": 1.5, name: 1})


@given(formulas, st.sampled_from(["raise", "nan"]), st.integers(0, 2**32))
def test_generated_formulas(formula, unseen, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", predreg.PredregWarning)  # Many of them are collinear.
        results = SplitConformal(formula, TRAIN, unseen=unseen, random_state=0).fit()
    for request in [REQUESTS[0], *spoilt(np.random.default_rng(seed), columns_of(results), 3)]:
        assert_paths_agree(bounds_from(results), request)


FORMULA = "y ~ np.log(x) + k + g"
TREE = DecisionTreeRegressor(max_depth=3, random_state=0)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: JackknifePlus(FORMULA, TRAIN, unseen="nan", by="declared", scale="x").fit(),
        lambda: JackknifePlus(FORMULA, TRAIN, estimator=PenalizedGLM("gamma")).fit(),
        lambda: CVPlus(FORMULA, TRAIN, folds=3, estimator=TREE, missing="pass").fit(),
        lambda: SplitConformal(FORMULA, TRAIN, conditional="z", random_state=0).fit(),
        lambda: predreg.FullConformal(FORMULA, TRAIN).fit(),
        lambda: predreg.OnlinePredictiveRegression().fit(FORMULA, TRAIN),
    ],
)
def test_other_methods_and_options(fit, rng):
    results = fit()
    assert takes_shortcut(results, REQUESTS[0])
    for request in [*REQUESTS[:2], *spoilt(rng, ["x", "k", "g", "declared", "z"], 12)]:
        assert_paths_agree(bounds_from(results), request)


def test_an_absorbed_factor():
    data = rows(900, seed=3).assign(store=np.arange(900) % 300)
    results = JackknifePlus("y ~ x + C(store)", data).fit()
    assert results._design.terms.absorbed is not None
    assert takes_shortcut(results, {"x": 1.5, "store": 7})
    for store in [0, 299, 7.0, 7.5, 300, "7", None]:
        assert_paths_agree(bounds_from(results), {"x": 1.5, "store": store})


def test_the_intervals_keep_their_own_copy_of_the_row():
    results = JackknifePlus("log(y) ~ x + g", TRAIN).fit()
    request = dict(REQUESTS[0])
    intervals = results.predict_interval(request, 0.2)
    expected = results.predict_interval(pd.DataFrame([request]), 0.2)
    request["y"] *= 100
    pd.testing.assert_frame_equal(intervals.summary_frame(), expected.summary_frame())
    assert intervals.evaluate("y").equals(expected.evaluate("y"))


def saved_and_loaded(results, remove_data=False):
    file = io.BytesIO()
    results.save(file, remove_data=remove_data)
    return predreg.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    "copied",
    [
        saved_and_loaded,
        lambda results: saved_and_loaded(results, remove_data=True),
        lambda results: pickle.loads(pickle.dumps(results)),
        copy.deepcopy,
    ],
)
def test_a_copy_of_results_that_have_been_used_has_the_shortcut(copied):
    results = JackknifePlus(FORMULA + " + bs(z, df=4)", TRAIN).fit()
    expected = ends(results.predict_interval(REQUESTS[0], 0.2))
    other = copied(results)
    assert takes_shortcut(other, REQUESTS[0])
    np.testing.assert_array_equal(ends(other.predict_interval(REQUESTS[0], 0.2)), expected)


def test_threads_can_share_results_from_the_first_call():
    data = rows(3000, seed=4)
    requests = [*REQUESTS, {**REQUESTS[0], "x": None}, {**REQUESTS[0], "g": "unseen"}] * 4

    def answer(results, request):
        try:
            return repr(ends(results.predict_interval(request, 0.2)).tolist())
        except PredregError as error:
            return str(error)

    alone, shared = (JackknifePlus(FORMULA, data).fit() for _ in range(2))
    expected = [answer(alone, request) for request in requests]
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(answer, [shared] * len(requests), requests)) == expected
    finally:
        sys.setswitchinterval(interval)
