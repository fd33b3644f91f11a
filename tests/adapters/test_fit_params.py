"""fit_params=, which passes arguments on to a scikit-learn estimator's fit."""

import lightgbm
import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold

from predreg import CVPlus
from tests.adapters.support import FOLD, by_folds
from tests.support import assert_close, ends


def test_fit_params_in_a_tuple_follow_the_rows(mixed):
    found, wanted = (
        CVPlus("y ~ x", mixed, estimator=Ridge(), **options).fit().held_out_resid
        for options in ({"fit_params": {"sample_weight": tuple(mixed.e)}}, {"weights": "e"})
    )
    assert_close(found, wanted)


@pytest.mark.filterwarnings("ignore:The argument 'eval_set' is deprecated")
def test_fit_params_with_early_stopping_and_values_by_row(mixed):
    model, columns = lightgbm.LGBMRegressor(n_estimators=200, verbose=-1), ["x", "e"]
    stopping = {
        "eval_set": [(mixed[columns][:30], mixed.y[::-1][:30])],
        "callbacks": [lightgbm.early_stopping(2, verbose=False)],
    }

    def algorithm(d):
        fitted = clone(model).fit(d[columns], d.y, sample_weight=d.e, **stopping)
        assert fitted.best_iteration_ < 50
        return lambda new: fitted.predict(new[columns])

    options = {
        "estimator": model,
        "folds": FOLD,
        "fit_params": {"sample_weight": mixed.e, **stopping},
    }
    results = CVPlus.from_arrays(mixed[columns], mixed.y, **options).fit()
    assert_close(ends(results.predict_interval(mixed[:40], 0.2)), by_folds(algorithm, mixed))


def test_groups_reach_an_inner_search(mixed):
    mixed["id"] = np.arange(200) % 20
    search = GridSearchCV(Ridge(), {"alpha": [0.1, 3, 30]}, cv=GroupKFold(3))

    def algorithm(d):
        fitted = clone(search).fit(d[["x"]].to_numpy(), d.y, groups=d.id)
        return lambda new: fitted.predict(new[["x"]].to_numpy())

    results = CVPlus("y ~ x", mixed, estimator=search, groups="id", folds=FOLD).fit()
    assert_close(ends(results.predict_interval(mixed[:40], 0.2)), by_folds(algorithm, mixed))


def test_weights_that_are_given_twice_are_refused(mixed):
    options = {"weights": "e", "fit_params": {"sample_weight": mixed.e}}
    with pytest.raises(ValueError, match="twice, as weights= and in fit_params"):
        CVPlus("y ~ x", mixed, estimator=Ridge(), **options)
