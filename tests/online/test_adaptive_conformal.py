"""Adaptive conformal inference."""

import pickle

import numpy as np
import pandas as pd
import pytest
from crepes.martingales import SimpleJumper
from scipy.signal import lfilter

import predreg
from predreg import AdaptiveConformal, OnlinePredictiveRegression, PredregError
from tests import oracles
from tests.support import assert_close, ends, few_rows_are_fine, linear

SETTINGS = {"rate": 0.05, "window": 30, "forget": 0.95, "ridge": 0.0, "horizon": 1}


@pytest.mark.parametrize(
    "changes", [{}, {"forget": 1.0}, {"ridge": 2.0}, {"horizon": 4}, {"rate": 0.9}], ids=str
)
def test_the_definition(changes, rng):
    X, y, _ = linear(rng, 150, 3)
    X[:, 2], settings = X[:, 0] - X[:, 1], SETTINGS | changes
    y[80:] += 3 * X[80:, 0]
    protocol = AdaptiveConformal([0.13, 0.4], **settings).fit_predict(X, y)
    for level, alpha in enumerate([0.13, 0.4]):
        found = np.column_stack([protocol.lower[:, level], protocol.upper[:, level]])
        assert_close(found, oracles.adaptive(X, y, alpha, **settings), 1e-7)


@few_rows_are_fine
@pytest.mark.parametrize("horizon", [1, 3])
def test_a_stream_that_is_saved_at_every_step_equals_the_protocol(horizon, table, tmp_path):
    formula, settings = "y ~ x + offset(z)", SETTINGS | {"horizon": horizon}
    protocol = AdaptiveConformal(0.2, **settings).fit_predict(formula, table)
    stream = AdaptiveConformal(0.2, **settings).fit(formula, table[:0])
    for t in range(horizon - 1, 60):
        assert_close(ends(stream.predict_interval(table[t : t + 1])), ends(protocol)[[t]])
        stream.update(table.iloc[t + 1 - horizon]).save(tmp_path / "stream")
        stream = predreg.load(tmp_path / "stream")


def test_the_state_does_not_grow(rng):
    X, y, _ = linear(rng, 3000, 2)
    sizes = [len(pickle.dumps(AdaptiveConformal().fit(X[:n], y[:n]))) for n in (600, 3000)]
    assert sizes[0] == sizes[1]


SEQUENCES = {
    "jump": lambda t, noise: noise * np.where(t < 700, 1, 100),
    "growth": lambda t, noise: 1.01**t,
    "shrinking": lambda t, noise: noise * 0.99**t,
    "zeros": lambda t, noise: 0.0 * t,
    "constant": lambda t, noise: 0.0 * t + 0.3,
    "outlier": lambda t, noise: np.where(t == 300, 1e12, noise),
}


@pytest.mark.parametrize("horizon", [1, 10])
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ 0 + offset(x)"])
@pytest.mark.parametrize("name", SEQUENCES)
def test_the_bound_holds_at_every_step_of_any_sequence(name, formula, horizon, rng):
    steps, alpha = np.arange(1, 1501), np.array([0.1, 0.5])
    data = {"x": 0.0 * steps + (name != "zeros") * np.sin(steps), "t": steps}
    data["y"] = SEQUENCES[name](steps, rng.normal(size=1500))
    protocol = AdaptiveConformal(alpha, rate=0.05, horizon=horizon).fit_predict(formula, data)
    bound = (np.maximum(alpha, 1 - alpha) + 0.05 * horizon) / 0.05
    assert (np.abs(protocol.cumulative_errors - alpha * steps[:, None]) <= bound).all()
    assert f"within {bound[0] / 1500:.3g} of alpha" in " ".join(str(protocol.summary()).split())


@pytest.mark.parametrize("value", [[0.0], [1.0], [0.3, 0.1 + 0.2]])
def test_a_column_that_stops_varying(value, rng):
    X, y, _ = linear(rng, 3000, 2)
    X[0, 1], X[50:2990, 1] = 0.0, np.resize(value, 2940)
    y = X[:, 0] + rng.normal(size=3000)
    protocol = AdaptiveConformal(forget=0.9).fit_predict(X, y)
    assert np.abs(protocol.mean - y)[500:].max() < 30


@pytest.mark.parametrize("spike", [1e7, 1e12])
def test_an_outlier_in_a_column_is_forgotten(spike, rng):
    X, y, new = linear(rng, 2000, 2)
    X[50, 0] = spike
    stream = AdaptiveConformal(forget=0.95).fit(X[:60], y[:60]).update(X[60:], y[60:])
    root = 0.95 ** (np.arange(2000)[::-1] / 2)
    line = np.linalg.lstsq(np.column_stack([root, X * root[:, None]]), y * root, rcond=None)[0]
    assert_close(stream.predict_interval(new).mean, line[0] + new @ line[1:], 1e-7)


def test_a_window_that_is_too_short_and_a_bound_before_any_step():
    with pytest.warns(predreg.PredregWarning, match="Raise it to at least 19"):
        AdaptiveConformal(0.05, window=18)
    summary = AdaptiveConformal(0.05, window=19).summary()
    assert "over T steps is within 96/T of alpha" in " ".join(str(summary).split())


def test_bad_input(table):
    dated = table.set_axis(pd.date_range("2020", periods=60))
    stream = AdaptiveConformal().fit("y ~ x", dated[:30])
    for work, message in [
        (lambda: stream.update(dated[10:12]), "earlier than the one before"),
        (lambda: stream.fit("y ~ x", dated[::-1]), "sort_index"),
        (lambda: stream.update(dated[30:].assign(y=np.nan)), "missing value.*counted by rows"),
        (lambda: stream.predict_interval(dated, 0.05), "fixed at the start"),
        (lambda: AdaptiveConformal(forget=0), "forget must be above 0"),
        (lambda: AdaptiveConformal(horizon=0), "horizon must be a whole number"),
    ]:
        with pytest.raises(PredregError, match=message):
            work()
    assert stream.nobs == 30


def test_the_martingale_equals_crepes(rng):
    X, y, _ = linear(rng, 400, 2)
    y[200:] += 6 * rng.normal(size=200)
    protocol = OnlinePredictiveRegression(smoothed=True).fit_predict(X, y)
    expected = np.log10(SimpleJumper(J=0.01).apply(protocol.p_values))
    assert_close(protocol.log10_martingale, expected)
    assert_close(OnlinePredictiveRegression().fit_predict(X, y).log10_martingale, expected)
    step = np.argmax(expected > 2) + 1
    assert 200 < step < 300
    assert f"from step {step}." in " ".join(str(protocol.summary()).split())
    assert_close(protocol.plot_martingale().lines[0].get_ydata(), expected)
    rolling = protocol.plot_rolling_coverage(50).lines[0].get_ydata()
    assert_close(rolling[-1], 1 - protocol.errors[-50:].mean())
    assert OnlinePredictiveRegression("mva").fit_predict(X, y).log10_martingale is None


@pytest.mark.parametrize("draw", ["standard_cauchy", "poisson"])
def test_false_alarms_of_the_martingale(draw, rng):
    peaks = []
    for seed in range(150):
        X, y = rng.integers(0, 2, (200, 1)), getattr(rng, draw)(size=200)
        protocol = OnlinePredictiveRegression(random_state=seed).fit_predict(X, y)
        peaks.append(protocol.log10_martingale.max())
    assert np.mean(np.array(peaks) > 1) <= 0.1


def test_a_level_that_is_steered_out_of_reach_says_so():
    stream = AdaptiveConformal(0.1, rate=0.2).fit("y ~ 0 + offset(f)", {"f": 0, "y": [1.0] * 50})
    for y in 10.0 ** np.arange(1, 30):
        if stream.update({"f": 0, "y": y}).summary()._table.current_alpha.iloc[0] < 0:
            break
    with pytest.warns(predreg.PredregWarning, match="A smaller rate"):
        assert stream.predict_interval({"f": 0}).upper[0] == np.inf


def test_a_time_that_comes_twice_gets_a_warning(table):
    past = table.set_axis(pd.date_range("2020-01-01", periods=60, freq="MS"))
    stream = AdaptiveConformal(0.1).fit("y ~ x", past[:50])
    for rows in (past[49:51], past.iloc[[52, 53, 53]]):
        with pytest.warns(predreg.PredregWarning, match="comes twice"):
            stream.update(rows)
    assert stream.update(past[54:]).nobs == 61


@pytest.mark.parametrize("horizon", [1, 168])
def test_forecasts_from_no_rows_set_no_width(horizon, rng):
    protocol = AdaptiveConformal(horizon=horizon, rate=1e-4).fit_predict(
        "y ~ 1", {"y": 1000 + rng.normal(size=1000)}
    )
    width = protocol.upper - protocol.lower
    assert np.isfinite(width).sum() > 600
    assert width[np.isfinite(width)].max() < 12


def test_forecasts_made_elsewhere_all_set_the_width(rng):
    data = {"f": 1000.0, "y": 1000 + rng.normal(size=30)}
    protocol = AdaptiveConformal(horizon=5, rate=1e-9).fit_predict("y ~ 0 + offset(f)", data)
    assert np.isfinite(protocol.upper).argmax() == 5 + 8


def test_a_long_horizon_leaves_the_intervals_finite(rng):
    slow = {"y": lfilter([1], [1, -0.95], rng.normal(size=3000))}
    protocol = AdaptiveConformal(0.1, horizon=48).fit_predict("y ~ 1", slow)
    assert np.isinf(protocol.upper[2 * 48 + 8 :]).mean() < 0.02
    assert 0.07 < protocol.errors.mean() < 0.14


@pytest.mark.parametrize(("steps", "is_too_short"), [(87, True), (101, True), (102, False)])
def test_a_run_that_is_too_short_for_the_bound_says_so(steps, is_too_short, rng):
    protocol = AdaptiveConformal(0.1).fit_predict("y ~ 1", {"y": rng.normal(size=steps)})
    text = " ".join(str(protocol.summary()).split())
    assert ("too short for that bound to say anything" in text) == is_too_short
    assert ("within 91/T of alpha" if is_too_short else "within 0.892 of alpha") in text


def test_several_future_times_get_a_warning(table):
    months = pd.date_range("2020-01-01", periods=60, freq="MS", name="month")
    dated = table.set_axis(months)
    stream = AdaptiveConformal(0.2).fit("y ~ x", dated[:48])
    future = dated[48:]
    as_column = future.reset_index()
    other_types = [
        as_column.assign(month=each) for each in (months.date[48:], months[48:].astype(str))
    ]
    for rows in (
        future,
        future.to_period(),
        as_column,
        *other_types,
        as_column.astype("category")[["month"]].assign(x=1.0),
    ):
        with pytest.warns(predreg.PredregWarning, match="use conformalize_forecast"):
            stream.predict_interval(rows)
    with pytest.warns(predreg.PredregWarning, match="use conformalize_forecast"):
        stream.fit_predict("y ~ x", dated[:48], future)
    # Several scenarios for one time are what the stream is for.
    assert len(stream.predict_interval(future.set_axis(months[[48] * 12]))) == 12
