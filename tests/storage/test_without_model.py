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
    "records": (
        lambda y: lambda rows: [row["x"] * (y.mean() / 3) for row in rows],
        lambda rows: rows[["x", "town"]].to_dict("records"),
    ),
    "function": function_on(lambda rows: rows),
    "polars": function_on(lambda rows: pl.DataFrame(rows[["x", "town"]].to_dict("list"))),
    "arrow": function_on(lambda rows: pa.table(rows[["x", "town"]].to_dict("list"))),
}


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_it_opens_with_its_model_and_with_no_other(name, remove_data, path):
    train, convert = CASES[name]
    model = train(OLD.y)
    results = conformalize(model, convert(HELD), HELD.y.to_numpy())
    results.save(path, remove_data=remove_data)
    predreg.load(path, model=model).save(path)
    loaded = predreg.load(path, model=model)
    assert (str(loaded.summary()) == str(results.summary())) != remove_data
    x = HELD.x.astype(float)
    forms = [*(each.tobytes() for each in x.to_numpy()), *(repr(each).encode() for each in x)]
    has_a_row = any(form in path.read_bytes() for form in forms)
    assert has_a_row == (not remove_data and name != "documents")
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


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_random_model_cannot_be_checked(remove_data, path, rng):
    def noisy(rows):
        return 2 * rows.x + rng.normal(1, 0.1, len(rows))

    conformalize(noisy, HELD, "y").save(path, remove_data=remove_data)
    with pytest.warns(PredregWarning, match="cannot check"):
        assert predreg.load(path, model=noisy).nobs == len(HELD)


def test_a_function_that_has_changed_is_not_saved(path):
    slope = [2.0]
    results = conformalize(lambda rows: slope[0] * rows.x + 1, HELD, "y")
    slope[0] = 3.0
    with pytest.raises(PredregError, match="has changed since the calibration"):
        results.save(path)
    assert not path.exists()


def test_a_model_that_takes_only_real_rows_is_not_saved_without_them(path):
    known = 2.0 * HELD.x
    results = conformalize(lambda rows: known.loc[rows.index], HELD, "y")
    with pytest.raises(PredregError, match="made-up rows.*column"):
        results.save(path, remove_data=True)
    assert not path.exists()


def awkward(rows):
    gap = np.array([{None: 1.0, "a": 2.0, "b": 3.0}[note] for note in rows.note])
    code = rows.code.map({10: 0.0, 200: 1.0, 255: 3.0})
    late = (rows.day - rows.day.dt.normalize() + rows.wait).dt.total_seconds() / 1e5
    return (
        np.log(rows.x - 1.4 * rows.flag) + gap + code + late + rows.g.cat.codes + rows.k.fillna(3)
    )


def test_made_up_rows_have_the_types_and_gaps_of_the_real_ones(path, rng):
    rows = ROWS.assign(
        x=ROWS.x + 0.5 * ROWS.flag,
        k=ROWS.k.mask(ROWS.k == 0),
        note=pd.Series(rng.choice(np.array(["a", "b", None], dtype=object), 240), dtype=object),
        code=rng.choice([10, 200, 255], 240).astype(np.uint8),
        wait=pd.to_timedelta(rng.integers(10**5, size=240), "s"),
        nothing=np.nan,
        lists=[[1]] * 240,
    )
    rows["y"] = awkward(rows) + rng.normal(size=240)
    results = conformalize(awkward, rows[:200], "y")
    results.save(path, remove_data=True)
    loaded = predreg.load(path, model=awkward)
    requests = pd.DataFrame(rows[200:].drop(columns=["y", "town"]).to_dict("records"))
    assert np.array_equal(*(ends(each.predict_interval(requests)) for each in (loaded, results)))


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("rare", [1, 1.0, 37.21, True])
@pytest.mark.parametrize("convert", [pd.DataFrame, lambda rows: rows.to_numpy(float)])
def test_a_model_that_differs_on_a_rare_value_is_refused(convert, rare, remove_data, path, rng):
    def with_slope(slope):
        return lambda rows: np.asarray(rows, dtype=float) @ [2, slope]

    model = with_slope(5)
    for count in 1, 2, 10, 20:
        flag = rare * (rng.permutation(200) < count)
        rows = convert(pd.DataFrame({"x": rng.normal(size=200), "flag": flag}))
        results = conformalize(model, rows, model(rows) + rng.normal(size=200))
        results.save(path, remove_data=remove_data)
        assert (np.float64(37.21).tobytes() in path.read_bytes()) == (rare > 1 and not remove_data)
        predreg.load(path, model=model)
        with pytest.raises(PredregError, match="not the one that was calibrated"):
            predreg.load(path, model=with_slope(-50))
