"""One model or more for each adapter, with the rows that the conformance suite gives them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder

LEVELS = ["c", "a", "b"]  # Not in sorted order, so that codes differ from those of plain text.


def _rows(n):
    rng = np.random.default_rng(7)
    rows = pd.DataFrame(
        {
            "x": rng.uniform(1, 5, n),
            "g": pd.Categorical(rng.choice(LEVELS, n), LEVELS),
            "z z": rng.normal(size=n),
            "e": rng.uniform(1, 3, n),
            "id": np.arange(n) // 5,
        }
    )
    effect = np.array([0, 6, -3])[rows.g.cat.codes]
    rows["y"] = 12 + 2 * rows.x + rows["z z"] + effect + rng.normal(size=n)
    return rows.set_axis(np.arange(n)[::-1] * 2)


ROWS = _rows(260)
OLD, HELD, NEW = ROWS[:150], ROWS[150:240], ROWS[240:]


def library(name):
    return pytest.importorskip(name)


class Homemade(RegressorMixin, BaseEstimator):
    """A model that reads its columns by position, and records nothing about them."""

    def __init__(self, ridge=1.0):
        self.ridge = ridge

    def fit(self, X, y, sample_weight=None):
        self.inner_ = Ridge(self.ridge).fit(np.asarray(X), y, sample_weight=sample_weight)
        return self

    def predict(self, X):
        return self.inner_.predict(np.asarray(X))


@dataclass(frozen=True)
class Kind:
    """An unfitted model with scikit-learn's interface, and what is expected of it.

    Attributes
    ----------
    columns : those that it is fitted to
    knows_names : whether it can pick them out of a wider table
    knows_levels : whether predreg can tell which levels of g it has
    weights : the keyword by which its fit takes weights
    can_be_wrapped : whether scikit-learn itself can use it in a pipeline or a search
    """

    make: Callable
    columns: tuple = ("x", "g", "z z")
    knows_names: bool = True
    knows_levels: bool = True
    weights: str = "sample_weight"
    can_be_wrapped: bool = True


def _encoded_ridge():
    """It imputes x, but does not take a gap in its other column of numbers."""
    steps = (OneHotEncoder(), ["g"]), (SimpleImputer(), ["x"])
    return make_pipeline(make_column_transformer(*steps, remainder="passthrough"), Ridge())


def _catboost():
    quiet = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}
    return library("catboost").CatBoostRegressor(8, 0.5, 3, cat_features=("g",), **quiet)


def _pygam():
    pygam = library("pygam")
    return pygam.LinearGAM(pygam.s(0, n_splines=5) + pygam.l(1))


NUMBERS = {"columns": ("x", "z z"), "knows_names": False, "knows_levels": False}
KINDS = {
    "encoder": Kind(_encoded_ridge, weights="ridge__sample_weight"),
    "histogram": Kind(
        lambda: HistGradientBoostingRegressor(max_iter=8, categorical_features="from_dtype"),
        knows_levels=False,
    ),
    "lightgbm": Kind(
        lambda: library("lightgbm").LGBMRegressor(
            n_estimators=8, learning_rate=0.4, min_data_per_group=5, verbose=-1, n_jobs=1
        )
    ),
    "xgboost": Kind(
        lambda: library("xgboost").XGBRegressor(
            n_estimators=8, max_depth=3, enable_categorical=True, n_jobs=1
        )
    ),
    "catboost": Kind(_catboost, knows_levels=False),
    "glum": Kind(lambda: library("glum").GeneralizedLinearRegressor(alpha=0.01)),
    "pygam": Kind(_pygam, **NUMBERS, weights="weights", can_be_wrapped=False),
    "homemade": Kind(Homemade, **NUMBERS),
}
WRAPPERS = {
    "alone": lambda model: model,
    "pipeline": lambda model: Pipeline([("nothing", "passthrough"), ("model", model)]),
    "search": lambda model: GridSearchCV(model, {}, cv=KFold(2)),
    "target": lambda model: TransformedTargetRegressor(model, func=np.log, inverse_func=np.exp),
}


def wrapped_cases():
    """Every model alone, and in each wrapper. `make test` takes one wrapper for each model."""
    for number, (name, kind) in enumerate(KINDS.items()):
        for place, wrapper in enumerate(WRAPPERS):
            if kind.can_be_wrapped or wrapper == "alone":
                is_quick = place in (0, 1 + number % 3)
                marks = [] if is_quick else [pytest.mark.long]
                yield pytest.param(f"{name}-{wrapper}", marks=marks)


def unfitted(case):
    name, wrapper = case.split("-")
    return WRAPPERS[wrapper](KINDS[name].make())


@dataclass(frozen=True)
class Trained:
    """A trained model, with its own way to predict rows that are in the form of training."""

    model: object
    own: Callable
    kind: Kind


def _lightgbm_booster(X):
    lightgbm = library("lightgbm")
    settings = {"verbose": -1, "num_threads": 1, "min_data_per_group": 5, "learning_rate": 0.4}
    booster = lightgbm.train(settings, lightgbm.Dataset(X, OLD.y), 8)
    return booster, booster.predict, Kind(None)


def _xgboost_booster(X):
    xgboost = library("xgboost")

    def matrix(rows, y=None):
        return xgboost.DMatrix(rows, y, enable_categorical=True)

    booster = xgboost.train({"nthread": 1, "max_depth": 3}, matrix(X, OLD.y), 8)
    return booster, lambda rows: booster.predict(matrix(rows)), Kind(None)


def _catboost_base(X):
    model = library("catboost").CatBoost(_catboost().get_params()).fit(X, OLD.y)
    return model, model.predict, KINDS["catboost"]


def _formula(X):
    fitted = smf.ols("y ~ x.fillna(3) + g + Q('z z')", OLD).fit()
    return fitted, fitted.predict, Kind(None)


def _offset(X):
    family = sm.families.Gamma(sm.families.links.Log())
    fitted = smf.glm("y ~ x + g + Q('z z')", OLD, family=family, offset=OLD.x).fit()
    return fitted, lambda rows: fitted.predict(rows, offset=rows.x), Kind(None)


def _no_formula(X):
    kind = Kind(None, ("x", "z z"), knows_levels=False)
    fitted = sm.OLS(OLD.y, sm.add_constant(X[["x", "z z"]])).fit()
    return fitted, lambda rows: fitted.predict(sm.add_constant(rows, has_constant="add")), kind


def _bound_method(X):
    booster, predict, _ = _lightgbm_booster(X)
    return booster.predict, predict, Kind(None)


def _function(X):
    _, predict, _ = _lightgbm_booster(X)
    return lambda rows: predict(rows), predict, Kind(None, knows_names=False, knows_levels=False)


NATIVE = {
    "lightgbm-booster": _lightgbm_booster,
    "xgboost-booster": _xgboost_booster,
    "catboost-base": _catboost_base,
    "statsmodels-formula": _formula,
    "statsmodels-offset": _offset,
    "statsmodels-columns": _no_formula,
    "lightgbm-predict": _bound_method,
    "function-by-position": _function,
}


@cache
def trained(case):
    if case in NATIVE:
        model, predict, kind = NATIVE[case](OLD[["x", "g", "z z"]])
    else:
        kind = KINDS[case.partition("-")[0]]
        model = unfitted(case).fit(OLD[list(kind.columns)], OLD.y)
        predict = model.predict
    return Trained(model, lambda rows: np.asarray(predict(rows[list(kind.columns)])), kind)
