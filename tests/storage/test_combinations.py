"""Every allowed mix of a method and its options reopens, or is refused as the manual says."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, reject, settings
from hypothesis import strategies as st
from sklearn.linear_model import PoissonRegressor, Ridge
from sklearn.tree import DecisionTreeRegressor

import predreg
from predreg import LeastSquares, PenalizedGLM, PredregError
from predreg._api.keywords import OPTIONS_OF
from tests.support import BATCH

pytestmark = pytest.mark.filterwarnings("ignore::predreg.PredregWarning")

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {"x": RNG.uniform(1, 3, 36), "w": RNG.uniform(1, 2, 36), "id": np.arange(36) // 2}
)
ROWS = ROWS.assign(y=1.0 + RNG.poisson(2 * ROWS.x), lo=ROWS.x, hi=4 * ROWS.x, part=ROWS.id % 2)
ROWS["g"] = np.where(ROWS.id == 3, "rare", np.where(ROWS.id < 9, "a", "b"))
ROWS.loc[0, "g"] = "single"
TREE = DecisionTreeRegressor(max_depth=2)
TRAINED = Ridge().fit(ROWS[["x"]] + 1, ROWS.y)
COUNTS = PoissonRegressor().fit(ROWS[["x"]] + 1, ROWS.y)
MANUAL = (Path(__file__).parents[2] / "docs" / "storage.md").read_text(encoding="utf-8")


def halved(x):
    return x / 2


class Refused:
    """A value that cannot be saved, and the line of the manual that says so."""

    def __init__(self, value, reason):
        self.value, self.reason = value, reason

    def __repr__(self):
        return f"Refused({self.value!r})"


SCIKIT, OWN, MODEL = "a scikit-learn estimator", "a function of your own", "a statsmodels fit"
CHOICES = {
    "formula": [
        *["y ~ x + g", "log(y) ~ bs(x, df=4)", "y ~ x + offset(log(w))", "y ~ 0 + x"],
        Refused("y ~ halved(x)", OWN),
    ],
    "estimator": [
        *[LeastSquares(1), PenalizedGLM("poisson", ridge=1), PenalizedGLM("huber", lasso=0.1)],
        *[Ridge(), Refused(TREE, SCIKIT)],
    ],
    "scale": [
        *["w", "sqrt(x)", ROWS.w.to_numpy(), "family", "pearson", LeastSquares()],
        "sqrt(abs(prediction) + w)",
        *[PenalizedGLM("gamma", ridge=1), Refused(TREE, SCIKIT), Refused("halved(x)", OWN)],
    ],
    "by": ["part", ["part", "part"], ROWS.part.to_numpy()],
    "conditional": [
        *["g + x", "bs(prediction, df=4)", ROWS[["x", "w"]].to_numpy()],
        Refused("halved(x)", OWN),
    ],
    "groups": ["id", ["id", "part"], ROWS.id.to_numpy()],
    "exchangeable": ["groups"],
    "quantiles": [(0.2, 0.8), (LeastSquares(), Ridge()), Refused((TREE, TREE), SCIKIT)],
    "shift": ["w", ROWS.w.to_numpy(), ROWS[10:]],
    "weights": ["w", ROWS.w.to_numpy()],
    "limits": [(0, None), (-5, 99)],
    "missing": ["raise"],
    "unseen": ["nan"],
    "conventions": ["r"],
    "folds": [3, ROWS.id.to_numpy() % 4 - 1],
    "holdout": [0.7],
    "smoothed": [True],
    "resamples": [9, [np.arange(20), np.arange(16, 36), np.arange(0, 36, 2)]],
    "grid": [5, [1, 4, 9]],
    "random_state": [None],
    "n_jobs": [1],
    "progress": [False],
    "fit_params": [{}],
}
FOR_CONFORMALIZE = {
    "model": ["x", TRAINED, COUNTS, lambda rows: rows.x],
    "y": ["log(y)"],
    "quantiles": [("lo", "hi"), ("lo", TRAINED)],
    "scale": [
        *["w", "sqrt(x)", ROWS.w.to_numpy(), "sqrt(prediction)", TRAINED, lambda rows: rows.w],
        *["family", Refused("halved(x)", OWN)],
    ],
}
METHODS = [*BATCH, predreg.BootstrapPlus, predreg.conformalize]
# Without these, an option would be refused before there is anything to save.
NEEDS = {"exchangeable": {"groups": "id"}}
BY_FAMILY = {"estimator": PenalizedGLM("poisson", ridge=1)}


def choices_of(method):
    if method is predreg.conformalize:
        return {name: CHOICES[name] for name in OPTIONS_OF["trained"]} | FOR_CONFORMALIZE
    return {name: CHOICES[name] for name in ["formula", *OPTIONS_OF[method._method]]}


def fitted(method, options):
    """None if the options do not go together."""
    options = {
        name: each.value if isinstance(each, Refused) else each for name, each in options.items()
    }
    for name in NEEDS.keys() & options.keys():
        options = NEEDS[name] | options
    if str(options.get("scale")) in ("family", "pearson"):
        options = ({"model": COUNTS} if method is predreg.conformalize else BY_FAMILY) | options
    try:
        if method is predreg.conformalize:
            return method(options.pop("model", "x"), ROWS, options.pop("y", "y"), **options)
        few = {"resamples": 9} if method is predreg.BootstrapPlus else {}
        return method(options.pop("formula", "y ~ x"), ROWS, **few | options).fit()
    except PredregError:
        return None


def answers(results, options):
    per_row = ["scale", "by", "shift", "conditional"]
    per_row += ["weights"] * (str(options.get("scale")) == "pearson")
    given = {name: options[name][:2] for name in per_row if type(options.get(name)) is np.ndarray}
    frame = results.predict_interval(ROWS[:2], [0.3, 0.5], **given).summary_frame()
    return frame.to_numpy().tobytes()


def trained_models(results, options):
    """The arguments that `load` needs again."""
    if "Conformalized" not in repr(results):
        return {}
    given = {name: options.get(name) for name in ("model", "quantiles", "scale")}
    if isinstance(given["scale"], str | np.ndarray):
        given["model"] = options.get("model", COUNTS if str(given["scale"]) == "family" else None)
        given["scale"] = None
    return given


def check(results, options, path):
    reasons = [each.reason for each in options.values() if isinstance(each, Refused)]
    if reasons:
        assert all(f"\n| {reason}" in MANUAL for reason in reasons)
        with pytest.raises(PredregError, match="cannot be saved, because it holds") as refusal:
            results.save(path)
        assert any(reason.split()[1] in str(refusal.value) for reason in reasons)
    else:
        results.save(path)
        loaded = predreg.load(path, **trained_models(results, options))
        expected = answers(results, options)
        assert answers(loaded, options) == expected
        assert loaded.held_out_resid.to_csv() == results.held_out_resid.to_csv()
        assert str(loaded.summary()) == str(results.summary())
        results.save(path, remove_data=True)
        assert answers(predreg.load(path, **trained_models(results, options)), options) == expected


@pytest.mark.parametrize("method", METHODS, ids=lambda method: method.__name__)
def test_each_value_of_each_option(method, tmp_path):
    cases = [{name: value} for name, values in choices_of(method).items() for value in values]
    allowed = [(results, options) for options in cases if (results := fitted(method, options))]
    assert len(allowed) > 0.8 * len(cases)
    for results, options in allowed:
        check(results, options, tmp_path / "model")


@pytest.mark.long
@pytest.mark.parametrize(
    "method",
    [predreg.JackknifePlus, predreg.SplitConformal, predreg.conformalize],
    ids=lambda method: method.__name__,
)
def test_each_pair_of_options_that_changes_what_is_stored(method, tmp_path):
    checks_only = {"limits", "missing", "unseen", "conventions", "holdout", "random_state"}
    checks_only |= {"n_jobs", "progress", "fit_params"}
    values = [
        (name, value)
        for name, choices in choices_of(method).items()
        for value in choices
        if name not in checks_only and not isinstance(value, Refused)
    ]
    cases = [dict(pair) for pair in itertools.combinations(values, 2) if pair[0][0] != pair[1][0]]
    allowed = [(results, options) for options in cases if (results := fitted(method, options))]
    assert len(allowed) > 0.5 * len(cases)
    for results, options in allowed:
        check(results, options, tmp_path / "model")


@settings(max_examples=4 * settings().max_examples)
@given(st.sampled_from(METHODS), st.data())
def test_larger_mixes(tmp_path_factory, method, data):
    choices = choices_of(method)
    names = data.draw(st.lists(st.sampled_from(list(choices)), min_size=3, max_size=7, unique=True))
    options = {
        name: choices[name][data.draw(st.integers(0, len(choices[name]) - 1))] for name in names
    }
    if (results := fitted(method, options)) is None:
        reject()
    check(results, options, tmp_path_factory.mktemp("mix") / "model")


def test_statsmodels_fits(tmp_path):
    glm = smf.glm("y ~ x + g", ROWS, family=sm.families.Poisson(), exposure=ROWS.w).fit()
    for model in (glm, smf.wls("y ~ x", ROWS, weights=ROWS.w).fit()):
        check(predreg.CVPlus.from_model(model, scale="pearson").fit(), {}, tmp_path / "model")
    robust = predreg.CVPlus.from_model(smf.rlm("y ~ x", ROWS).fit(), folds=2).fit()
    check(robust, {"model": Refused(None, MODEL)}, tmp_path / "model")
