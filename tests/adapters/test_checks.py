"""The checks of the outcome, which need no adapter, and how seldom they give a false alarm."""

import lightgbm
import numpy as np
import pytest
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeRegressor

from benchmarks import false_alarms
from predreg import CVPlus, PredregError, PredregWarning, conformalize
from tests.adapters.models import HELD, NEW, OLD
from tests.support import assert_close


@pytest.mark.parametrize("n", [30, 300, 5000])
@pytest.mark.parametrize("mistake", ["log", "exp", "rate", "link", "units", "sign"])
def test_predictions_of_something_else_get_a_warning(mistake, n, rng):
    mean = np.exp(rng.uniform(3, 5, n))
    y = mean * rng.lognormal(0, 0.2, n)
    centred = rng.normal(size=n)
    predictions, y = {
        "log": (np.log(mean), y),
        "exp": (mean, np.log(y)),
        "rate": (mean / 200, rng.poisson(mean)),
        "link": (np.log(mean / 100), rng.poisson(mean / 100)),
        "units": (1000 * centred, centred + rng.normal(size=n)),
        "sign": (-mean, y),
    }[mistake]
    with pytest.warns(PredregWarning, match=r"not be predictions of y.*log\(y\).*exposure"):
        conformalize("p", {"p": predictions, "y": y}, "y")


@pytest.mark.long
@pytest.mark.parametrize("check", false_alarms.CHECKS)
def test_sound_models_seldom_raise_an_alarm(check):
    alarms = false_alarms.CHECKS[check](seeds=range(1))
    assert len(alarms) >= 10
    assert sum(alarms.values()) <= len(alarms) // 200


def test_a_function_whose_model_is_trained_again():
    model = Ridge().fit(OLD[["x"]], OLD.y)
    results = conformalize(lambda rows: model.predict(rows[["x"]]), HELD, "y")
    before = results.predict(NEW)
    model.fit(OLD[["x"]], OLD.y + 1)
    for new in NEW, NEW[["x"]], NEW.assign(more=1), {"x": 1.0}:
        with pytest.raises(PredregError, match=r"has changed since the calibration.*It predicts"):
            results.predict_interval(new)
    model.fit(OLD[["x"]], OLD.y)
    assert_close(results.predict(NEW), before)


def test_models_that_run_the_users_code_are_checked_too():
    settings = {"unit": 1.0}

    class Wrapper:
        def predict(self, rows):
            return 13 + 2 * rows.x * settings["unit"]

    piped = make_pipeline(FunctionTransformer(lambda X: X * settings["unit"]), Ridge())
    fits = [conformalize(each, HELD, "y") for each in (Wrapper(), piped.fit(OLD[["x"]], OLD.y))]
    settings["unit"] = 2.0
    for results in fits:
        with pytest.raises(PredregError, match="has changed since the calibration"):
            results.predict(NEW)


def test_a_function_that_reads_columns_by_position():
    model = Ridge().fit(OLD[["x", "e"]].to_numpy(), OLD.y)
    results = conformalize(lambda rows: model.predict(rows.to_numpy()), HELD[["x", "e"]], HELD.y)
    assert_close(results.predict(NEW[["id", "e", "x"]]), model.predict(NEW[["x", "e"]].to_numpy()))
    # Another column must not slide into the place of the absent one.
    with pytest.raises(PredregError, match="no column 'e'"):
        results.predict(NEW[["x", "id"]])


def test_a_function_gets_a_column_that_only_new_rows_have():
    def predict(rows):
        return 13 + 2 * rows["x"] + rows.get("adjustment", 0)

    results = conformalize(predict, HELD, "y")
    assert_close(results.predict({"adjustment": 5, "x": 1}), [20])


def test_a_function_is_not_held_to_columns_that_it_does_not_read():
    results = conformalize(lambda rows: 13 + 2 * rows.x, HELD, "y")
    assert_close(results.predict({"x": 1, "g": "other", "id": "text"}), [15])


def test_a_fit_that_stopped_early_differs_from_its_refit():
    X = OLD[["x", "g"]]
    model = lightgbm.LGBMRegressor(learning_rate=0.05, verbose=-1, n_jobs=1)

    def stop(run):
        if run.iteration == 3:
            raise lightgbm.callback.EarlyStopException(3, [])

    model.fit(X, OLD.y, callbacks=[stop])
    with pytest.warns(PredregWarning, match="differs from your own.*stopped early"):
        CVPlus.from_arrays(X, OLD.y, estimator=model, folds=2).fit()
    # On other rows, the model is only a template, and there is nothing to compare.
    assert CVPlus.from_arrays(HELD[["x", "g"]], HELD.y, estimator=model, folds=2).fit().nobs == 90


def test_a_copy_that_loses_a_setting():
    with pytest.warns(PredregWarning, match="differs from your own.*get_params leaves out"):
        CVPlus("y ~ x + g", OLD, estimator=make_pipeline(Forgetful(depth=4)), folds=2).fit()


class Forgetful(RegressorMixin, BaseEstimator):
    """Its depth is not among the settings that a copy gets."""

    def __init__(self, **settings):
        self.depth = settings.get("depth", 1)

    def fit(self, X, y):
        self.tree_ = DecisionTreeRegressor(max_depth=self.depth, random_state=0).fit(X, y)
        return self

    def predict(self, X):
        return self.tree_.predict(X)


@pytest.mark.parametrize("chance", [1, 0.02])
def test_a_random_model_is_exempt(chance, rng):
    def noisy(rows):
        return 13 + 2 * rows.x + rng.normal(size=len(rows)) * (rng.random(len(rows)) < chance)

    for _ in range(10):
        assert conformalize(noisy, HELD, "y").predict(NEW[["x"]]).notna().all()
