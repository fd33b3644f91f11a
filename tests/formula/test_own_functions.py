"""A function of the user's own is given the missing values, as statsmodels gives them."""

import functools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from predreg import JackknifePlus, PredregError
from tests.support import assert_close


def _fill(values, by):
    return values.fillna(by)


def asserting(x):
    assert len(x) > 0
    return x.fillna(0)


def through_a_helper(x):
    return _fill(x, 0)


def by_a_mask(x):
    return np.where(x == x, x, -1)


def leaving_gaps(x):
    return np.sqrt(x)


def refusing(x):
    if np.isnan(x).any():
        raise ValueError("x has gaps")
    return x


def filling_one_and_refusing_the_other(x, z):
    return x.fillna(0) + refusing(z)


def looking_up(position):
    return np.sqrt(np.arange(200))[position]


def initial(labels):
    return labels.str[0]


def by_the_mean(x):
    return x.fillna(x.mean())


@np.vectorize
def vectorised(x):
    return 0.0 if np.isnan(x) else x


def as_text(label):
    return f"{label}".upper()[:3]


def first_letter(label):
    return f"{label}"[0]


partly_applied = functools.partial(_fill, by=2)


@pytest.mark.parametrize(
    "term",
    [
        *["asserting(holed)", "through_a_helper(holed)", "by_a_mask(holed)", "leaving_gaps(holed)"],
        *["partly_applied(holed)", "holed.pipe(asserting)", "center(asserting(holed))"],
        "vectorised(holed)",
    ],
)
def test_the_rows_are_those_of_statsmodels(term, mixed):
    expected = smf.ols(f"y ~ {term}", mixed).fit()
    results = JackknifePlus(f"y ~ {term}", mixed).fit()
    pd.testing.assert_series_equal(results.fittedvalues, expected.fittedvalues)
    assert_close(results.predict(mixed), expected.predict(mixed))


def test_a_function_that_raises_on_a_gap_gets_the_complete_rows(mixed):
    expected = JackknifePlus("y ~ holed", mixed).fit().predict(mixed)
    for rows in (mixed, mixed.dropna()):
        assert_close(JackknifePlus("y ~ refusing(holed)", rows).fit().predict(mixed), expected)


def test_no_answer_depends_on_the_other_rows_of_its_batch(mixed):
    mixed = mixed.assign(e=mixed.e.mask(mixed.index % 7 == 0))
    results = JackknifePlus("y ~ filling_one_and_refusing_the_other(holed, e)", mixed).fit()
    assert results.nobs == mixed.e.count()
    alone = [results.predict(mixed.loc[[row]]).item() for row in range(40)]
    assert_close(results.predict(mixed[:40]), alone)


@pytest.mark.parametrize(
    ("term", "column", "plain"),
    [
        ("center(looking_up(code))", "code", "code"),
        ("initial(g)", "g", "g"),
        ("I(1.0 * looking_up(1 * b))", "b", "b"),
    ],
)
def test_columns_keep_their_types(term, column, plain, mixed):
    new = mixed[:9].assign(**{column: mixed[column][:9].astype(object).mask(mixed.index[:9] == 4)})
    found, expected = (JackknifePlus(f"y ~ {each}", mixed).fit() for each in (term, plain))
    assert_close(found.predict(new), expected.predict(new))


@pytest.mark.parametrize("position", [0, 7, 199])
def test_an_integer_for_a_gap_does_not_truncate_the_other_rows(position, mixed):
    capped = np.vectorize(lambda e: min(1, e / 100))  # noqa: F841
    mixed.loc[position, "e"] = np.nan
    found = JackknifePlus("y ~ capped(e)", mixed).fit()
    expected = JackknifePlus("y ~ e", mixed.fillna({"e": 100})).fit()
    for new in ([np.nan, 5.0], [5.0, np.nan]):
        assert_close(
            found.predict({"e": new}), expected.predict({"e": np.nan_to_num(new, nan=100)})
        )


def test_a_gap_that_is_spelt_out_is_still_missing(mixed):
    holed = mixed.assign(g=mixed.g.mask(mixed.index % 9 == 0))
    expected = JackknifePlus("y ~ g", holed).fit().predict(holed)
    assert_close(JackknifePlus("y ~ g.map(as_text)", holed).fit().predict(holed), expected)


def test_a_new_gap_that_becomes_an_unseen_level_gets_nan(mixed):
    holed = mixed.assign(g=mixed.g.mask(mixed.index % 9 == 0))
    expected = JackknifePlus("y ~ g", mixed).fit().predict(holed)
    assert_close(JackknifePlus("y ~ g.map(first_letter)", mixed).fit().predict(holed), expected)


def test_a_transform_learns_from_the_filled_rows_too(mixed):
    flags = mixed.b.astype("boolean").mask(mixed.index % 3 == 0)
    found = JackknifePlus("y ~ center(b.fillna(True))", mixed.assign(b=flags)).fit()
    expected = JackknifePlus("y ~ center(b)", mixed.assign(b=flags.fillna(True))).fit()
    assert_close(found.params, expected.params)


def test_filling_from_other_rows_is_refused_and_a_true_error_is_shown(mixed):
    with pytest.raises(PredregError, match="depends on other rows"):
        JackknifePlus("y ~ by_the_mean(holed)", mixed)
    with pytest.raises(PredregError, match="cannot be evaluated.*AttributeError"):
        JackknifePlus("y ~ initial(holed)", mixed)
