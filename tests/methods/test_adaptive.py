"""scale=, by=, groups= and original_scale=, against refitting."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GroupKFold
from sklearn.neighbors import KNeighborsRegressor

import predreg
from predreg import CVPlus, JackknifePlus, LeastSquares, PenalizedGLM, PredregError, PredregWarning
from tests import oracles
from tests.support import assert_close, ends

METHODS = {
    predreg.SplitConformal: "plus",
    CVPlus: "plus",
    predreg.Jackknife: "jackknife",
    JackknifePlus: "plus",
    predreg.JackknifeMinmax: "minmax",
}
each_method = pytest.mark.parametrize("cls", METHODS)


def growing_noise(rng, n):
    x = rng.uniform(0.2, 5, n)
    data = pd.DataFrame({"x": x, "z": rng.normal(size=n), "region": np.resize(list("nsw"), n)})
    return data.assign(y=2 * x + data.z + x * rng.normal(size=n))


def check(cls, data, new, spread=None, among=None, **options):
    n = len(data)
    fold = {predreg.SplitConformal: np.arange(n) % 2 - 1, CVPlus: np.arange(n) % 4}.get(cls)
    own = {} if fold is None else {"folds": fold} if cls is CVPlus else {"holdout": fold == 0}
    X, y, rows = data[["x", "z"]].to_numpy(), data.y.to_numpy(), new[["x", "z"]].to_numpy()
    oracle = oracles.HeldOut(oracles.least_squares(), X, y, rows, fold, spread)
    results = cls("y ~ x + z", data, **own, **options).fit()
    for request in ({"alpha": 0.2}, {"tails": (0.1, 0.15)}):
        expected = oracle.bounds(METHODS[cls], **request)
        for label in [] if among is None else set(new[among]):
            own_group = oracle.bounds(
                METHODS[cls], **request, among=data[among].to_numpy() == label
            )
            expected[new[among] == label] = own_group[new[among] == label]
        assert_close(ends(results.predict_interval(new, **request)), expected)


def known(X, y, mu):
    return lambda rows: np.sqrt(rows[:, 0])


@each_method
@pytest.mark.parametrize("n", [70, 700])
def test_a_known_spread(cls, n, rng):
    check(cls, growing_noise(rng, n), growing_noise(rng, 100), known, scale="sqrt(x)")


@each_method
@pytest.mark.parametrize("regressor", [KNeighborsRegressor(6), LinearRegression()])
def test_a_spread_is_learned_without_the_held_out_row(cls, regressor, rng):
    def learned(X, y, mu):
        sizes = np.abs(y - mu(X))
        model = type(regressor)(**regressor.get_params()).fit(X, sizes)
        return lambda rows: np.maximum(model.predict(rows), 0.05 * sizes.mean())

    n = 300 if cls is CVPlus else 40
    check(cls, growing_noise(rng, n), growing_noise(rng, 20), learned, scale=regressor)


@each_method
def test_calibration_within_groups(cls, rng):
    data, new = growing_noise(rng, 120), growing_noise(rng, 20)
    check(cls, data, new, among="region", by="region")
    check(cls, data, new, known, among="region", by="region", scale="x^0.5")


def test_arrays_are_given_again_at_prediction(rng):
    data, new = growing_noise(rng, 90), growing_noise(rng, 600).round()
    new["x"] += 1
    expected = JackknifePlus("y ~ x", data, scale="x", by="region").fit().predict_interval(new, 0.2)
    results = JackknifePlus.from_arrays(data.x, data.y, scale=data.x, by=data.region).fit()
    assert_close(
        ends(results.predict_interval(new.x, 0.2, scale=new.x, by=new.region)), ends(expected)
    )
    for given, wanted in (({"by": new.region}, "scale"), ({"scale": new.x}, "by")):
        with pytest.raises(PredregError, match=f"pass {wanted}= for the new rows"):
            results.predict_interval(new.x, **given)
    with pytest.raises(PredregError, match="has no use for it"):
        JackknifePlus("y ~ x", data).fit().predict_interval(new, scale=new.x)


def test_a_row_without_its_spread_or_group_is_missing(rng):
    data = growing_noise(rng, 90).assign(area=1.0)
    data.loc[3, "area"], data.loc[5, "region"] = np.nan, None
    results = JackknifePlus("y ~ x", data, scale="area", by="region").fit()
    assert results.nobs == 88
    assert np.flatnonzero(np.isnan(results.predict_interval(data).lower)).tolist() == [3, 5]
    with pytest.raises(PredregError, match="scale must be positive, but is 0 in row 0"):
        results.predict_interval(data.assign(area=0))
    with pytest.raises(PredregError, match="'e' in row 0, which was not seen"):
        results.predict_interval(data.assign(region="e"))


@pytest.mark.parametrize("cls", [*METHODS, predreg.CrossConformal])
def test_a_small_group_is_unbounded_and_named(cls, rng):
    data = growing_noise(rng, 200)
    data.loc[[0], "region"] = "tiny"
    results = cls("y ~ x", data, by="region").fit()
    with pytest.warns(PredregWarning, match="at least 9, but the stratum 'tiny' has") as caught:
        found = results.predict_interval(data[:6], 0.1)
    assert len(caught) == 1
    assert np.isinf(ends(found)).all(axis=1).tolist() == [True] + [False] * 5
    assert np.isfinite(results.predict_interval(data[1:6], 0.1).upper).all()


def test_by_restores_the_coverage_of_a_noisy_group(rng):
    def draw(n):
        data = growing_noise(rng, n)
        return data.assign(y=np.where(data.region == "w", 5, 1) * rng.normal(size=n))

    data, new = draw(6000), draw(6000)
    plain, grouped = (
        CVPlus("y ~ x", data, by=by).fit().predict_interval(new, 0.1).evaluate("y", by="region")
        for by in (None, "region")
    )
    assert plain.coverage["w", 0.1] < 0.8
    assert np.abs(grouped.coverage - 0.9).max() < 0.025


def test_groups_stay_in_one_fold(rng):
    data, new = (
        growing_noise(rng, 60).assign(subject=rng.integers(0, 12, 60)),
        growing_noise(rng, 5),
    )
    X, y, rows = data[["x"]].to_numpy(), data.y.to_numpy(), new[["x"]].to_numpy()
    oracle = oracles.HeldOut(oracles.least_squares(), X, y, rows, data.subject)
    for cls, own in (
        (JackknifePlus, {}),
        (CVPlus, {"folds": 12}),
        (CVPlus, {"folds": GroupKFold(12)}),
    ):
        results = cls("y ~ x", data, groups="subject", **own).fit()
        assert_close(ends(results.predict_interval(new, 0.2)), oracle.bounds("plus", 0.2))
        assert "None that is exact" in str(results.summary())

    # Each subject has a response of its own, so a neighbour from the same subject has no error.
    data = data.assign(y=data.subject, x=data.subject)
    for cls, own in ((CVPlus, {"folds": 3}), (predreg.SplitConformal, {})):
        results = cls("y ~ x", data, groups=data.subject, estimator=KNeighborsRegressor(1), **own)
        assert results.fit().held_out_resid.abs().min() >= 1
    with pytest.raises(PredregError, match="splits the rows of one cluster"):
        CVPlus("y ~ x", data, groups="subject", folds=np.arange(60) % 2)


@pytest.mark.parametrize(
    ("name", "inverse"),
    [
        ("log", np.exp),
        ("np.log1p", np.expm1),
        ("log2", np.exp2),
        ("log10", lambda v: 10**v),
        ("sqrt", lambda v: np.maximum(v, 0) ** 2),
    ],
)
def test_the_original_scale(name, inverse, rng):
    data = growing_noise(rng, 50).assign(y=rng.lognormal(0, 2, 50))
    transformed = getattr(np, name.removeprefix("np."))(data.y.to_numpy())
    X = data[["x"]].to_numpy()
    oracle = oracles.HeldOut(oracles.least_squares(), X, transformed, X)
    results = JackknifePlus(f"{name}(y) ~ x", data).fit()
    for request in ({"alpha": 0.1}, {"tails": (0, 0.1)}):
        expected = oracle.bounds("plus", **request)
        assert_close(ends(results.predict_interval(data, **request)), expected)
        found = results.predict_interval(data, **request, original_scale=True)
        assert_close(ends(found), inverse(expected))
        assert_close(found.mean, inverse(oracle.mean))
    assert f"intervals are for {name}(y), the modelled scale" in str(results.summary())


@pytest.mark.parametrize("response", ["y", "log(99 - y)", "log(y + x)", "log(y, 3)", "log1p(y)"])
def test_other_responses_have_no_original_scale(table, response):
    def log1p(values):  # The caller's own, which predreg cannot undo.
        return values / 2

    with pytest.raises(PredregError, match="original_scale needs"):
        JackknifePlus(f"{response} ~ x", table).fit().predict_interval(table, original_scale=True)


@pytest.mark.parametrize("cls", [predreg.SplitConformal, CVPlus, JackknifePlus])
@pytest.mark.parametrize("scale", ["x", "family", LeastSquares()])
def test_scale_evens_out_coverage_over_fifths_of_x(cls, scale, rng):
    def draw(n):
        x = rng.uniform(0.5, 5, n)
        return pd.DataFrame({"x": x, "y": rng.gamma(20, x / 20)})

    learned_each_row = cls is JackknifePlus and not isinstance(scale, str)
    data, new = draw(2500 if learned_each_row else 5000), draw(15_000)
    estimator = PenalizedGLM("gamma") if scale == "family" else None
    formula = "y ~ log(x)" if scale == "family" else "y ~ x"

    def worst_miss(scale):
        found = (
            cls(formula, data, estimator=estimator, scale=scale).fit().predict_interval(new, 0.1)
        )
        return np.abs(found.evaluate("y", by=pd.qcut(new.x, 5)).coverage - 0.9).max()

    assert worst_miss(None) >= 0.10
    assert worst_miss(scale) <= 0.03
