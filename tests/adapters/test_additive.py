"""A GLMGam needs no refits, and agrees with statsmodels' own."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.gam.api import BSplines, GLMGam

from predreg import CVPlus, JackknifeMinmax, JackknifePlus, PredregError
from tests import oracles
from tests.support import assert_close, ends

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {"x": RNG.uniform(0, 6, 70), "z": RNG.uniform(0, 1, 70), "e": RNG.uniform(5, 9, 70)}
)
ROWS["g"] = np.resize(list("abc"), 70)
ROWS["y"] = np.sin(ROWS.x) + ROWS.z**2 + (ROWS.g == "b") + RNG.normal(0, 0.3, 70)
ROWS["n"] = RNG.poisson(ROWS.e * np.exp(np.sin(ROWS.x) / 2))
OLD, NEW = ROWS[:60], ROWS[60:]
KNOTS = [{"all_knots": np.r_[[0] * 3, np.linspace(0, top, 5), [top] * 3]} for top in (6.0, 1.0)]


def gam(rows, response="y", alpha=(0.5, 1e6), **fit):
    smoother = BSplines(rows[["x", "z"]], df=[7, 7], degree=[3, 3], knot_kwds=KNOTS)
    counts = {"family": sm.families.Poisson(), "exposure": rows.e} if response == "n" else {}
    return GLMGam.from_formula(
        f"{response} ~ g", rows, smoother=smoother, alpha=list(alpha), **counts
    ).fit(**fit)


def refits(response, fold):
    def algorithm(rows, y):
        refit = gam(rows, response)
        return lambda new: np.asarray(
            refit.predict(new, new[["x", "z"]], **{"exposure": new.e} if response == "n" else {})
        )

    return oracles.HeldOut(algorithm, OLD, OLD[response].to_numpy(), NEW, fold)


def bounds(results):
    return ends(results.fit().predict_interval(NEW, 0.2))


def test_least_squares_is_exact(monkeypatch):
    fitted = gam(OLD)
    each = refits("y", np.arange(60))
    folds = refits("y", np.arange(60) % 5)
    monkeypatch.delattr(GLMGam, "_fit_pirls")  # Nothing may be refitted.
    assert_close(bounds(JackknifePlus.from_model(fitted)), each.bounds("plus", 0.2), 1e-6)
    assert_close(bounds(JackknifeMinmax.from_model(fitted)), each.bounds("minmax", 0.2), 1e-6)
    results = CVPlus.from_model(fitted, folds=np.arange(60) % 5)
    assert_close(bounds(results), folds.bounds("plus", 0.2), 1e-6)
    assert "asymptotic" not in str(results.fit().summary())


def test_counts_take_a_newton_step_or_are_refitted():
    fitted = gam(OLD, "n")
    wanted = np.maximum(refits("n", np.arange(60)).bounds("plus", 0.2), 0)
    assert_close(bounds(JackknifePlus.from_model(fitted, loo="exact")), wanted, 1e-6)
    stepped = JackknifePlus.from_model(fitted)
    assert np.abs(bounds(stepped) - wanted).max() < 0.01 * np.diff(wanted).mean()
    assert "asymptotic" in str(stepped.fit().summary())


def test_a_fit_that_the_penalty_does_not_reproduce():
    fitted = gam(OLD, weights=OLD.e.to_numpy() ** 3)
    with pytest.raises(PredregError, match="do not reproduce"):
        JackknifePlus.from_model(fitted, loo="approx")
