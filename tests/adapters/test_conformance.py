"""The checks that every adapter must pass, alone and inside scikit-learn's wrappers.

The oracles are the model's own `predict`, and a plain loop of its own refits.
"""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import predreg
from predreg import CVPlus, PredregError, PredregWarning, conformalize
from tests import oracles
from tests.adapters import models
from tests.adapters.models import HELD, KINDS, NEW, OLD
from tests.support import assert_close, ends

# Other libraries' own warnings are not under test.
pytestmark = [
    pytest.mark.filterwarnings("ignore"),
    pytest.mark.filterwarnings("error::predreg.PredregWarning"),
]
every_estimator = pytest.mark.parametrize("case", list(models.wrapped_cases()))
SINGLE = 1e-6  # Boosters compute in single precision.


@pytest.fixture(params=[*models.wrapped_cases(), *models.NATIVE])
def case(request):
    return models.trained(request.param)


def calibrated(case, held=HELD, **options):
    """A model that knows its columns gets the whole table, in another order."""
    if case.kind.knows_names:
        return conformalize(case.model, held[held.columns[::-1]], "y", **options)
    return conformalize(case.model, held[list(case.kind.columns)], held.y, **options)


def own_one_by_one(case, rows):
    """The model's own prediction for each row alone, or NaN if it has none."""
    found = np.full(len(rows), np.nan)
    for place in range(len(rows)):
        try:
            (found[place],) = case.own(rows[place : place + 1])
        except Exception:
            assert rows.iloc[place].isna().any()
    return found


def wanted(case, held=HELD, new=NEW, predict=None):
    predict = predict or case.own
    errors = np.abs(held.y.to_numpy() - predict(held))
    radius = oracles.q_plus(errors[~np.isnan(errors)], 0.2)
    return predict(new).astype(float)[:, None] + [-radius, radius]


def bounds(results, new):
    return ends(results.predict_interval(new, 0.2))


def test_columns_and_containers(case):
    results = calibrated(case)
    expected = wanted(case)
    own = NEW[list(case.kind.columns)]
    for new in [
        own,
        own[own.columns[::-1]],
        NEW.assign(note="text")[["note", *NEW.columns[::-1]]],
        own.set_axis([0] * len(own)),
        own[own.columns[::-1]].to_dict("list"),
        own.to_dict("records"),
        pl.DataFrame(own.to_dict("list")),
    ]:
        assert_close(bounds(results, new), expected, SINGLE)
    with pytest.raises(PredregError, match="no column 'x'"):
        results.predict_interval(NEW.drop(columns="x"))


def test_one_row_equals_the_same_row_in_a_batch(case):
    results = calibrated(case)
    expected = wanted(case)
    for place in range(3):
        for row in NEW[place : place + 1], NEW.iloc[place], NEW.iloc[place].to_dict():
            assert_close(bounds(results, row), expected[[place]], SINGLE)


def test_levels_that_are_reordered_or_dropped(case):
    expected = wanted(case)
    reordered = {"g": pd.CategoricalDtype(["b", "z", "c", "a"])}
    is_b = (NEW.g == "b").to_numpy()
    only_b = NEW[is_b].assign(g=lambda rows: rows.g.cat.remove_unused_categories())
    # Where the levels of training are not known, those of calibration stand in for them.
    for held in [HELD, *[HELD.astype(reordered), HELD.astype({"g": str})] * case.kind.knows_levels]:
        results = calibrated(case, held)
        assert_close(bounds(results, NEW.astype(reordered)), expected, SINGLE)
        assert_close(bounds(results, NEW.astype({"g": str})), expected, SINGLE)
        assert_close(bounds(results, only_b), expected[is_b], SINGLE)


def test_a_new_level(case):
    new = NEW.astype({"g": object})
    new.iloc[0, new.columns.get_loc("g")] = "other"
    expected = wanted(case)
    if "g" not in case.kind.columns:
        assert_close(bounds(calibrated(case), new), expected, SINGLE)
    elif not case.kind.knows_levels:
        with pytest.warns(PredregWarning, match="'other' in 1 row.*cannot tell"):
            assert_close(bounds(calibrated(case), new)[1:], expected[1:], SINGLE)
    else:
        with pytest.raises(PredregError, match="'other'.*unseen=\"nan\""):
            bounds(calibrated(case), new)
        expected[0] = np.nan
        with pytest.warns(PredregWarning, match="'other' in 1 row"):
            assert_close(bounds(calibrated(case, unseen="nan"), new), expected, SINGLE)
        with pytest.warns(PredregWarning, match="left out of the calibration"):
            results = calibrated(case, pd.concat([HELD, new[:1]]))
        assert "1 for a level that the model lacks" in " ".join(str(results.summary()).split())
        assert_close(bounds(results, NEW), wanted(case), SINGLE)


def with_gaps(rows):
    rows = rows.copy()
    for places, names in ([0, 5], ["x"]), ([1], ["z z"]), ([2], ["x", "z z"]), ([3], ["g"]):
        rows.loc[rows.index[places], names] = np.nan
    return rows


def test_gaps_that_the_model_takes_and_gaps_that_it_does_not(case):
    held, new = with_gaps(HELD[:25]), with_gaps(NEW[:7])
    expected = wanted(case, held, new, lambda rows: own_one_by_one(case, rows))
    results = calibrated(case, held)
    assert results.nobs == np.isfinite(own_one_by_one(case, held)).sum()
    assert_close(bounds(results, new), expected, SINGLE)
    assert_close(bounds(results, new.astype({"x": "Float64"})), expected, SINGLE)
    for place in range(4):
        assert_close(bounds(results, new[place : place + 1]), expected[[place]], SINGLE)


@pytest.mark.parametrize("remove_data", [False, True])
def test_it_is_saved_without_the_model(case, remove_data, path):
    calibrated(case).save(path, remove_data)
    loaded = predreg.load(path, model=case.model)
    assert_close(bounds(loaded, NEW.astype({"g": str})), wanted(case), SINGLE)


@pytest.mark.parametrize("name", [name for name in KINDS if name != "encoder"])
def test_a_model_that_was_fitted_to_a_matrix(name):
    model = KINDS[name].make()
    if name == "catboost":
        model = type(model)(**model.get_params() | {"cat_features": None})
    columns = ["x", "z z"]
    model.fit(OLD[columns].to_numpy(), OLD.y.to_numpy())
    expected = wanted(None, predict=lambda rows: model.predict(rows[columns].to_numpy()))
    from_table = conformalize(model, HELD[["x", "y", "z z"]], "y")
    for new in NEW, NEW[columns[::-1]], NEW[columns].to_numpy():
        assert_close(bounds(from_table, new), expected, SINGLE)
    from_matrix = conformalize(model, HELD[columns].to_numpy(), HELD.y)
    assert_close(bounds(from_matrix, NEW[columns].to_numpy()), expected, SINGLE)
    with pytest.raises(PredregError):
        bounds(from_matrix, NEW[["x"]].to_numpy())


def weight_keyword(case):
    name, wrapper = case.split("-")
    return "model__" * (wrapper == "pipeline") + KINDS[name].weights


@every_estimator
@pytest.mark.parametrize("is_weighted", [False, True], ids=["plain", "weights and groups"])
def test_refits_equal_a_loop_of_the_models_own(case, is_weighted):
    columns = list(KINDS[case.partition("-")[0]].columns)
    fold = (OLD.id % 3).to_numpy()

    def algorithm(rows, y):
        keywords = {weight_keyword(case): rows.e.to_numpy()} if is_weighted else {}
        model = models.unfitted(case).fit(rows[columns], y, **keywords)
        return lambda new: model.predict(new[columns])

    oracle = oracles.HeldOut(algorithm, OLD, OLD.y.to_numpy(), NEW, fold)
    options = {"weights": OLD.e, "groups": OLD.id} if is_weighted else {}
    estimator = models.unfitted(case)
    results = CVPlus.from_arrays(OLD[columns], OLD.y, estimator=estimator, folds=fold, **options)
    new = NEW[NEW.columns[::-1]].astype({"g": str})
    assert_close(bounds(results.fit(), new), oracle.bounds("plus", 0.2), SINGLE)


@every_estimator
def test_a_trained_estimator_is_refitted_as_itself(case):
    """With its own rows it gives its own predictions, and no warning."""
    own = models.trained(case)
    X = OLD[list(own.kind.columns)]
    results = CVPlus.from_arrays(X, OLD.y, estimator=own.model, folds=2).fit()
    assert_close(results.predict(NEW), own.own(NEW), SINGLE)


@pytest.mark.parametrize("wrapper", ["alone", "pipeline", "search"])
@pytest.mark.parametrize(
    ("name", "keyword"),
    [
        ("lightgbm", "init_score"),
        ("xgboost", "base_margin"),
        ("catboost", "baseline"),
        ("glum", "offset"),
        ("pygam", "exposure"),
    ],
)
def test_an_offset_among_the_keywords_of_fit_is_refused(name, keyword, wrapper):
    estimator = models.unfitted(f"{name}-{wrapper}")
    keywords = {"model__" * (wrapper == "pipeline") + keyword: OLD.e.to_numpy()}
    with pytest.raises(PredregError, match=r"used to fit but not to predict.*I\(claims / exposure"):
        CVPlus("y ~ x", OLD, estimator=estimator, fit_params=keywords).fit()


def test_the_advice_on_offsets_works():
    glum = models.library("glum")
    rows = OLD.assign(claims=np.random.default_rng(0).poisson(OLD.e * OLD.x))
    model = glum.GeneralizedLinearRegressor(family="poisson", alpha=0, gradient_tol=1e-9)
    results = CVPlus("I(claims / e) ~ x", rows, estimator=model, weights="e", folds=2).fit()
    model.fit(rows[["x"]], rows.claims, offset=np.log(rows.e))
    own = model.predict(NEW[["x"]], offset=np.log(NEW.e))
    assert_close(results.predict(NEW) * NEW.e, own, SINGLE)


@pytest.mark.parametrize(
    "name", [*models.wrapped_cases(), *(name for name in models.NATIVE if "function" not in name)]
)
def test_its_own_training_rows_are_refused(name):
    with pytest.raises(PredregError, match="trained on these rows"):
        calibrated(models.trained(name), OLD)
