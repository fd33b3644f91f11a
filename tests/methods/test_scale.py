"""scale=, known or learned, against refitting."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor

import predreg
from predreg import CVPlus, JackknifePlus, LeastSquares, PenalizedGLM
from tests.methods.support import check, each_method
from tests.support import growing_noise


def known(X, y, mu):
    return lambda rows: np.sqrt(rows[:, 0])


@each_method
@pytest.mark.parametrize("n", [70, 700])
def test_a_known_scale(cls, n, rng):
    check(cls, growing_noise(rng, n), growing_noise(rng, 100), known, scale="sqrt(x)")


@each_method
@pytest.mark.parametrize("regressor", [KNeighborsRegressor(6), LinearRegression()])
def test_a_scale_is_learned_without_the_held_out_row(cls, regressor, rng):
    def learned(X, y, mu):
        sizes = np.abs(y - mu(X))
        model = type(regressor)(**regressor.get_params()).fit(X, sizes)
        return lambda rows: np.maximum(model.predict(rows), 0.05 * sizes.mean())

    n = 300 if cls is CVPlus else 40
    check(cls, growing_noise(rng, n), growing_noise(rng, 20), learned, scale=regressor)


@pytest.mark.parametrize("cls", [predreg.SplitConformal, CVPlus, JackknifePlus])
@pytest.mark.parametrize("scale", ["x", "family", LeastSquares()])
def test_scale_evens_out_coverage_over_fifths_of_x(cls, scale, rng):
    def draw(n):
        x = rng.uniform(0.5, 5, n)
        return pd.DataFrame({"x": x, "y": rng.gamma(20, x / 20)})

    learned_each_row = cls is JackknifePlus and not isinstance(scale, str)
    data, new = draw(2500 if learned_each_row else 5000), draw(15_000)
    estimator = PenalizedGLM("gamma") if scale == "family" else None
    formula = "y ~ log(x)" if scale == "family" else "y ~ x"

    def worst_miss(scale):
        found = (
            cls(formula, data, estimator=estimator, scale=scale).fit().predict_interval(new, 0.1)
        )
        return np.abs(found.evaluate("y", by=pd.qcut(new.x, 5)).coverage - 0.9).max()

    assert worst_miss(None) >= 0.10
    assert worst_miss(scale) <= 0.03
