"""The bounds of conditional=, through the public classes, against the definition."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline

import predreg
from predreg import Jackknife, SplitConformal, conformalize
from tests.conditional import oracle
from tests.support import assert_close, ends

TERMS = "g + I(z > 0) + x"


def people(n, seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {"x": rng.uniform(1, 5, n), "z": rng.normal(size=n), "g": rng.choice(list("abc"), n)}
    )
    rows["y"] = 10 * rows.x + rows.x * (1 + (rows.g == "b")) * rng.normal(size=n)
    return rows.assign(f=10 * rows.x + rows.z / 4, lo=9 * rows.x, hi=11 * rows.x)


ROWS, NEW = people(300), people(5, seed=1)
CALIBRATES = np.arange(300) % 3 > 0


def by_hand(rows):
    return np.column_stack([rows.g == "a", rows.g == "b", rows.z > 0, rows.x]).astype(float)


def expected(scores, alpha=0.1, rows=ROWS):
    return oracle.thresholds(by_hand(rows), np.asarray(scores), by_hand(NEW), alpha)


def around(lower, upper, below, above):
    return np.column_stack([lower - below, upper + above])


def test_a_trained_model_at_several_alphas():
    found = conformalize("f", ROWS, "y", conditional=TERMS).predict_interval(NEW, [0.1, 0.3])
    for column, alpha in enumerate([0.1, 0.3]):
        half = expected(abs(ROWS.y - ROWS.f), alpha)
        assert_close(ends(found)[:, [column, 2 + column]], around(NEW.f, NEW.f, half, half))


def test_with_a_scale():
    results = conformalize("f", ROWS, "y", conditional=TERMS, scale="sqrt(prediction)")
    half = expected(abs(ROWS.y - ROWS.f) / ROWS.f**0.5) * NEW.f**0.5
    assert_close(ends(results.predict_interval(NEW, 0.1)), around(NEW.f, NEW.f, half, half))


def test_a_band_can_be_narrowed():
    results = conformalize("f", ROWS, "y", conditional=TERMS, quantiles=("lo", "hi"))
    more = expected(np.maximum(ROWS.lo - ROWS.y, ROWS.y - ROWS.hi), 0.5)
    assert (more < 0).any()
    assert_close(ends(results.predict_interval(NEW, 0.5)), around(NEW.lo, NEW.hi, more, more))


@pytest.mark.parametrize("option", [{"quantiles": (0.05, 0.8)}, {"scale": predreg.LeastSquares()}])
def test_a_score_keeps_its_own_fits_when_a_term_uses_the_prediction(option):
    def bounds(term):
        model = SplitConformal("y ~ x", ROWS, conditional=term, **option)
        return ends(model.fit().predict_interval(NEW, 0.1))

    assert_close(bounds("g + prediction"), bounds("g + x"))


def test_each_tail_has_its_own_regression():
    results = conformalize("f", ROWS, "y", conditional=TERMS)
    below, above = expected(ROWS.f - ROWS.y, 0.05), expected(ROWS.y - ROWS.f, 0.15)
    both = results.predict_interval(NEW, tails=(0.05, 0.15))
    assert_close(ends(both), around(NEW.f, NEW.f, below, above))
    upper_only = results.predict_interval(NEW, tails=(0, 0.15))
    assert_close(ends(upper_only), around(NEW.f, NEW.f, np.inf, above))


def test_split_conformal_with_weights_limits_and_a_transform():
    results = SplitConformal(
        "log(y + 9) ~ x", ROWS, holdout=CALIBRATES, conditional=TERMS, weights="x", limits=(0, 4.3)
    ).fit()
    fitting, scored = ROWS[~CALIBRATES], ROWS[CALIBRATES]
    line = np.poly1d(np.polyfit(fitting.x, np.log(fitting.y + 9), 1, w=fitting.x**0.5))
    half = expected(abs(np.log(scored.y + 9) - line(scored.x)), rows=scored)
    bounds = around(line(NEW.x), line(NEW.x), half, half)
    assert (bounds > 4.3).any()
    found = results.predict_interval(NEW, 0.1, original_scale=True)
    assert_close(ends(found), np.exp(np.minimum(bounds, 4.3)) - 9)


def test_the_jackknife_takes_its_leave_one_out_residuals():
    results = Jackknife("y ~ x", ROWS, conditional=TERMS).fit()
    half = expected(abs(Jackknife("y ~ x", ROWS).fit().held_out_resid))
    mean = results.predict(NEW)
    assert_close(ends(results.predict_interval(NEW, 0.1)), around(mean, mean, half, half))


def test_split_conformal_takes_the_knots_from_the_predictions_for_its_fitting_part():
    model = SplitConformal("y ~ x", ROWS, holdout=CALIBRATES, conditional="bs(prediction, df=4)")
    results = model.fit()
    old, new = results.fittedvalues.to_numpy(), results.predict(NEW).to_numpy()
    knots = np.r_[[0.0] * 4, np.median(old[~CALIBRATES]), [99.0] * 4]
    bases = (BSpline.design_matrix(each, knots, 3).toarray() for each in (old[CALIBRATES], new))
    half = oracle.thresholds(
        next(bases), abs(ROWS.y - old)[CALIBRATES].to_numpy(), next(bases), 0.1
    )
    for each in results, model.fit(), pickle.loads(pickle.dumps(results)):
        assert_close(ends(each.predict_interval(NEW, 0.1)), around(new, new, half, half))


def test_a_column_named_prediction_wins():
    rows, new = (each.assign(prediction=each.z) for each in (ROWS, NEW))
    found = (conformalize("f", rows, "y", conditional=term) for term in ("prediction", "z"))
    assert_close(*(ends(each.predict_interval(new, 0.1)) for each in found), 1e-12)


@pytest.mark.parametrize(
    ("terms", "plain"),
    [("1", {}), ("g", {"by": "g"}), ("g:I(z > 0)", {"by": ["g", "positive"]})],
)
def test_groups_that_do_not_overlap_are_strata(terms, plain):
    rows, new = (each.assign(positive=each.z > 0) for each in (ROWS.round(), people(50, 1)))
    found = (conformalize("f", rows, "y", **each) for each in ({"conditional": terms}, plain))
    assert_close(*(ends(each.predict_interval(new, [0.1, 0.25])) for each in found), 1e-10)


@pytest.mark.parametrize(
    "terms",
    [
        "~ g + I(z > 0) + x",
        "0 + x + I(z <= 0) + C(g, Sum)",
        "g + I(z > 0) + scale(x) + I(1e9 * x) + I(g == 'a')",
        ". - z - f - lo - hi + factor(z > 0)",
    ],
)
def test_other_spellings_of_the_same_span(terms):
    found = (conformalize("f", ROWS, "y", conditional=each) for each in (terms, TERMS))
    assert_close(*(ends(each.predict_interval(NEW, 0.1)) for each in found))


def test_a_matrix_is_given_again_for_new_rows():
    reference = SplitConformal("y ~ x", ROWS, conditional=TERMS).fit().predict_interval(NEW, 0.1)
    X, new = ROWS[["x"]].to_numpy(), NEW[["x"]].to_numpy()
    results = SplitConformal.from_arrays(X, ROWS.y.to_numpy(), conditional=by_hand(ROWS)).fit()
    found = results.predict_interval(new, 0.1, conditional=by_hand(NEW))
    assert_close(ends(found), ends(reference))
    one = results.get_prediction(new[:1], conditional=by_hand(NEW)[0]).conf_int(alpha=0.1)
    assert_close(one, ends(reference)[:1])


def test_the_columns_of_a_table_are_matched_by_name():
    results = conformalize("f", ROWS, "y", conditional=ROWS[["x", "z"]])
    found = results.predict_interval(NEW, 0.1, conditional=NEW[["z", "g", "x"]])
    reference = conformalize("f", ROWS, "y", conditional="x + z").predict_interval(NEW, 0.1)
    assert_close(ends(found), ends(reference))


def test_arrays_can_use_the_prediction():
    option = {"conditional": "poly(prediction, 2)"}
    from_arrays = SplitConformal.from_arrays(ROWS.x.to_numpy(), ROWS.y.to_numpy(), **option).fit()
    reference = SplitConformal("y ~ x", ROWS, conditional="x + I(x^2)").fit()
    found = from_arrays.predict_interval(NEW.x.to_numpy(), 0.1)
    assert_close(ends(found), ends(reference.predict_interval(NEW, 0.1)))


@pytest.mark.parametrize("as_matrix", [False, True])
def test_rows_with_missing_values(as_matrix):
    rows, new = (each.assign(z=each.z.where(each.index != 2)) for each in (ROWS, NEW))
    results = conformalize("f", rows, "y", conditional=rows.z if as_matrix else "z")
    assert "299 used, 1 dropped" in str(results.summary())
    found = ends(results.predict_interval(new, 0.1, conditional=new.z if as_matrix else None))
    reference = conformalize("f", rows.dropna(), "y", conditional="z")
    assert np.isnan(found[2]).all()
    assert_close(np.delete(found, 2, 0), ends(reference.predict_interval(new.dropna(), 0.1)))


def test_one_row_from_a_dict_and_no_rows():
    results = SplitConformal("y ~ x", ROWS, conditional=TERMS).fit()
    one = results.predict_interval({**NEW.iloc[0], "notes": [1, 2, 3]}, 0.1)
    assert_close(ends(one), ends(results.predict_interval(NEW, 0.1))[:1])
    assert ends(results.predict_interval(NEW[:0], 0.1)).shape == (0, 2)


def test_a_negative_threshold_leaves_the_prediction():
    x = np.linspace(0, 1, 200)
    rows = pd.DataFrame({"x": x, "f": 100 * x, "y": 100 * x + np.resize([1, -1], 200) * (1 - x)})
    results = conformalize("f", rows, "y", conditional="x")
    with pytest.warns(predreg.PredregWarning, match="no width"):
        found = results.predict_interval({"x": 2, "f": 200}, 0.5)
    assert_close(ends(found), [[200, 200]])


def test_later_changes_to_the_data_do_not_reach_the_fit():
    rows = ROWS.copy()
    model = SplitConformal("y ~ x", rows, conditional=TERMS)
    before = ends(model.fit().predict_interval(NEW, 0.1))
    rows.loc[:150, "z"] = 1.0
    assert_close(ends(model.fit().predict_interval(NEW, 0.1)), before, 0)


def test_compare_passes_it_on():
    table = predreg.compare("y ~ x", ROWS, conditional="g + prediction", n_splits=2).table
    plain = predreg.compare("y ~ x", ROWS, [SplitConformal], n_splits=2).table
    assert table.index.tolist() == ["classical", "SplitConformal"]
    assert table.interval_score.iloc[1] < 0.95 * plain.interval_score.iloc[1]
