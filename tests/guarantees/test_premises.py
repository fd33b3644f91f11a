"""What a summary says that its guarantee rests on, and that this is enough."""

import numpy as np
import pandas as pd
import pytest

import predreg
from predreg import JackknifeMinmax, JackknifePlus, OnlinePredictiveRegression
from predreg._methods import catalogue
from tests.guarantees.tables import frame
from tests.support import any_predictions_will_do


def said(results):
    return " ".join(str(results.summary()).split())


@pytest.mark.parametrize("exchangeable", ["rows", "groups"])
@any_predictions_will_do
def test_a_trained_model_must_not_have_seen_the_groups(exchangeable, table):
    summary = said(predreg.conformalize("x", table, "y", groups="z", exchangeable=exchangeable))
    assert "needs the model to have seen none of these groups" in summary
    assert "No row is scored" not in summary
    assert "Held out together" not in summary
    assert "seen none of these rows" in said(predreg.conformalize("x", table, "y"))


def test_a_misspelt_condition_cannot_exist():
    assert "asymptotic" in catalogue.guarantee("jackknife+", {catalogue.Condition.APPROXIMATE})
    with pytest.raises(ValueError, match="aproximate"):
        catalogue.guarantee("jackknife+", {"aproximate"})


def test_a_frozen_model_must_not_have_seen_them_either(table):
    frozen = pytest.importorskip("sklearn.frozen")
    from sklearn.linear_model import Ridge

    model = frozen.FrozenEstimator(Ridge().fit(table[["x"]].to_numpy(), table.y))
    with pytest.warns(predreg.PredregWarning, match="never refitted"):
        results = predreg.CVPlus("y ~ x", table, estimator=model, groups="z", folds=2).fit()
    assert "frozen model to have seen none of these groups" in said(results)


@pytest.mark.parametrize(
    ("column", "value"), [("w", 0.0), ("w", np.nan), ("y", np.nan), ("id", np.nan)]
)
def test_dropped_rows_limit_the_guarantee(column, value, table):
    """New rows need none of these columns, so rows like the dropped ones do get intervals."""
    table = table.assign(w=1.0, id=np.arange(60.0))
    options = {"weights": "w", "groups": "id", "exchangeable": "groups"}
    assert "that were kept" not in said(JackknifePlus("y ~ x", table, **options).fit())
    table.loc[::3, column] = value
    assert "rows like those that were kept" in said(JackknifePlus("y ~ x", table, **options).fit())


def test_the_limited_guarantee_holds_where_the_unlimited_one_would_not():
    rows, missed = frame("counts", 40, seed=0, flaws=["weights of 0"]), []
    for new in rows.index:
        results = JackknifeMinmax("y ~ x", rows.drop(new), weights="w").fit()
        missed.append(1 - results.predict_interval(rows.loc[[new]], 0.1).evaluate("y").coverage)
    missed = pd.concat(missed).to_numpy()
    assert missed[rows.w > 0].mean() <= 0.1 < missed.mean()


def test_a_stream_says_what_its_average_includes(table):
    plain = said(OnlinePredictiveRegression().fit("y ~ x", table))
    assert "not seen before" not in plain
    assert "that were kept" not in plain
    table.loc[0, "y"] = np.nan
    summary = said(OnlinePredictiveRegression().fit("y ~ x + g", table))
    assert "includes rows of a level not seen before" in summary
    assert "rows like those that were kept" in summary
