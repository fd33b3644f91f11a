"""Ordinary models whose settings or wrappers need care when they are used or refitted."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import (
    BaggingRegressor,
    RandomForestRegressor,
    StackingRegressor,
    VotingRegressor,
)
from sklearn.feature_extraction import DictVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV, Ridge
from sklearn.model_selection import GridSearchCV, GroupKFold, TimeSeriesSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder
from statsmodels.gam.api import BSplines, GLMGam
from statsmodels.tsa.arima.model import ARIMA

from predreg import (
    BootstrapPlus,
    CVPlus,
    JackknifePlus,
    PredregError,
    PredregWarning,
    conformalize,
    load,
)
from tests.adapters.models import HELD, KINDS, NEW, OLD, library
from tests.support import assert_close, ends

XZ = ["x", "e"]
OLD, HELD = (
    rows.assign(n=np.random.default_rng(1).poisson(rows.e * rows.x) * (rows.id % 3 > 0))
    for rows in (OLD, HELD)
)


def test_columns_named_by_digits_go_by_name():
    old, held = (rows.rename(columns={"x": "0", "e": "1"}) for rows in (OLD, HELD))
    model = Ridge().fit(old[["0", "1"]], old.y)
    found = conformalize(model, held[["1", "0", "y"]], "y").fittedvalues
    assert_close(found, model.predict(held[["0", "1"]]))


def test_a_pipeline_needs_only_the_columns_that_it_reads():
    model = make_pipeline(make_column_transformer(("passthrough", ["x"])), Ridge()).fit(OLD, OLD.y)
    assert_close(conformalize(model, HELD, "y").predict(NEW[["x"]]), model.predict(NEW.assign(n=0)))


def test_an_attribute_called_model_does_not_make_a_statsmodels_fit():
    class Mine:
        model = smf.ols("y ~ x", OLD).fit()

        def predict(self, rows):
            return self.model.predict(rows) + 0.5

    assert_close(conformalize(Mine(), HELD, "y").fittedvalues, Mine().predict(HELD))


@pytest.mark.parametrize(
    "model",
    [
        VotingRegressor([("a", Ridge())]),
        StackingRegressor([("a", Ridge())], cv=2),
        TransformedTargetRegressor(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_weights_that_go_through_further_keywords(model):
    results = CVPlus("y ~ x", OLD, estimator=model, weights="e", folds=2).fit()
    model.fit(OLD[["x"]], OLD.y, sample_weight=OLD.e)
    assert_close(results.predict(NEW), model.predict(NEW[["x"]]))


@pytest.mark.parametrize(
    "make",
    [
        lambda cv: LassoCV(cv=cv),
        lambda cv: TransformedTargetRegressor(GridSearchCV(Ridge(), {"alpha": [1, 9]}, cv=cv)),
    ],
)
def test_groups_reach_an_inner_splitter(make):
    results = CVPlus("y ~ x", OLD, estimator=make(GroupKFold(3)), groups="id", folds=2).fit()
    own = make(list(GroupKFold(3).split(OLD, groups=OLD.id))).fit(OLD[["x"]], OLD.y)
    assert_close(results.predict(NEW), own.predict(NEW[["x"]]))


@pytest.mark.parametrize("picks", [slice("x", "e"), lambda X: list(X.columns)])
def test_columns_that_are_picked_by_a_rule(picks):
    model = make_pipeline(make_column_transformer(("passthrough", picks)), Ridge())
    results = CVPlus("y ~ x + e", OLD, estimator=model, folds=2).fit()
    assert_close(results.predict(NEW), Ridge().fit(OLD[XZ], OLD.y).predict(NEW[XZ]))


def test_a_numpy_integer_is_a_count_of_rows():
    found, wanted = (
        BootstrapPlus("y ~ x", OLD, estimator=RandomForestRegressor(30, max_samples=size)).fit()
        for size in (np.int64(50), 50)
    )
    assert_close(*(ends(each.predict_interval(NEW, 0.2)) for each in (found, wanted)))


def test_a_bag_of_pipelines_that_read_text():
    bag = BaggingRegressor(make_pipeline(OneHotEncoder(handle_unknown="ignore"), Ridge()), 30)
    found = BootstrapPlus.from_arrays(OLD[["g"]], OLD.y, estimator=bag).fit().predict(NEW)
    assert (
        np.abs(found - NEW.g.map(OLD.groupby("g", observed=True).y.mean()).astype(float)).max()
        < 0.5
    )


def test_catboost_with_a_list_of_categorical_columns():
    model = library("catboost").CatBoostRegressor(
        5, cat_features=["g"], verbose=0, allow_writing_files=False, thread_count=1
    )
    results = CVPlus.from_arrays(OLD[["x", "g"]], OLD.y, estimator=model, folds=2).fit()
    assert_close(results.predict(NEW), model.fit(OLD[["x", "g"]], OLD.y).predict(NEW[["x", "g"]]))


def test_a_statsmodels_fit_without_its_data():
    fitted = smf.poisson("n ~ x", OLD, exposure=OLD.e).fit(disp=0)
    own = fitted.predict(HELD, exposure=HELD.e)
    fitted.remove_data()
    assert_close(conformalize(fitted, HELD).fittedvalues, own)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
def test_zero_inflation_takes_its_columns_from_the_new_rows():
    def inflation(rows):
        return sm.add_constant(rows[["e"]])

    model = sm.ZeroInflatedPoisson.from_formula("n ~ x", OLD[:90], exog_infl=inflation(OLD[:90]))
    fitted = model.fit(disp=0, maxiter=200)
    own = fitted.predict(HELD, exog_infl=inflation(HELD))
    assert_close(conformalize(fitted, HELD).fittedvalues, own)
    with pytest.raises(PredregError, match=r"zero inflation has predictors.*conformalize"):
        CVPlus.from_model(fitted)


@pytest.mark.parametrize("container", [pd.DataFrame, np.asarray])
def test_new_rows_may_have_the_column_of_ones_or_not(container):
    fitted = sm.OLS(OLD.y.to_numpy(), container(sm.add_constant(OLD[XZ]))).fit()
    own = fitted.predict(container(sm.add_constant(NEW[XZ])))
    calibrated = conformalize(fitted, container(HELD[XZ]), HELD.y)
    for results in JackknifePlus.from_model(fitted).fit(), calibrated:
        for new in NEW[XZ], sm.add_constant(NEW[XZ]):
            assert_close(results.predict(container(new)), own)


def test_the_bounds_of_a_logit_stay_between_0_and_1():
    fitted = smf.logit("high ~ x", OLD.assign(high=1 * (OLD.y > 19))).fit(disp=0)
    found = ends(CVPlus.from_model(fitted, folds=3).fit().predict_interval(NEW, 0.1))
    assert (found.min(), found.max()) == (0, 1)


def test_refusals_name_what_to_do():
    exog = sm.add_constant(OLD[["x"]])
    no_formula = sm.GLM(OLD.n, exog, family=sm.families.Poisson(), exposure=OLD.e).fit()
    with pytest.raises(PredregError, match="exposure. Fit it with a formula"):
        JackknifePlus.from_model(no_formula)
    y = OLD.y.reset_index(drop=True)
    for fit in (
        ARIMA(y, order=(1, 0, 0)).fit(),
        sm.tsa.AutoReg(y, 1).fit(),
        sm.tsa.ETSModel(y).fit(),
    ):
        for call in JackknifePlus.from_model, lambda fitted: conformalize(fitted, HELD, "y"):
            with pytest.raises(PredregError, match="a time series.* use conformalize_forecast"):
                call(fit)
    with pytest.raises(PredregError, match="use AdaptiveConformal.* use conformalize_forecast"):
        CVPlus("y ~ x", OLD, folds=TimeSeriesSplit(3)).fit()


def test_a_gam_beyond_its_knots():
    def gam(**knots):
        return GLMGam.from_formula("y ~ e", OLD, smoother=BSplines(OLD[["x"]], [5], [3], **knots))

    held = HELD.assign(x=HELD.x * 1.05)
    with pytest.raises(PredregError, match=r"Column 'x' is 5\.\d+ in row \d+.*knot_kwds"):
        conformalize(gam().fit(), held)
    wider = gam(knot_kwds=[{"lower_bound": 0, "upper_bound": 6}]).fit()
    assert conformalize(wider, held).nobs == len(held)


def test_a_subclass_may_read_a_column_that_its_steps_drop():
    class WithExposure(Pipeline):
        def predict(self, X):
            return super().predict(X) * X["e"]

    steps = [("pick", make_column_transformer(("passthrough", ["x"]))), ("ridge", Ridge())]
    model = WithExposure(steps).fit(OLD[XZ], OLD.y / OLD.e)
    assert_close(conformalize(model, HELD, "y").predict(NEW), model.predict(NEW[XZ]))


def test_an_imputers_own_mark_of_a_gap_is_no_new_level():
    old, held = (rows.assign(g=np.where(rows.id % 4, rows.g, "?")) for rows in (OLD, HELD))
    imputer = SimpleImputer(missing_values="?", strategy="most_frequent")
    model = make_pipeline(imputer, OneHotEncoder(), Ridge()).fit(old[["g"]].astype(object), old.y)
    assert_close(conformalize(model, held, "y").fittedvalues, model.predict(held[["g"]]))


def test_columns_in_another_order_behind_a_step_without_names():
    class Unchanged(TransformerMixin, BaseEstimator):
        def fit(self, X, y=None):
            return self

        def transform(self, X):
            return X

    model = make_pipeline(Unchanged(), KINDS["lightgbm"].make()).fit(OLD[XZ], OLD.y)
    assert_close(conformalize(model, HELD[XZ], HELD.y).fittedvalues, model.predict(HELD[XZ]))
    with pytest.warns(PredregWarning, match="trained on them in the order 'x', 'e'"):
        conformalize(model, HELD[XZ[::-1]], HELD.y)


def test_a_model_that_needs_another_form_of_rows():
    old, held = (rows[["x", "g"]].to_dict("records") for rows in (OLD, HELD))
    model = make_pipeline(DictVectorizer(), Ridge()).fit(old, OLD.y)
    with pytest.raises(PredregError, match=r"lambda rows: model.predict\(rows\)"):
        conformalize(model, held, HELD.y.to_numpy())
    for function in model.predict, lambda rows: model.predict(rows):
        results = conformalize(function, held, HELD.y.to_numpy())
        assert_close(results.predict(held[:3]), model.predict(held[:3]))


def test_the_predict_of_a_statsmodels_fit_lacks_its_exposure():
    fitted = smf.poisson("n ~ x", OLD, exposure=OLD.e).fit(disp=0)
    with pytest.warns(PredregWarning, match="leaves out its offset or exposure"):
        results = conformalize(fitted.predict, HELD, "n / e")
    assert_close(results.fittedvalues, fitted.predict(HELD))


@pytest.mark.parametrize(
    "steps",
    [
        lambda: [OneHotEncoder(handle_unknown="ignore")],
        lambda: [OneHotEncoder()],
        lambda: [SimpleImputer(strategy="most_frequent"), OneHotEncoder()],
        lambda: [SimpleImputer(missing_values=None, strategy="constant"), OneHotEncoder()],
    ],
)
def test_a_model_that_knows_a_gap_as_none(steps, path):
    def with_none(rows):
        labels = np.where(rows.g == "a", None, rows.g.astype(object))
        return pd.DataFrame({"g": pd.Series(labels, index=rows.index, dtype=object)})

    picks = make_column_transformer((make_pipeline(*steps()), ["g"]))
    model = make_pipeline(picks, Ridge()).fit(with_none(OLD), OLD.y)
    for each in model, lambda rows: model.predict(rows):
        results = conformalize(each, with_none(HELD), HELD.y)
        assert_close(results.fittedvalues, model.predict(with_none(HELD)))
        results.save(path)
        for new in with_none(NEW), with_none(NEW).to_dict("list"):
            assert_close(results.predict(new), model.predict(with_none(NEW)))
            assert_close(load(path, model=each).predict(new), model.predict(with_none(NEW)))


def test_a_model_that_tells_none_from_nan():
    def with_both(rows):
        labels = np.where(
            rows.g == "a", None, np.where(rows.g == "b", np.nan, rows.g.astype(object))
        )
        return pd.DataFrame({"g": pd.Series(labels, index=rows.index, dtype=object)})

    model = make_pipeline(OneHotEncoder(), Ridge()).fit(with_both(OLD), OLD.y)
    for each in model, lambda rows: model.predict(rows):
        found = conformalize(each, with_both(HELD), HELD.y).predict(with_both(NEW))
        assert_close(found, model.predict(with_both(NEW)))


def labelled(marks, n=60):
    cells = np.resize(np.array(["p", "q", *marks], dtype=object), n)
    return pd.DataFrame({"g": pd.Series(cells, dtype=object)})


def encoded_ridge(marks):
    y = np.resize(np.arange(2.0 + len(marks)), 60) + np.sin(np.arange(60)) / 9
    return make_pipeline(OneHotEncoder(handle_unknown="ignore"), Ridge()).fit(labelled(marks), y), y


@pytest.mark.parametrize("trained", [None, np.nan])
@pytest.mark.parametrize("given", [None, np.nan])
def test_a_gap_is_written_as_the_model_knows_it(trained, given):
    model, y = encoded_ridge([trained])
    own = model.predict(labelled([trained], 3))
    for each in model, lambda rows: model.predict(rows):
        results = conformalize(each, labelled([trained]), y + np.cos(np.arange(60)))
        assert_close(results.predict(labelled([given], 3)), own)
        assert_close(results.predict({"g": ["p", "q", given]}), own)
        assert_close(results.predict({"g": [given]}), own[2:])


def test_gaps_that_may_be_misread_get_a_warning():
    model, y = encoded_ridge([None, np.nan])
    y = y + np.cos(np.arange(60))
    merged = labelled([None], 3).astype("string")
    for each in model, lambda rows: model.predict(rows):
        with pytest.warns(PredregWarning, match="tells None from NaN"):
            conformalize(each, labelled([None, np.nan]), y).predict(merged)
    for marks in ["q"], [None]:
        results = conformalize(lambda rows: model.predict(rows), labelled(marks), y)
        with pytest.warns(PredregWarning, match="gaps of a kind"):
            results.predict(labelled([None, np.nan], 4))


@pytest.mark.parametrize("marks", [[None], [None, np.nan]])
@pytest.mark.parametrize(
    "first",
    [
        lambda: make_column_transformer(("passthrough", ["g"])),
        lambda: SimpleImputer(strategy="constant"),
    ],
)
def test_gaps_reach_a_later_encoder_as_calibration_has_them(first, marks, path):
    y = encoded_ridge(marks)[1]
    steps = first(), OneHotEncoder(handle_unknown="ignore"), Ridge()
    model = make_pipeline(*steps).fit(labelled(marks), y)
    results = conformalize(model, labelled(marks), y + np.cos(np.arange(60)))
    results.save(path)
    for each in results, load(path, model=model):
        assert_close(each.predict(labelled(marks, 4)), model.predict(labelled(marks, 4)))


def test_a_later_encoder_gets_none_although_calibration_had_no_gap():
    y = encoded_ridge([None])[1]
    steps = make_column_transformer(("passthrough", ["g"])), OneHotEncoder(), Ridge()
    model = make_pipeline(*steps).fit(labelled([None]), y)
    held = labelled([])
    results = conformalize(model, held, model.predict(held) + np.cos(np.arange(60)))
    assert_close(results.predict(labelled([None], 3)), model.predict(labelled([None], 3)))
