"""A file that is saved without its data holds no one's row, and gives the same answers."""

import inspect
import io
import json
import pickle
import re
import warnings
from unittest import mock

import lightgbm
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.linear_model import Ridge

import predreg
from predreg import (
    CrossConformal,
    CVPlus,
    Jackknife,
    LeastSquares,
    PenalizedGLM,
    PredregError,
    SplitConformal,
    conformalize,
)
from predreg._storage import container
from tests.support import ends

pytestmark = pytest.mark.filterwarnings("ignore::predreg.PredregWarning")


def people(n, seed):
    """Rows in which each number, and each label that starts with "secret", is one person's."""
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {
            "x": rng.uniform(1, 3, n),
            "z": rng.normal(50, 9, n),
            "w": rng.uniform(1, 2, n),
            "number": rng.integers(10**8, 10**9, n),
            "town": rng.choice(["north", "south", "west"], n),
            "trade": rng.choice(["baker", "smith"], n),
            "name": [f"secret name {i}" for i in range(n)],
            "family": [f"secret family {i // 20}" for i in range(n)],
            "street": pd.Categorical([f"secret street {i % 7}" for i in range(n)]),
            "born": pd.Timestamp("1950-01-01") + pd.to_timedelta(rng.integers(2e9, size=n), "s"),
        },
        index=[f"secret label {i}" for i in range(n)],
    )
    rows.loc[rows.index[[5, 50, 51, n - 1]], "trade"] = ["fletcher", "cooper", "cooper", "tanner"]
    y = (2 * rows.x + rows.z / 10 + (rows.town == "west")) * rng.lognormal(0, 0.2, n)
    return rows.assign(y=y, guess=2 * rows.x + rng.normal(5, 0.1, n))


ROWS = people(300, 0)
OTHERS = people(200, 1)
NEW = people(60, 2).drop(columns="y").iloc[[*range(8), 50, 59]]
NEW["w"] = NEW.w.clip(1.1, 1.9)
TRIALS = np.append(np.linspace(6, 13, 9), np.nan)
FORMULA = "y ~ x + np.log(z) + town"
GAMMA = PenalizedGLM("gamma", ridge=1)
LINE = Ridge().fit(OTHERS[["x", "z"]], OTHERS.y)
WITH_TOWNS = smf.ols(FORMULA, OTHERS).fit()
BOOSTER = lightgbm.train(
    {"verbose": -1, "num_threads": 1},
    lightgbm.Dataset(OTHERS[["x", "z", "town"]].astype({"town": "category"}), OTHERS.y),
    10,
)


def by_hand(rows):
    return 2 * rows.x + rows.z / 10 + (rows.town == "west")


OPTIONS = {
    "plain": {},
    "by": {"by": "town"},
    "scale": {"scale": "sqrt(x)"},
    "learned scale": {"scale": LeastSquares()},
    "family": {"estimator": GAMMA, "scale": "family"},
    "quantiles": {"quantiles": (0.1, 0.9)},
    "weights": {"weights": "w", "estimator": LeastSquares(1)},
    "limits": {"limits": (ROWS.y.min().round() - 1, 30), "unseen": "nan"},
    "shift": {"shift": OTHERS[["x", "z", "town"]].query("x > 1.3")},
    "groups": {"groups": "family"},
    "clusters": {"groups": "family", "exchangeable": "groups"},
    "rare levels": {"formula": FORMULA + " + trade"},
    "rare strata": {"formula": FORMULA + " + trade", "by": "trade"},
    "transforms": {"formula": "log(y) ~ poly(x, 2) + scale(z) + offset(log(w))"},
    "absorbed": {"formula": "y ~ x + z + town", "absorbed": True},
}


def refitted(cls, formula=FORMULA, absorbed=False, **options):
    with mock.patch("predreg._formula.terms._ABSORBED_LEVELS", 2 if absorbed else 100):
        return cls(formula, ROWS, **options).fit(), {}


def trained(model, **options):
    results = conformalize(model, ROWS, "y", **options)
    given = {name: options[name] for name in ["quantiles"] if name in options}
    return results, {"model": model, **given}


# The files of these fits must hold no training value. Each is a function and its arguments.
PRIVATE = {
    **{
        f"{cls.__name__}, {name}": (refitted, cls, options)
        for cls in (SplitConformal, CVPlus)
        for name, options in OPTIONS.items()
    },
    **{
        f"Jackknife, {name}": (refitted, Jackknife, OPTIONS[name])
        for name in ("plain", "by", "absorbed", "rare levels")
    },
    "Naive": (refitted, predreg.Naive, {}),
    "CrossConformal": (refitted, CrossConformal, {"smoothed": True, "by": "town"}),
    "BootstrapPlus": (refitted, predreg.BootstrapPlus, {"resamples": 20}),
    "ready": (trained, "guess", {"by": "town", "groups": "family"}),
    "function": (trained, by_hand, {"scale": "sqrt(prediction)"}),
    "scikit-learn": (trained, LINE, {"groups": "family", "exchangeable": "groups"}),
    "statsmodels": (trained, WITH_TOWNS, {"quantiles": (LINE, by_hand)}),
    "LightGBM": (trained, BOOSTER, {"conditional": "town"}),
}
# These need a record of each row, so only the labels, and unused columns, are sure to be gone.
REVEALING = {
    **{
        f"JackknifePlus, {name}": (refitted, predreg.JackknifePlus, OPTIONS[name])
        for name in ("plain", "by", "family", "shift", "clusters", "rare strata", "absorbed")
    },
    "JackknifeMinmax": (refitted, predreg.JackknifeMinmax, {}),
    "FullConformal": (refitted, predreg.FullConformal, OPTIONS["rare levels"]),
    "on a grid": (refitted, predreg.FullConformal, {"estimator": GAMMA, "grid": [8, 11]}),
    "known shift": (refitted, CVPlus, {"shift": "w"}),
    "conditional": (refitted, SplitConformal, {"conditional": "town + x"}),
    "conditional jackknife": (refitted, Jackknife, {"conditional": "trade + x"}),
    "conditional booster": (trained, BOOSTER, {"conditional": "town + bs(prediction, df=4)"}),
}
CASES = PRIVATE | REVEALING


def saved(results, **options):
    results.save(file := io.BytesIO(), **options)
    return file.getvalue()


def reloaded(results, **models):
    return predreg.load(io.BytesIO(saved(results, remove_data=True)), **models)


def found_in(content, rows=ROWS):
    """The columns that have a value in the file, as text or in binary at any offset."""
    found = {kind.decode() for kind in re.findall(rb"secret ([a-z]+)", content)}
    words = np.concatenate(
        [np.frombuffer(content, "<u8", (len(content) - at) // 8, at) for at in range(8)]
    )
    text = json.dumps(container.unpack(content, "")[2])
    written = np.array(re.findall(r"\d+\.?\d*(?:e-?\d+)?", text), dtype=float)
    with np.errstate(invalid="ignore"):
        floats = np.abs(np.concatenate([words.view(float), written, words.view("<i8") * 1.0]))
    floats = np.sort(floats[np.isfinite(floats)])
    numbers = rows.select_dtypes("number").astype(float)
    numbers = numbers.assign(log_y=np.log(rows.y), log_z=np.log(rows.z))
    seconds = (rows.born - pd.Timestamp(0)).dt.total_seconds()
    numbers = numbers.assign(born=seconds, born_us=1e6 * seconds, born_ns=1e9 * seconds)
    for name, values in numbers.abs().items():
        near = floats.searchsorted(values * (1 + 1e-12)) - floats.searchsorted(values * (1 - 1e-12))
        found |= (
            {name.partition("_")[0] if name.startswith("born") else name} if near.any() else set()
        )
    return found


def answers(results):
    """All that the fit can say of new rows, with its warnings, and its errors where it cannot."""

    def distribution():
        found = results.predict_distribution(NEW)
        return [found.cdf(TRIALS), found.ppf([0.1, 0.5, 0.95]), found.crps(TRIALS)]

    calls = [
        lambda: ends(results.predict_interval(NEW, [0.02, 0.1, 0.5])),
        lambda: ends(results.predict_interval(NEW, tails=(0.05, 0.2))),
        lambda: ends(results.predict_interval(NEW.iloc[0].to_dict(), 0.2, original_scale=True)),
        lambda: ends(results.predict_interval(NEW.iloc[1].to_dict(), 0.2)),
        lambda: ends(results.predict_interval(NEW, 0.2, delta=0.1)),
        lambda: results.predict(NEW).to_numpy(),
        distribution,
    ]
    if hasattr(results, "p_value"):
        calls += [lambda: results.p_value(NEW, TRIALS), lambda: results.predict_region(NEW, 0.2)]
    found = []
    for call in calls:
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                found.append(call())
            except PredregError as error:
                found.append(str(error))
        found.append([str(each.message) for each in caught])
    assert not isinstance(found[0], str)
    return found


@pytest.mark.parametrize("name", CASES)
def test_the_file_has_no_rows_and_gives_the_same_answers(name):
    make, first, options = CASES[name]
    results, models = make(first, **options)
    whole = saved(results)
    content = saved(results, remove_data=True)
    assert saved(results) == whole
    assert found_in(whole) >= {"label"}
    assert found_in(whole) & {"y", "log_y"}
    may_stay = set() if name in PRIVATE else {"x", "w"}
    assert found_in(content) <= ({"x", "y", "log_z"} if name == "on a grid" else may_stay)

    loaded = predreg.load(io.BytesIO(content), **models)
    np.testing.assert_equal(answers(loaded), answers(results))
    assert (type(loaded), repr(loaded)) == (type(results), repr(results))
    facts = dict(loaded.summary()._facts)
    assert "removed" in facts.pop("Training data")
    assert facts == results.summary()._facts
    assert saved(loaded) == saved(loaded, remove_data=True) == content


def test_the_search_finds_the_rows_of_a_whole_file():
    found = found_in(saved(trained(by_hand)[0]))
    assert found >= {*ROWS.columns.drop(["town", "trade"]), "label"}


@pytest.mark.parametrize(
    "options", [{}, {"by": "town"}, {"groups": "family", "exchangeable": "groups"}]
)
def test_the_file_does_not_depend_on_the_order_of_the_rows(options):
    def engine(rows):
        content = saved(conformalize("guess", rows, "y", **options), remove_data=True)
        return [array.tolist() for array in container.unpack(content, "")[3]]

    assert engine(ROWS[7:]) == engine(ROWS[7:].sample(frac=1, random_state=0))


def test_the_scores_of_each_fold_are_sorted():
    engine = reloaded(refitted(CVPlus)[0])._fitted.engine
    pairs = list(zip(engine.fold, engine.scores.values, strict=True))
    assert pairs == sorted(pairs)


@pytest.mark.parametrize(
    ("options", "per_row"),
    [({}, 8), ({"by": "g"}, 8), ({"scale": "w"}, 8), ({"shift": "w"}, 16)],
)
def test_cv_plus_takes_at_most_16_bytes_for_each_row(options, per_row, rng):
    def size(n):
        rows = pd.DataFrame(rng.uniform(1, 2, (n, 4)), columns=["y", "a", "b", "w"])
        rows = rows.assign(g=np.arange(n) % 7).set_axis([f"row {i}" for i in range(n)])
        return len(saved(CVPlus("y ~ a + b", rows, **options).fit(), remove_data=True))

    # A few digits of the summary and of the arrays' shapes may differ.
    assert size(10_000) - size(1000) == pytest.approx(9000 * per_row, abs=100)
    assert size(1000) < 1000 * per_row + 6000


@pytest.mark.parametrize(
    "call",
    [
        lambda results: results.resid,
        lambda results: results.fittedvalues,
        lambda results: results.held_out_resid,
        lambda results: results.predict(),
        lambda results: results.diagnose(),
        lambda results: results.diagnose(NEW),
        lambda results: results.stability(NEW),
    ],
)
def test_what_needs_the_rows_says_why_it_cannot_work(call):
    results = refitted(Jackknife)[0]
    with pytest.raises(PredregError, match="needs the training rows.*remove_data=True"):
        call(reloaded(results))
    call(results)


def test_what_needs_only_new_rows_still_works():
    results = refitted(predreg.JackknifePlus)[0]
    loaded = pickle.loads(pickle.dumps(reloaded(results)))
    assert loaded.params.equals(results.params)
    assert loaded.stability(NEW) == results.stability(NEW)
    assert loaded._repr_html_()
    assert loaded.predict_interval(OTHERS).plot().has_data()
    assert loaded.predict_distribution(OTHERS).plot_calibration("y").has_data()


def test_a_fit_with_no_score_is_saved():
    results = CVPlus("y ~ name", ROWS[:20]).fit()
    assert np.isinf(ends(reloaded(results).predict_interval(ROWS[:2], 0.5))).all()


def test_streams_are_refused_with_the_reason():
    for stream in predreg.OnlinePredictiveRegression(), predreg.AdaptiveConformal():
        with pytest.raises(PredregError, match="goes on learning"):
            stream.fit("y ~ x", OTHERS.reset_index()).save(file := io.BytesIO(), remove_data=True)
        assert not file.getvalue()


def test_remove_data_must_be_a_flag():
    with pytest.raises(PredregError, match="remove_data"):
        saved(refitted(CVPlus)[0], remove_data="no")


def test_a_single_wide_row_gets_the_same_last_digits(rng):
    X = rng.normal(size=(60, 20))
    results = CVPlus.from_arrays(X, X.sum(axis=1) + rng.normal(size=60)).fit()
    loaded = reloaded(results)
    for row in rng.normal(size=(40, 1, 20)):
        assert np.array_equal(*(ends(each.predict_interval(row)) for each in (loaded, results)))


@pytest.mark.parametrize(
    ("cls", "warns"),
    [
        (predreg.BootstrapPlus, True),
        (predreg.JackknifePlus, True),
        (CVPlus, True),
        (CrossConformal, True),
        (SplitConformal, False),
        (Jackknife, False),
    ],
)
def test_the_summary_warns_that_held_out_fits_reveal_rows(cls, warns):
    line = reloaded(refitted(cls)[0]).summary()._facts["Training data"]
    assert ("be worked out" in line) == warns


def test_the_summary_warns_that_conditional_terms_reveal_responses():
    loaded = reloaded(refitted(SplitConformal, "y ~ x", conditional="x")[0])
    engine = loaded._fitted.engine
    x = engine.features[:, 0]
    recovered = loaded.predict({"x": x}) + engine.scores.values
    np.testing.assert_allclose(recovered, ROWS.set_index("x").y[x])
    assert "reveal each row's response" in loaded.summary()._facts["Training data"]


def test_what_was_removed_counts_as_an_absent_attribute():
    loaded = reloaded(refitted(CVPlus)[0])
    assert not any(hasattr(loaded, name) for name in ["resid", "fittedvalues", "held_out_resid"])
    assert dict(inspect.getmembers(loaded))["nobs"] == len(ROWS)


@pytest.mark.parametrize(
    "container", [pd.DataFrame, lambda rows: rows.astype({"family": "category"})]
)
def test_labels_are_kept_only_if_the_model_reads_their_values(container):
    def ignores(rows):
        return by_hand(rows.drop(columns=["family", "street"]))

    def reads_one(rows):
        return by_hand(rows) + (rows.family == "secret family rare")

    rows = container(
        ROWS.assign(family=ROWS.family.mask(np.arange(300) == 7, "secret family rare"))
    )
    for model, kept in (ignores, set()), (reads_one, {"family"}):
        results = conformalize(model, rows, "y", groups="family")
        assert found_in(saved(results, remove_data=True)) == kept
