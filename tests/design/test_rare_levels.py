"""Rare levels: the rows that calibrate, against refits that apply the rule row by row."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.ensemble import HistGradientBoostingRegressor

import predreg
from predreg import (
    CrossConformal,
    CVPlus,
    FullConformal,
    JackknifeMinmax,
    JackknifePlus,
    LeastSquares,
    PenalizedGLM,
    PredregWarning,
    SplitConformal,
)
from tests import oracles
from tests.support import assert_close, ends, few_rows_are_fine

FORMULA = "y ~ x + C(g) + C(h)"


def stores(seed, n=40):
    """Training rows with two factors that have single rows, and new rows of their levels."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"g": rng.integers(0, n // 2, n), "h": rng.zipf(2, n) % 9})
    rows["x"], rows["part"] = rng.normal(size=n), np.arange(n) % 2
    rows["y"] = rows.x + 3 * np.sin(rows.g) + rng.standard_t(3, n)
    new = rows.assign(x=rng.normal(size=n), part=rng.integers(0, 2, n))
    return rows, pd.concat([new, new.assign(h=new.h.to_numpy()[::-1])], ignore_index=True)


def matrices(rows, new):
    columns = pd.get_dummies(pd.concat([rows, new])[["x", "g", "h"]], columns=["g", "h"])
    columns = columns.drop(columns=[f"g_{rows.g.min()}", f"h_{rows.h.min()}"]).to_numpy(float)
    return columns[: len(rows)], columns[len(rows) :]


def repeated(rows):
    return (rows.g.duplicated(keep=False) & rows.h.duplicated(keep=False)).to_numpy()


def scored_and_infinite(rows, new_row):
    """The rows that have scores, and how many more meet the rule through the new row."""
    meets_rule = repeated(pd.concat([rows, new_row]))[:-1]
    return repeated(rows), meets_rule & ~repeated(rows)


@few_rows_are_fine
@given(
    st.sampled_from([JackknifePlus, JackknifeMinmax, predreg.Jackknife, CVPlus]),
    st.integers(0, 999),
    st.sampled_from([0.0, 0.5]),
    st.booleans(),
    st.sampled_from([{"alpha": 0.3}, {"tails": (0.15, 0.25)}]),
)
def test_bounds_against_refits(cls, seed, ridge, stratified, request_):
    rows, new = stores(seed)
    X, fresh = matrices(rows, new)
    own = {"folds": np.arange(len(rows)) % 8} if cls is CVPlus else {}
    held = oracles.HeldOut(
        oracles.least_squares(ridge), X, rows.y.to_numpy(), fresh, own.get("folds")
    )
    below, above = request_.get("tails", [request_.get("alpha")] * 2)
    low, high = (held.resid,) * 2 if "tails" in request_ else (-abs(held.resid), abs(held.resid))
    expected = []
    for j in new.index:
        scored, infinite = scored_and_infinite(rows, new.loc[[j]])
        if stratified:
            scored, infinite = (each & (rows.part == new.part[j]) for each in (scored, infinite))
        means, beyond = held.means[j, scored], np.full(infinite.sum(), np.inf)
        inside = means if cls in (JackknifePlus, CVPlus) else 0.0
        lower = oracles.q_minus(np.append(inside + low[scored], -beyond), below)
        upper = oracles.q_plus(np.append(inside + high[scored], beyond), above)
        if cls is JackknifeMinmax and scored.any():
            lower, upper = lower + means.min(), upper + means.max()
        expected.append(np.array([lower, upper]) + held.mean[j] * (cls is predreg.Jackknife))
    by = "part" if stratified else None
    results = cls(FORMULA, rows, estimator=LeastSquares(ridge), by=by, **own).fit()
    assert_close(ends(results.predict_interval(new, **request_)), expected, 1e-7)
    np.testing.assert_array_equal(results.held_out_resid.notna(), repeated(rows))


@pytest.mark.parametrize("estimator", [LeastSquares(0.5), PenalizedGLM(ridge=0.5, lasso=1e-12)])
def test_p_values_of_full_conformal_against_refits(estimator):
    rows, new = stores(3)
    new, (X, fresh) = new[:12], matrices(rows, new)
    expected = []
    for j in new.index:
        grown, y = np.vstack([X, fresh[j]]), np.append(rows.y, new.y[j] + 1)
        sizes = abs(y - oracles.least_squares(0.5)(grown, y)(grown))
        scored, infinite = scored_and_infinite(rows, new.loc[[j]])
        strange = np.sum(sizes[:-1][scored] >= sizes[-1]) + infinite.sum()
        expected.append((1 + strange) / (1 + scored.sum() + infinite.sum()))
    results = FullConformal(FORMULA, rows, estimator=estimator).fit()
    assert_close(results.p_value(new, new.y.to_numpy() + 1), expected)


@few_rows_are_fine
@pytest.mark.parametrize("cls", [CrossConformal, FullConformal])
def test_regions_are_where_the_p_value_is_large(cls):
    rows, new = stores(5, 80)
    results = cls(FORMULA, rows).fit()
    regions = results.predict_region(new, 0.2)
    for y in np.linspace(-9, 9, 25):
        inside = [((each[:, 0] <= y) & (y <= each[:, 1])).any() for each in regions]
        np.testing.assert_array_equal(inside, results.p_value(new, np.full(len(new), y)) > 0.2)


@pytest.mark.parametrize("options", [{}, {"scale": LeastSquares(1)}], ids=str)
def test_quantiles_of_the_distribution_are_the_bounds_of_tails(options):
    rows, new = stores(1, 80)
    results = JackknifePlus(FORMULA, rows, **options).fit()
    expected = ends(results.predict_interval(new, tails=(0.2, 0.3)))
    assert_close(results.predict_distribution(new).ppf([0.2, 0.7]), expected)


def test_minmax_with_a_learned_scale_gives_each_row_its_own_rank():
    rows, new = stores(1, 60)
    results = JackknifeMinmax(FORMULA, rows, scale=LeastSquares(1)).fit()
    alone = [ends(results.predict_interval(new.loc[[j]], [0.2, 0.3]))[0] for j in new.index]
    assert_close(ends(results.predict_interval(new, [0.2, 0.3])), alone)


def test_a_split_answers_only_for_the_levels_that_it_has_fitted():
    rows, new = stores(2, 120)
    fitting = rows[:70]
    is_known = (new.g.isin(fitting.g) & new.h.isin(fitting.h)).to_numpy()
    calibrates = (rows.g.isin(fitting.g) & rows.h.isin(fitting.h))[70:]
    kept = pd.concat([fitting, rows[70:][calibrates]])
    expected = SplitConformal(FORMULA, kept, holdout=kept.index >= 70).fit()
    for unseen, others in (("nan", [np.nan, np.nan]), ("raise", [-np.inf, np.inf])):
        results = SplitConformal(FORMULA, rows, holdout=rows.index >= 70, unseen=unseen).fit()
        with pytest.warns(PredregWarning, match="that only calibration rows have"):
            found = ends(results.predict_interval(new, 0.2))
        assert_close(found[is_known], ends(expected.predict_interval(new[is_known], 0.2)))
        assert_close(found[~is_known], np.tile(others, (np.sum(~is_known), 1)))
        assert f"{np.sum(~calibrates)} rows are left unscored" in str(results.summary())


def test_the_warning_names_the_single_row():
    rows = pd.DataFrame({"g": list("aaaaaabbbbbbc"), "y": np.arange(13.0)})
    results = JackknifePlus("y ~ g", rows).fit()
    assert np.isfinite(results.predict_interval({"g": "a"}, 0.1).upper).all()
    with pytest.warns(PredregWarning, match="at a rare level"):
        assert np.isinf(results.predict_interval({"g": "c"}, 0.1).upper).all()


def test_categories_that_go_to_scikit_learn_follow_the_rule():
    rows = stores(0)[0]
    trees = HistGradientBoostingRegressor(max_iter=2)
    X = rows[["x", "g", "h"]].astype({"g": "category", "h": "category"})
    results = CVPlus.from_arrays(X, rows.y, estimator=trees, folds=2).fit()
    np.testing.assert_array_equal(results.held_out_resid.notna(), repeated(rows))


def test_what_scores_every_row_as_before():
    rows, new = stores(0)
    X, fresh = matrices(rows, new)
    oracle = oracles.HeldOut(oracles.least_squares(), X, rows.y.to_numpy(), fresh)
    like_r = JackknifePlus(FORMULA, rows, conventions="r").fit()
    for results in (JackknifePlus.from_arrays(X, rows.y).fit(), like_r):
        assert_close(results.held_out_resid, oracle.resid)
    assert "no proved bound" in str(like_r.summary())
    assert JackknifePlus("y ~ x + C(g)", rows, groups="g").fit().held_out_resid.notna().all()


def test_no_bound_is_claimed_for_a_rare_factor_that_varies_within_groups():
    rows = stores(0)[0].assign(subject=np.arange(40) // 2)
    results = JackknifePlus(FORMULA, rows, groups="subject", exchangeable="groups").fit()
    assert "no proved bound" in str(results.summary())


def test_compare_judges_all_methods_on_the_rows_that_all_of_them_answer():
    rows = stores(0, 200)[0]
    with pytest.warns(PredregWarning) as caught:
        table = predreg.compare("y ~ x + C(g)", rows, alpha=0.2, n_splits=3).table
    assert np.isfinite(table.to_numpy()).all()
    assert sum("count for no method" in str(each.message) for each in caught) == 1
    with pytest.warns(PredregWarning, match="trained on instead"):
        alone = predreg.compare("y ~ x + C(g)", rows, [JackknifePlus], alpha=0.2, n_splits=3).table
    assert alone.interval_score["classical"] != table.interval_score["classical"]
