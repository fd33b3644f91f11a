"""What conditional= refuses, and its warning for rows that too few calibration rows resemble."""

import numpy as np
import pytest

import predreg
from predreg import Jackknife, PredregWarning, SplitConformal, conformalize
from tests.conditional.test_intervals import NEW, ROWS, people
from tests.support import BATCH, refused


def calibrated(conditional, rows=ROWS, **options):
    return conformalize("f", rows, "y", conditional=conditional, **options)


@pytest.mark.parametrize(
    "cls",
    [predreg.BootstrapPlus, *(each for each in BATCH if each not in (SplitConformal, Jackknife))],
)
def test_other_methods_name_those_that_take_it(cls):
    with refused("These methods take it: Split conformal, Conformalized, Jackknife"):
        cls("y ~ x", ROWS, conditional="g")


@pytest.mark.parametrize("option", [{"by": "g"}, {"groups": "g"}, {"shift": "x"}])
def test_options_that_have_no_theorem_with_it(option):
    with refused(f"conditional and {next(iter(option))} do not go together"):
        SplitConformal("y ~ x", ROWS, conditional="x", **option)


def test_no_tolerance_interval_and_no_distribution():
    with refused("conditional and delta do not go together"):
        calibrated("g").predict_interval(NEW, delta=0.1)
    with refused("conditional and distribution do not go together"):
        calibrated("g").predict_distribution(NEW)


@pytest.mark.parametrize(
    ("conditional", "message"),
    [
        ("", "must be the right side of a formula"),
        ("y ~ g", "must be the right side of a formula"),
        ("g +", "cannot be read"),
        ("G", "has no column 'G'"),
        ("offset(x)", "takes no offset"),
        ("I(x - x.mean())", "depends on other rows"),
        ("log(z)", "is undefined"),
        (["g", "x"], "must be the right side of a formula"),
        (ROWS.g, "must be the right side of a formula"),
        (True, "must be the right side of a formula"),
        (np.ones((300, 2, 2)), "must be the right side of a formula"),
        (np.ones((299, 2)), "conditional has 299"),
        (np.full((300, 2), np.inf), "conditional .* infinite"),
        (ROWS[["g", "x"]], "conditional .* text"),
    ],
)
def test_a_bad_option(conditional, message):
    with refused(message):
        calibrated(conditional)


def test_the_prediction_needs_one_fit():
    with refused("conditional can use the prediction only where there is one fit"):
        Jackknife("y ~ x", ROWS, conditional="prediction")


def test_arrays_have_no_named_columns():
    with refused("these rows have no named columns"):
        SplitConformal.from_arrays(ROWS.x.to_numpy(), ROWS.y.to_numpy(), conditional="x")


def test_a_missing_value_can_be_an_error():
    with refused("Column 'z' .*missing"):
        SplitConformal("y ~ x", ROWS.assign(z=ROWS.z.shift()), conditional="z", missing="raise")


def test_the_response_is_no_term():
    with pytest.warns(PredregWarning, match="conditional uses the response 'y'"):
        calibrated("g + y")


def test_what_new_rows_must_bring():
    with refused("pass conditional= for the new rows too"):
        calibrated(ROWS.x).predict_interval(NEW)
    with refused(r"has 2 column\(s\) for the new rows, but it had 1"):
        calibrated(ROWS.x).predict_interval(NEW, conditional=np.ones((5, 2)))
    with refused("has no column 'g'"):
        calibrated("g").predict_interval(NEW[["f"]])
    for results in calibrated("x"), calibrated(None):
        with refused("conditional= was given for new rows, but the fit has no use for it"):
            results.predict_interval(NEW, conditional=NEW.x)


def test_too_many_terms_are_refused_before_any_matrix_is_built():
    rows = people(60_000).assign(id=np.arange(60_000), shop=np.arange(60_000) % 900)
    with refused(r"too many terms for 60,000 calibration rows.* 'C\(id\)' has 59,999"):
        calibrated("g + C(id)", rows)
    with refused(r"'C\(shop\)' has 899, and the limit is 500"):
        calibrated("g + C(shop)", rows)
    with refused("too many terms for 20 calibration rows. They make 11 columns,"):
        calibrated(np.eye(20, 11), rows[:20])


RARE = ROWS.assign(g=ROWS.g.where(ROWS.index > 2, "rare"))


@pytest.mark.parametrize(
    ("terms", "change", "cause"),
    [
        ("x + g", {"g": "rare"}, "the term 'g'"),
        ("x + g", {"g": "unseen"}, "the term 'g'"),
        ("x * g", {"g": "rare"}, "the term 'g'"),
        ("g + bs(x, df=4)", {"x": 9}, r"the term 'bs\(x, df=4\)'"),
        ("g + prediction", {"f": 1e6}, "the term 'prediction'"),
        ("I(x > 4) * I(z > 1.3)", {"x": 4.5, "z": 2}, r"the term 'I\(x > 4\):I\(z > 1.3\)'"),
        ("x + lo", {"lo": 20}, "the terms taken together"),
    ],
)
def test_an_unusual_row_is_unbounded_and_the_warning_names_the_term(terms, change, cause):
    usual = {"g": "a", "x": 3.0, "z": 0.0, "f": 30.0, "lo": 27.0}
    with pytest.warns(PredregWarning, match=f"resemble 2 new .* is {cause}, for 2\\. ") as caught:
        found = calibrated(terms, RARE).predict_interval([usual, *[usual | change] * 2], 0.1)
    assert len(caught) == 1
    assert np.isinf(found.upper).tolist() == np.isinf(found.lower).tolist() == [False, True, True]


def test_a_factor_with_one_level_in_calibration():
    results = calibrated("g", ROWS.assign(g="a"))
    with pytest.warns(PredregWarning, match="the term 'g'"):
        found = results.predict_interval({"g": ["a", "b"], "f": [0, 0]}, 0.1)
    assert np.isinf(found.upper).tolist() == [False, True]


def test_too_few_rows_for_any_interval_get_the_usual_warning():
    with pytest.warns(PredregWarning, match="needs at least 999, but there are 300"):
        assert np.isinf(calibrated("g").predict_interval(NEW, 0.001).upper).all()


def test_an_interval_that_shrinks_to_a_point(rng):
    x = rng.uniform(1, 10, 2000)
    results = conformalize(
        "f", {"f": 0 * x, "x": x, "y": x * rng.normal(size=2000)}, "y", conditional="x"
    )
    with pytest.warns(PredregWarning, match="1 new row.*no width"):
        found = results.predict_interval({"f": [0, 0], "x": [-5, 5]}, 0.1)
    assert (found.upper - found.lower < 1e-6).tolist() == [True, False]


def test_a_huge_code_for_missing(rng):
    s = rng.choice([0, 1, 999_999_999_999], 300)
    rows = {"f": 0.0 * s, "s": s, "m": 1 * (s > 1), "y": rng.normal(size=300)}
    with pytest.warns(PredregWarning, match="'s' of conditional.*code for missing"):
        conformalize("f", rows, "y", conditional="s + m")
