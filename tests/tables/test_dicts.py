"""In a dict of new rows, the fields that the model does not use have no say."""

import numpy as np
import pandas as pd
import pytest

import predreg
from predreg import JackknifePlus, PredregError
from tests.support import any_predictions_will_do, assert_close, ends

UNUSED = [
    [],
    ["a"],
    ["a", "b", "c"],
    [[1], [2, 3]],
    {"a": 1},
    {1, 2},
    np.eye(2),
    pd.Series([1, 2], [7, 8]),
]
MODELS = {
    "formula": lambda d: JackknifePlus("y ~ x", d).fit(),
    "arrays": lambda d: JackknifePlus.from_arrays(d[["x"]], d.y).fit(),
    "column": lambda d: predreg.conformalize("x", d, "y"),
    "function": lambda d: predreg.conformalize(lambda rows: rows["x"], d, "y"),
    "regressor": lambda d: predreg.ConformalRegressor().fit(d[["x"]], d.y),
    "stream": lambda d: predreg.OnlinePredictiveRegression().fit("y ~ x", d),
    "adaptive": lambda d: predreg.AdaptiveConformal().fit("y ~ x", d),
}


@pytest.mark.parametrize("x", [2.0, [2.0], pd.Series([2.0, 3.0])], ids=["number", "list", "series"])
@pytest.mark.parametrize("model", MODELS)
@any_predictions_will_do
def test_unused_fields_are_ignored(model, x, table):
    results = MODELS[model](table)
    expected = ends(results.predict_interval({"x": x}))
    for tags in UNUSED:
        assert_close(ends(results.predict_interval({"x": x, "tags": tags})), expected)


def test_an_empty_list_does_not_erase_a_row_when_no_column_is_used(table):
    assert len(JackknifePlus("y ~ 1", table).fit().predict_interval({"x": 2.0, "tags": []})) == 1


@pytest.mark.parametrize("name", ["y", "trial"])
def test_several_responses_for_one_row(name, table):
    results = predreg.CrossConformal("y ~ x", table).fit()
    expected = results.p_value({"x": [2.0] * 3}, [9, 12, 15])
    assert_close(results.p_value({"x": 2.0, name: [9, 12, 15], "tags": []}, name), expected)


def test_a_stream_learns_one_row_from_one_record(table):
    stream = MODELS["stream"](table)
    assert stream.update({"x": 2.0, "y": 11.0, "tags": ["a", "b"]}).nobs == 61


def test_the_columns_of_options_count_and_fields_that_fit_stay(table):
    results = JackknifePlus("y ~ x", table, by="g", scale="z").fit()
    found = results.predict_interval({"x": 2.0, "z": 1, "g": ["a", "b"], "y": [12, 99], "tags": []})
    assert found.evaluate("y").coverage.item() == 0.5
    with pytest.raises(PredregError, match="does not make a table"):
        results.predict_interval({"x": [1, 2, 3], "z": 1, "g": ["a", "b"]})


def test_a_training_dict_that_is_no_table_names_its_fields():
    with pytest.raises(predreg.PredregError, match="'x', 'y', 'tags' have 3, 3, 0 values"):
        predreg.JackknifePlus("y ~ x", {"x": [1, 2, 3], "y": [1, 2, 4], "tags": []})


@pytest.mark.parametrize("column", ["x", "g"])
@pytest.mark.parametrize("nested", [{"a": 1}, [1]], ids=["object", "list"])
def test_a_nested_value_is_named(column, nested, table):
    results = predreg.JackknifePlus("y ~ x + g", table).fit()
    with pytest.raises(predreg.PredregError, match=f"Column '{column}' holds a (dict|list)"):
        results.predict_interval([{"x": 1.0, "g": table.g.iloc[0], column: nested}])
