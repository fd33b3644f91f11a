"""compare(), which scores several methods on the same held-out rows."""

from functools import partial

import numpy as np
import pytest
import statsmodels.formula.api as smf
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import predreg
from predreg import (
    CVPlus,
    JackknifePlus,
    PredregError,
    PredregWarning,
)
from tests.support import assert_close


def test_compare_gives_folds_to_the_methods_that_have_them(mixed):
    found = predreg.compare("y ~ x", mixed, n_splits=2, folds=5).table.mean_width
    five = {"five": lambda formula, data: CVPlus(formula, data, folds=5)}
    assert found.CVPlus == predreg.compare("y ~ x", mixed, five, n_splits=2).table.mean_width.five
    with pytest.raises(PredregError, match="None of these methods"):
        predreg.compare("y ~ x", mixed, [JackknifePlus], folds=5)


def test_compare_on_the_original_scale(mixed):
    logged, original = (
        predreg.compare("log(y) ~ x", mixed, n_splits=2, original_scale=flag).table
        for flag in (False, True)
    )
    assert_close(original.coverage, logged.coverage)
    assert (original.mean_width > 10 * logged.mean_width).all()


def test_compare_does_not_add_an_exposure_to_the_counts(mixed):
    options = {"estimator": predreg.PenalizedGLM("poisson"), "n_splits": 3}
    widths = predreg.compare("n ~ x + offset(log(e))", mixed, **options).table.mean_width
    assert widths.classical < 1.2 * widths.JackknifePlus


def test_compare_keeps_a_methods_own_option_and_ignores_unset_ones(table):
    methods = {"five": partial(predreg.CVPlus, folds=5), "plain": predreg.CVPlus}
    widths = predreg.compare("y ~ x", table, methods, n_splits=1, folds=20).table.mean_width
    alone = predreg.compare("y ~ x", table, [predreg.CVPlus], n_splits=1, folds=5).table.mean_width
    assert widths["five"] == alone["CVPlus"] != widths["plain"]
    assert len(predreg.compare("y ~ x", table, n_splits=1, quantiles=None).table) == 5


def test_limits_cut_the_classical_interval_too(table):
    data = table.assign(y=(table.y > table.y.median()) * 1.0)
    assert predreg.compare("y ~ 1", data, n_splits=1, limits=(0, 1)).table.mean_width.max() == 1


@pytest.mark.parametrize("option", ["scale", "weights", "by"])
def test_compare_gives_all_methods_the_same_rows(mixed, option):
    data = mixed.assign(some=(1.0 + mixed.b).where(mixed.x < 1))
    for methods, options in [
        ([JackknifePlus], {option: "some"}),
        ([CVPlus, partial(JackknifePlus, **{option: "some"})], {}),
    ]:
        found, wanted = (
            predreg.compare("y ~ x", rows, methods, n_splits=2, **options).table.mean_width
            for rows in (data, data.dropna(subset="some"))
        )
        assert_close(found, wanted)


def test_compare_says_when_its_splits_ignore_the_groups_of_a_method(mixed):
    with pytest.warns(PredregWarning, match="give groups= to compare"):
        predreg.compare("y ~ x", mixed, [partial(JackknifePlus, groups="n")], n_splits=1)


def test_compare_takes_the_methods_and_options(mixed):
    options = {"weights": "e", "limits": (0, None), "missing": "pass", "unseen": "nan"}
    options |= {"estimator": make_pipeline(SimpleImputer(), Ridge()), "resamples": 30, "folds": 3}
    methods = [CVPlus, predreg.BootstrapPlus]
    table = predreg.compare("y ~ holed + code", mixed, methods, n_splits=3, **options).table
    assert table.coverage.between(0.8, 1).all()
    assert table.mean_width.max() < 2 * table.mean_width.min()


def test_compare_scores_each_method_on_the_same_held_out_rows(table):
    trained = []

    def spy(formula, data):
        trained.append(data)
        return JackknifePlus(formula, data)

    methods = {"spy": spy, "five folds": partial(CVPlus, folds=5)}
    found = predreg.compare("y ~ x + g", table, methods, alpha=0.2, n_splits=3)
    assert found.table.index.tolist() == ["classical", "spy", "five folds"]
    for split, train in enumerate(trained):
        test = table.drop(train.index)
        assert len(test) == 15
        scores = found.splits[found.splits.split == split].set_index("method")
        low, high = smf.ols("y ~ x + g", train).fit().get_prediction(test).conf_int(True, 0.2).T
        assert_close(scores.loc["classical", "mean_width"], np.mean(high - low))
        assert scores.loc["classical", "coverage"] == test.y.between(low, high).mean()
        own = JackknifePlus("y ~ x + g", train).fit().predict_interval(test, 0.2).evaluate("y")
        assert_close(scores.loc["spy", "interval_score"], own.interval_score.iloc[0])
    assert_close(found.table.coverage["spy"], found.splits.query("method == 'spy'").coverage.mean())


def test_compare_copes_with_rare_categories_missing_values_and_groups(table):
    table.loc[0, "g"], table.loc[1, "x"], table["subject"] = "rare", np.nan, table.index // 3
    with pytest.warns(PredregWarning, match="trained on instead"):
        found = predreg.compare("log(y) ~ x + g", table, alpha=0.2, n_splits=8, groups="subject")
    assert np.isfinite(found.table).all(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["jackknife"]}, "must be classes"),
        ({"methods": [CVPlus, CVPlus]}, "share a name"),
        ({"test_size": 0.999}, "too few"),
        ({"by": np.zeros(60)}, "must name a column"),
        ({"nsplits": 3}, "no keyword 'nsplits'"),
    ],
)
def test_compare_refuses(table, options, message):
    with pytest.raises(PredregError, match=message):
        predreg.compare("y ~ x", table, **options)
