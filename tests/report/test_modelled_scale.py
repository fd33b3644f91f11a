"""After log(y) ~ x, values that were meant for the original scale get a warning."""

import numpy as np
import pandas as pd
import pytest

import predreg
from predreg import JackknifePlus, PredregWarning

RNG = np.random.default_rng(0)
HOMES = pd.DataFrame({"x": RNG.uniform(1, 5, 200)})
HOMES["price"] = np.exp(3 + HOMES.x / 2 + 0.2 * RNG.normal(size=200))
FORMULA, NEW = "log(price) ~ x", {"x": 4.0}


def calls():
    distribution = JackknifePlus(FORMULA, HOMES).fit().predict_distribution(NEW)
    judges = [predreg.CrossConformal(FORMULA, HOMES), predreg.FullConformal(FORMULA, HOMES)]
    judges = [each.fit() for each in judges]
    judges.append(predreg.OnlinePredictiveRegression().fit(FORMULA, HOMES))
    return [
        *[distribution.cdf, distribution.sf, distribution.crps],
        *[lambda y, judge=judge: judge.p_value(NEW, y) for judge in judges],
        JackknifePlus(FORMULA, HOMES).fit().predict_interval(NEW).evaluate,
    ]


@pytest.mark.parametrize("call", calls())
def test_responses(call):
    for price in (30.0, 100.0, 150.0, 1e4):
        with pytest.warns(PredregWarning, match="looks untransformed"):
            call([price])
        call([np.log(price)])  # Any warning would be an error.


def test_no_warning_on_the_original_scale_or_for_the_response_column():
    results = JackknifePlus(FORMULA, HOMES).fit()
    assert results.predict_distribution(NEW, original_scale=True).sf(100) > 0.9
    assert 0.4 < results.predict_distribution(HOMES).cdf("price").mean() < 0.6


@pytest.mark.parametrize("limits", [(0, None), (1, None), (None, 1e4), (0, 1e4)])
def test_limits_that_suit_the_original_scale(limits):
    with pytest.warns(PredregWarning, match="limits are on the modelled scale"):
        JackknifePlus(FORMULA, HOMES, limits=limits)


@pytest.mark.parametrize(
    ("left", "limits"),
    [
        ("log(price)", (None, np.log(1e4))),
        ("log(price)", (np.log(0.5), None)),
        ("sqrt(price)", (0, None)),
        ("log1p(price)", (0, None)),
        ("price", (0, None)),
    ],
)
def test_limits_that_cannot_be_mistaken(left, limits):
    assert JackknifePlus(f"{left} ~ x", HOMES, limits=limits).fit().nobs == 200


def test_a_far_tail_within_the_range_of_the_data_is_a_fair_question():
    counts = HOMES.assign(n=np.random.default_rng(0).poisson(HOMES.x))
    distribution = JackknifePlus("sqrt(n) ~ x", counts).fit().predict_distribution({"x": 1.0})
    assert distribution.sf(np.sqrt(8)) < 0.05


def test_untransformed_responses_without_their_column_warn(mixed):
    found = JackknifePlus("log(y) ~ x", mixed).fit().predict_interval(mixed[["x"]], 0.1)
    assert found.evaluate(np.log(mixed.y)).coverage.iloc[0] > 0.85
    with pytest.warns(PredregWarning, match="looks untransformed"):
        found.evaluate(mixed.y)


def test_many_untransformed_responses_within_the_range_of_the_transformed_ones(rng):
    rows = pd.DataFrame({"x": rng.normal(size=300)})
    rows["y"] = np.exp(rows.x / 2 + 0.2 * rng.normal(size=300))
    assert np.log(rows.y).min() < rows.y.median() < np.log(rows.y).max()
    results = predreg.CrossConformal("log(y) ~ x", rows).fit()
    new = rows[["x"]]
    for call in (results.predict_distribution(new).crps, lambda y: results.p_value(new, y)):
        with pytest.warns(PredregWarning, match="looks untransformed"):
            call(rows.y.to_numpy())
        call(np.log(rows.y.to_numpy()))
