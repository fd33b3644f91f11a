"""A column that is absent or of the wrong kind is named in the error."""

import datetime

import pandas as pd
import pytest

from predreg import JackknifePlus
from tests.support import FORMULA, assert_close, bounds_at_90, refused


def test_a_missing_column(fit, table):
    x = table.x.to_numpy()  # The caller's variable must not stand in for the column.
    for fitted in (fit(FORMULA, table), fit(table[["x", "z"]], table.y)):
        with refused("new has no column 'x'"):
            fitted.predict_interval(table.drop(columns="x"))
        with refused("It has 'X ', which differs only in case"):
            fitted.predict_interval(table.assign(x=x).rename(columns={"x": "X "}))
        with refused("2 columns named 'x'"):
            fitted.predict_interval(pd.concat([table, table.x], axis=1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"g": 1.0}, "'g' held text in training, but now holds numbers"),
        ({"x": "high"}, "'x' held numbers in training, but now holds text"),
        ({"x": "1,5"}, "'x' holds numbers as text: '1,5'"),
        ({"z": lambda d: d.z.astype("category")}, "'z' held numbers .* categories"),
        ({"x": pd.Timestamp(0)}, "'x' held numbers .* dates"),
    ],
)
def test_a_column_of_another_kind(fit, table, change, message):
    with refused(message):
        fit(FORMULA, table).predict_interval(table.assign(**change))


@pytest.mark.parametrize("odd", ["1,5", "12 ", "n/a", "<0.5", "$3", "4%", "three"])
def test_text_that_is_nearly_all_numbers(fit, table, odd):
    table["z"] = [odd, *table.z[1:].astype(int).astype(str)]
    for first, second in ((FORMULA, table), ("y ~ log(z)", table), (table[["z"]], table.y)):
        with refused("'z' holds numbers as text") as caught:
            fit(first, second)
        assert f"{odd!r} in row 0" in str(caught.value)
    assert fit("y ~ C(z)", table[1:]).nobs == 59


@pytest.mark.parametrize(
    "form",
    [
        lambda t: t,
        lambda t: t.tz_localize("UTC"),
        lambda t: t.date,
        lambda t: t - t[0],
        lambda t: t.to_period("D"),
        lambda t: t.strftime("%Y-%m-%d"),
        lambda t: t.strftime("%d.%m.%Y %H:%M"),
        lambda t: pd.array(t.date, dtype="date32[pyarrow]"),
    ],
)
def test_dates(fit, table, form):
    table["t"] = form(pd.date_range("2020-01-01", periods=3).repeat(20))
    for first, second in (("y ~ t", table), (table[["t"]], table.y)):
        with refused("'t' holds dates.* numbers.* categories"):
            fit(first, second)
    expected = fit("y ~ C(k)", table.assign(k=table.index // 20))
    assert_close(
        bounds_at_90(fit("y ~ C(t)", table), table),
        bounds_at_90(expected, {"k": table.index // 20}),
    )


def test_the_remedy_for_dates_works(table):
    start = datetime.datetime(2020, 1, 1)
    table["t"] = start + pd.to_timedelta(table.z, "D")
    found = bounds_at_90(JackknifePlus("y ~ I((t - start).dt.days)", table).fit(), table)
    assert_close(found, bounds_at_90(JackknifePlus("y ~ z", table).fit(), table))
