"""from_model, against refit loops over statsmodels itself."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.gam.api import BSplines, GLMGam

import predreg
from predreg import CVPlus, JackknifePlus, PredregError
from tests import oracles
from tests.support import assert_close, ends

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
families = sm.families


def rows(n, seed):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame(
        {"x": rng.uniform(-1, 1, n), "e": rng.uniform(1, 4, n), "id": np.arange(n) % 6}
    )
    d["g"], d["w"] = np.resize(["a", "b", "c", "a"], n), rng.integers(1, 5, n)
    d["y"] = 9 + 2 * d.x + d.id / 2 + rng.standard_t(4, n)
    d["n"] = rng.negative_binomial(3, 3 / (3 + d.e * np.exp(1 + d.x)))
    d["s"] = rng.binomial(3 * d.w, 1 / (1 + np.exp(-d.x)))
    return d.assign(f=3 * d.w - d.s).set_axis(np.arange(n)[::-1] * 3)


TRAIN, NEW = rows(48, 0), rows(7, 1).assign(x=np.linspace(-0.8, 0.8, 7))
SPLINES = {"df": [5], "degree": [3]}


def gam(d):
    smoother = BSplines(TRAIN[["x"]], **SPLINES)
    smoother.x, smoother.basis = d[["x"]].to_numpy(), smoother.transform(d[["x"]].to_numpy())
    return GLMGam.from_formula("y ~ g", d, smoother=smoother, alpha=[0.3]).fit()


def nothing(d):
    return {}


# For each: how to fit, the keywords of its predict, and whether it is approximated.
CASES = {
    "ols": (lambda d: smf.ols("np.log(y) ~ x * C(g, Sum)", d).fit(), nothing),
    "wls": (lambda d: smf.wls("y ~ x + g", d, weights=d.w / d.e).fit(), nothing),
    "offset": (
        lambda d: smf.glm("y ~ x", d, family=families.Gaussian(), offset=d.e).fit(),
        lambda d: {"offset": d.e},
    ),
    "exposure": (
        lambda d: smf.glm("n ~ x", d, family=families.Poisson(), exposure=d.e, offset=d.x).fit(),
        lambda d: {"exposure": d.e, "offset": d.x},
    ),
    "trials": (lambda d: smf.glm("s + f ~ x", d, family=families.Binomial()).fit(), nothing),
    "gamma": (
        lambda d: smf.glm(
            "y ~ x",
            d,
            family=families.Gamma(families.links.Log()),
            var_weights=d.e,
            freq_weights=d.w,
        ).fit(tol=1e-13),
        nothing,
    ),
    "rlm": (
        lambda d: smf.rlm("y ~ x + g", d, M=sm.robust.norms.TukeyBiweight(3)).fit(conv="coefs"),
        nothing,
    ),
    "quantile": (lambda d: smf.quantreg("y ~ x", d).fit(q=0.3), nothing),
    "negative binomial": (
        lambda d: smf.negativebinomial("n ~ x", d, exposure=d.e, loglike_method="nb1").fit(
            disp=0, method="newton"
        ),
        lambda d: {"exposure": d.e},
    ),
    "mixed": (lambda d: smf.mixedlm("y ~ x", d, groups="id").fit(reml=False), nothing),
    "gam": (gam, lambda d: {"exog_smooth": d[["x"]]}),
}

RANGES = {"exposure": (0, None), "negative binomial": (0, None), "trials": (0, 1)}

with_frequencies = pytest.mark.filterwarnings("ignore:freq_weights weigh")


@with_frequencies
@pytest.mark.parametrize("name", CASES)
def test_intervals_equal_a_refit_loop(name):
    fit, keywords = CASES[name]
    fitted, fold = fit(TRAIN), np.arange(48) % 6

    def algorithm(d, y):
        refit = fit(d)
        return lambda new: np.asarray(refit.predict(new, **keywords(new)))

    oracle = oracles.HeldOut(algorithm, TRAIN, fitted.model.endog, NEW, fold)
    results = CVPlus.from_model(fitted, folds=fold).fit()
    assert_close(results.predict(NEW), fitted.predict(NEW, **keywords(NEW)), 1e-6)
    expected = np.clip(oracle.bounds("plus", 0.2), *RANGES.get(name, (-np.inf, None)))
    assert_close(ends(results.predict_interval(NEW, 0.2)), expected, 1e-5)


@with_frequencies
@pytest.mark.parametrize("name", ["ols", "wls", "offset", "exposure", "trials", "gamma"])
def test_the_fast_paths_leave_one_out_and_can_be_saved(name, tmp_path):
    fit, keywords = CASES[name]
    fitted = fit(TRAIN)
    JackknifePlus.from_model(fitted).fit().save(tmp_path / "model")
    held_out = [
        fit(TRAIN.drop(label)).predict(TRAIN.loc[[label]], **keywords(TRAIN.loc[[label]])).iloc[0]
        for label in TRAIN.index
    ]
    resid = fitted.model.endog - held_out
    errors = np.abs(predreg.load(tmp_path / "model").held_out_resid - resid)
    assert errors.max() < (1e-9 if name in ("ols", "wls", "offset") else 0.1) * np.abs(resid).mean()


@pytest.mark.parametrize("name", CASES)
def test_conformalize_takes_the_same_models(name):
    fit, keywords = CASES[name]
    fitted, held = fit(TRAIN), rows(30, 2).assign(x=np.linspace(-0.9, 0.9, 30))
    y = {"ols": np.log(held.y), "trials": held.s / (3 * held.w)}.get(name, held.y)
    y = held.n if fitted.model.endog_names == "n" else y
    radius = oracles.q_plus(np.abs(y - fitted.predict(held, **keywords(held))).to_numpy(), 0.2)
    found = predreg.conformalize(fitted, held).predict_interval(NEW, 0.2)
    upper = fitted.predict(NEW, **keywords(NEW)) + radius
    assert_close(found.upper, np.clip(upper, *RANGES.get(name, (-np.inf, None))))
    with pytest.raises(PredregError, match="trained on these rows"):
        predreg.conformalize(fitted, TRAIN.sample(frac=1, random_state=0).reset_index())
    with pytest.raises(PredregError, match="trained on these rows"):
        predreg.conformalize(fitted, TRAIN[:20])


def test_rows_that_the_model_dropped():
    data = TRAIN.assign(x=TRAIN.x.mask(TRAIN.id == 2))
    fitted = smf.wls("y ~ x", data, weights=data.e).fit()
    results = JackknifePlus.from_model(fitted, by="g").fit()
    assert results.fittedvalues.index.equals(fitted.fittedvalues.index)
    assert_close(results.fittedvalues, fitted.fittedvalues)
    held = predreg.conformalize(fitted, rows(30, 2).assign(x=[np.nan, *np.linspace(0, 1, 29)]))
    assert held.nobs == 29
    assert held.predict(data).isna().equals(data.x.isna())


def test_a_model_without_a_formula():
    X, new = (sm.add_constant(d[["x", "e"]]) for d in (TRAIN, NEW))
    for fitted in (sm.WLS(TRAIN.y, X, TRAIN.w).fit(), sm.RLM(TRAIN.y, X).fit()):
        assert_close(CVPlus.from_model(fitted).fit().predict(new), fitted.predict(new))
        found = predreg.conformalize(fitted, rows(30, 2), "y").predict(NEW)
        assert_close(found, fitted.predict(new))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: smf.ols("y ~ x", TRAIN), "not fitted"),
        (lambda: smf.ols("y ~ x", TRAIN).fit_regularized(alpha=0.5), "be repeated.*conformalize"),
        (lambda: smf.gls("y ~ x", TRAIN, sigma=np.eye(48) + 0.5).fit(), "be repeated"),
        (lambda: smf.mnlogit("w ~ x", TRAIN).fit(disp=0), "be repeated"),
        (lambda: smf.ols("y ~ I(x - x.mean())", TRAIN).fit(), "other rows"),
        (
            lambda: smf.glm("I(y > 10) ~ x", TRAIN, family=families.Binomial()).fit(),
            "response in another way",
        ),
        (
            lambda: smf.glm("n ~ x", TRAIN, family=families.Poisson(), offset=TRAIN.e / 9).fit(),
            "offset is not a column",
        ),
    ],
)
def test_what_cannot_be_refitted_faithfully_is_refused(build, message):
    with pytest.raises(PredregError, match=message):
        JackknifePlus.from_model(build())


def test_data_that_changed_after_the_fit():
    data = TRAIN.copy()
    fitted = smf.ols("y ~ x", data).fit()
    with pytest.raises(PredregError, match="data has changed"):
        JackknifePlus.from_model(fitted, data.assign(x=data.x / 1000))


def test_an_exposure_is_never_guessed():
    def fit(d):
        return smf.glm("n ~ x", d, family=families.Poisson(), exposure=d.e).fit()

    with pytest.raises(PredregError, match="any of the columns 'e', 'planned'"):
        JackknifePlus.from_model(fit(TRAIN.assign(planned=TRAIN.e)))
    fitted = fit(TRAIN.assign(e=1.0))
    found = CVPlus.from_model(fitted).fit().predict(NEW)
    assert_close(found, fitted.predict(NEW, exposure=NEW.e), 1e-6)


def test_conformalize_reads_a_named_response_as_the_model_does():
    fitted, held = smf.ols("np.log(y) ~ x + g", TRAIN).fit(), rows(30, 2)
    named = predreg.conformalize(fitted, held, "y", unseen="nan")
    assert_close(named.held_out_resid, np.log(held.y) - fitted.predict(held))
    with pytest.warns(predreg.PredregWarning, match="'z' in 1 row"):
        found = named.predict(NEW.assign(g=["z", *NEW.g[1:]]))
    assert_close(found, [np.nan, *fitted.predict(NEW[1:])])


def test_conformalize_after_remove_data_and_without_names():
    held, glm = rows(30, 2), smf.glm("n ~ x", TRAIN, family=families.Poisson()).fit()
    expected = glm.predict(NEW)
    glm.remove_data()
    assert_close(predreg.conformalize(glm, held, "n").predict(NEW), expected)
    unnamed = sm.OLS(TRAIN.y.to_numpy(), TRAIN[["x", "e"]].to_numpy()).fit()
    found = predreg.conformalize(unnamed, held[["x", "e"]], held.y).predict(NEW[["e", "x"]])
    assert_close(found, unnamed.predict(NEW[["x", "e"]].to_numpy()))


@pytest.mark.parametrize("rare", ["0", "z"], ids=["the reference", "another level"])
@pytest.mark.parametrize(
    "fit",
    [lambda d: smf.gee("y ~ x + g", "id", d).fit(), lambda d: smf.rlm("y ~ x + g", d).fit()],
    ids=["gee", "rlm"],
)
def test_a_fold_that_has_all_the_rows_of_a_category(fit, rare):
    data, fold = (
        TRAIN.assign(g=TRAIN.g.mask(np.isin(np.arange(48), [0, 6]), rare)),
        np.arange(48) % 6,
    )
    resid = CVPlus.from_model(fit(data), folds=fold).fit().held_out_resid[fold == 0]
    held = data[fold == 0].assign(g=["c" if rare == "0" else "a"] * 2 + list(data.g[12::6]))
    assert_close(resid, held.y - fit(data[fold != 0]).predict(held), 1e-5)


def test_frequency_weights_are_said_not_to_calibrate():
    with pytest.warns(predreg.PredregWarning, match="each row calibrates once"):
        JackknifePlus.from_model(CASES["gamma"][0](TRAIN))


def test_data_is_not_ignored_for_a_model_without_a_formula():
    with pytest.raises(PredregError, match="no formula, so leave out data"):
        JackknifePlus.from_model(sm.OLS(TRAIN.y, TRAIN[["x"]]).fit(), TRAIN, by="g")
