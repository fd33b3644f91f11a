"""What is particular to boosted trees: the codes of their categories, and their keywords."""

import copy

import numpy as np
import pandas as pd
import pytest

from predreg import CVPlus, PredregError, conformalize
from tests.adapters.models import HELD, KINDS, NEW, OLD, trained
from tests.support import assert_close


def numbered(rows):
    """`grade` has the levels 1 to 3, and `zone` is a plain integer from 0 to 2."""
    grade = pd.Categorical(rows.g.cat.codes + 1, [1, 2, 3], ordered=True)
    return rows.assign(zone=rows.id % 3, grade=grade)[["x", "zone", "grade"]]


@pytest.mark.parametrize("name", ["lightgbm", "xgboost"])
def test_a_matrix_cannot_hold_levels_that_are_numbers(name):
    model = KINDS[name].make().fit(numbered(OLD), OLD.y)
    results = conformalize(model, numbered(HELD), HELD.y)
    assert_close(results.predict(numbered(NEW).astype(float)), model.predict(numbered(NEW)), 1e-6)
    with pytest.raises(PredregError, match="positions among the levels"):
        results.predict(numbered(NEW).to_numpy(float))


@pytest.mark.filterwarnings("ignore:.*categorical_feature")
def test_lightgbms_levels_go_to_the_column_that_had_them():
    model = KINDS["lightgbm"].make().fit(numbered(OLD), OLD.y, categorical_feature=["zone"])
    own = model.predict(numbered(HELD))
    assert_close(conformalize(model, numbered(HELD), HELD.y).fittedvalues, own)
    # As plain numbers, both columns could be the one with the levels 1 to 3.
    with pytest.raises(PredregError, match='the dtype "category"'):
        conformalize(model, numbered(HELD).astype(float), HELD.y)
    old, held = (numbered(rows).assign(zone=10 + rows.id % 3) for rows in (OLD, HELD))
    model.fit(old, OLD.y, categorical_feature=["zone"])
    assert_close(conformalize(model, held.astype(float), HELD.y).fittedvalues, model.predict(held))


def test_names_that_lightgbm_does_not_tell_apart():
    model = KINDS["lightgbm"].make().fit(OLD[["z z"]], OLD.y)
    with pytest.raises(PredregError, match="any of 'z z', 'z_z'"):
        conformalize(model, HELD.assign(z_z=0.0), "y")


def test_settings_that_name_columns_need_a_frame():
    with pytest.raises(PredregError, match=r"neither names nor categories.*from_arrays"):
        CVPlus("y ~ x + g", OLD, estimator=KINDS["catboost"].make(), folds=2).fit()
    results = CVPlus.from_arrays(
        OLD[["x", "g"]], OLD.y, estimator=KINDS["catboost"].make(), folds=2
    )
    assert np.isfinite(results.fit().predict(NEW)).all()


def test_a_stray_word_among_numbers_is_named():
    model = KINDS["lightgbm"].make().fit(OLD[["x", "g"]], OLD.y)
    with pytest.raises(PredregError, match=r"Column 'x'.*'#N/A!'"):
        conformalize(model, HELD.assign(x=["#N/A!", *map(str, HELD.x[1:])]), "y")


@pytest.mark.parametrize("name", ["lightgbm", "xgboost"])
def test_a_subclass_of_a_booster_keeps_its_own_predict(name):
    plain = trained(f"{name}-booster")

    class Shifted(type(plain.model)):
        def predict(self, X):
            return super().predict(X) + 0.5

    model = copy.deepcopy(plain.model)
    model.__class__ = Shifted
    assert_close(conformalize(model, HELD, "y").fittedvalues, plain.own(HELD) + 0.5, 1e-6)
