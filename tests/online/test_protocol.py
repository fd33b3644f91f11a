"""The whole on-line protocol at once."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from predreg import OnlinePredictiveRegression, PredregWarning
from tests.support import MODELS, SHAPES, assert_close, awkward, ends, few_rows_are_fine, linear


def check_steps(make, X, y, steps, alpha=(0.3, 0.1)):
    """Step n of the protocol is a fresh fit to the rows before it."""
    protocol = make().fit_predict(X, y, alpha=alpha)
    for n in steps:
        stream = make().fit(X[:n], y[:n])
        found = stream.predict_interval(X[n], alpha)
        assert_close(protocol.mean[n], found.mean[0], 1e-7)
        assert_close(protocol.lower[n], found.lower[0], 1e-7)
        assert_close(protocol.upper[n], found.upper[0], 1e-7)
        assert_close(protocol.p_values[n], stream.p_value(X[n], y[[n]])[0], 1e-7)


@few_rows_are_fine
@pytest.mark.parametrize(("ridge", "smoothed"), [(0.0, False), (0.0, True), (0.1, True)])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("model", MODELS)
def test_each_step_equals_a_fresh_fit(model, shape, ridge, smoothed):
    X, y, _ = awkward(shape, 5, n=24)

    def make():
        return OnlinePredictiveRegression(model, ridge=ridge, smoothed=smoothed)

    check_steps(make, X, y, range(24))


@few_rows_are_fine
@pytest.mark.parametrize("model", MODELS)
def test_a_long_protocol_with_a_schedule(model, rng):
    n = 300 if model == "iid-gauss" else 4000
    X, y, _ = linear(rng, n, 6)

    def make():
        return OnlinePredictiveRegression(model, ridge=0.01, n_features={1: 2, 50: 6})

    check_steps(make, X, y, [3, 48, 49, 50, *rng.integers(51, n, 25), n - 1])


def test_n_features_picks_leading_columns_by_step(rng):
    X, y, _ = linear(rng, 60, 5)
    found = OnlinePredictiveRegression("mva", n_features={1: 2, 30: 4}).fit_predict(X, y)
    for columns, rows in ((2, slice(29)), (4, slice(29, None))):
        expected = OnlinePredictiveRegression("mva").fit_predict(X[:, :columns], y)
        assert_close(ends(found)[rows], ends(expected)[rows])


@pytest.mark.parametrize(("alpha", "k"), [(0.05, 30), (0.01, 60), (0.005, 20)])
@pytest.mark.long
def test_the_first_bounded_step_of_table_1(alpha, k, rng):
    X, y, _ = linear(rng, 220, k)
    first = {}
    for model in MODELS:
        protocol = OnlinePredictiveRegression(model, ridge=1e4).fit_predict(X, y, alpha=alpha)
        first[model] = protocol._by_level_table()["first_bounded_step"].iloc[0]
    by_rank = round(1 / alpha)
    # At step K + 2 the IID-Gauss p-value can already be as small as 1/(2n).
    both = k + 2 if (alpha, k) == (0.01, 60) else min(by_rank, k + 3)
    assert first == {"iid": by_rank, "gauss": k + 3, "mva": 3, "iid-gauss": both}


@pytest.mark.parametrize(
    ("model", "needed"), [("iid", 19), ("gauss", 5), ("mva", 4), ("iid-gauss", 5)]
)
def test_the_warning_says_how_many_rows_are_needed(model, needed, rng):
    X, y, new = linear(rng, needed, 3)
    stream = OnlinePredictiveRegression(model).fit(X[:-1], y[:-1])
    with pytest.warns(PredregWarning, match=f"at least {needed}, but the stream has") as caught:
        assert np.isinf(stream.predict_interval(new).upper).all()
    assert len(caught) == 1
    assert np.isfinite(stream.update(X[-1], y[-1]).predict_interval(X.mean(axis=0)).upper)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.long
def test_smoothed_p_values_are_uniform_and_errors_independent(model, rng):
    p, errors = [], []
    for seed in range(60):
        X = rng.normal(size=(25, 3))
        y = X.sum(axis=1) + (rng.poisson(1, 25) if model == "iid" else rng.normal(size=25))
        stream = OnlinePredictiveRegression(model, ridge=0.1, smoothed=True, random_state=seed)
        protocol = stream.fit_predict(X, y, alpha=0.3)
        p.append(protocol.p_values)
        errors.append(protocol.errors)
    p, errors = np.array(p), np.array(errors)
    assert stats.kstest(p.ravel(), "uniform").pvalue > 0.01
    assert stats.kstest(p[:, :5].ravel(), "uniform").pvalue > 0.01
    assert (p[errors] <= 0.3).all()  # The interval is the hull, so it may err less often.
    assert np.mean(errors) == pytest.approx(0.3, abs=0.04)
    pairs = pd.crosstab(errors[:, :-1].ravel(), errors[:, 1:].ravel())
    assert stats.chi2_contingency(pairs).pvalue > 0.01


def test_what_the_protocol_reports(table):
    table.loc[5, "x"] = np.nan
    table.index = table.index * 10
    protocol = OnlinePredictiveRegression().fit_predict("y ~ x + z", table, alpha=[0.2, 0.1])
    y = table.dropna().y.to_numpy()[:, None]
    widths = protocol.upper - protocol.lower
    np.testing.assert_array_equal(protocol.errors, (y < protocol.lower) | (y > protocol.upper))
    np.testing.assert_array_equal(protocol.cumulative_errors[-1], protocol.errors.sum(axis=0))
    assert_close(protocol.median_width, [np.median(widths[: n + 1], axis=0) for n in range(59)])
    assert protocol.summary_frame().index.unique().equals(table.dropna().index)
    assert_close(protocol.evaluate("y").coverage, 1 - protocol.errors.mean(axis=0))
    assert "59 used, 1 dropped" in str(protocol.summary())


@pytest.mark.parametrize("model", MODELS)
def test_large_offsets_cost_no_accuracy(model, rng):
    X = np.column_stack([rng.integers(0, 10**5, 80), rng.normal(size=80)]).astype(float)
    y = (X[:, 1] + rng.normal(size=80) + 1e9) - 1e9
    expected = OnlinePredictiveRegression(model).fit_predict(X, y, alpha=0.2)
    found = OnlinePredictiveRegression(model).fit_predict(np.add(X, [1.7e9, 0]), y + 1e9, alpha=0.2)
    np.testing.assert_allclose(ends(found) - 1e9, ends(expected), atol=1e-6, rtol=1e-8)
