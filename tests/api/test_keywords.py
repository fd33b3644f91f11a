"""weights, cbind, missing="pass", fit_params, limits and unseen."""

import lightgbm
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import BayesianRidge, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

import predreg
from predreg import CVPlus, JackknifePlus, LeastSquares, PenalizedGLM, PredregError, PredregWarning
from tests import oracles
from tests.support import BATCH, assert_close, designs, ends, few_rows_are_fine, ridges

FOLD = np.arange(200) % 4


def by_folds(algorithm, data):
    """CV+ by the definition, where algorithm(rows) gives a function of rows."""
    oracle = oracles.HeldOut(lambda d, y: algorithm(d), data, data.y.to_numpy(), data[:40], FOLD)
    return oracle.bounds("plus", 0.2)


@few_rows_are_fine
@given(designs, ridges, st.booleans(), st.sampled_from([None, 3]), st.sampled_from([1, 8]))
def test_weighted_least_squares_equals_refits(design, ridge, intercept, folds, power):
    X, y, new = design
    weights = np.random.default_rng(len(y)).uniform(0.2, 3, len(y)) ** power
    fold = np.arange(len(y)) % (folds or len(y))
    algorithm = oracles.weighted_least_squares(ridge, intercept)
    with_weights = np.column_stack([X, weights]), y, np.column_stack([new, np.ones(len(new))])
    oracle = oracles.HeldOut(algorithm, *with_weights, fold)
    options = {"estimator": LeastSquares(ridge), "weights": weights, "intercept": intercept}
    results = CVPlus.from_arrays(X, y, folds=fold, **options).fit()
    assert_close(results.held_out_resid, oracle.resid, 1e-6)
    assert_close(ends(results.predict_interval(new, 0.2)), oracle.bounds("plus", 0.2), 1e-6)


@pytest.mark.parametrize(
    "estimator",
    [
        PenalizedGLM("poisson", ridge=3),
        PenalizedGLM("huber"),
        PenalizedGLM(lasso=40),
        make_pipeline(Ridge(9)),
        GridSearchCV(make_pipeline(Ridge()), {"ridge__alpha": [9]}),
    ],
    ids=repr,
)
def test_whole_weights_are_repeated_rows(mixed, estimator):
    mixed["w"] = np.arange(200) % 3
    found = CVPlus("y ~ x + g", mixed, weights="w", estimator=estimator, folds=2).fit()
    repeated = predreg.Naive(
        "y ~ x + g", mixed.loc[mixed.index.repeat(mixed.w)], estimator=estimator
    )
    assert_close(found.predict(mixed), repeated.fit().predict(mixed))
    assert "133 used, 0 dropped for missing values, 67 for a weight of 0" in str(found.summary())


def test_weighted_approximate_leave_one_out_is_close_to_refits(mixed):
    found, exact = (
        JackknifePlus("n ~ log(e)", mixed, weights="x", estimator=PenalizedGLM("poisson", loo=loo))
        .fit()
        .predict_interval(mixed, 0.1)
        for loo in ("approx", "exact")
    )
    assert oracles.jaccard(ends(found), ends(exact)) > 0.9999


def test_a_binomial_response(mixed, rng):
    mixed["trials"] = np.arange(200) % 9
    mixed["s"] = rng.binomial(mixed.trials, 1 / (1 + mixed.x))
    estimator, some = PenalizedGLM("logistic"), mixed[mixed.trials > 0]
    results = JackknifePlus("cbind(s, trials - s) ~ log(x)", mixed, estimator=estimator).fit()
    counts = np.column_stack([some.s, some.trials - some.s])
    glm = sm.GLM(counts, sm.add_constant(np.log(some.x)), sm.families.Binomial()).fit()
    assert_close(results.params, glm.params)
    assert f"{len(some)} used, 0 dropped for missing values, 23 for" in str(results.summary())
    scores = results.predict_interval(mixed, 0.1).evaluate("s")
    assert scores.n.iloc[0] == len(some)
    assert scores.coverage.iloc[0] > 0.85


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


@pytest.mark.parametrize("cls", [*BATCH, predreg.BootstrapPlus])
def test_limits_cut_the_bounds(mixed, cls):
    new, limits = {"x": [-9, -1, 1, 99]}, (5, 60)
    whole, cut = (cls("y ~ x", mixed, limits=each).fit() for each in (None, limits))
    expected = np.clip(ends(whole.predict_interval(new)), *limits)
    assert_close(ends(cut.predict_interval(new)), expected)
    if hasattr(cut, "p_value"):
        assert cut.p_value({"x": -3}, [4]) == 0 < whole.p_value({"x": -3}, [4]) - 0.5
        assert cut.predict_region({"x": -2})[0][0, 0] == 5


def test_unseen_categories_get_nan_and_one_warning(mixed):
    boosted = HistGradientBoostingRegressor(max_iter=2, categorical_features="from_dtype")
    options = {"unseen": "nan", "by": "code"}
    new = mixed[:5].assign(g=["a", "d", "b", None, "a"], code=[101, 101, 103, 101, 102])
    for results in (
        JackknifePlus("y ~ x * g", mixed, **options).fit(),
        CVPlus.from_arrays(
            mixed[["g", "code"]].astype({"g": "category"}), mixed.y, estimator=boosted, **options
        ).fit(),
    ):
        with pytest.warns(PredregWarning, match="'d' in 1 row.*103 in 1 row") as caught:
            found = results.predict_interval(new)
        assert len(caught) == 1
        assert np.isnan(found.upper).tolist() == [False, True, True, True, False]
        assert_close(ends(found)[[0, 4]], ends(results.predict_interval(new.iloc[[0, 4]])))
        with pytest.warns(PredregWarning, match="'d' in 1 row"):
            assert results.predict(new).isna().tolist() == [False, True, False, True, False]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"weights": "x - 1"}, "weights must be at least 0, but is -.* in row"),
        ("y ~ x", {"weights": "0 * x"}, "Every row has a weight of 0"),
        ("y ~ x", {"weights": [1, 2]}, "2 values, but the data has 200"),
        ("y ~ x", {"weights": "holed", "missing": "raise"}, "weights has .* missing"),
        ("y ~ x", {"weights": "x", "estimator": KNeighborsRegressor()}, "takes no sample_weight"),
        ("cbind(y, e) ~ x", {}, "a model for each"),
        ("cbind(n, -1 + 0 * n) ~ x", {}, "outside its limits"),
        ("y ~ holed", {"missing": "pass"}, "pipeline with an imputer"),
        ("y ~ holed", {"missing": "pass", "estimator": Ridge()}, "pipeline with an imputer"),
        ("y ~ holed", {"missing": "pass", "estimator": BayesianRidge()}, "imputer before it"),
        ("y ~ holed", {"missing": "raise"}, '"pass"'),
        ("y ~ x", {"fit_params": {"a": 1}}, "scikit-learn estimator"),
        ("y ~ x", {"limits": (12, None)}, "in row .* outside its limits"),
        ("y ~ x", {"limits": (9, 1)}, "lower first"),
        ("y ~ x", {"limits": 0}, "must be a pair"),
        ("y ~ x", {"unseen": "na"}, "Did you mean 'nan'"),
    ],
)
def test_bad_input(mixed, formula, options, message):
    with pytest.raises(PredregError, match=message):
        CVPlus(formula, mixed, **options).fit()


def test_missing_values_in_arrays_name_the_option(mixed):
    with pytest.raises(PredregError, match='missing="pass"'):
        CVPlus.from_arrays(mixed[["holed"]], mixed.y)


def test_full_conformal_takes_no_weights(mixed):
    with pytest.raises(PredregError, match="weights of new rows"):
        predreg.FullConformal("y ~ x", mixed, weights="x")
    with pytest.raises(PredregError, match="no weight, trials"):
        predreg.FullConformal("cbind(n, code) ~ x", mixed)


def test_compare_takes_the_methods_and_options(mixed):
    options = {"weights": "e", "limits": (0, None), "missing": "pass", "unseen": "nan"}
    options |= {"estimator": make_pipeline(SimpleImputer(), Ridge()), "resamples": 30, "folds": 3}
    methods = [CVPlus, predreg.BootstrapPlus]
    table = predreg.compare("y ~ holed + code", mixed, methods, n_splits=3, **options).table
    assert table.coverage.between(0.8, 1).all()
    assert table.mean_width.max() < 2 * table.mean_width.min()
