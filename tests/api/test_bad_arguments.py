"""A bad argument gets an error that names it."""

import numpy as np
import pytest
from sklearn.linear_model import BayesianRidge, Ridge
from sklearn.neighbors import KNeighborsRegressor

import predreg
from predreg import CVPlus, JackknifePlus, PredregError
from tests.support import (
    FORMULA,
    refused,
)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"weights": "x - 1"}, "weights must be at least 0, but is -.* in row"),
        ("y ~ x", {"weights": "0 * x"}, "Every row has a weight of 0"),
        ("y ~ x", {"weights": [1, 2]}, "2 values, but the data has 200"),
        ("y ~ x", {"weights": "holed", "missing": "raise"}, "weights has .* missing"),
        ("y ~ x", {"weights": "x", "estimator": KNeighborsRegressor()}, "takes no sample_weight"),
        ("cbind(y, e) ~ x", {}, "a model for each"),
        ("cbind(n, -1 + 0 * n) ~ x", {}, "outside its limits"),
        ("y ~ holed", {"missing": "pass"}, "pipeline with an imputer"),
        ("y ~ holed", {"missing": "pass", "estimator": Ridge()}, "pipeline with an imputer"),
        ("y ~ holed", {"missing": "pass", "estimator": BayesianRidge()}, "imputer before it"),
        ("y ~ holed", {"missing": "raise"}, '"pass"'),
        ("y ~ x", {"fit_params": {"a": 1}}, "scikit-learn estimator"),
        ("y ~ x", {"limits": (12, None)}, "in row .* outside its limits"),
        ("y ~ x", {"limits": (9, 1)}, "lower first"),
        ("y ~ x", {"limits": 0}, "must be a pair"),
        ("y ~ x", {"unseen": "na"}, "Did you mean 'nan'"),
    ],
)
def test_bad_input(mixed, formula, options, message):
    with pytest.raises(PredregError, match=message):
        CVPlus(formula, mixed, **options).fit()


@pytest.mark.parametrize(
    "alpha", [0, 1, 95, np.nan, -0.1, "0.1", None, True, [], [0.1, 2], [[0.1]]]
)
def test_alpha(fit, table, alpha):
    with refused("alpha=0.05" if alpha == 95 else "alpha") as caught:
        fit(FORMULA, table).predict_interval(table, alpha)
    assert isinstance(caught.value, ValueError | TypeError)


def test_unknown_keywords(fit, table):
    with refused("no keyword 'mising'. Did you mean 'missing'"):
        fit(FORMULA, table, mising="drop")
    with refused("no keyword 'level'"):
        fit(FORMULA, table).predict_interval(table, level=0.9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: predreg.OnlinePredictiveRegression("gaus"), "Did you mean 'gauss'"),
        (lambda d: predreg.OnlinePredictiveRegression(n_features={5: 1}), "from step 1"),
        (lambda d: predreg.OnlinePredictiveRegression(n_features=3).fit("y ~ x", d), "only 1"),
        (lambda d: predreg.LeastSquares(ridge=-1), "ridge must be finite"),
        (lambda d: predreg.LeastSquares(alpha=1), "no keyword 'alpha'"),
        (lambda d: predreg.PenalizedGLM("poison"), "Did you mean 'poisson'"),
        (lambda d: predreg.PenalizedGLM(loo="fast"), "loo must be one of"),
        (lambda d: predreg.CVPlus("y ~ x", d, folds=1), "at least 2"),
        (lambda d: predreg.CVPlus("y ~ x", d, folds=61), "more than the 60 rows"),
        (lambda d: predreg.CVPlus("y ~ x", d, folds=[0, 1]), "2 values, but the data has 60"),
        (lambda d: predreg.CVPlus("y ~ x", d, folds=[3] * 60), "nothing to fit"),
        (lambda d: predreg.SplitConformal("y ~ x", d, holdout=50), "between 0 and 1"),
        (lambda d: predreg.SplitConformal("y ~ x", d, holdout=d.z), "True or False"),
        (lambda d: predreg.FullConformal("y ~ x", d, by="g"), "no keyword 'by'"),
        (lambda d: JackknifePlus("y ~ x", d, folds=5), "no keyword 'folds'"),
        (lambda d: JackknifePlus("y ~ x", d, n_jobs=0), "n_jobs"),
        (lambda d: JackknifePlus("y ~ x", d, scale="family"), "needs an estimator with a family"),
        (lambda d: JackknifePlus("y ~ x", d[:1]), "at least 2 rows"),
        (lambda d: JackknifePlus("y ~ x", d[:0]), "no rows"),
        (lambda d: JackknifePlus("y ~ x", d.to_numpy()), "use from_arrays"),
        (lambda d: JackknifePlus(d[["x"]], d.y), "use from_arrays"),
        (lambda d: JackknifePlus("g ~ x", d), "'g' must hold numbers"),
        (lambda d: JackknifePlus("y ~ x", d).fit().predict_interval(d, tails=(0, 0)), "add up"),
        (lambda d: JackknifePlus("y ~ x", d).fit().predict_interval(d, tails=0.1), "a pair"),
        (lambda d: JackknifePlus("y ~ x", d).fit().predict_interval(d, inflate=-1), "inflate"),
        (lambda d: JackknifePlus("y ~ x", d).fit().get_prediction(d).conf_int(obs=False), "observ"),
    ],
)
def test_bad_arguments(table, call, message):
    with refused(message):
        call(table)
