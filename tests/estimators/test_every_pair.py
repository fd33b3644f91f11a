"""One suite of checks for every method with every kind of estimator."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.neighbors import KNeighborsRegressor

import predreg
from predreg import LeastSquares, PenalizedGLM, PredregWarning
from tests.support import BATCH, assert_close, ends

ESTIMATORS = {
    "least squares": LeastSquares(0.5),
    "approximate glm": PenalizedGLM("poisson", ridge=1),
    "exact glm": PenalizedGLM("huber", lasso=1, loo="exact"),
    "scikit-learn": KNeighborsRegressor(5),
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(4)
    x, g = rng.uniform(0, 1, 50), np.resize(["a", "b"], 50)
    frame = pd.DataFrame({"x": x, "g": g, "y": rng.poisson(20 * np.exp(x))})
    return frame.set_axis([f"row {i}" for i in range(50)])


@pytest.fixture(scope="module", params=[(c, e) for c in BATCH for e in ESTIMATORS], ids=str)
def results(request, data):
    cls, name = request.param
    own = {"grid": np.arange(0, 110, 8)} if cls is predreg.FullConformal else {}
    return cls("y ~ x + g", data, estimator=ESTIMATORS[name], **own).fit()


def test_levels_nest_and_labels_stay(results, data):
    new = data.iloc[[3, 3, 9]].copy()
    new.iloc[1, 0] = np.nan
    found = results.predict_interval(new, [0.1, 0.4])
    assert np.isnan([found.mean[1], *found.lower[1], *found.upper[1]]).all()
    chain = np.column_stack([found.lower, found.upper[:, ::-1]])[[0, 2]]
    assert np.isfinite(chain).all()
    assert (np.diff(chain) >= 0).all()
    assert found.summary_frame().index.tolist() == new.index.repeat(2).tolist()
    assert_close(found.mean, results.predict(new))


def test_one_sided(results, data):
    found = results.predict_interval(data[:1], tails=(0.2, 0))
    assert 0 < found.lower < found.mean < found.upper == np.inf


def test_too_few_rows(results, data):
    with pytest.warns(PredregWarning, match="needs at least 999") as caught:
        found = results.predict_interval(data[:2], 0.001)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert (found.upper == np.inf).all()
    assert (found.lower <= 0).all()


def test_no_rows(results, data):
    assert results.predict_interval(data[:0], [0.1, 0.2]).lower.shape == (0, 2)
    assert results.predict(data[:0]).empty


def test_what_results_hold(results, data):
    assert results.nobs == 50
    pd.testing.assert_series_equal(results.fittedvalues, results.predict(data))
    assert_close(results.resid, data.y - results.fittedvalues)
    assert results.held_out_resid.index.equals(data.index)
    assert "Guarantee" in str(results.summary())


def test_pickling_and_the_statsmodels_spelling(results, data):
    expected = results.predict_interval(data[:1], 0.2).summary_frame()
    prediction = pickle.loads(pickle.dumps(results)).get_prediction(data[:1])
    pd.testing.assert_frame_equal(prediction.summary_frame(alpha=0.2), expected)
    assert_close(prediction.predicted_mean, expected["mean"])
    assert_close(prediction.conf_int(alpha=0.2), ends(results.predict_interval(data[:1], 0.2)))
