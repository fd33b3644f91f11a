"""A calibration is saved without its model, and opens only with that model."""

import lightgbm
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from scipy import sparse
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import predreg
from predreg import PredregError, PredregWarning, conformalize
from tests.support import ends

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "x": RNG.uniform(1, 5, 240).astype(np.float32),
        "k": pd.array(RNG.integers(0, 9, 240), dtype="Int64"),
        "g": pd.Categorical(RNG.choice(list("abc"), 240), list("cab")),
        "town": RNG.choice(["é", "<b>"], 240),
        "day": pd.date_range("2020-01-01", periods=240, tz="Europe/Paris"),
        "flag": RNG.random(240) < 0.5,
    }
)
ROWS["y"] = 2.0 * ROWS.x + 3 * (ROWS.g == "a") + RNG.normal(size=240)
OLD, HELD, NEW = ROWS[:100], ROWS[100:230], ROWS[230:]


def ridge_on(convert, *steps):
    return lambda y: make_pipeline(*steps, Ridge()).fit(convert(OLD), y), convert


def function_on(convert):
    return lambda y: lambda rows: np.asarray(rows["x"]) * (y.mean() / 3), convert


# For each: how to train a model on a response, and how to present the rows.
CASES = {
    "booster": (
        lambda y: lightgbm.train({"verbose": -1}, lightgbm.Dataset(OLD[["x", "g"]], y), 20),
        lambda rows: rows,
    ),
    "statsmodels": (
        lambda y: smf.ols("y ~ x + g + town + flag + day.dt.month", OLD.assign(y=y)).fit(),
        lambda rows: rows,
    ),
    "nameless": (
        lambda y: Ridge().fit(OLD[["x", "flag"]].to_numpy(float), y),
        lambda rows: rows[["x", "flag"]],
    ),
    "matrix": ridge_on(lambda rows: rows[["x"]].to_numpy()),
    "lists": ridge_on(lambda rows: rows[["x"]].to_numpy().tolist()),
    "sparse": ridge_on(lambda rows: sparse.csr_matrix(rows[["x"]].to_numpy())),
    "documents": ridge_on(lambda rows: "is_" + rows.g.astype(str), TfidfVectorizer()),
    "function": function_on(lambda rows: rows),
    "polars": function_on(lambda rows: pl.DataFrame(rows[["x", "town"]].to_dict("list"))),
    "arrow": function_on(lambda rows: pa.table(rows[["x", "town"]].to_dict("list"))),
}


@pytest.mark.parametrize("name", CASES)
def test_it_opens_with_its_model_and_with_no_other(name, path):
    train, convert = CASES[name]
    model = train(OLD.y)
    results = conformalize(model, convert(HELD), HELD.y.to_numpy())
    results.save(path)
    predreg.load(path, model=model).save(path)
    loaded = predreg.load(path, model=model)
    assert str(loaded.summary()) == str(results.summary())
    found, wanted = (each.predict_interval(convert(NEW), 0.1) for each in (loaded, results))
    assert np.array_equal(ends(found), ends(wanted))
    with pytest.raises(PredregError, match=r"not the one that was calibrated.*It predicts"):
        predreg.load(path, model=train(1.01 * OLD.y))
    with pytest.raises(PredregError, match=r"load\(path, model=\.\.\.\)"):
        predreg.load(path)


def test_a_booster_that_was_saved_by_its_own_library(path):
    booster = CASES["booster"][0](OLD.y)
    results = conformalize(booster, HELD, "y", scale="sqrt(prediction)", unseen="nan")
    results.save(path)
    loaded = predreg.load(path, model=lightgbm.Booster(model_str=booster.model_to_string()))
    row = {"g": "b", "x": 2.5}
    assert np.array_equal(*(ends(each.predict_interval(row, 0.1)) for each in (loaded, results)))
    with pytest.warns(PredregWarning, match="'z' in 1 row"):
        assert loaded.predict({"g": "z", "x": 2.5}).isna().all()


@pytest.mark.parametrize("keyword", ["quantiles", "scale"])
def test_further_models_are_given_under_their_keywords(keyword, path):
    low, high = (Ridge().fit(OLD[["x"]], OLD.y + shift) for shift in (-1, 1))
    right, wrong = {"quantiles": [(low, high), (high, low)], "scale": [high, low]}[keyword]
    held, new = (rows.assign(p=2 * rows.x + 1) for rows in (HELD, NEW))
    results = conformalize("p", held, "y", **{keyword: right})
    results.save(path)
    loaded = predreg.load(path, **{keyword: right})
    assert np.array_equal(*(ends(each.predict_interval(new, 0.1)) for each in (loaded, results)))
    with pytest.raises(PredregError, match="not the one that was calibrated"):
        predreg.load(path, **{keyword: wrong})
    with pytest.raises(PredregError, match=f"{keyword}=..."):
        predreg.load(path)
    with pytest.raises(PredregError, match="Leave model out"):
        predreg.load(path, model=low, **{keyword: right})


def test_a_model_of_other_columns_is_refused(path):
    conformalize(Ridge().fit(OLD[["x"]], OLD.y), HELD, "y").save(path)
    with pytest.raises(PredregError, match=r"not the one that was calibrated.*no column 'k'"):
        predreg.load(path, model=Ridge().fit(OLD[["x", "k"]], OLD.y))


def test_a_whole_fit_takes_no_model(path):
    predreg.JackknifePlus("y ~ x", OLD).fit().save(path)
    with pytest.raises(PredregError, match="Leave model out"):
        predreg.load(path, model=Ridge())


def test_a_random_model_cannot_be_checked(path, rng):
    def noisy(rows):
        return 2 * rows.x + rng.normal(1, 0.1, len(rows))

    conformalize(noisy, HELD, "y").save(path)
    with pytest.warns(PredregWarning, match="cannot check"):
        assert predreg.load(path, model=noisy).nobs == len(HELD)


def test_a_function_that_has_changed_is_not_saved(path):
    slope = [2.0]
    results = conformalize(lambda rows: slope[0] * rows.x + 1, HELD, "y")
    slope[0] = 3.0
    with pytest.raises(PredregError, match="has changed since the calibration"):
        results.save(path)
    assert not path.exists()
