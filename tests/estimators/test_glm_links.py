"""Links that can give a mean outside the range of their family."""

import warnings

import numpy as np
import pytest
import statsmodels.api as sm

import predreg
from predreg import JackknifePlus, PenalizedGLM, PredregWarning
from tests import oracles
from tests.estimators.test_glm import statsmodels_glm
from tests.support import BATCH, assert_close, ends

families, links = sm.families, sm.families.links
pytestmark = pytest.mark.filterwarnings("ignore:The .* link function does not respect")
with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    # The family, its linear predictor at x = 0 and at x = 1, and an x that is out of range.
    CASES = {
        "InversePower": (families.Gamma(), 1.0, 0.5, 30),
        "InverseSquared": (families.InverseGaussian(), 1.0, 0.4, 30),
        "Identity": (families.Poisson(links.Identity()), 30.0, 10.0, 30),
        "Sqrt": (families.Poisson(links.Sqrt()), 6.0, 3.0, 30),
        "Log": (families.Binomial(links.Log()), -1.5, -0.7, 30),
        "Poisson with Log": (families.Poisson(), 1.0, 3.0, 1e4),
    }


def draw(link, rng, n=40):
    family, left, right, _ = CASES[link]
    x = rng.uniform(0, 1, n)
    mean = family.link.inverse(left + (right - left) * x)
    if isinstance(family, families.Binomial):
        y = rng.binomial(20, mean) / 20
    else:
        y = rng.poisson(mean) if isinstance(family, families.Poisson) else rng.gamma(50, mean / 50)
    return x[:, None], 1.0 * y


@pytest.mark.parametrize(
    ("cls", "scale"),
    [(cls, None) for cls in BATCH] + [(cls, "family") for cls in BATCH[:-1]],
)
@pytest.mark.parametrize("link", CASES)
def test_a_new_row_out_of_range_keeps_every_response(link, cls, scale, rng):
    family, *_, far = CASES[link]
    options = {"grid": 20} if cls is predreg.FullConformal else {"scale": scale}
    results = cls.from_arrays(*draw(link, rng), estimator=PenalizedGLM(family), **options).fit()
    whole = [0, 1 if link == "Log" else np.inf]
    new, message = [[far], [0.5]], f"{link} link.*1 of 2 new rows"

    with pytest.warns(PredregWarning, match=message):
        found = results.predict_interval(new, 0.2)
    assert ends(found)[0].tolist() == whole
    assert_close(ends(found)[1:], ends(results.predict_interval(new[1:], 0.2)))
    with pytest.warns(PredregWarning, match=message):
        assert np.isfinite(results.predict(new)).all()
    if hasattr(results, "p_value"):
        with pytest.warns(PredregWarning, match=message):
            assert results.predict_region(new, 0.2)[0].tolist() == [whole]
        with pytest.warns(PredregWarning, match=message):
            assert results.p_value(new, [0.5, 0.5])[0] == 1


@pytest.mark.parametrize("link", CASES)
def test_rows_in_range_equal_refits_by_statsmodels(link, rng):
    family, (X, y), new = CASES[link][0], draw(link, rng), np.array([[0.2, 0], [0.9, 0]])
    oracle = oracles.HeldOut(statsmodels_glm(family), np.column_stack([X, 0 * y]), y, new)
    results = JackknifePlus.from_arrays(X, y, estimator=PenalizedGLM(family, loo="exact")).fit()
    expected = np.maximum(oracle.bounds("plus", 0.2), 0)
    assert_close(ends(results.predict_interval(new[:, :1], 0.2)), expected)


@pytest.mark.parametrize("loo", ["approx", "exact"])
def test_a_new_row_that_only_held_out_fits_put_out_of_range(loo, rng):
    X, y = draw("InverseSquared", rng)
    estimator = PenalizedGLM(families.InverseGaussian(), loo=loo)
    results = JackknifePlus.from_arrays(X, y, estimator=estimator).fit()
    new = [[-0.999 * results.params[0] / results.params[1]]]
    with pytest.warns(PredregWarning, match="InverseSquared link.*held-out fit"):
        assert ends(results.predict_interval(new, 0.2)).tolist() == [[0, np.inf]]
    around_fit = predreg.Jackknife.from_arrays(X, y, estimator=estimator).fit()
    assert np.isfinite(around_fit.predict_interval(new, 0.2).upper)


@pytest.mark.parametrize("scale", [None, "family"])
@pytest.mark.parametrize("cls", [JackknifePlus, predreg.JackknifeMinmax, predreg.CrossConformal])
@pytest.mark.parametrize("link", ["InversePower", "InverseSquared", "Identity", "Log"])
def test_a_training_row_out_of_range_when_it_is_held_out(link, cls, scale, rng):
    X, y = draw(link, rng)
    X[0] = 30
    model = cls.from_arrays(X, y, estimator=PenalizedGLM(CASES[link][0]), scale=scale)
    with pytest.warns(PredregWarning, match=f"{link} link.*1 held-out training rows"):
        results = model.fit()
    assert np.isfinite(results.held_out_resid).all()
    found = results.predict_interval([[0.5]], 0.2)
    assert found.lower < np.median(y) < found.upper < 3 * y.max()
