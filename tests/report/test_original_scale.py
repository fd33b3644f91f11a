"""Intervals and scores on the original scale of a transformed response."""

import numpy as np
import pytest

from predreg import CrossConformal, JackknifePlus, PredregError
from tests import oracles
from tests.support import assert_close, ends, growing_noise


@pytest.mark.parametrize(
    ("left", "undo"),
    [
        ("log(y + 1)", lambda v: np.exp(v) - 1),
        ("np.log(0.5 + y / 100)", lambda v: 100 * (np.exp(v) - 0.5)),
        ("sqrt(y + 3/8)", lambda v: v**2 - 3 / 8),
    ],
)
def test_the_original_scale_of_a_shifted_response(mixed, left, undo):
    results = JackknifePlus(f"{left} ~ x", mixed).fit()
    found = results.predict_interval(mixed, 0.1, original_scale=True)
    assert_close(ends(found), undo(ends(results.predict_interval(mixed, 0.1))))
    assert_close(results.predict(mixed, original_scale=True), found.mean)
    assert_close(results.predict(original_scale=True), found.mean)
    assert results.predict().equals(results.fittedvalues)


@pytest.mark.parametrize("original_scale", [False, True])
def test_a_response_column_goes_through_the_left_side(mixed, original_scale):
    results = CrossConformal("log(y) ~ x", mixed).fit()
    found = results.predict_interval(mixed, 0.1, original_scale=original_scale)
    truth = mixed.y if original_scale else np.log(mixed.y)
    share = ((found.lower <= truth) & (truth <= found.upper)).mean()
    assert 0.85 < share < 0.95
    for given in ("y", mixed.y, mixed.y.to_numpy(), truth):
        assert found.evaluate(given).coverage.iloc[0] == share
    marked = [line for line in found.plot("y").lines if line.get_label() == "missed"]
    assert len(marked[0].get_xdata()) == round(200 * (1 - share))
    assert_close(results.p_value(mixed, "y"), results.p_value(mixed, np.log(mixed.y)))


@pytest.mark.parametrize(
    ("name", "inverse"),
    [
        ("log", np.exp),
        ("np.log1p", np.expm1),
        ("log2", np.exp2),
        ("log10", lambda v: 10**v),
        ("sqrt", lambda v: np.maximum(v, 0) ** 2),
    ],
)
def test_the_original_scale(name, inverse, rng):
    data = growing_noise(rng, 50).assign(y=rng.lognormal(0, 2, 50))
    transformed = getattr(np, name.removeprefix("np."))(data.y.to_numpy())
    X = data[["x"]].to_numpy()
    oracle = oracles.HeldOut(oracles.least_squares(), X, transformed, X)
    results = JackknifePlus(f"{name}(y) ~ x", data).fit()
    for request in ({"alpha": 0.1}, {"tails": (0, 0.1)}):
        expected = oracle.bounds("plus", **request)
        assert_close(ends(results.predict_interval(data, **request)), expected)
        found = results.predict_interval(data, **request, original_scale=True)
        assert_close(ends(found), inverse(expected))
        assert_close(found.mean, inverse(oracle.mean))
    assert f"intervals are for {name}(y), the modelled scale" in str(results.summary())


@pytest.mark.parametrize("response", ["y", "log(99 - y)", "log(y + x)", "log(y, 3)", "log1p(y)"])
def test_other_responses_have_no_original_scale(table, response):
    def log1p(values):  # The caller's own, which predreg cannot undo.
        return values / 2

    with pytest.raises(PredregError, match="original_scale needs"):
        JackknifePlus(f"{response} ~ x", table).fit().predict_interval(table, original_scale=True)
