"""What a type checker tells a user: it reports wrong choices, and accepts the manual's calls."""

import re
from pathlib import Path

import pytest

import predreg

pytestmark = pytest.mark.long

IMPORTS = """
from functools import partial
from pathlib import Path
from typing import assert_type

import numpy as np
import pandas as pd
import polars as pl
import statsmodels.api as sm
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold

import predreg
from predreg import CVPlus, JackknifePlus, OnlinePredictiveRegression, PenalizedGLM, compat
from predreg._core.types import Array

data = {"x": [1.0, 2.0, 3.0], "g": ["a", "b", "a"], "y": [2.0, 4.0, 7.0]}
X = np.ones((3, 2))
y = np.ones(3)
results = JackknifePlus("y ~ x", data).fit()
full = predreg.FullConformal("y ~ x", data, grid=range(50)).fit()
stream = OnlinePredictiveRegression("mva", n_features={1: 10, 103: 100}, random_state=None)
adaptive = predreg.AdaptiveConformal([0.1, 0.2], rate=0.05, forget=0.98)

# scikit-learn declares no types, so its objects pass anywhere. These have its signatures.
class Forest:
    def fit(self, X: object, y: object, sample_weight: object = None) -> "Forest": return self
    def predict(self, X: object) -> list[float]: return []
    def get_params(self, deep: bool = True) -> dict[str, object]: return {}
class Folds:
    def split(self, X: object, y: object = None, groups: object = None) -> list[object]: return []
"""

CORRECT = """
CVPlus("y ~ x", pd.DataFrame(data), estimator=Ridge(), folds=KFold(5), n_jobs=-1)
CVPlus("y ~ x", pl.DataFrame(data), estimator=Forest(), folds=Folds(), scale=Forest())
CVPlus("y ~ x", data, folds=[0, 1, -1], by=["g", "h"], limits=(0, None), unseen="nan")
CVPlus("y ~ x", data, quantiles=(0.05, 0.95), random_state=np.random.default_rng(0))
CVPlus.from_arrays([[1], [2], [3]], range(3), intercept=False, weights=y, missing="pass")
JackknifePlus.from_arrays(X, y, estimator=predreg.LeastSquares(ridge=1), shift=X)
JackknifePlus.from_model(sm.OLS(y, X).fit(), groups="g", exchangeable="groups")
predreg.SplitConformal("y ~ x", data, holdout=y > 0).fit().predict_interval(data, 0.1, delta=0.05)
PenalizedGLM("poisson", ridge=1, loo="exact")
PenalizedGLM(sm.families.Tweedie(var_power=1.5))
predreg.conformalize("forecast", data, "y", unseen="nan")
predreg.conformalize(Forest(), X, y, quantiles=(Forest(), Forest()))
predreg.conformalize(lambda rows: rows["x"], data, "y")
results.predict()
results.predict_interval({"x": 1, "g": "a"}, alpha=[0.2, 0.05]).summary_frame()
results.predict_interval([{"x": 1}, {"x": 2}], np.linspace(0.1, 0.5, 5), by=["a", "b"])
results.predict_interval(pl.DataFrame(data), tails=(0, 0.1), original_scale=True, scale=y)
results.predict_interval(X).evaluate([1.0, None, 3.0], by="g")
results.predict_interval(data).evaluate(pl.Series(y))
results.predict_interval(data).plot("y", x=range(3)).set_title("Intervals")
results.get_prediction([[1, 2]]).conf_int(obs=True, alpha=0.1)
results.predict_distribution(data).sf(400)
results.predict_distribution(data).crps("y").mean()
results.predict_distribution(data).ppf([0.1, 0.9])
results.diagnose(data, groups=[1, 1, 2])
results.stability(data, nu=0.05)
results.save(Path("fit.predreg"))
predreg.load("fit.predreg").predict_interval({"x": 1000}, original_scale=True)
results.params[0]
full.p_value(data, "y")
stream.fit("y ~ x", data).update(data).update({"x": 1, "y": 2}).p_value({"x": 1}, y=[6.9])
stream.fit([1, 2, 3], [2.0, 3.0, 4.0]).update(X, y).predict_interval([10], alpha=0.05)
adaptive.fit("y ~ x", pl.DataFrame(data)).predict_interval({"x": 3.5})
predreg.compare("y ~ x", data, n_splits=3, scale="x", folds=5, random_state=1).plot()
predreg.compare("y ~ x", data, [JackknifePlus, partial(CVPlus, folds=5)], estimator=Forest())
predreg.compare("y ~ x", data, {"five": partial(CVPlus, folds=5), "plus": JackknifePlus})
predreg.ConformalRegressor(Ridge(), "split").fit(X, y, y).predict_interval(X, tails=(0, 0.1))
predreg.ConformalRegressor(Forest(), missing="pass").fit([[1], [2]], [1, 2]).results_.summary()
lower, upper, flag = compat.iidpred([[0, 1.01], [10, 10.99]], [[5]], epsilons=[0.05, 0.2])
compat.jackknifeplusCV_c_wrapper(X, y, X, 0.1, K=3)
"""

INFERRED = """
assert_type(results, predreg.JackknifeResults)
assert_type(CVPlus.from_arrays(X, y).fit(), predreg.Results)
assert_type(stream.fit_predict("y ~ x", data), predreg.ProtocolResults)
assert_type(stream.fit_predict(X, y, alpha=[0.2, 0.05]), predreg.ProtocolResults)
assert_type(stream.fit_predict(X, y, X), predreg.Intervals)
assert_type(stream.fit_predict("y ~ x", data, X_new={"x": 1}), predreg.Intervals)
assert_type(adaptive.fit_predict("y ~ x", data), predreg.ProtocolResults)
assert_type(adaptive.fit_predict(X, y, [[1, 2]]), predreg.Intervals)
assert_type(predreg.wilks_interval(range(100)), tuple[float, float])
assert_type(predreg.wilks_interval(y, 0.1), tuple[float, float])
assert_type(predreg.wilks_interval(y, [0.1, 0.2]), tuple[Array, Array])
assert_type(full.predict_region(data), list[Array])
assert_type(full.predict_region(data, (0.1, 0.2), by="g"), list[list[Array]])
assert_type(stream.predict_region(X, alpha=0.1), list[Array])
assert_type(stream.predict_region(X, alpha=[0.1, 0.2]), list[list[Array]])
"""

# Each line has the code of the error that it must get.
WRONG = {
    'CVPlus("y ~ x", data, unseen="nann")': "arg-type",
    'CVPlus.from_arrays(X, y, unseen="nann")': "arg-type",
    'predreg.conformalize("forecast", data, "y", unseen="nann")': "arg-type",
    'predreg.compare("y ~ x", data, unseen="nann")': "arg-type",
    'OnlinePredictiveRegression("gaus")': "arg-type",
    'OnlinePredictiveRegression(missing="pass")': "arg-type",
    'PenalizedGLM(loo="fast")': "arg-type",
    'PenalizedGLM("poison")': "arg-type",
    'predreg.ConformalRegressor(method="cv")': "arg-type",
    'results.predict_interval(data, alpha="0.1")': "arg-type",
    'JackknifePlus("y ~ x", data, folds=5)': "call-arg",
    "predreg.ConformalRegressor().predict_interval(X, level=0.9)": "call-arg",
    "stream.fit_predict(X, y, X).errors": "attr-defined",
    "predreg.JacknifePlus": "attr-defined",
}


def test_mypy_reports_the_wrong_calls_and_no_others(tmp_path, monkeypatch):
    api = pytest.importorskip("mypy.api")
    pytest.importorskip("polars")
    lines = [*(IMPORTS + CORRECT + INFERRED).splitlines(), *WRONG]
    (tmp_path / "script.py").write_text("\n".join(lines), encoding="utf-8")
    monkeypatch.chdir(tmp_path)  # Away from the project's own settings for mypy.
    monkeypatch.setenv("MYPYPATH", str(Path(predreg.__file__).parents[1]))

    settings = ["--strict", "--ignore-missing-imports", "--follow-imports=silent"]
    report, failure, _ = api.run([*settings, "script.py"])

    assert not failure
    errors = re.findall(r"^script\.py:(\d+): error: .*\[([\w-]+)\]$", report, flags=re.MULTILINE)
    assert {lines[int(number) - 1]: code for number, code in errors} == WRONG, report
