"""scikit-learn regressors as estimators, against refit loops."""

import numpy as np
import pytest
from mapie.regression import CrossConformalRegressor
from scipy import sparse
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import make_column_transformer
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import Lasso, LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GroupKFold, KFold, LeaveOneOut, ShuffleSplit, TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from predreg import CVPlus, FullConformal, JackknifeMinmax, JackknifePlus, PredregError
from tests import oracles
from tests.support import assert_close, ends, linear

TREE = DecisionTreeRegressor(max_depth=4, random_state=0)
PIPELINE = make_pipeline(StandardScaler(), KNeighborsRegressor(4))


@pytest.mark.parametrize("estimator", [TREE, PIPELINE], ids=["tree", "pipeline"])
@pytest.mark.parametrize(
    ("cls", "method", "n"),
    [(JackknifePlus, "plus", 45), (JackknifeMinmax, "minmax", 45), (CVPlus, "plus", 403)],
)
def test_intervals_equal_mapie(cls, method, n, estimator, rng):
    X, y, new = linear(rng, n, 3, m=30)
    own = {"folds": KFold(5, shuffle=True, random_state=1)} if cls is CVPlus else {}
    peer = CrossConformalRegressor(
        estimator, 0.9, method=method, cv=own.get("folds", LeaveOneOut())
    )
    expected = peer.fit_conformalize(X, y).predict_interval(new)[1][:, :, 0]
    found = cls.from_arrays(X, y, estimator=estimator, **own).fit().predict_interval(new, 0.1)
    assert_close(ends(found), expected)


def test_a_pipeline_gets_the_frame_with_its_names(table):
    picker = make_column_transformer((OneHotEncoder(drop="first"), ["g"]), ("passthrough", ["x"]))
    pipeline, new = make_pipeline(picker, LinearRegression()), table[:4].copy()
    new.loc[2, "x"] = np.nan
    for cls, own in ((CVPlus, {}), (FullConformal, {"grid": np.arange(5.0, 25)})):
        found = cls.from_arrays(table[["x", "z", "g"]], table.y, estimator=pipeline, **own).fit()
        expected = cls("y ~ g + x", table).fit()
        assert_close(
            found.p_value(new, "y") if own else ends(found.predict_interval(new.iloc[:, ::-1])),
            expected.p_value(new, "y") if own else ends(expected.predict_interval(new)),
        )


def test_a_randomised_estimator_repeats_its_answer_and_is_left_alone(rng):
    X, y, new = linear(rng, 40, 3)
    forest = make_pipeline(RandomForestRegressor(3))
    first, second = (CVPlus.from_arrays(X, y, estimator=forest, folds=3).fit() for _ in range(2))
    np.testing.assert_array_equal(
        ends(first.predict_interval(new)), ends(second.predict_interval(new))
    )
    assert forest[0].random_state is None
    assert not hasattr(forest[0], "estimators_")


@pytest.mark.parametrize("estimator", [LinearRegression(), Ridge(3), Ridge(3, fit_intercept=False)])
def test_plain_linear_models_take_the_closed_form(estimator, rng, monkeypatch):
    X, y, new = linear(rng, 30, 3)
    refitted = JackknifePlus.from_arrays(X, y, estimator=make_pipeline(estimator)).fit()
    monkeypatch.setattr(type(estimator), "fit", lambda *_: pytest.fail("refitted"))
    found = JackknifePlus.from_arrays(X, y, estimator=estimator).fit()
    assert_close(ends(found.predict_interval(new)), ends(refitted.predict_interval(new)))


def test_a_constrained_linear_model_is_refitted(rng):
    X, y, new = linear(rng, 30, 4)
    found = JackknifePlus.from_arrays(X, y, estimator=LinearRegression(positive=True)).fit()
    oracle = oracles.HeldOut(
        lambda X, y: LinearRegression(positive=True).fit(X, y).predict, X, y, new
    )
    assert_close(ends(found.predict_interval(new, 0.1)), oracle.bounds("plus", 0.1))


class Picky(RegressorMixin, BaseEstimator):
    def __init__(self, check=None, prediction=0.0):
        self.check, self.prediction = check, prediction

    def fit(self, X, y):
        assert self.check is None or self.check(X)
        return self

    def predict(self, X):
        return np.full(X.shape[0], self.prediction)


def test_a_formula_passes_no_intercept_column_and_keeps_the_offset(table):
    estimator = Picky(lambda X: X.shape[1] == 3 and X.std(axis=0).all())
    results = CVPlus("y ~ x + g + offset(z)", table, estimator=estimator).fit()
    assert_close(results.predict(table), table.z)


def test_sparse_rows_are_passed_on_or_densified(rng):
    X, y, new = linear(rng, 40, 5)
    X[X < 0] = 0
    CVPlus.from_arrays(sparse.csr_array(X), y, estimator=Picky(sparse.issparse)).fit()
    for estimator in (None, Lasso(0.1, tol=1e-12)):
        dense, thin = (
            CVPlus.from_arrays(f(X), y, estimator=estimator).fit()
            for f in (np.array, sparse.coo_matrix)
        )
        expected = ends(dense.predict_interval(new))
        assert_close(ends(thin.predict_interval(sparse.csr_matrix(new))), expected)
        assert_close(ends(thin.predict_interval(new)), expected)
    with pytest.raises(PredregError, match="over the limit"):
        CVPlus.from_arrays(sparse.eye(10**5, format="csr"), np.zeros(10**5))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": LogisticRegression()}, "classifier"),
        ({"estimator": Ridge}, "Add parentheses"),
        ({"estimator": "ridge"}, "scikit-learn regressor"),
        ({"estimator": Picky(prediction=np.nan)}, "one finite number"),
        ({"folds": TimeSeriesSplit()}, "does not partition"),
        ({"folds": ShuffleSplit(random_state=0)}, "does not partition"),
        ({"folds": GroupKFold()}, "cannot split"),
    ],
)
def test_what_cannot_be_used(table, options, message):
    with pytest.raises(PredregError, match=message):
        CVPlus("y ~ x", table, **options).fit()
