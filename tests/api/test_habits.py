"""What people bring from other packages: it works, or it is answered with the spelling here."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, TimeSeriesSplit

import predreg
from predreg import CrossConformal, CVPlus, JackknifePlus, PredregError, PredregWarning
from tests.support import assert_close, ends


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"family": sm.families.Poisson()}, "PenalizedGLM"),
        ({"exposure": "e"}, r"offset\(log\(e\)\)"),
        ({"confidence_level": 0.9}, "alpha=0.1"),
        ({"cv": 5}, "folds=5"),
        ({"prefit": True}, "conformalize"),
        ({"sample_weight": "e"}, "weights="),
        ({"estimator": sm.OLS}, r"LeastSquares\(\)"),
        ({"folds": TimeSeriesSplit()}, "from those before it"),
    ],
)
def test_keywords(mixed, options, advice):
    with pytest.raises(PredregError, match=advice):
        CVPlus("y ~ x", mixed, **options)


def test_keywords_of_predictions(mixed):
    results = JackknifePlus("y ~ x", mixed).fit()
    for method in (results.predict, results.get_prediction, results.predict_interval):
        with pytest.raises(PredregError, match="new rows as the first argument"):
            method(exog=mixed)
    with pytest.raises(PredregError, match="new rows as the first argument"):
        results.get_prediction()
    with pytest.raises(PredregError, match="alpha=0.1"):
        results.predict_interval(mixed, confidence_level=0.9)


def test_random_effects_and_two_responses(mixed):
    with pytest.raises(PredregError, match="groups='g'"):
        JackknifePlus("y ~ x + (1|g)", mixed)
    with pytest.raises(PredregError, match="a model for each"):
        JackknifePlus("[y, n] ~ x", mixed)
    with pytest.raises(PredregError, match="a model for each"):
        JackknifePlus.from_arrays(mixed[["x"]], mixed[["y", "n"]])


def test_a_level_in_place_of_alpha_warns_and_is_kept(mixed):
    results = JackknifePlus("y ~ x", mixed).fit()
    with pytest.warns(PredregWarning, match="covers 10%. For 90%, pass 0.1"):
        found = results.predict_interval(mixed, 0.9)
    assert_close(ends(found), ends(results.predict_interval(mixed, [0.9])))


@pytest.mark.parametrize("wrap", [list, iter])
def test_folds_as_a_list_of_splits(mixed, wrap):
    found = CVPlus("y ~ holed", mixed, folds=wrap(KFold(5).split(mixed))).fit()
    expected = CVPlus("y ~ holed", mixed, folds=np.arange(200) // 40).fit()
    assert_close(found.held_out_resid, expected.held_out_resid)


def test_an_unseeded_splitter_repeats(mixed):
    first, second, other = (
        CVPlus("y ~ x", mixed, folds=KFold(shuffle=True), random_state=seed).fit().held_out_resid
        for seed in (0, 0, 1)
    )
    assert first.equals(second)
    assert not first.equals(other)


@pytest.mark.parametrize("name", ["by", "groups"])
def test_several_columns_of_labels(mixed, name, tmp_path):
    mixed["both"] = mixed.g + mixed.b.astype(str)
    expected = JackknifePlus("y ~ x", mixed, **{name: "both"}).fit().predict_interval(mixed, 0.2)
    JackknifePlus("y ~ x", mixed, **{name: ["g", "b"]}).fit().save(tmp_path / "model")
    found = predreg.load(tmp_path / "model").predict_interval(mixed, 0.2)
    assert_close(ends(found), ends(expected))
    assert_close(found.evaluate("y", by=["g", "b"]), expected.evaluate("y", by="both"))


@pytest.mark.parametrize(
    ("left", "undo"),
    [
        ("log(y + 1)", lambda v: np.exp(v) - 1),
        ("np.log(0.5 + y / 100)", lambda v: 100 * (np.exp(v) - 0.5)),
        ("sqrt(y + 3/8)", lambda v: v**2 - 3 / 8),
    ],
)
def test_the_original_scale_of_a_shifted_response(mixed, left, undo):
    results = JackknifePlus(f"{left} ~ x", mixed).fit()
    found = results.predict_interval(mixed, 0.1, original_scale=True)
    assert_close(ends(found), undo(ends(results.predict_interval(mixed, 0.1))))
    assert_close(results.predict(mixed, original_scale=True), found.mean)
    assert_close(results.predict(original_scale=True), found.mean)
    assert results.predict().equals(results.fittedvalues)


@pytest.mark.parametrize("original_scale", [False, True])
def test_a_response_column_goes_through_the_left_side(mixed, original_scale):
    results = CrossConformal("log(y) ~ x", mixed).fit()
    found = results.predict_interval(mixed, 0.1, original_scale=original_scale)
    truth = mixed.y if original_scale else np.log(mixed.y)
    share = ((found.lower <= truth) & (truth <= found.upper)).mean()
    assert 0.85 < share < 0.95
    for given in ("y", mixed.y, mixed.y.to_numpy(), truth):
        assert found.evaluate(given).coverage.iloc[0] == share
    marked = [line for line in found.plot("y").lines if line.get_label() == "missed"]
    assert len(marked[0].get_xdata()) == round(200 * (1 - share))
    assert_close(results.p_value(mixed, "y"), results.p_value(mixed, np.log(mixed.y)))


def test_changing_the_frame_afterwards_changes_nothing(mixed):
    found = JackknifePlus("y ~ x", mixed).fit().predict_interval(mixed, 0.1)
    before = found.evaluate("y", by="g")
    mixed.loc[:, "y"], mixed["g"] = 0.0, "d"
    pd.testing.assert_frame_equal(found.evaluate("y", by="g"), before)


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


def test_smoothing_follows_the_position_so_parts_differ_from_the_whole(mixed):
    results = CrossConformal("y ~ x", mixed, smoothed=True).fit()
    whole = results.p_value(mixed, "y")
    assert_close(results.p_value(mixed[:50], "y"), whole[:50])
    gaps = np.abs(results.p_value(mixed[50:], "y") - whole[50:])
    assert 0 < gaps.max() <= 2 / 201


def test_untransformed_responses_without_their_column_warn(mixed):
    found = JackknifePlus("log(y) ~ x", mixed).fit().predict_interval(mixed[["x"]], 0.1)
    assert found.evaluate(np.log(mixed.y)).coverage.iloc[0] > 0.85
    with pytest.warns(PredregWarning, match="looks untransformed"):
        found.evaluate(mixed.y)


def test_compare_keeps_a_methods_own_option_and_ignores_unset_ones(table):
    methods = {"five": partial(predreg.CVPlus, folds=5), "plain": predreg.CVPlus}
    widths = predreg.compare("y ~ x", table, methods, n_splits=1, folds=20).table.mean_width
    alone = predreg.compare("y ~ x", table, [predreg.CVPlus], n_splits=1, folds=5).table.mean_width
    assert widths["five"] == alone["CVPlus"] != widths["plain"]
    assert len(predreg.compare("y ~ x", table, n_splits=1, quantiles=None).table) == 5


def test_a_function_takes_a_series_and_groups_keep_their_caveat(table):
    results = predreg.conformalize(lambda x: 2 * x, table.x, table.y, groups=np.arange(60) // 2)
    assert np.allclose(results.fittedvalues, 2 * table.x)
    assert "seen none of these groups" in " ".join(str(results.summary()).split())


def test_changing_the_levels_of_results_leaves_the_stream_alone(table):
    stream = predreg.AdaptiveConformal([0.1, 0.2])
    stream.fit_predict("y ~ x", table).alpha[:] *= 100
    assert stream.predict_interval(table[:1]).alpha.tolist() == [0.1, 0.2]


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_link_in_its_older_spelling_is_saved(table, tmp_path):
    family = sm.families.Gamma(sm.families.links.log())
    results = predreg.CVPlus("exp(y / 9) ~ x", table, estimator=predreg.PenalizedGLM(family)).fit()
    results.save(tmp_path / "model")
    assert predreg.load(tmp_path / "model").predict(table).equals(results.predict(table))


def test_limits_cut_the_classical_interval_too(table):
    data = table.assign(y=(table.y > table.y.median()) * 1.0)
    assert predreg.compare("y ~ 1", data, n_splits=1, limits=(0, 1)).table.mean_width.max() == 1


def test_groups_that_are_also_a_category_get_a_warning(table):
    with pytest.warns(predreg.PredregWarning, match="no row of a new cluster"):
        predreg.JackknifePlus("y ~ x + g", table, groups="g", exchangeable="groups")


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


@pytest.mark.parametrize("option", ["scale", "shift"])
def test_an_option_that_uses_the_response(mixed, option):
    with pytest.warns(PredregWarning, match=f"{option} uses the response 'y'"):
        JackknifePlus("log(y) ~ x", mixed, **{option: "sqrt(y)"})
    assert JackknifePlus("I(y / e) ~ x", mixed, **{option: "1 / e"}).fit().nobs == 200


def test_a_column_of_ratios_beside_one_predictor(mixed):
    with pytest.warns(PredregWarning, match="give it as a vector"):
        JackknifePlus.from_arrays(mixed[["x"]].values, mixed.y, shift=mixed[["e"]].values)


def test_fit_params_in_a_tuple_follow_the_rows(mixed):
    found, wanted = (
        CVPlus("y ~ x", mixed, estimator=Ridge(), **options).fit().held_out_resid
        for options in ({"fit_params": {"sample_weight": tuple(mixed.e)}}, {"weights": "e"})
    )
    assert_close(found, wanted)
