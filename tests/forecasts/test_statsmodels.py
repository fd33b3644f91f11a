"""A refit of a statsmodels fit is the user's model, and knows nothing of the future."""

import io
import warnings

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa import api as tsa
from statsmodels.tsa.deterministic import DeterministicProcess

import predreg
from predreg import PredregError, PredregWarning, conformalize_forecast
from tests.forecasts.support import short_is_fine, text_of
from tests.support import assert_close

pytestmark = [short_is_fine, pytest.mark.filterwarnings("ignore:::statsmodels")]

N, STEPS = 44, 3
QUARTERS = pd.date_range("2001-01-01", periods=N + STEPS, freq="QS")
_RNG = np.random.default_rng(5)
X = pd.DataFrame(_RNG.normal(size=(N + STEPS, 2)), QUARTERS, ["price", "heat"])
Y = 40 + np.cumsum(_RNG.normal(0.3, 1, N)) + np.resize([3, -1, 0, -2], N) + 2 * X.price[:N]


def fixed_ets(y):
    model = tsa.ETSModel(y, trend="add")
    with model.fix_params({"smoothing_level": 0.3}):
        return model.fit(disp=False)


def fixed_states(y):
    model = tsa.ExponentialSmoothing(y, "add", seasonal="add", seasonal_periods=4)
    with model.fix_params({"initial_level": 30.0, "initial_seasonal.1": 2.0}):
        return model.fit()


def fixed_coefficient(y):
    model = tsa.SARIMAX(y.to_numpy(), rows_for(y).to_numpy(), order=(0, 1, 0))
    return model.fit_constrained({"x1": 0.3}, disp=0)


def fourier(y):
    terms = DeterministicProcess(y.index, constant=True, period=4, fourier=1)
    return tsa.AutoReg(y, 1, trend="n", deterministic=terms).fit()


def rows_for(y):
    return X[: len(y)].set_axis(y.index)


FITS = {
    "arima": lambda y: tsa.ARIMA(y, order=(0, 1, 1), trend="t").fit(),
    "arima exog": lambda y: tsa.ARIMA(y, rows_for(y), (1, 0, 0), trend="ct").fit(),
    "arima fixed": lambda y: tsa.ARIMA(y, order=(1, 1, 1)).fit_constrained({"ar.L1": 0.4}),
    "sarimax exog": lambda y: tsa.SARIMAX(y, rows_for(y), (0, 1, 0), (1, 0, 0, 4), "c").fit(disp=0),
    "array exog": fixed_coefficient,
    "components": lambda y: tsa.UnobservedComponents(y, "llevel", seasonal=4).fit(disp=0),
    "autoreg exog": lambda y: tsa.AutoReg(y, [1, 3], "ct", True, rows_for(y), period=4).fit(),
    "autoreg fourier": fourier,
    "ets": lambda y: tsa.ETSModel(y, "add", "add", True, "add", 4, "heuristic").fit(disp=0),
    "ets known": lambda y: tsa.ETSModel(y, initialization_method="known", initial_level=9).fit(
        disp=0
    ),
    "ets fixed": fixed_ets,
    "ets multiplicative": lambda y: tsa.ETSModel(y, "mul", None, False, "mul", 4).fit(disp=0),
    "holt-winters": lambda y: tsa.ExponentialSmoothing(
        y, seasonal="add", seasonal_periods=4, use_boxcox=True
    ).fit(remove_bias=True),
    "holt fixed": fixed_states,
    "holt": lambda y: tsa.Holt(y, damped_trend=True, initialization_method="estimated").fit(
        smoothing_trend=0.1, damping_trend=0.9
    ),
    "simple": lambda y: tsa.SimpleExpSmoothing(y, initialization_method="heuristic").fit(
        0.4, optimized=False
    ),
}


def by_hand(name, count, steps):
    """The forecasts of a model that is built afresh, and their standard errors if exact."""
    fit = FITS[name](Y[:count])
    keyword = "exog_oos" if "autoreg" in name else "exog"
    exog = {keyword: X[count : count + steps]} if "exog" in name else {}
    if name.startswith(("holt", "simple", "ets multiplicative")):
        return fit.forecast(steps), None
    found = fit.get_prediction(count, count + steps - 1, **exog)
    return found.predicted_mean, np.sqrt(found.var_pred_mean)


@pytest.mark.parametrize("name", FITS)
def test_the_backtest_equals_models_built_by_hand(name):
    results = conformalize_forecast(FITS[name](Y), STEPS, origins=2)
    assert results.backtest.origin.nunique() == 2
    for origin, rows in results.backtest.groupby("origin"):
        count = origin if "array" in name else QUARTERS.get_loc(origin) + 1
        mean, se = by_hand(name, count, len(rows))
        assert_close(rows.forecast, mean, 1e-7)
        assert_close(rows.y, Y[count : count + len(rows)])
        if se is not None:
            assert_close(rows.scale, se, 1e-7)
    found = results.predict_interval(X[N:] if "exog" in name else None, 0.5)
    assert_close(found.mean, by_hand(name, N, STEPS)[0], 1e-9)
    assert list(found.summary_frame().index) == list([1, 2, 3] if "array" in name else QUARTERS[N:])


@pytest.mark.parametrize("name", FITS)
def test_later_values_change_no_forecast(name):
    changed = Y.where(np.arange(N) < N // 2, Y**1.5)
    one, other = (
        conformalize_forecast(FITS[name](y), STEPS, origins=1).backtest for y in (Y, changed)
    )
    assert_close(one.y, Y[N // 2 :][:STEPS])
    assert (one.y != other.y).all()
    assert one.forecast.equals(other.forecast)
    # A scale without standard errors is estimated from the errors, after the forecasts are made.
    assert one.scale.equals(other.scale) or name.startswith(("holt", "simple"))


def test_simulated_standard_errors_are_the_models_own():
    results = conformalize_forecast(FITS["ets multiplicative"](Y), STEPS, origins=1)
    fit = FITS["ets multiplicative"](Y[: N // 2])
    paths = fit.simulate(STEPS, anchor="end", repetitions=20_000)
    np.testing.assert_allclose(results.backtest.scale, paths.std(axis=1), rtol=0.1)


@pytest.mark.parametrize("name", ["arima", "autoreg exog", "ets", "holt"])
@pytest.mark.parametrize(
    "index", [np.arange(1950, 1950 + N), np.arange(N)[::-1] ** 2], ids=["years", "any"]
)
def test_an_index_without_dates_gives_step_numbers(name, index):
    future = X[N:] if "exog" in name else None
    with warnings.catch_warnings(action="ignore"):
        fit = FITS[name](Y.set_axis(index))
    found = conformalize_forecast(fit, STEPS, origins=2).predict_interval(future, 0.5)
    assert found.summary_frame().index.tolist() == [1, 2, 3]
    assert_close(found.mean, by_hand(name, N, STEPS)[0], 1e-7)


def test_a_fit_that_a_refit_does_not_reproduce_gets_a_warning():
    fit = tsa.ARIMA(Y, order=(1, 0, 0)).smooth([10.0, 0.2, 1.0])
    with pytest.warns(PredregWarning, match="differs from your own fit"):
        results = conformalize_forecast(fit, STEPS, origins=2)
    assert "Refit differs" in text_of(results)
    assert_close(results.predict_interval(alpha=0.5).mean, fit.forecast(STEPS))


def test_a_missing_value_is_not_scored():
    fit = tsa.SARIMAX(Y.mask(np.arange(N) == 23), order=(0, 1, 0)).fit(disp=0)
    results = conformalize_forecast(fit, STEPS, origins=1)
    assert results.backtest.y.isna().tolist() == [False, True, False]
    assert "gave 2 errors" in text_of(results)


def test_models_that_are_refused():
    emptied = FITS["arima"](Y)
    emptied.remove_data()
    gappy = np.where(np.arange(N) == 3, np.nan, Y)
    for model, message in [
        (tsa.ARIMA(Y), "not fitted"),
        (tsa.ARDL(Y, 1, X[:N], 1).fit(), "cannot refit.*ARDL.*Give a function"),
        (tsa.ARIMA(Y, trend="t", trend_offset=50).fit(), "trend_offset"),
        (tsa.SARIMAX(Y, order=(0, 1, 0), simple_differencing=True).fit(disp=0), "differences"),
        (tsa.AutoReg(gappy, 1, missing="drop").fit(), "closes the gaps"),
        (tsa.AutoReg(Y[::-1], 1).fit(), "out of order"),
        (tsa.AutoReg(Y.drop(QUARTERS[9]), 1).fit(), "2003-07-01 follows 2003-01-01"),
        (emptied, "lost its series"),
    ]:
        with pytest.raises(PredregError, match=message):
            conformalize_forecast(model, STEPS)
    with pytest.raises(PredregError, match="leave y out"):
        conformalize_forecast(FITS["simple"](Y), STEPS, y=Y)


@pytest.fixture(scope="module")
def with_regressors():
    return conformalize_forecast(FITS["autoreg exog"](Y), STEPS)


def test_future_regressors_in_any_usual_form(with_regressors):
    expected = with_regressors.predict_interval(X[N:], 0.2).upper
    for given in (
        X[N:][["heat", "price"]].assign(note="text"),
        X[N:].to_period("Q"),
        X[N:].reset_index(),
        X[N:].to_numpy(),
        X[N:].to_dict("list"),
    ):
        assert_close(with_regressors.predict_interval(given, 0.2).upper, expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (None, "has the regressors 'price', 'heat'"),
        (X[N:-1], r"has 2 row\(s\), but there are 3"),
        (X[N:][::-1], "for step 1, which is 2012-01-01"),
        (X[:STEPS], "has the date 2001-01-01"),
        (X[:STEPS].reset_index(), "has the date 2001-01-01"),
        (X[N:].reset_index(drop=True).assign(day="01/04/2012"), "dates as text"),
        (X[N:][["price"]], "heat"),
        (X[N:].to_numpy()[:, :1], r"has 1 column\(s\)"),
        (X[N:].assign(heat=np.nan), "'heat' of future_exog has 3 missing"),
        (X[N:].assign(heat="1,5"), "numbers as text"),
    ],
    ids=range(10),
)
def test_bad_future_regressors(with_regressors, given, message):
    with pytest.raises(PredregError, match=message):
        with_regressors.predict_interval(given, 0.2)


def test_loading_with_regressors_needs_the_same_model(with_regressors):
    with_regressors.save(file := io.BytesIO())

    def loaded(**model):
        return predreg.load(io.BytesIO(file.getvalue()), **model)

    found = loaded(model=FITS["autoreg exog"](Y)).predict_interval(X[N:], 0.2)
    assert_close(found.upper, with_regressors.predict_interval(X[N:], 0.2).upper)
    assert loaded().backtest.equals(with_regressors.backtest)
    with pytest.raises(PredregError, match=r"load\(path, model=fit\)"):
        loaded().predict_interval(X[N:])
    for other in FITS["autoreg exog"](Y + 1), FITS["autoreg fourier"](Y):
        with pytest.raises(PredregError, match="forecasts otherwise"):
            loaded(model=other)


@pytest.mark.filterwarnings("error::statsmodels.tools.sm_exceptions.ValueWarning")
def test_a_fit_that_saved_memory():
    small, whole = (
        conformalize_forecast(
            tsa.ARIMA(Y.to_numpy(), order=(1, 1, 0)).fit(low_memory=low), STEPS, origins=2
        ).predict_interval(alpha=0.5)
        for low in (True, False)
    )
    assert_close(small.upper, whole.upper, 1e-6)


@pytest.mark.parametrize("names", [["price", 2], [1, 0], [1.0, 2.0]], ids=str)
def test_regressors_are_matched_by_labels_of_any_type(names):
    table = X.set_axis(names, axis=1)
    fit = tsa.AutoReg(Y, 1, exog=table[:N]).fit()
    results = conformalize_forecast(fit, STEPS)
    swapped = table[N:][names[::-1]]
    for given in swapped, swapped.rename(columns=str), table[N:].to_numpy():
        assert_close(results.predict_interval(given, 0.2).mean, fit.forecast(STEPS, table[N:]))
    with pytest.raises(PredregError, match="future_exog has no column"):
        results.predict_interval(table[N:].set_axis([2, 3], axis=1))


@pytest.mark.parametrize(
    "index",
    [np.arange(1950, 1950 + N), pd.period_range("1950", periods=N, freq="Y")],
    ids=["numbers", "periods"],
)
def test_future_years_that_are_out_of_order(index):
    table = X.set_axis(np.arange(1950, 1950 + N + STEPS))
    with warnings.catch_warnings(action="ignore"):
        fit = tsa.AutoReg(Y.set_axis(index), 1, exog=X[:N].set_axis(index)).fit()
    with pytest.warns(PredregWarning, match="future_exog, 1995 follows 1996"):
        conformalize_forecast(fit, STEPS).predict_interval(table[N:][::-1], 0.2)


def test_future_dates_that_are_out_of_order_when_the_series_has_none():
    fit = tsa.AutoReg(Y.to_numpy(), 1, exog=X[:N].to_numpy()).fit()
    with pytest.raises(PredregError, match="future_exog are out of order"):
        conformalize_forecast(fit, STEPS).predict_interval(X[N:][::-1], 0.2)
