"""ConformalRegressor, the scikit-learn estimator."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sklearn.utils.estimator_checks import check_estimator

from predreg import ConformalRegressor, CVPlus, PredregError
from predreg._methods.catalogue import CATALOGUE
from tests.support import assert_close, ends, linear


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize(
    "regressor",
    [ConformalRegressor(), ConformalRegressor(Ridge(tol=1e-12), folds=3)],
    ids=["default", "ridge"],
)
def test_scikit_learns_checks(regressor):
    check_estimator(regressor)


def test_it_is_the_class_of_its_method(rng):
    X, y, new = linear(rng, 50, 2)
    weights, tree = rng.integers(0, 3, 50), DecisionTreeRegressor(max_depth=2)
    found = clone(ConformalRegressor(tree, folds=4, limits=(-99, None))).fit(X, y, weights)
    expected = CVPlus.from_arrays(X, y, estimator=tree, folds=4, weights=weights).fit()
    assert_close(*(ends(each.predict_interval(new, 0.2)) for each in (found, expected)))


@pytest.mark.parametrize("method", sorted(set(CATALOGUE) - {"trained"}))
def test_every_method(method, rng):
    X, y, new = linear(rng, 50, 2)
    regressor = ConformalRegressor(method=method).fit(X, y)
    assert CATALOGUE[method].title in repr(regressor.results_)
    assert np.isfinite(ends(regressor.predict_interval(new, 0.2))).all()


def test_an_option_that_the_method_lacks(rng):
    with pytest.raises(PredregError, match="no keyword 'scale'"):
        ConformalRegressor(method="full", scale=Ridge()).fit(*linear(rng, 50, 2)[:2])


def test_in_a_pipeline_and_a_search(mixed):
    X, y = mixed[["x", "code"]], mixed.y
    pipeline = make_pipeline(StandardScaler(), ConformalRegressor(Ridge()))
    grid = {"conformalregressor__estimator__alpha": [1e4, 0.1]}
    best = GridSearchCV(pipeline, grid, cv=3).fit(X, y).best_estimator_
    assert best[-1].estimator.alpha == 0.1
    found = best[-1].predict_interval(best[:-1].transform(X), 0.1)
    assert_close(found.mean, best.predict(X))
    assert 0.85 < found.evaluate(y).coverage.iloc[0] < 0.95


def test_labelled_values_in_another_order_are_refused(mixed):
    for y, weights in ((mixed.y, mixed.e[::-1]), (mixed[["y"]][::-1], None)):
        with pytest.raises(PredregError, match="another order"):
            ConformalRegressor().fit(mixed[["x"]], y, weights)
