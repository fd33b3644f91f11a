"""Whatever JSON can hold gets an answer, or an error of predreg's that says what is wrong."""

import lightgbm
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import Ridge

from predreg import CVPlus, PredregError, conformalize

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"x": RNG.normal(size=200), "g": pd.Categorical(RNG.choice(list("ab"), 200))})
ROWS["y"] = ROWS.x + RNG.normal(size=200)
OLD, HELD = ROWS[:100], ROWS[100:]
ROW = {"x": 1.5, "g": "a"}


def booster():
    rows = lightgbm.Dataset(OLD[["x", "g"]], OLD.y)
    return lightgbm.train({"verbose": -1, "num_threads": 1}, rows, 3)


FITS = {
    "formula": lambda: CVPlus("y ~ x + g", ROWS).fit(),
    "statsmodels": lambda: conformalize(smf.ols("y ~ x + g", OLD).fit(), HELD),
    "scikit-learn": lambda: conformalize(Ridge().fit(OLD[["x"]], OLD.y), HELD, "y", by="g"),
    "LightGBM": lambda: conformalize(booster(), HELD, "y", conditional="g"),
}


@pytest.fixture(scope="module", params=FITS)
def results(request):
    return FITS[request.param]()


@pytest.mark.parametrize("name", ROW)
@pytest.mark.parametrize("value", [10**400, "\ud800", [[1]], {"a": [1]}], ids=range(4))
def test_a_value_that_no_column_can_hold_is_refused(results, name, value):
    bad = {**ROW, name: value}
    for request in [bad], [ROW, bad], {key: [ROW[key], bad[key]] for key in ROW}, bad:
        if request is bad and isinstance(value, list | dict):
            continue  # In a single dict, those are columns.
        with pytest.raises(PredregError) as caught:
            results.predict_interval(request)
        assert "have  values" not in str(caught.value)


# A list that does not start with a dict goes to a trained model as it is, and the model may warn.
@pytest.mark.filterwarnings("ignore:Using list data", "ignore:X does not have valid feature")
@pytest.mark.parametrize("other", [None, 3, "a", [1.5, "a"]])
def test_a_list_of_dicts_with_something_else_is_refused(results, other):
    with pytest.raises(PredregError, match="row 1 is"):
        results.predict_interval([ROW, other])
    with pytest.raises(PredregError):
        results.predict_interval([other, ROW])


@pytest.mark.parametrize("empty", [{}, [{}]])
def test_an_empty_object_is_refused(results, empty):
    with pytest.raises(PredregError, match="no columns at all"):
        results.predict_interval(empty)
