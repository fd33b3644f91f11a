"""missing="pass", which leaves missing predictors to the estimator."""

import lightgbm
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

from predreg import CVPlus, PredregError
from tests.adapters.support import FOLD, by_folds
from tests.support import assert_close, ends


@pytest.mark.parametrize(
    "model",
    [
        HistGradientBoostingRegressor(max_iter=5, categorical_features="from_dtype"),
        lightgbm.LGBMRegressor(n_estimators=5, verbose=-1),
    ],
    ids=["scikit-learn", "lightgbm"],
)
def test_boosted_trees_with_gaps_categories_and_weights(mixed, model):
    mixed["g"] = pd.Categorical(mixed.g.mask(mixed.x < 0.3))
    columns = ["holed", "g", "code"]

    def algorithm(d):
        fitted = clone(model).fit(d[columns], d.y, sample_weight=d.e)
        return lambda new: fitted.predict(new[columns])

    options = {"estimator": model, "folds": FOLD, "missing": "pass", "weights": mixed.e}
    results = CVPlus.from_arrays(mixed[columns], mixed.y, **options).fit()
    assert_close(ends(results.predict_interval(mixed[:40], 0.2)), by_folds(algorithm, mixed))


def test_an_imputer_behind_a_formula(mixed):
    mixed["g"] = mixed.g.mask(mixed.x < 0.3)
    model = make_pipeline(SimpleImputer(add_indicator=True), Ridge())
    centre = mixed.holed.mean()

    def matrix(d):
        dummies = [(d.g == level).astype(float).mask(d.g.isna()) for level in "bc"]
        return np.column_stack([d.holed - centre, *dummies, np.log(d.holed) * d.e])

    def algorithm(d):
        fitted = clone(model).fit(matrix(d), d.y)
        return lambda new: fitted.predict(matrix(new))

    formula = "y ~ center(holed) + g + log(holed):e"
    results = CVPlus(formula, mixed, estimator=model, folds=FOLD, missing="pass").fit()
    assert_close(ends(results.predict_interval(mixed[:40], 0.2)), by_folds(algorithm, mixed))
    gap = {"holed": None, "g": None, "e": 1}
    assert_close(results.predict(gap), algorithm(mixed)(pd.DataFrame([gap], dtype=float)))


def test_missing_values_in_arrays_name_the_option(mixed):
    with pytest.raises(PredregError, match='missing="pass"'):
        CVPlus.from_arrays(mixed[["holed"]], mixed.y)
