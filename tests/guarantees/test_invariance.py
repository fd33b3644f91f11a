"""Without a penalty, no bound depends on a label, a unit, a redundant column or a shortcut.

Each test fits two descriptions of the same model. The exception is a prediction that a fit does not
determine, so folds are dealt in such a way that every fit has each level that it must predict.
"""

from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import predreg
from predreg import (
    CrossConformal,
    CVPlus,
    FullConformal,
    JackknifeMinmax,
    JackknifePlus,
    LeastSquares,
    PenalizedGLM,
    SplitConformal,
)
from tests.support import ends

pytestmark = pytest.mark.filterwarnings("ignore::predreg.PredregWarning")

FORMULA = "y ~ x + t + C(g)"
POWERS = st.integers(-9, 12)


def stores(seed):
    """Training rows and new rows. Some stores have one row, and `size` is constant within each."""
    rng = np.random.default_rng(seed)
    g = np.sort(np.append(np.arange(14), rng.integers(0, 14, 50) ** 2 // 14))
    g = rng.permutation(14)[np.append(g, rng.choice(g, 12))]
    # Multiples of 1/64 stay exact when an origin is added, or another such column.
    rows = pd.DataFrame(rng.integers(-256, 256, (len(g), 2)) / 64, columns=["x", "t"]).assign(g=g)
    rows["size"], rows["w"] = rng.integers(64, 640, 14)[g] / 64, rng.uniform(0.5, 2, len(g))
    rows["y"] = rows.x + 3 * rng.normal(size=14)[g] + rng.standard_t(3, len(g))
    rows["fold"], rows["part"] = rows.index % 4, rows.index % 2
    return rows.assign(is_new=rows.index >= 64, ratio=rows.w**2)


CASES = {
    "jackknife+": (JackknifePlus, {}),
    "minmax": (JackknifeMinmax, {}),
    "jackknife": (predreg.Jackknife, {"by": "part"}),
    "naive": (predreg.Naive, {}),
    "cv+": (CVPlus, {"folds": "fold"}),
    "cross-conformal": (CrossConformal, {"folds": "fold", "scale": "w"}),
    "split": (SplitConformal, {"holdout": "part", "unseen": "nan"}),
    "full": (FullConformal, {}),
    "weights": (JackknifePlus, {"weights": "w"}),
    "known shift": (JackknifePlus, {"shift": "ratio"}),
    "learned shift": (JackknifePlus, {"shift": ...}),
    "learned scale": (CVPlus, {"folds": "fold", "scale": LeastSquares()}),
    "band": (CVPlus, {"folds": "fold", "quantiles": (0.2, 0.8)}),
    "gamma": (CVPlus, {"folds": "fold", "estimator": PenalizedGLM("gamma"), "scale": "family"}),
}
cases, seeds = st.sampled_from(list(CASES)), st.integers(0, 2**32)


def bounds(case, formula, rows, absorbs=False):
    cls, options = CASES[case]
    rows = rows.assign(y=np.exp(rows.y.clip(-9, 9) / 9)) if case == "gamma" else rows
    old, new = rows[~rows.is_new], rows[rows.is_new]
    if "folds" in options:  # The fit without a store's only row cannot predict for that store.
        new = new[new.g.isin(old.g[old.g.duplicated()])]
    options = {name: new if value is ... else value for name, value in options.items()}
    with mock.patch("predreg._formula.terms._ABSORBED_LEVELS", 2 if absorbs else 999):
        results = cls(formula, old, **options).fit()
    return ends(results.predict_interval(new, [0.1, 0.3]))


def assert_same(found, expected):
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


@given(cases, seeds, st.sampled_from(["renamed", "reordered", "contrasts"]), st.booleans())
def test_labels(case, seed, change, absorbs):
    rows, order = stores(seed), np.random.default_rng(seed).permutation(14)
    labels = {
        "renamed": rows.g.map(lambda level: f"store {order[level]}"),
        "reordered": pd.Categorical(rows.g, order),
    }
    formula = FORMULA.replace("C(g)", "C(g, Sum)") if change == "contrasts" else FORMULA
    found = bounds(case, formula, rows.assign(g=labels.get(change, rows.g)), absorbs)
    assert_same(found, bounds(case, FORMULA, rows))


@given(cases, seeds, POWERS, POWERS, st.sampled_from([0, 1e3, 1.7e9]), st.booleans())
@example("band", 900568, 1, 0, 0, False)  # A quantile of five rows has many equally good values.
def test_units_and_origins(case, seed, x_power, t_power, origin, absorbs):
    rows = stores(seed)
    t_unit = 2.0 ** round(t_power * np.log2(10))  # After an origin, another unit would round t.
    changed = rows.assign(x=rows.x * 10.0**x_power, t=(rows.t + origin) * t_unit)
    assert_same(bounds(case, FORMULA, changed, absorbs), bounds(case, FORMULA, rows))


REDUNDANT = [
    "size",
    "size^2",
    "x",
    "x - t",
    "size + 1.7e9",
    "t + size",
    "t - size + 1e6",
    "0 * x + 1",
]


@given(
    cases,
    seeds,
    st.lists(st.tuples(st.sampled_from(REDUNDANT), POWERS), min_size=1, max_size=4),
    POWERS,
    st.booleans(),
)
def test_columns_that_the_others_determine(case, seed, added, x_power, absorbs):
    rows = stores(seed)
    columns = {
        f"added{i}": rows.eval(term.replace("^", "**")) * 2.0 ** round(power * np.log2(10))
        for i, (term, power) in enumerate(added)
    }
    changed = rows.assign(**columns, x=rows.x * 10.0**x_power)
    found = bounds(case, " + ".join([FORMULA, *columns]), changed, absorbs)
    assert_same(found, bounds(case, FORMULA, rows))


@given(cases, seeds, POWERS)
def test_an_absorbed_factor(case, seed, power):
    rows = stores(seed)
    rows = rows.assign(size=rows["size"] * 10.0**power, region=rows.g % 3)
    formula = "y ~ size + I(size^2) + x * C(region) + t + C(g)"
    assert_same(*(bounds(case, formula, rows, absorbs) for absorbs in (True, False)))


@given(seeds, POWERS, st.sampled_from(["iid", "gauss"]))
def test_the_on_line_predictors(seed, power, model):
    rows, order = stores(seed), np.random.default_rng(seed).permutation(14)
    changed = rows.assign(x=rows.x * 10.0**power, t=rows.t + 1e6, g=order[rows.g])
    found, expected = (
        predreg.OnlinePredictiveRegression(model).fit_predict(FORMULA, each[:64], each[64:], 0.2)
        for each in (changed, rows)
    )
    assert_same(ends(found), ends(expected))
