"""Categories that the training data did not have."""

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor

from predreg import CVPlus, JackknifePlus, PredregWarning
from tests.support import (
    FORMULA,
    assert_close,
    bounds_at_90,
    ends,
    refused,
)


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


@pytest.mark.parametrize("formula", ["y ~ g", "y ~ C(g)", "y ~ x:g"])
def test_an_unseen_category(fit, table, formula):
    with refused("category 'd' in row 0, .* known ones are 'a', 'b', 'c'"):
        fit(formula, table).predict_interval(table.assign(g="d"))
    with refused("differs from 'a' only in case"):
        fit(formula, table).predict_interval(table.assign(g="A "))


def test_a_declared_category_without_rows_is_unseen(kind, fit, table):
    table["g"] = pd.Categorical(table.g, ["d", "c", "b", "a"])
    if kind == "batch":
        with refused("category 'd'"):
            fit(FORMULA, table).predict_interval({"x": 1, "z": 1, "g": "d"})
    else:  # A stream may still get such rows. Until then it knows nothing about them.
        assert np.isinf(bounds_at_90(fit(FORMULA, table), {"x": 1, "z": 1, "g": "d"})).all()
