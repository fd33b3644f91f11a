"""weights= and binomial trials, against refitting."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

import predreg
from predreg import CVPlus, JackknifePlus, LeastSquares, PenalizedGLM, PredregError
from tests import oracles
from tests.support import assert_close, designs, ends, few_rows_are_fine, ridges


@few_rows_are_fine
@given(designs, ridges, st.booleans(), st.sampled_from([None, 3]), st.sampled_from([1, 8]))
def test_weighted_least_squares_equals_refits(design, ridge, intercept, folds, power):
    X, y, new = design
    weights = np.random.default_rng(len(y)).uniform(0.2, 3, len(y)) ** power
    fold = np.arange(len(y)) % (folds or len(y))
    algorithm = oracles.weighted_least_squares(ridge, intercept)
    with_weights = np.column_stack([X, weights]), y, np.column_stack([new, np.ones(len(new))])
    oracle = oracles.HeldOut(algorithm, *with_weights, fold)
    options = {"estimator": LeastSquares(ridge), "weights": weights, "intercept": intercept}
    results = CVPlus.from_arrays(X, y, folds=fold, **options).fit()
    assert_close(results.held_out_resid, oracle.resid, 1e-6)
    assert_close(ends(results.predict_interval(new, 0.2)), oracle.bounds("plus", 0.2), 1e-6)


@pytest.mark.parametrize(
    "estimator",
    [
        PenalizedGLM("poisson", ridge=3),
        PenalizedGLM("huber"),
        PenalizedGLM(lasso=40),
        make_pipeline(Ridge(9)),
        GridSearchCV(make_pipeline(Ridge()), {"ridge__alpha": [9]}),
    ],
    ids=repr,
)
def test_whole_weights_are_repeated_rows(mixed, estimator):
    mixed["w"] = np.arange(200) % 3
    found = CVPlus("y ~ x + g", mixed, weights="w", estimator=estimator, folds=2).fit()
    repeated = predreg.Naive(
        "y ~ x + g", mixed.loc[mixed.index.repeat(mixed.w)], estimator=estimator
    )
    assert_close(found.predict(mixed), repeated.fit().predict(mixed))
    assert "133 used, 0 dropped for missing values, 67 for a weight of 0" in str(found.summary())


def test_weighted_approximate_leave_one_out_is_close_to_refits(mixed):
    found, exact = (
        JackknifePlus("n ~ log(e)", mixed, weights="x", estimator=PenalizedGLM("poisson", loo=loo))
        .fit()
        .predict_interval(mixed, 0.1)
        for loo in ("approx", "exact")
    )
    assert oracles.jaccard(ends(found), ends(exact)) > 0.9999


def test_a_binomial_response(mixed, rng):
    mixed["trials"] = np.arange(200) % 9
    mixed["s"] = rng.binomial(mixed.trials, 1 / (1 + mixed.x))
    estimator, some = PenalizedGLM("logistic"), mixed[mixed.trials > 0]
    results = JackknifePlus("cbind(s, trials - s) ~ log(x)", mixed, estimator=estimator).fit()
    counts = np.column_stack([some.s, some.trials - some.s])
    glm = sm.GLM(counts, sm.add_constant(np.log(some.x)), sm.families.Binomial()).fit()
    assert_close(results.params, glm.params)
    assert f"{len(some)} used, 0 dropped for missing values, 23 for" in str(results.summary())
    scores = results.predict_interval(mixed, 0.1).evaluate("s")
    assert scores.n.iloc[0] == len(some)
    assert scores.coverage.iloc[0] > 0.85


def test_full_conformal_takes_no_weights(mixed):
    with pytest.raises(PredregError, match="weights of new rows"):
        predreg.FullConformal("y ~ x", mixed, weights="x")
    with pytest.raises(PredregError, match="no weight, trials"):
        predreg.FullConformal("cbind(n, code) ~ x", mixed)
