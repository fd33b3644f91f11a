"""scale="pearson": the variance function, divided by each row's weight or trials."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import predreg
from predreg import (
    CVPlus,
    JackknifeMinmax,
    JackknifePlus,
    PenalizedGLM,
    PredregError,
    PredregWarning,
)
from tests import oracles
from tests.support import assert_close, ends

LOGISTIC, POISSON = PenalizedGLM("logistic", loo="exact"), PenalizedGLM("poisson")


def trials(n, seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame({"z": rng.normal(size=n), "n": np.exp(rng.uniform(1.5, 6, n)).astype(int)})
    rows["s"], rows["w"] = rng.binomial(rows.n, 1 / (1 + np.exp(-rows.z / 2))), rng.uniform(1, 3, n)
    return rows.assign(f=rows.n - rows.s, share=rows.s / rows.n)


OLD, NEW = trials(30), trials(8, 1)


def binomial(rows, y):
    family = sm.families.Binomial()
    fit = sm.GLM(y, np.c_[rows[:, 0] * 0 + 1, rows[:, 0]], family, var_weights=rows[:, 1]).fit()
    return lambda new: fit.predict(np.c_[new[:, 0] * 0 + 1, new[:, 0]])


def pearson(X, y, mean):
    return lambda rows: np.sqrt(mean(rows) * (1 - mean(rows)) / rows[:, 1])


@pytest.mark.parametrize(("cls", "method"), [(JackknifePlus, "plus"), (JackknifeMinmax, "minmax")])
@pytest.mark.parametrize("weights", [None, "w"])
def test_against_refits_by_statsmodels(cls, method, weights):
    X, fresh = (np.c_[rows.z, rows.n * (rows.w if weights else 1)] for rows in (OLD, NEW))
    oracle = oracles.HeldOut(binomial, X, OLD.share.to_numpy(), fresh, scale=pearson)
    model = cls("cbind(s, f) ~ z", OLD, estimator=LOGISTIC, scale="pearson", weights=weights)
    found = ends(model.fit().predict_interval(NEW, 0.2))
    assert_close(found, np.clip(oracle.bounds(method, 0.2), 0, 1), 1e-6)


def test_coverage_is_even_across_the_trials_and_family_says_why_it_is_not():
    old, new = trials(900), trials(3000, 1)
    logistic, thirds = PenalizedGLM("logistic"), pd.qcut(new.n, 3, labels=False)
    with pytest.warns(PredregWarning, match='scale="pearson"'):
        family = JackknifePlus("cbind(s, f) ~ z", old, estimator=logistic, scale="family").fit()
    even = JackknifePlus("cbind(s, f) ~ z", old, estimator=logistic, scale="pearson").fit()
    before, after = (
        each.predict_interval(new, 0.1).evaluate(new.share.to_numpy(), by=thirds).coverage
        for each in (family, even)
    )
    assert before.min() < 0.8
    assert (abs(after - 0.9) < 0.04).all()


def test_the_ways_in_which_new_rows_bring_their_trials(tmp_path):
    options = {"estimator": LOGISTIC, "scale": "pearson"}
    results = CVPlus("cbind(s, f) ~ z", OLD, **options).fit()
    expected, bare = ends(results.predict_interval(NEW, 0.2)), NEW[["z", "n"]]
    assert_close(ends(results.predict_interval(bare, 0.2, weights="n")), expected)
    with pytest.raises(PredregError, match="trials of each new row.*weights=.*no column 's'"):
        results.predict_interval(bare)
    glm = smf.glm("share ~ z", OLD, family=sm.families.Binomial(), var_weights=OLD.n).fit()
    for model in (
        CVPlus("cbind(s, n - s) ~ z", OLD, **options),
        CVPlus("share ~ z", OLD, weights="n", **options),
        CVPlus.from_model(glm, scale="pearson"),
    ):
        model.fit().save(tmp_path / "model")
        assert_close(ends(predreg.load(tmp_path / "model").predict_interval(bare, 0.2)), expected)
    arrays = CVPlus.from_arrays(OLD[["z"]], OLD.share, weights=OLD.n, **options).fit()
    assert_close(arrays.get_prediction(bare, weights=NEW.n).conf_int(alpha=0.2), expected)
    assert np.isnan(results.predict_interval(bare[:1], 0.2, weights=[0]).upper).all()


def test_frequency_weights_do_not_divide_the_variance():
    glm = smf.glm("s ~ z", OLD, family=sm.families.Poisson(), freq_weights=OLD.n).fit()
    found = []
    for scale in ("pearson", "family"):
        with pytest.warns(PredregWarning) as caught:
            found.append(ends(CVPlus.from_model(glm, scale=scale).fit().predict_interval(NEW, 0.2)))
        assert ["freq_weights" in str(each.message) for each in caught] == [True]
    assert_close(*found)


def test_variance_weights_of_a_model_get_the_warning():
    glm = smf.glm("s ~ z", OLD, family=sm.families.Poisson(), var_weights=OLD.w).fit()
    with pytest.warns(PredregWarning, match='scale="pearson"'):
        CVPlus.from_model(glm, scale="family")


@pytest.mark.parametrize(
    ("options", "same_as"),
    [
        ({"weights": "w"}, {"weights": "w", "scale": "1 / sqrt(w)"}),
        ({"estimator": POISSON}, {"estimator": POISSON, "scale": "family"}),
    ],
)
def test_without_a_family_or_without_weights(options, same_as):
    found = CVPlus("s ~ z", OLD, scale="pearson", **options).fit().predict_interval(NEW, 0.2)
    assert_close(
        ends(found), ends(CVPlus("s ~ z", OLD, **same_as).fit().predict_interval(NEW, 0.2))
    )


def test_a_column_of_that_name_wins():
    old, new = (rows.assign(pearson=rows.w) for rows in (OLD, NEW))
    found, expected = (CVPlus("s ~ z", old, scale=name).fit() for name in ("pearson", "w"))
    assert_close(*(ends(each.predict_interval(new, 0.2)) for each in (found, expected)))


def test_what_is_refused():
    with pytest.raises(PredregError, match="needs weights, or an estimator with a family"):
        CVPlus("s ~ z", OLD, scale="pearson")
    with pytest.raises(PredregError, match="weights as a column"):
        CVPlus("cbind(s, f) ~ z", OLD, estimator=LOGISTIC, scale="pearson", weights=OLD.w)
    both = CVPlus("cbind(s, f) ~ z", OLD, estimator=LOGISTIC, scale="pearson", weights="w").fit()
    with pytest.raises(PredregError, match="both weights and trials"):
        both.predict_interval(NEW, weights=NEW.w)
    with pytest.raises(PredregError, match="no use for it"):
        CVPlus("s ~ z", OLD, weights="w").fit().predict_interval(NEW, weights="w")
