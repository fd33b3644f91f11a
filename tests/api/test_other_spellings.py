"""What people bring from other packages: it works, or it is answered with the spelling here."""

import pytest
import statsmodels.api as sm
from sklearn.model_selection import TimeSeriesSplit

from predreg import CVPlus, JackknifePlus, PredregError, PredregWarning
from tests.support import assert_close, ends


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"family": sm.families.Poisson()}, "PenalizedGLM"),
        ({"exposure": "e"}, r"offset\(log\(e\)\)"),
        ({"confidence_level": 0.9}, "alpha=0.1"),
        ({"cv": 5}, "folds=5"),
        ({"prefit": True}, "conformalize"),
        ({"sample_weight": "e"}, "weights="),
        ({"estimator": sm.OLS}, r"LeastSquares\(\)"),
        ({"folds": TimeSeriesSplit()}, "from those before it"),
    ],
)
def test_keywords(mixed, options, advice):
    with pytest.raises(PredregError, match=advice):
        CVPlus("y ~ x", mixed, **options)


def test_keywords_of_predictions(mixed):
    results = JackknifePlus("y ~ x", mixed).fit()
    for method in (results.predict, results.get_prediction, results.predict_interval):
        with pytest.raises(PredregError, match="new rows as the first argument"):
            method(exog=mixed)
    with pytest.raises(PredregError, match="new rows as the first argument"):
        results.get_prediction()
    with pytest.raises(PredregError, match="alpha=0.1"):
        results.predict_interval(mixed, confidence_level=0.9)


def test_random_effects_and_two_responses(mixed):
    with pytest.raises(PredregError, match="groups='g'"):
        JackknifePlus("y ~ x + (1|g)", mixed)
    with pytest.raises(PredregError, match="a model for each"):
        JackknifePlus("[y, n] ~ x", mixed)
    with pytest.raises(PredregError, match="a model for each"):
        JackknifePlus.from_arrays(mixed[["x"]], mixed[["y", "n"]])


def test_a_level_in_place_of_alpha_warns_and_is_kept(mixed):
    results = JackknifePlus("y ~ x", mixed).fit()
    with pytest.warns(PredregWarning, match="covers 10%. For 90%, pass 0.1"):
        found = results.predict_interval(mixed, 0.9)
    assert_close(ends(found), ends(results.predict_interval(mixed, [0.9])))
