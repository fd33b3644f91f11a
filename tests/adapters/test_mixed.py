"""Mixed models whose variance components are held fixed, against dense algebra and true refits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import predreg
from predreg import CVPlus, JackknifeMinmax, JackknifePlus, PredregError, PredregWarning
from tests import oracles
from tests.support import assert_close, ends

pytestmark = pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ModelWarning")
rough_is_fine = pytest.mark.filterwarnings("ignore:Holding the variance components fixed")


def visits(subjects, seed, each=6):
    rng = np.random.default_rng(seed)
    number = np.repeat(np.arange(subjects), each)
    rows = pd.DataFrame({"id": [f"s{i}" for i in number], "t": rng.uniform(0, 5, len(number))})
    rows["arm"] = np.where(number % 2, "a", "b")
    level, slope = rng.normal(size=(2, subjects))[:, number]
    rows["y"] = 20 + 3 * level + (1 + slope) * rows.t + number % 2 + rng.normal(size=len(rows))
    return rows.sample(frac=1, random_state=seed)


ROWS = visits(14, 0)
OLD, NEW = ROWS[:72], ROWS[72:]


def fit(rows, random="~t", **settings):
    return smf.mixedlm("y ~ t + arm", rows, groups="id", re_formula=random).fit(**settings)


def with_fixed_components(fitted, adds_effects):
    """Generalised least squares with the dense covariance matrix, and the best linear predictor."""
    G = np.asarray(fitted.cov_re) / fitted.scale

    def X(rows):
        return np.column_stack(
            [np.ones(len(rows)), rows.t, rows.arm == "b", *[rows.get("once", 0 * rows.t)]]
        )

    def covariance(one, other):
        is_same = one.id.to_numpy()[:, None] == other.id.to_numpy()
        return is_same * (X(one)[:, : len(G)] @ G @ X(other)[:, : len(G)].T)

    def algorithm(rows, y):
        inverse = np.linalg.inv(covariance(rows, rows) + np.eye(len(rows)))
        b = np.linalg.pinv(X(rows).T @ inverse @ X(rows)) @ X(rows).T @ inverse @ y
        pull = inverse @ (y - X(rows) @ b)
        return lambda new: X(new) @ b + adds_effects * covariance(new, rows) @ pull

    return algorithm


def bounds(results, new=NEW, **options):
    return ends(results.predict_interval(new, 0.2, **options))


@rough_is_fine
@pytest.mark.parametrize("random", ["1", "~t"])
@pytest.mark.parametrize("random_effects", [True, False])
@pytest.mark.parametrize(
    ("method", "rule", "folds"),
    [
        (JackknifePlus, "plus", {}),
        (JackknifeMinmax, "minmax", {}),
        (CVPlus, "plus", {"folds": np.arange(72) % 4}),
    ],
)
def test_the_shortcut_equals_refits_with_fixed_components(
    method, rule, folds, random_effects, random
):
    fitted = fit(OLD, random)
    algorithm = with_fixed_components(fitted, random_effects)
    oracle = oracles.HeldOut(
        algorithm, OLD, OLD.y.to_numpy(), NEW, folds.get("folds", np.arange(72))
    )
    results = method.from_model(fitted, random_effects=random_effects, loo="approx", **folds).fit()
    assert_close(bounds(results), oracle.bounds(rule, 0.2))
    assert_close(results.fittedvalues, fitted.fittedvalues if random_effects else fitted.predict())
    summary = " ".join(str(results.summary()).split())
    assert "Only asymptotic" in summary
    assert ("fixed effects only" in summary) != random_effects
    assert ("a visit later than a subject's last" in summary) == random_effects


@rough_is_fine
def test_only_each_subjects_last_visit_is_held_out():
    is_last = (OLD.t == OLD.groupby("id").t.transform("max")).to_numpy()
    fitted = fit(OLD)
    fold = np.where(is_last, pd.factorize(OLD.id)[0], -1)
    results = CVPlus.from_model(fitted, random_effects=True, folds=fold).fit()
    algorithm = with_fixed_components(fitted, True)
    ends_by_fold = []
    for place in np.flatnonzero(is_last):
        others = OLD.drop(OLD.index[place])
        predict = algorithm(others, others.y.to_numpy())
        ends_by_fold.append(predict(NEW) + abs(OLD.y.iloc[place] - predict(OLD.iloc[[place]])))
    assert_close(bounds(results)[:, 1], np.sort(ends_by_fold, axis=0)[11])


@pytest.mark.long
@rough_is_fine
@pytest.mark.parametrize("n", [50, 100, 300])
def test_the_misses_are_counted_for_known_subjects(n):
    shares = []
    for seed in range(12):
        rows = visits(n // 5, seed, each=45).sort_index()
        old, new = rows[rows.index % 45 < 5], rows[rows.index % 45 >= 5]
        results = JackknifePlus.from_model(fit(old, "1"), random_effects=True).fit()
        shares.append(results.predict_interval(new, 0.1).evaluate("y").coverage.item())
    assert np.mean(shares) > 0.9 - 3 * np.std(shares) / np.sqrt(12)
    assert 0.8 < np.mean(shares) < 0.95


def test_a_poor_approximation_gets_a_warning():
    rows = visits(5, 3, each=4)
    rows.iloc[0, rows.columns.get_loc("y")] += 15
    with pytest.warns(PredregWarning, match=r"poor approximation.*loo=.exact."):
        JackknifePlus.from_model(fit(rows, "1"), random_effects=True).fit()


@rough_is_fine
def test_a_row_that_alone_determines_a_coefficient():
    old = OLD.assign(once=np.arange(72) == 5).astype({"once": float})
    new = NEW.assign(once=0.0)
    fitted = smf.mixedlm("y ~ t + arm + once", old, groups="id", re_formula="~t").fit()
    results = JackknifePlus.from_model(fitted, random_effects=True).fit()
    oracle = oracles.HeldOut(
        with_fixed_components(fitted, True), old, old.y.to_numpy(), new, np.arange(72)
    )
    assert_close(bounds(results, new), oracle.bounds("plus", 0.2), 1e-7)


@rough_is_fine
@pytest.mark.parametrize("options", [{"random_effects": True}, {"loo": "approx"}])
def test_new_subjects(options):
    fitted = fit(OLD)
    fold = pd.factorize(OLD.id)[0]
    oracle = oracles.HeldOut(with_fixed_components(fitted, False), OLD, OLD.y.to_numpy(), NEW, fold)
    results = JackknifePlus.from_model(fitted, groups="id", **options).fit()
    assert_close(bounds(results, NEW.assign(id="new")), oracle.bounds("plus", 0.2))
    assert "fixed effects only" in " ".join(str(results.summary()).split())


def test_exact_refits_choose_the_components_anew():
    fold = np.arange(72) % 3

    def algorithm(rows, y):
        refit = fit(rows)

        def predict(new):
            effects = np.array([refit.random_effects.get(each, [0, 0]) for each in new.id])
            return np.asarray(refit.predict(new) + effects[:, 0] + effects[:, 1] * new.t)

        return predict

    oracle = oracles.HeldOut(algorithm, OLD, OLD.y.to_numpy(), NEW, fold)
    results = CVPlus.from_model(fit(OLD), random_effects=True, loo="exact", folds=fold).fit()
    assert_close(bounds(results), oracle.bounds("plus", 0.2), 1e-5)
    assert "asymptotic" not in str(results.summary())


@rough_is_fine
def test_many_rows_are_pruned_to_the_same_bounds():
    rows = visits(150, 1, each=5).sort_index()
    old, new = rows[rows.index % 5 > 0], rows[rows.index % 5 == 0]
    results = JackknifePlus.from_model(fit(old), random_effects=True, scale="1 + t").fit()
    engine = results._fitted.engine
    encoded = results._design.encode(new)
    held_out = np.column_stack(
        [engine.centre.fits.member(k).predict(encoded.rows) for k in range(600)]
    )
    half = np.outer(1 + new.t, np.abs(results.held_out_resid) / (1 + old.t))
    wanted = np.sort(held_out + half)[:, int(np.ceil(0.8 * 601)) - 1]
    assert_close(results.predict_interval(new, 0.2).upper, wanted)


@rough_is_fine
def test_an_unseen_subject_and_a_subject_with_one_row(path):
    old = pd.concat([OLD, NEW[:1].assign(id="single")])
    results = JackknifePlus.from_model(fit(old), random_effects=True).fit()
    assert np.isnan(results.held_out_resid.iloc[-1])
    assert np.isfinite(bounds(results, NEW.assign(id="single"))).all()
    with pytest.raises(PredregError, match=r"subject 'other'.*groups=.id. with exchangeable="):
        results.predict_interval(NEW.assign(id="other"))
    results = JackknifePlus.from_model(fit(old), random_effects=True, unseen="nan").fit()
    results.save(path)
    new = NEW[:4].assign(id=["other", None, "s1", "s1"], t=[1, 1, np.nan, 1])
    with pytest.warns(PredregWarning, match="'other' in 1 row"):
        found = bounds(predreg.load(path), new)
    assert np.isnan(found[:3]).all()
    assert_close(found[3:], bounds(results, new[3:].iloc[0].to_dict()))


@rough_is_fine
@pytest.mark.parametrize("random", ["~0 + t", "~np.log1p(t)", "~C(t > 2)", "~w"])
def test_other_random_terms(random):
    old = OLD.assign(w=np.sin(np.arange(72)))
    fitted = fit(old, random)
    results = JackknifePlus.from_model(fitted, random_effects=True).fit()
    assert_close(results.predict(old), fitted.fittedvalues, 1e-6)


def test_conformalize_adds_the_effects(path):
    fitted = fit(ROWS[:50])
    held, new = (rows[rows.id.isin(ROWS[:50].id)] for rows in (ROWS[50:75], ROWS[75:]))
    predict = with_fixed_components(fitted, True)(ROWS[:50], ROWS[:50].y.to_numpy())
    radius = oracles.q_plus(np.abs(held.y.to_numpy() - predict(held)), 0.2)
    results = predreg.conformalize(fitted, held, random_effects=True)
    results.save(path)
    for each in results, predreg.load(path, model=fitted):
        assert_close(bounds(each, new), predict(new)[:, None] + [-radius, radius], 1e-6)
    with pytest.raises(PredregError, match=r"subject 'other'.*exchangeable="):
        results.predict_interval(new.assign(id="other"))
    with pytest.raises(PredregError, match="trained on these rows"):
        predreg.conformalize(fitted, ROWS[:50], random_effects=True)
    assert "fixed effects only" in " ".join(
        str(predreg.conformalize(fitted, held).summary()).split()
    )


def test_subjects_stay_with_their_rows_when_an_option_drops_some():
    old = OLD.assign(size=np.where(np.arange(72) < 3, np.nan, 1.0))
    found = CVPlus.from_model(fit(old), scale="size", folds=2).fit()
    assert_close(found.predict(NEW), fit(old[3:]).predict(NEW), 1e-5)


def test_what_is_refused():
    with pytest.raises(PredregError, match="is for a fit of statsmodels' MixedLM"):
        JackknifePlus.from_model(smf.ols("y ~ t", OLD).fit(), random_effects=True)
    with pytest.raises(PredregError, match="this is a RLM"):
        JackknifePlus.from_model(smf.rlm("y ~ t", OLD).fit(), loo="approx")
    with pytest.raises(PredregError, match="loo must be"):
        JackknifePlus.from_model(fit(OLD), loo="fast")
    apart = smf.mixedlm("y ~ t", OLD, groups=OLD.id + "!").fit()
    with pytest.raises(PredregError, match='groups="id"'):
        JackknifePlus.from_model(apart, random_effects=True)
    with pytest.raises(PredregError, match="leave random_effects out"):
        predreg.conformalize(fit(OLD), NEW, groups="id", random_effects=True)
    changed = fit(OLD)
    changed._results.cov_re = 0 * changed._results.cov_re
    with pytest.raises(PredregError, match=r"do not reproduce.*To refit it instead"):
        JackknifePlus.from_model(changed, random_effects=True)


def test_slow_refits_name_the_shortcut(monkeypatch):
    monkeypatch.setattr("predreg._adapters.statsmodels.refits._PATIENCE", 0)
    with pytest.warns(PredregWarning, match='7 refits.*loo="approx"'):
        CVPlus.from_model(fit(OLD, "1"), folds=7).fit()
