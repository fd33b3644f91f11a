"""The intervals that a backtest gives, and what it reports."""

import io
import math
import pickle

import joblib
import numpy as np
import pytest
from scipy.stats.mstats import winsorize
from statsmodels.tsa.api import ARIMA, AutoReg

import predreg
from predreg import PredregError, PredregWarning, conformalize_forecast
from tests.forecasts.support import SALES, naive, short_is_fine, text_of, walk
from tests.support import assert_close


def by_definition(y, forecaster, steps, alpha, cumulative):
    """The half-widths, from plain loops. `forecaster` gives forecasts and errors or None."""

    def run(count):
        mean, se = forecaster(y[:count])
        base = np.ones(steps) if se is None else np.cumsum(se) if cumulative else se
        return np.cumsum(mean) if cumulative else mean, base, se is not None

    sizes = {step: [] for step in range(1, steps + 1)}
    for count in range(len(y) // 2, len(y)):
        mean, base, has_se = run(count)
        for step in range(1, min(steps, len(y) - count) + 1):
            truth = y[count : count + step].sum() if cumulative else y[count + step - 1]
            sizes[step].append(abs(truth - mean[step - 1]) / base[step - 1])
    growth = np.ones(steps)
    if cumulative or not has_se:
        # Each step's mean comes once for each of its errors.
        capped = {h: winsorize(np.array(each), (0, 0.1 - 1e-9)) for h, each in sizes.items()}
        x, size = np.log([(h, each.mean()) for h, each in capped.items() for _ in each]).T
        parabola = np.linalg.lstsq(np.vander(x, 3), size, rcond=None)[0]
        growth = np.exp(np.vander(np.log(list(sizes)), 3) @ parabola)
        growth = growth if has_se else np.array([max(growth[:h]) for h in sizes])
    scores = sorted(size / growth[h - 1] for h, each in sizes.items() for size in each)
    quantile = scores[math.ceil((1 - alpha) * (len(scores) + 1)) - 1]
    mean, base, _ = run(len(y))
    return mean, quantile * base * growth


def autoregression(history):
    found = AutoReg(history, 1).fit().get_prediction(len(history), len(history) + 4)
    return found.predicted_mean, found.se_mean


@pytest.mark.parametrize("cumulative", [False, True])
def test_the_definition(cumulative):
    y = walk(61)
    for results, forecaster in [
        (conformalize_forecast(naive, 5, y=y), lambda history: (naive(history, 5), None)),
        (conformalize_forecast(AutoReg(y, 1).fit(), 5), autoregression),
    ]:
        mean, half = by_definition(y, forecaster, 5, 0.13, cumulative)
        found = results.predict_interval(alpha=[0.13, 0.5], cumulative=cumulative)
        assert_close(found.mean, mean)
        assert_close(found.lower[:, 0], mean - half)
        assert_close(found.upper[:, 0], mean + half)


@pytest.mark.parametrize("noise", ["normal", "tied"])
def test_misses_on_random_walks(noise, rng):
    hits = {False: [], True: []}
    for _ in range(400):
        moves = rng.normal(size=206) if noise == "normal" else 0.1 * rng.integers(-1, 2, 206)
        y = np.cumsum(moves)
        results = conformalize_forecast(naive, 6, y=y[:200], origins=50)
        for cumulative, found in hits.items():
            ends = results.predict_interval(alpha=0.1, cumulative=cumulative)
            truth = np.cumsum(y[200:]) if cumulative else y[200:]
            found.append((ends.lower <= truth) & (truth <= ends.upper))
    for found in hits.values():
        assert 0.85 < np.mean(found) < 0.96
        assert np.mean(found, axis=0).min() > 0.8


def test_an_exact_forecast_covers_despite_rounding():
    y = 0.1 * np.arange(66)
    results = conformalize_forecast(
        lambda past, h: past[-1] + 0.1 * np.arange(1, h + 1), 6, y=y[:60]
    )
    for cumulative, truth in (False, y[60:]), (True, np.cumsum(y[60:])):
        table = results.predict_interval(alpha=0.5, cumulative=cumulative).evaluate(truth)
        assert table.coverage.item() == 1
        assert table.mean_width.item() < 1e-11


def test_a_function_gets_only_a_copy_of_the_past():
    seen = []

    def meddling(history, steps):
        seen.append((len(history), np.shares_memory(history.to_numpy(), SALES.to_numpy())))
        forecast = naive(history, steps)
        history.iloc[:] = 0
        return forecast

    results = conformalize_forecast(meddling, 4, y=SALES)
    assert sorted(seen) == [(count, False) for count in range(36, 73)]
    assert results.backtest.equals(conformalize_forecast(naive, 4, y=SALES).backtest)


@short_is_fine
@pytest.mark.parametrize("count", [1, 7, 20, 240, 300])
def test_the_origins(count):
    origins = conformalize_forecast(naive, 1, y=walk(480), origins=count).backtest.origin
    assert origins.nunique() == len(origins) == count
    assert origins.min() >= min(240, 480 - count)
    assert np.diff([240, *origins[origins >= 240], 480]).max() <= 2 * math.ceil(240 / count)
    assert (origins % 12).nunique() >= min(count, 12) / 2  # They do not keep to one season.


def test_a_long_series_has_a_limit_on_its_refits():
    assert "300 refits" in text_of(conformalize_forecast(naive, 1, y=walk(2000)))


def test_the_summary_sets_own_coverage_beside_the_widening():
    results = conformalize_forecast(AutoReg(SALES, 1).fit(), 4)
    rows = results.backtest
    own = ((rows.y - rows.forecast).abs() <= 1.6448536 * rows.scale).mean()
    plain = AutoReg(SALES, 1).fit().get_prediction(72, 72).conf_int(0.1).to_numpy()
    found = results.predict_interval(alpha=0.1)
    widening = (found.upper[0] - found.lower[0]) / np.ptp(plain)
    assert f"0.1 0.9 {round(own, 3):g} {round(widening, 3):g}" in " ".join(
        str(results.summary(0.1)).replace("0.10", "0.1").split()
    )
    assert "There is no proved bound" in text_of(results)
    assert "did not improve the interval score" in text_of(results)


def test_refits_that_fail_or_warn_are_counted():
    def fragile(history, steps):
        if len(history) == 40:
            raise ZeroDivisionError("no {luck}")
        if len(history) == 50:
            np.log(-np.ones(1))
        return naive(history, steps) * (np.nan if len(history) == 45 else 1)

    with pytest.warns(
        PredregWarning, match="2 of the 36 refits failed.*ZeroDivisionError: no {luck}"
    ):
        results = conformalize_forecast(fragile, 3, y=SALES)
    assert results.backtest.origin.nunique() == 34
    assert "2 of the 36 refits failed" in text_of(results)
    assert "1 refit(s) gave a warning" in text_of(results)


@pytest.mark.parametrize(
    ("n", "steps", "origins", "remedy"),
    [
        (41, 6, None, "at least 48 values"),
        (72, 24, None, "at least 96"),
        (72, 3, 5, "more origins"),
    ],
)
def test_a_backtest_that_is_too_short(n, steps, origins, remedy):
    with pytest.warns(PredregWarning, match=f"too short.*{remedy}"):
        results = conformalize_forecast(naive, steps, y=walk(n), origins=origins)
    assert "Too short" in text_of(results)


def test_too_few_errors_give_infinite_bounds():
    results = conformalize_forecast(naive, 1, y=SALES)
    with pytest.warns(PredregWarning, match="needs 99 errors, and the backtest has 36"):
        found = results.predict_interval(alpha=[0.01, 0.1])
    assert np.isinf(found.upper).tolist() == [[True, False]]


def test_a_function_that_ignores_its_history():
    fit = AutoReg(SALES, 1).fit()
    with pytest.warns(PredregWarning, match="the same at every origin"):
        conformalize_forecast(lambda history, steps: fit.forecast(steps), 3, y=SALES)
    assert conformalize_forecast(lambda y, steps: [0] * steps, 3, y=np.diff(SALES)).nobs == 71
    counts = np.resize([2, 3, 3, 3, 5], 60)
    assert conformalize_forecast(lambda y, steps: [np.median(y)] * steps, 3, y=counts).nobs == 60


def test_bad_arguments():
    def only_whole(history, steps):
        return naive(history[71:], steps)

    for work, message in [
        (lambda: conformalize_forecast(naive, 0, y=SALES), "steps must be a whole number"),
        (lambda: conformalize_forecast(naive, 10**9, y=SALES), "over the limit"),
        (lambda: conformalize_forecast(naive, 3), "Give it as y="),
        (lambda: conformalize_forecast(SALES, 3), "got Series. For any other model"),
        (lambda: conformalize_forecast(naive, 3, y="sales"), "the series itself"),
        (lambda: conformalize_forecast(naive, 3, y=SALES, origins=72), "at most 71"),
        (lambda: conformalize_forecast(naive, 3, y=SALES.reset_index()), "must be one series"),
        (lambda: conformalize_forecast(lambda y, h: y, 3, y=SALES), r"the shape \(72,\)"),
        (lambda: conformalize_forecast(lambda y, h: {}, 3, y=SALES), "as numbers"),
        (lambda: conformalize_forecast(only_whole, 3, y=SALES), "at any of the 36.*IndexError"),
        (lambda: conformalize_forecast(naive, 3, y=SALES.shift(-1)), "1 missing value"),
        (lambda: conformalize_forecast(naive, 3, y=SALES).predict_interval(0.1), "alpha=0.1"),
    ]:
        with pytest.raises(PredregError, match=message):
            work()


def test_workers_and_the_progress_bar(capsys):
    with joblib.parallel_config("threading"):
        found = conformalize_forecast(naive, 3, y=SALES, n_jobs=2, progress=True)
    assert "refits" in capsys.readouterr().err
    assert found.backtest.equals(conformalize_forecast(naive, 3, y=SALES).backtest)


def reopened(results, **options):
    results.save(file := io.BytesIO(), **options)
    return predreg.load(io.BytesIO(file.getvalue())), file.getvalue()


def test_results_are_saved_without_the_model():
    results = conformalize_forecast(lambda y, h: [y[-5:].mean()] * h, 3, y=SALES)
    whole, whole_file = reopened(results)
    small, small_file = reopened(results, remove_data=True)
    for other in whole, small, pickle.loads(pickle.dumps(results)):
        facts = dict(other.summary()._facts)
        assert ("removed" in facts.pop("Training data", "")) == (other is small)
        assert facts == results.summary()._facts
        assert hasattr(other, "backtest") == (other is not small)
        for cumulative in False, True:
            found, expected = (
                each.predict_interval(alpha=0.1, cumulative=cumulative).summary_frame()
                for each in (other, results)
            )
            assert found.equals(expected)
    assert whole.backtest.equals(results.backtest)
    values = [value.tobytes() for value in SALES.to_numpy()]
    assert all(value in whole_file for value in values)
    assert not any(value in small_file for value in values)
    with pytest.raises(PredregError, match="remove_data=True"):
        small.plot()
    with pytest.raises(PredregError, match="Leave model out"):
        predreg.load(io.BytesIO(whole_file), model=naive)


@pytest.mark.parametrize(
    "y", [SALES, SALES.to_period(), SALES.to_numpy()], ids=["dates", "periods", "none"]
)
def test_the_fan(y):
    from matplotlib.figure import Figure

    results = conformalize_forecast(naive, 4, y=y)
    ax = results.plot(alpha=[0.5, 0.1], ax=Figure().subplots())
    history, forecast = ax.lines
    assert_close(history.get_ydata(), SALES[-60:])
    assert history.get_xdata()[-1] < forecast.get_xdata()[0]
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    assert_close(tops, results.predict_interval(alpha=[0.1, 0.5]).upper[-1])


@pytest.mark.parametrize("cumulative", [False, True])
def test_one_wild_refit_hardly_moves_the_intervals(cumulative):
    def wild(history, steps):
        return naive(history, steps) * (3.0 ** np.arange(steps) if len(history) == 250 else 1)

    found, calm = (
        conformalize_forecast(each, 12, y=walk(400)).predict_interval(
            None, 0.1, cumulative=cumulative
        )
        for each in (wild, naive)
    )
    np.testing.assert_allclose(found.upper - found.mean, calm.upper - calm.mean, rtol=0.05)


@short_is_fine
@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_refits_to_a_constant_start_count_as_failed(rng):
    launch = np.append(np.zeros(36), rng.poisson(20, 24))
    fit = ARIMA(launch, order=(0, 1, 1)).fit()
    with pytest.warns(PredregWarning, match="refits failed.*standard error was nearly 0"):
        found = conformalize_forecast(fit, 3, origins=10).predict_interval(alpha=0.2)
    assert (found.upper - found.lower).max() < 60


@pytest.mark.parametrize("cumulative", [False, True])
def test_intervals_that_are_out_of_all_proportion(cumulative, rng):
    def early_trouble(history, steps):
        return naive(history, steps) * (100 if len(history) < 39 else 1)

    troubled = conformalize_forecast(early_trouble, 3, y=SALES)
    calm_then_wild = rng.normal(size=60) * np.where(np.arange(60) < 45, 0.01, 1)
    for results, compared in [
        (conformalize_forecast(AutoReg(calm_then_wild, 1).fit(), 12), "the model's own"),
        (troubled, "the range of the series"),
        (reopened(troubled, remove_data=True)[0], "the range of the series"),
    ]:
        with pytest.warns(PredregWarning, match=f"times as wide as {compared}"):
            results.predict_interval(alpha=0.05, cumulative=cumulative)
        assert len(results.predict_interval(alpha=0.6, cumulative=cumulative))  # These are not.


def test_the_fan_on_axes_that_pandas_drew():
    from matplotlib.figure import Figure

    ax = SALES.plot(ax=Figure().subplots())
    ticks = ax.xaxis.get_major_formatter()
    conformalize_forecast(naive, 4, y=SALES).plot(ax=ax)
    drawn, _, forecast = (line.get_xydata()[:, 0] for line in ax.lines)
    assert_close(forecast, drawn[-1] + np.arange(1, 5))
    assert ax.get_xlim()[1] >= forecast[-1]
    assert ax.xaxis.get_major_formatter() is ticks


def test_totals_that_are_compared_with_single_steps():
    results = conformalize_forecast(naive, 6, y=SALES[:-6])
    totals = results.predict_interval(alpha=0.1, cumulative=True)
    with pytest.warns(PredregWarning, match="y.cumsum"):
        totals.evaluate(SALES[-6:])
    assert totals.evaluate(SALES[-6:].cumsum()).n.item() == 6
