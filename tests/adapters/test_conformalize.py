"""Trained models, functions and ready predictions."""

import lightgbm
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeRegressor

import predreg
from predreg import (
    PredregError,
    conformalize,
)
from tests import oracles
from tests.support import any_predictions_will_do, assert_close, ends

COLUMNS = ["holed", "e", "g"]


@pytest.fixture
def parts(mixed):
    data = mixed.astype({"g": "category"})
    return data[:100], data[100:180], data[180:]


def expected(predict, held, new):
    radius = oracles.q_plus(np.abs(held.y.to_numpy() - predict(held)), 0.2)
    return predict(new)[:, None] + [-radius, radius]


@pytest.mark.parametrize(
    "train",
    [
        lambda X, y: lightgbm.LGBMRegressor(n_estimators=9, verbose=-1).fit(X, y),
        lambda X, y: lightgbm.train({"verbose": -1}, lightgbm.Dataset(X, y), 9),
        lambda X, y: HistGradientBoostingRegressor(
            max_iter=9, categorical_features="from_dtype"
        ).fit(X, y),
    ],
)
def test_boosted_trees_with_categories_and_gaps(parts, train):
    old, held, new = parts
    model = train(old[COLUMNS], old.y)
    results = conformalize(model, held, "y")
    assert results.nobs == 80
    bounds = expected(lambda d: model.predict(d[COLUMNS]), held, new)
    assert_close(ends(results.predict_interval(new, 0.2)), bounds)
    row = {"g": new.g.iloc[0], "e": new.e.iloc[0], "holed": new.holed.iloc[0]}
    assert_close(ends(results.predict_interval(row, 0.2)), bounds[:1])


def test_a_function_a_column_and_matrices(parts, tmp_path):
    old, held, new = parts
    model = Ridge().fit(old[["x", "e"]].to_numpy(), old.y)

    def predict(d):
        return model.predict(d[["x", "e"]].to_numpy())

    conformalize("p", held.assign(p=predict), "y").save(tmp_path / "model")
    for results, rows in [
        (conformalize(predict, held, "y"), new),
        (predreg.load(tmp_path / "model"), new.assign(p=predict)),
        (conformalize(model, held[["x", "e", "y"]], "y"), new),
        (conformalize(model, held[["x", "e"]].to_numpy(), held.y), new[["x", "e"]].to_numpy()),
    ]:
        assert_close(ends(results.predict_interval(rows, 0.2)), expected(predict, held, new))
        assert "seen none of these rows" in " ".join(str(results.summary()).split())


def test_documents():
    texts, y = [f"word{i % 7} other{i % 3}" for i in range(60)], np.sin(np.arange(60))
    model = make_pipeline(TfidfVectorizer(), Ridge()).fit(texts[:30], y[:30])
    for container in (list, pd.Series):
        results = conformalize(model, container(texts[30:]), y[30:])
        assert_close(results.predict(container(texts[:3])), model.predict(texts[:3]))


def test_options_equal_those_of_split_conformal(parts):
    old, held, new = parts
    options = {"scale": "sqrt(e)", "by": "g", "limits": (-1, None)}
    data = pd.concat([old, held])
    split = predreg.SplitConformal("log(y) ~ x", data, holdout=data.index >= 100, **options).fit()
    trained = conformalize(smf.ols("np.log(y) ~ x", old).fit(), held, **options)
    found, wanted = (
        each.predict_interval(new, tails=(0.1, 0.2), original_scale=True)
        for each in (trained, split)
    )
    assert_close(ends(found), ends(wanted))


@pytest.mark.parametrize(
    "model",
    [
        LinearRegression(),
        make_pipeline(StandardScaler(), Ridge()),
        DecisionTreeRegressor(max_depth=3),
        RandomForestRegressor(3),
        KNeighborsRegressor(),
        HistGradientBoostingRegressor(max_iter=3),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_training_rows_are_recognised(mixed, model):
    model.fit(mixed[["x", "e"]][:100], mixed.y[:100])
    with pytest.raises(PredregError, match="trained on these rows"):
        conformalize(model, mixed[:100], "y")
    assert conformalize(model, mixed[100:], "y").nobs == 100


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Ridge(), {}, "Ridge.*not fitted"),
        (Ridge, {}, "not fitted"),
        (LogisticRegression(), {}, "must be a regressor"),
        (7, {}, "must have predict"),
        ("nowhere", {}, "no column 'nowhere'"),
        ("holed", {}, "missing value.*first in row"),
        (lambda d: d.holed, {}, "missing value.*first in row"),
        (lambda d: np.zeros(3), {}, "has 3 values, but the data has 200"),
        (lambda d: d[["x", "e"]], {}, "one value for each row"),
        (lambda d: d.x.sort_values(), {}, "another order"),
        (lambda d: d.x * np.inf, {}, "infinite"),
        ("x", {"y": None}, "y is missing"),
        ("x", {"scale": Ridge()}, "void the guarantee"),
        ("x", {"weights": "e"}, "no keyword 'weights'"),
    ],
)
def test_bad_input(mixed, model, options, message):
    with pytest.raises(PredregError, match=message):
        conformalize(model, mixed, **{"y": "y", **options})


def test_rows_that_a_model_cannot_take(parts):
    old, held, _ = parts
    picks = make_column_transformer((OneHotEncoder(), ["g"]), remainder="passthrough")
    model = make_pipeline(picks, Ridge()).fit(old.dropna()[COLUMNS], old.dropna().y)
    results = conformalize(model, held, "y", unseen="nan")
    assert results.nobs == len(held.dropna()) < len(held)
    with pytest.warns(predreg.PredregWarning, match="'z' in 1 row"):
        found = results.predict({"holed": [1, None, 1], "e": [2, 2, 2], "g": list("abz")})
    assert found.isna().tolist() == [False, True, True]
    with pytest.raises(PredregError, match="missing value"):
        conformalize(model, held, "y", missing="raise")
    with pytest.raises(PredregError, match="2 columns without names"):
        conformalize(Ridge().fit(old[["x", "e"]].to_numpy(), old.y), held, "y")


@pytest.mark.parametrize("term", ["x - x.mean()", "x / x.std()", "x / x.max()", "x.rank()"])
def test_predictions_that_depend_on_other_rows_are_refused(parts, term):
    old, held, _ = parts
    for model, rows in [
        (smf.ols(f"y ~ I({term})", old).fit(), held),
        (lambda d: d.eval(term, engine="python"), held),
        (lambda d: d.eval(term, engine="python"), held.to_dict("list")),
        (lambda X: pd.DataFrame(X, columns=["x"]).eval(term, engine="python"), held[["x"]].values),
    ]:
        with pytest.raises(PredregError, match="depends on the other rows"):
            conformalize(model, rows, held.y.to_numpy())


@any_predictions_will_do
def test_models_that_are_random_or_take_only_whole_batches(parts, rng):
    held = parts[1]
    for model in lambda d: d.x + rng.normal(size=len(d)), lambda d: d.x.to_numpy().reshape(80):
        assert conformalize(model, held, "y").nobs == 80


def test_the_response_goes_through_the_left_side_by_name_or_by_value(parts):
    old, held, _ = parts
    fitted = smf.ols("np.log(y) ~ x", old).fit()
    for y in "y", held.y, held.y.to_numpy(), np.log(held.y):
        resid = conformalize(fitted, held, y).held_out_resid
        assert_close(resid, np.log(held.y) - fitted.predict(held))
    edges = [smf.quantreg("y ~ x", old).fit(q) for q in (0.1, 0.9)]
    with pytest.warns(predreg.PredregWarning, match="different responses"):
        conformalize(fitted, held, quantiles=edges)


@pytest.mark.parametrize(
    "right", ["x + C(x_band)", "Q('log x') + C(x > 1)", 'C(Q("log x") > 0, Sum) + np.sqrt(e)']
)
def test_a_formula_uses_only_the_columns_that_it_names(parts, right):
    more = {"x_band": lambda d: 1 * (d.x > 1), "log x": lambda d: np.log(d.x)}
    old, held, new = (d.assign(**more, log=np.nan, sqrt=np.nan, C=np.nan) for d in parts)
    fitted = smf.ols(f"y ~ {right}", old.drop(columns="C")).fit()
    results = conformalize(fitted, held, unseen="nan")
    assert results.nobs == 80
    assert_close(results.predict(new), fitted.predict(new.drop(columns="C")))


def test_training_the_model_again_changes_nothing(parts):
    old, held, new = parts
    model = Ridge().fit(old[["x"]], old.y)
    results, before = conformalize(model, held, "y"), model.predict(new[["x"]])
    model.fit(old[["x"]], -old.y)
    assert_close(results.predict(new), before)


@any_predictions_will_do
def test_rows_whose_labels_are_a_shuffled_range(mixed):
    rows = mixed.sample(frac=1, random_state=0)
    assert_close(conformalize(lambda d: pd.Series(d.x.values), rows, "y").predict(rows), rows.x)
    with pytest.raises(PredregError, match="another order"):
        conformalize(lambda d: d.x.sort_index(), rows, "y")


def test_training_rows_among_many_others(mixed):
    fitted = smf.ols("y ~ x", mixed[:50]).fit()
    with pytest.raises(PredregError, match="trained on these rows"):
        conformalize(fitted, mixed[::-1].reset_index(drop=True))


@any_predictions_will_do
def test_a_function_takes_a_series_and_groups_keep_their_caveat(table):
    results = predreg.conformalize(lambda x: 2 * x, table.x, table.y, groups=np.arange(60) // 2)
    assert np.allclose(results.fittedvalues, 2 * table.x)
    assert "seen none of these groups" in " ".join(str(results.summary()).split())
