"""Guarantees that hold only over random folds, seeds or Gaussian noise, checked by simulation."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from sklearn.ensemble import RandomForestRegressor

from predreg import (
    BootstrapPlus,
    CrossConformal,
    CVPlus,
    OnlinePredictiveRegression,
    SplitConformal,
)
from tests.guarantees.tables import COLUMNS, Table, table, tables
from tests.support import MODELS, assert_close

pytestmark = pytest.mark.filterwarnings("ignore::predreg.PredregWarning")

ALPHA = 0.1
POPULATIONS = [
    ("dummy", "zeros but for one group"),
    ("groups", "constant in each group"),
    ("grid", "counts"),
    ("normal", "heavy tails"),
]


def assert_covers(shares, floor):
    """Independent trials. A true guarantee fails this about once in a thousand seeds."""
    error = np.std(shares) / np.sqrt(len(shares))
    assert np.mean(shares) >= floor - 3 * error, (np.mean(shares), error)
    assert error < 0.02


@pytest.mark.parametrize("population", POPULATIONS, ids=lambda pair: pair[1])
@pytest.mark.parametrize(
    ("cls", "options", "trials"),
    [
        (CVPlus, {"folds": 5}, 100),
        (CVPlus, {"folds": 4, "conventions": "r"}, 100),
        (CrossConformal, {"folds": 5, "smoothed": True}, 100),
        (SplitConformal, {}, 100),
        (BootstrapPlus, {"resamples": 20}, 50),
        (SplitConformal, {"estimator": RandomForestRegressor(2)}, 40),
    ],
    ids=str,
)
def test_random_folds_and_seeds(cls, options, trials, population):
    """K folds promise less than 1 - α, but a stable fit reaches it, and that is a sharper test."""
    shares = []
    for seed in range(trials):
        data = table(*population, 100, seed)
        results = cls.from_arrays(data.X[:60], data.y[:60], random_state=seed, **options).fit()
        scores = results.predict_interval(data.X[60:], ALPHA).evaluate(data.y[60:])
        shares.append(scores.coverage.iloc[0])
    assert_covers(shares, 1 - ALPHA)


@pytest.mark.parametrize("columns", ["rare", "grid", "collinear", "outlier"])
@pytest.mark.parametrize("model", ["gauss", "iid-gauss"])
@pytest.mark.long
def test_gaussian_noise_on_awkward_columns(model, columns, rng):
    shares = []
    for _ in range(40):
        X = COLUMNS[columns](rng, 25)
        y = 1e9 + X.sum(axis=1) + 1e-3 * rng.normal(size=25)
        protocol = OnlinePredictiveRegression(model).fit_predict(X, y, alpha=ALPHA)
        shares.append(1 - protocol.errors[10:].mean())
    assert_covers(shares, 1 - ALPHA)


@given(
    st.sampled_from(MODELS),
    st.sampled_from(["dummy", "groups", "grid", "mixed", "normal"]),
    st.sampled_from(["all zeros", "all equal", "linear"]),
    st.integers(0, 2**32),
    st.sampled_from([0.0, 0.0, 1.0]),
)
def test_a_response_without_noise_is_never_missed(model, columns, response, seed, ridge):
    """Noise of variance 0 is Gaussian too, and a perfect fit leaves only rounding to go by."""
    data = table(columns, "all zeros" if response == "linear" else response, 20, seed)
    y = 0.7 * data.X[:, 0] if response == "linear" else data.y
    stream = OnlinePredictiveRegression(model, ridge=ridge * (model == "gauss"))
    assert not stream.fit_predict(data.X, y, alpha=0.3).errors.any()
    scores = stream.predict_interval(data.X, 0.3).evaluate(y)
    assert scores.coverage.iloc[0] == 1


@pytest.mark.long
def test_iid_gauss_with_a_ridge_covers_a_response_without_noise(rng):
    shares = []
    for _ in range(30):
        X = rng.normal(size=(30, 2))
        stream = OnlinePredictiveRegression("iid-gauss", ridge=1)
        shares.append(1 - stream.fit_predict(X, 3 + X @ [1, 2], alpha=ALPHA).errors[10:].mean())
    assert_covers(shares, 1 - ALPHA)


PERFECT = Table((), np.array([[1.0], [0], [1], [1]]), np.array([2.0, 1, 2, 2]), None, None)


@given(st.sampled_from(MODELS), tables(16, offsets=False), st.booleans())
@example("iid-gauss", PERFECT, False)
def test_a_stream_and_the_protocol_agree_on_ties(model, data, smoothed):
    stream = OnlinePredictiveRegression(model, smoothed=smoothed)
    expected = stream.fit_predict(data.X, data.y).p_values
    stream.fit(data.X[:0], data.y[:0])
    for step, (x, y) in enumerate(zip(data.X[:, None], data.y[:, None], strict=True)):
        assert_close(stream.p_value(x, y), expected[step], 1e-5)
        stream.update(x, y)
