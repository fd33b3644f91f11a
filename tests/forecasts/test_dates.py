"""The dates of a series are checked, and continued."""

import io

import numpy as np
import pandas as pd
import pytest

import predreg
from predreg import PredregError, conformalize_forecast
from tests.forecasts.support import MONTHS, SALES, naive, walk

CALENDARS = {
    "month starts": pd.date_range("2010-01-01", periods=75, freq="MS"),
    "month ends": pd.date_range("2010-01-31", periods=75, freq="ME"),
    "mid-month": pd.date_range("2010-01-01", periods=75, freq="MS") + pd.Timedelta(days=14),
    "quarters": pd.date_range("2010-03-01", periods=75, freq="3MS"),
    "fortnights": pd.date_range("2010-01-04", periods=75, freq="14D"),
    "weekdays": pd.bdate_range("2024-01-03", periods=75),
    "days across summer time": pd.date_range("2024-01-19", periods=75, tz="Europe/Paris"),
    "hours across summer time": pd.date_range(
        "2024-03-28", periods=75, freq="h", tz="Europe/Paris"
    ),
    "periods": pd.period_range("2001Q3", periods=75, freq="Q"),
    "every third period": pd.period_range("2001-01", periods=225, freq="M")[::3],
}


@pytest.mark.parametrize("name", CALENDARS)
def test_the_next_dates(name):
    calendar = CALENDARS[name]
    y = pd.Series(walk(), pd.Index(list(calendar[:72])))  # The list loses the frequency.
    conformalize_forecast(naive, 3, y=y).save(file := io.BytesIO())
    results = predreg.load(io.BytesIO(file.getvalue()))
    assert list(results.predict_interval(alpha=0.1).summary_frame().index) == list(calendar[72:])
    first = results.backtest.iloc[0]
    assert (first.origin, first.forecast, first.y) == (calendar[35], y.iloc[35], y.iloc[36])


def test_date_objects_are_dates():
    found = conformalize_forecast(naive, 1, y=SALES.set_axis(MONTHS.date)).predict_interval(
        alpha=0.1
    )
    assert list(found.summary_frame().index) == [pd.Timestamp("2016-01-01")]


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (SALES[::-1], "out of order: 2015-11-01 follows 2015-12-01"),
        (pd.concat([SALES, SALES[-1:]]), "2015-12-01 comes more than once"),
        (SALES.drop(MONTHS[30]), "not evenly spaced: 2012-08-01 follows 2012-06-01"),
        (SALES.drop(MONTHS[30]).to_period("M"), "not evenly spaced: 2012-08 follows 2012-06"),
        (SALES.set_axis(MONTHS.where(np.arange(72) != 5)), "missing, at position 5"),
        (SALES.set_axis(MONTHS.strftime("%d/%m/%Y")), "dates as text"),
        (SALES.set_axis(MONTHS.strftime("%Y-%m")), "dates as text"),
        (SALES.set_axis(MONTHS.strftime("%b %Y")), "dates as text"),
        (SALES.set_axis(MONTHS.strftime("%Y%m%d")), "dates as text"),
        (SALES.set_axis(MONTHS.to_period().astype(object))[::-1], "out of order"),
        (SALES.set_axis([MONTHS.year, MONTHS.month]), "several levels"),
        (SALES.astype(str), "numbers as text"),
        (SALES[:3], "too few"),
    ],
    ids=range(13),
)
def test_a_series_that_is_refused(y, message):
    with pytest.raises(PredregError, match=message):
        conformalize_forecast(naive, 3, y=y)


def test_a_missing_weekday_is_named():
    days = pd.bdate_range("2024-01-01", periods=73).drop("2024-01-17")
    with pytest.raises(PredregError, match="2024-01-18 follows 2024-01-16"):
        conformalize_forecast(naive, 3, y=SALES.set_axis(days))


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (np.arange(2020, 1948, -1), "2019 follows 2020"),
        (np.arange(1950, 1986).repeat(2), "1950 follows 1950"),
        (np.delete(np.arange(1950, 2023), 9), "1960 follows 1958"),
        (np.delete(np.arange(1950.0, 2023), 9), "1960.0 follows 1958.0"),
        (np.arange(2020, 1948, -1).astype(str), "2019 follows 2020"),
        ((100 * MONTHS.year + MONTHS.month)[::-1], "201511 follows 201512"),
        (pd.to_timedelta(np.arange(72), "D")[::-1], "70 days 00:00:00 follows"),
    ],
    ids=range(7),
)
def test_numbered_times_that_are_out_of_step(index, message):
    with pytest.warns(predreg.PredregWarning, match=message):
        conformalize_forecast(naive, 3, y=SALES.set_axis(index))


def test_numbered_times_and_row_labels_that_are_fine():
    for index in np.arange(1950, 2022), 100 * MONTHS.year + MONTHS.month, np.arange(72)[::-1]:
        found = conformalize_forecast(naive, 3, y=SALES.set_axis(index)).predict_interval(alpha=0.1)
        assert (found.mean == SALES.iloc[-1]).all()
