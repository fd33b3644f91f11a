"""Formulas and intervals against R's lm."""

import numpy as np
import pandas as pd
import pytest

from predreg import JackknifePlus, OnlinePredictiveRegression, PenalizedGLM
from tests.support import assert_close, ends

pytestmark = pytest.mark.r
FORMULAS = [
    "y ~ x + factor(k)",
    "y ~ as.factor(k) + g",
    "y ~ x + I(x^2)",
    "y ~ I(k^2 + 1) + I(x^(1 + 2))",
    "y ~ poly(x, 2)",
    "y ~ poly(x, 3, raw = TRUE)",
    "y ~ sqrt(x) + log(z, 2) + abs(a)",
    "y ~ a*b",
    "y ~ a*g",
    "y ~ g*factor(k)",
    "y ~ g/x",
    "y ~ x:g",
    "y ~ (a + b)^2",
    "y ~ (a + b + g)^2 - a:b",
    "y ~ . - x",
    "y ~ 0 + g",
    "y ~ 0 + g + factor(k) + x",
    "y ~ x + offset(z)",
    "y ~ x + offset(log(z)) + offset(2 * a)",
    "y ~ 1",
    "y ~ scale(x) + I(a > 0) + I((a > 0) + (b > 0))",
    "y ~ ifelse(g == 'u', x, 0) + pmax(a, b)",
    "y - z ~ x",
    "log(Sepal.Length) ~ .",
    "Sepal.Length ~ log(Petal.Width)",
]
LEAVE_ONE_OUT = """
    f <- as.formula(formula)
    y <- model.response(model.frame(f, data))
    n <- nrow(data)
    fits <- lapply(seq_len(n), function(i) lm(f, data[-i, ]))
    r <- abs(y - sapply(seq_len(n), function(i) predict(fits[[i]], data[i, ])))
    mu <- sapply(fits, predict, new)
    cbind(apply(mu, 1, function(m) sort(m - r)[4]), apply(mu, 1, function(m) sort(m + r)[n - 3]))
"""


@pytest.fixture(scope="module")
def frames():
    rng, n = np.random.default_rng(7), 50
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    data[["x", "z", "Sepal.Length", "Petal.Width"]] = rng.uniform(1, 5, (n, 4))
    data["g"], data["k"] = np.resize(["u", "v", "w"], n), np.resize([4, 6, 6, 8], n)
    data["y"] = data.a * data.b + data.x**2 + (data.g == "v") + rng.normal(size=n)
    return data[:44], data[44:]


@pytest.mark.parametrize("formula", [*FORMULAS, "y ~ x - 1"])
def test_jackknife_plus_is_a_loop_over_lm(r, frames, formula):
    data, new = frames
    results = JackknifePlus(formula, data).fit()
    assert_close(results.fittedvalues, r("fitted(lm(formula, data))", formula=formula, data=data))
    expected = r(LEAVE_ONE_OUT, formula=formula, data=data, new=new)
    assert_close(ends(results.predict_interval(new, 0.1)), expected)


@pytest.mark.parametrize("formula", FORMULAS)
def test_gauss_is_predict_lm(r, frames, formula):
    data, new = frames
    code = 'predict(lm(formula, data), new, interval = "prediction", level = 0.9)'
    found = OnlinePredictiveRegression("gauss").fit_predict(formula, data, new, alpha=0.1)
    assert_close(found.summary_frame(), r(code, formula=formula, data=data, new=new))


def test_splines_go_on_beyond_the_training_range(r, frames):
    data, new = frames[0], pd.DataFrame({"x": [0.0, 2.5, 7.0]})
    code = "suppressWarnings(predict(lm(y ~ splines::bs(x, df = 6), data), new))"
    found = JackknifePlus("y ~ bs(x, df = 6)", data).fit().predict(new)
    assert_close(found, r(code, data=data, new=new))


def test_a_poisson_fit_with_an_offset_is_glm(r, frames):
    data, formula = frames[0], "k ~ a + g + offset(log(z))"
    code = "fitted(glm(formula, poisson, data, epsilon = 1e-13))"
    found = JackknifePlus(formula, data, estimator=PenalizedGLM("poisson")).fit().fittedvalues
    assert_close(found, r(code, formula=formula, data=data))
