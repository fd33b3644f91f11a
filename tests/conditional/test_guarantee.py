"""What summary() claims for conditional=, and a count of the misses that tests the claim."""

import numpy as np
import pandas as pd
import pytest

from predreg import Jackknife, SplitConformal, conformalize
from tests.conditional.test_intervals import ROWS
from tests.conditional.test_rotation_of_thresholds import worst_share
from tests.support import any_predictions_will_do

pytestmark = [
    any_predictions_will_do,
    pytest.mark.filterwarnings("ignore:Too few calibration rows resemble"),
]
ALPHA = 0.25
RESPONSES = {
    "continuous": lambda rng, x: x + x * rng.normal(size=len(x)),
    "tenths": lambda rng, x: 0.1 * rng.poisson(x),
    "mostly zero": lambda rng, x: 1e9 * rng.poisson(x / 10),
    "tiny": lambda rng, x: 1e-9 * rng.poisson(x),
}


def table(response, n, seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"x": rng.integers(1, 6, n), "g": rng.choice(list("ab"), n)})
    rows["h"] = rng.random(n) < 0.5
    rows.loc[n - 1, "g"] = "single"
    rows["y"] = RESPONSES[response](rng, rows.x)
    return rows.assign(f=rows.y.median(), lo=rows.y.quantile(0.3), hi=rows.y.quantile(0.6))


def check(rows, found, sides=(ALPHA,)):
    """No non-negative combination of 1, g, h, x and x² may have more than its share of misses."""
    below = rows.y.to_numpy() < np.array([each.lower[0] for each in found])
    above = rows.y.to_numpy() > np.array([each.upper[0] for each in found])
    features = np.column_stack([pd.get_dummies(rows.g), rows.h, rows.x, rows.x**2]).astype(float)
    for missed, alpha in zip(
        [below | above] if len(sides) == 1 else [below, above], sides, strict=True
    ):
        assert worst_share(features, missed) <= alpha + 1e-9
    assert np.isfinite([each.upper[0] for each in found]).mean() > 0.6


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("tenths", {"scale": "sqrt(x)"}),
        ("continuous", {"quantiles": ("lo", "hi")}),
        pytest.param("tenths", {"quantiles": ("lo", "hi")}, marks=pytest.mark.long),
        *(pytest.param(response, {}, marks=pytest.mark.long) for response in RESPONSES),
    ],
)
def test_rotation_around_a_trained_model(response, options):
    rows = table(response, 28)
    fits = [
        conformalize("f", rows.drop(i), "y", conditional="g + h + poly(x, 2)", **options)
        for i in rows.index
    ]
    assert "Guarantee:      Coverage of at least" in str(fits[0].summary())
    check(rows, [fit.predict_interval(rows[i : i + 1], ALPHA) for i, fit in enumerate(fits)])
    tails = [fit.predict_interval(rows[i : i + 1], tails=(0.3, 0.25)) for i, fit in enumerate(fits)]
    check(rows, tails, sides=(0.3, 0.25))


@pytest.mark.parametrize("response", ["tenths", pytest.param("continuous", marks=pytest.mark.long)])
def test_rotation_of_split_conformal_with_learned_knots(response):
    rows = table(response, 50)
    fitting, rotating = rows[:20], rows[20:].reset_index(drop=True)
    found = []
    for i in rotating.index:
        model = SplitConformal(
            "y ~ x",
            pd.concat([fitting, rotating.drop(i)]),
            holdout=np.arange(49) >= 20,
            conditional="g + h + bs(prediction, df=3, degree=2)",
            weights="x",
            limits=(None, 99),
        )
        found.append(model.fit().predict_interval(rotating[i : i + 1], ALPHA))
    check(rotating, found)


def lines(results):
    return {label: str(text) for label, text in results.summary()._facts.items()}


@pytest.mark.parametrize(
    ("terms", "covered"),
    [
        ("1", "all rows together"),
        ("g", "each level of g"),
        ("g + I(z > 0) + C(x > 3)", "each level of g, of I(z > 0) and of C(x > 3)"),
        ("g * I(z > 0)", "each combination of g and I(z > 0)"),
        ("g + g:x", "each level of g. Coverage is also balanced along g:x, which promises nothing"),
        ("C(g, ONE_CONTRAST)", "all rows together. Coverage is also balanced along C(g, "),
    ],
)
def test_the_summary_names_the_covered_groups(terms, covered):
    found = lines(conformalize("f", ROWS, "y", conditional=terms))
    assert found["Conditional on"] == terms
    assert found["Covered groups"][: len(covered) if "." in covered else None] == covered
    assert "within each covered group" in found["Guarantee"]
    assert "not promised for other groups" in found["Guarantee"]


ONE_CONTRAST = [[-1], [0], [1]]


@pytest.mark.parametrize(
    ("terms", "is_exact"),
    [
        ("bs(x, knots=c(2, 4)) + poly(z, 2) + center(prediction)", True),
        ("g * scale(x)", True),
        ("g:scale(x)", False),
        ("bs(x, df=4)", False),
        ("bs(x, 4)", False),
        ("cr(x, df=3)", False),
        ("I(center(x) > 0)", False),
        ("poly(abs(center(x)), 2)", False),
    ],
)
def test_a_span_that_is_learned_from_the_calibration_rows_is_only_approximate(terms, is_exact):
    claim = lines(conformalize("f", ROWS, "y", conditional=terms))["Guarantee"]
    assert claim.startswith("Coverage of at least" if is_exact else "Approximate, since a term")
    split = SplitConformal("y ~ x", ROWS, conditional=terms).fit()
    assert lines(split)["Guarantee"].startswith("Coverage of at least")


def test_given_knots_span_the_same_whichever_rows_set_the_outer_ones():
    fits = (
        conformalize("f", ROWS, "y", conditional=f"bs(x, knots=c(2, 4){outer})")
        for outer in ("", ", lower_bound=-3, upper_bound=9")
    )
    new = {"x": [0.99, 3, 5.01], "f": [0, 0, 0]}
    np.testing.assert_allclose(*(each.predict_interval(new, 0.3).upper for each in fits))


def test_the_jackknife_claims_nothing():
    found = lines(Jackknife("y ~ x", ROWS, conditional="g").fit())
    assert found["Guarantee"].startswith("None.")
    assert "Covered groups" not in found
