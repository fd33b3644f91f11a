"""scikit-learn models that change, ignore or need something else than what they are given."""

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor, StackingRegressor
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import BayesianRidge, LinearRegression, PoissonRegressor, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler

from predreg import (
    CVPlus,
    FullConformal,
    LeastSquares,
    PredregError,
    PredregWarning,
    SplitConformal,
)
from tests import oracles
from tests.support import assert_close, ends, linear


@pytest.mark.parametrize(
    "build",
    [
        lambda copy: BayesianRidge(copy_X=copy),
        lambda copy: make_pipeline(StandardScaler(copy=copy), Ridge()),
    ],
)
def test_a_model_that_overwrites_its_input(build, rng):
    X, y, new = linear(rng, 50, 2)
    X, new, kept = X + 9, new + 9, new + 9
    found, expected = (
        CVPlus.from_arrays(X, y, estimator=build(copy)).fit().predict_interval(new, 0.2)
        for copy in (False, True)
    )
    assert_close(ends(found), ends(expected))
    np.testing.assert_array_equal(new, kept)


def test_full_conformal_around_a_forest_covers(rng):
    p_values = []
    for _ in range(10):
        X, y, _ = linear(rng, 75, 3)
        options = {"estimator": RandomForestRegressor(5), "grid": [0, 1]}
        results = FullConformal.from_arrays(X[:60], y[:60], **options).fit()
        p_values += results.p_value(X[60:], y[60:]).tolist()
    assert np.mean(np.array(p_values) > 0.1) > 0.83


def test_a_frozen_model_is_named_in_the_guarantee(mixed):
    frozen = pytest.importorskip("sklearn.frozen")
    model = frozen.FrozenEstimator(Ridge().fit(mixed[["x"]].to_numpy(), mixed.y))
    with pytest.warns(PredregWarning, match="nothing is held out"):
        results = CVPlus("y ~ x", mixed, estimator=model).fit()
    assert "seen none of these rows" in " ".join(str(results.summary()).split())


@pytest.mark.parametrize(
    ("formula", "estimator", "message"),
    [
        ("n ~ x + offset(log(e))", PoissonRegressor(), "PenalizedGLM"),
        ("y ~ x - 1", LinearRegression(), "fit_intercept=False"),
        ("y ~ g", LinearRegression(fit_intercept=False), "has an intercept"),
    ],
)
def test_a_formula_that_the_estimator_overrules(mixed, formula, estimator, message):
    with pytest.warns(PredregWarning, match=message):
        CVPlus(formula, mixed, estimator=estimator)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_an_iterative_solver_is_not_replaced(rng):
    X, y, new = linear(rng, 50, 3)
    model = Ridge(solver="sag", max_iter=1, random_state=0)
    found = CVPlus.from_arrays(X, y, estimator=model).fit().predict(new)
    assert_close(found, model.fit(X, y).predict(new))


@pytest.fixture
def regions(rng):
    X = pd.DataFrame({"x": rng.normal(size=90), "k": rng.integers(0, 3, 90)})
    X["region"] = pd.Categorical(rng.choice(["east", "north", "west"], 90))
    return X, X.x + 10 * (X.region == "west") + rng.normal(size=90)


def boosted():
    return HistGradientBoostingRegressor(max_iter=5, categorical_features="from_dtype")


def test_categories_that_are_passed_on_keep_their_training_dtype(regions):
    X, y = regions
    results = SplitConformal.from_arrays(X, y, estimator=boosted()).fit()
    west = X[X.region == "west"][:1]
    for new in (
        west.iloc[0],
        west.iloc[0].to_dict(),
        west.astype({"region": str}),
        west.assign(region=pd.Categorical(["west"])),
        west.to_numpy(),
    ):
        assert_close(results.predict(new), results.fittedvalues[west.index])
    with pytest.raises(PredregError, match="'West'.*not seen in training"):
        results.predict(west.assign(region="West"))

    full = FullConformal.from_arrays(X, y, estimator=boosted(), grid=[0, 1]).fit()
    fewer = west.assign(region=pd.Categorical(["west"]))
    assert full.p_value(fewer, [9.0]) == full.p_value(west, [9.0])


def test_an_encoder_that_expects_unseen_categories_gets_them(regions):
    X, y = regions
    model = make_pipeline(OneHotEncoder(handle_unknown="ignore"), Ridge())
    results = CVPlus.from_arrays(X[["region"]], y, estimator=model).fit()
    new = pd.DataFrame({"region": ["south"]})
    assert_close(results.predict(new), model.fit(X[["region"]], y).predict(new), 1e-4)


@pytest.mark.parametrize("container", [list, pd.Series, np.array])
def test_texts_for_a_vectoriser(container, rng):
    words = np.array(["good", "bad", "fine", "poor"])
    texts = [" ".join(rng.choice(words, 3)) for _ in range(40)]
    y = np.array([text.count("good") for text in texts]) + rng.normal(size=40)
    model, fold = make_pipeline(TfidfVectorizer(), Ridge(solver="cholesky")), np.arange(40) % 4
    model.set_params(ridge__fit_intercept=False)

    def algorithm(X, y):
        return sklearn.clone(model).fit(X, y).predict

    oracle = oracles.HeldOut(algorithm, np.array(texts), y, np.array(texts[:3]), fold)
    results = CVPlus.from_arrays(container(texts), y, estimator=model, folds=fold).fit()
    found = results.predict_interval(container(texts[:3]), 0.2)
    assert_close(ends(found), oracle.bounds("plus", 0.2))


@pytest.mark.parametrize("term", ["g", "C(g, Sum)"])
@pytest.mark.parametrize("selector", [["g"], make_column_selector(dtype_exclude="number")])
def test_a_formula_with_columns_picked_by_name(mixed, term, selector):
    picks = make_column_transformer((StandardScaler(), ["x"]), (OneHotEncoder(), selector))
    model = make_pipeline(picks, Ridge(50))
    if not isinstance(selector, list):
        picks.transformers[0] = "numbers", StandardScaler(), make_column_selector("x")
    found = CVPlus(f"y ~ x + {term}", mixed, estimator=model).fit()
    expected = CVPlus.from_arrays(mixed[["x", "g"]], mixed.y, estimator=model).fit()
    assert_close(ends(found.predict_interval(mixed)), ends(expected.predict_interval(mixed)))


def test_a_picked_column_that_the_formula_lacks(mixed):
    model = make_pipeline(make_column_transformer((StandardScaler(), ["e"])), Ridge())
    with pytest.raises(PredregError, match="picks 'e'"):
        CVPlus("y ~ x", mixed, estimator=model)


def test_a_scale_that_needs_another_container(regions):
    X, y = regions
    numbers, refitted = X[["x", "k"]], make_pipeline(LinearRegression())
    by_name = make_pipeline(make_column_transformer(("passthrough", ["x", "k"])), Ridge(0))

    def bounds(rows, estimator, scale):
        results = CVPlus.from_arrays(rows, y, estimator=estimator, scale=scale).fit()
        return ends(results.predict_interval(rows, 0.2))

    expected = bounds(numbers, LeastSquares(), LeastSquares())
    assert_close(bounds(numbers, LeastSquares(), by_name), expected)
    assert_close(bounds(numbers, by_name, LeastSquares()), expected)
    assert_close(bounds(sparse.csr_matrix(numbers), refitted, LeastSquares()), expected, 1e-5)
    dummies = make_pipeline(FunctionTransformer(pd.get_dummies), LinearRegression())
    assert_close(bounds(X, boosted(), LeastSquares()), bounds(X, boosted(), dummies))


def test_the_multiprocessing_back_end(rng):
    X, y, _ = linear(rng, 30, 2)
    options = {"estimator": BayesianRidge(), "folds": 3}
    with joblib.parallel_config(backend="multiprocessing"):
        found = CVPlus.from_arrays(X, y, n_jobs=2, **options).fit()
    assert_close(found.held_out_resid, CVPlus.from_arrays(X, y, **options).fit().held_out_resid)


def test_scikit_learns_settings_reach_the_workers(mixed):
    picks = make_column_transformer(("passthrough", ["x"]))  # It needs the scaler to give a frame.
    model = make_pipeline(StandardScaler(), picks, Ridge())
    with sklearn.config_context(transform_output="pandas"), joblib.parallel_config("threading"):
        found, expected = (
            CVPlus.from_arrays(mixed[["x", "e"]], mixed.y, estimator=model, n_jobs=jobs).fit()
            for jobs in (2, 1)
        )
    assert_close(found.held_out_resid, expected.held_out_resid)


@pytest.mark.parametrize("right", ["x + C(x > 2)", "x + pd.cut(x, [0, 1, 2, 99])", "x + g"])
def test_picking_by_name_loses_no_term(mixed, right):
    picks = make_column_transformer(
        (StandardScaler(), ["x"]),
        (OneHotEncoder(), make_column_selector(dtype_exclude="number")),
        remainder="passthrough",
    )
    found = CVPlus(f"y ~ {right}", mixed, estimator=make_pipeline(picks, LinearRegression())).fit()
    assert_close(found.fittedvalues, CVPlus(f"y ~ {right}", mixed).fit().fittedvalues)


def test_a_model_that_can_predict_only_once_it_is_fitted(mixed):
    model = StackingRegressor([("ridge", Ridge())])
    found = SplitConformal("y ~ x", mixed, estimator=model, holdout=mixed.b).fit()
    expected = model.fit(mixed.x[~mixed.b].to_frame(), mixed.y[~mixed.b]).predict(mixed[["x"]])
    assert_close(found.fittedvalues, expected)
