"""The response as an expression, and scales that follow a trained model."""

import lightgbm
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.linear_model import LinearRegression, PoissonRegressor, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeRegressor

from predreg import CVPlus, PredregError, PredregWarning, SplitConformal, conformalize
from tests import oracles
from tests.support import any_predictions_will_do, assert_close, ends

RNG = np.random.default_rng(3)
ROWS = pd.DataFrame({"x": RNG.uniform(1, 5, 600), "w": RNG.integers(2, 40, 600)})
ROWS["price"] = np.exp(3 + ROWS.x / 2 + RNG.normal(0, 0.2, 600))
ROWS["count"] = RNG.poisson(np.exp(ROWS.x - 2))
ROWS["s"] = RNG.binomial(ROWS.w, ROWS.x / 6)
ROWS["f"] = ROWS.w - ROWS.s
ROWS["rate"] = RNG.poisson(ROWS.w * ROWS.x) / ROWS.w
OLD, HELD, NEW = ROWS[:200], ROWS[200:500], ROWS[500:]


def by_hand(predict, y, scale=lambda rows: 1.0):
    """The 80% bounds for NEW."""
    radius = oracles.q_plus(np.asarray(np.abs(y - predict(HELD)) / scale(HELD)), 0.2)
    half = radius * np.asarray(scale(NEW))
    return np.column_stack([predict(NEW) - half, predict(NEW) + half])


def bounds(results, new=NEW, **options):
    return ends(results.predict_interval(new, 0.2, **options))


@pytest.mark.parametrize("container", [lambda rows: rows, lambda rows: rows.to_numpy()])
def test_an_expression_as_the_response(container):
    model = Ridge().fit(container(OLD[["x"]]), np.log(OLD.price))
    results = conformalize(model, HELD[["price", "x"]], "log(price)")
    wanted = by_hand(lambda rows: model.predict(container(rows[["x"]])), np.log(HELD.price))
    assert_close(bounds(results, NEW[["x"]]), wanted)
    assert_close(bounds(results, original_scale=True), np.exp(wanted))
    is_inside = (wanted[:, 0] <= np.log(NEW.price)) & (np.log(NEW.price) <= wanted[:, 1])
    assert results.predict_interval(NEW, 0.2).evaluate("price").coverage.item() == is_inside.mean()


@pytest.mark.parametrize(
    ("y", "values"),
    [
        ("s / w", HELD.s / HELD.w),
        ("s + f - w + x / 6", HELD.x / 6),
        ("sqrt(s) / sqrt(w)", np.sqrt(HELD.s / HELD.w)),
        ("cbind(s, f)", HELD.s / HELD.w),
    ],
)
@any_predictions_will_do
def test_operators_in_the_response_are_arithmetic(y, values):
    results = conformalize(lambda rows: rows.x / 5, HELD, y)
    assert_close(results.resid, values - HELD.x / 5)


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ("log(prize)", "no column 'prize'"),
        ("scale(price)", "learns from the rows"),
        ("price / price.max()", "other rows"),
        ("log(count)", "infinite"),
        ("Price (eur)", r"It has 'price \(eur\)'"),
    ],
)
def test_bad_responses(y, message):
    with pytest.raises(PredregError, match=message):
        conformalize("x", HELD.assign(**{"price (eur)": 1.0}), y)


def test_values_given_apart_go_through_the_left_side_if_they_have_not():
    fitted = smf.ols("np.log(price) ~ x", OLD).fit()
    wanted = by_hand(fitted.predict, np.log(HELD.price))
    for y in HELD.price, HELD.price.to_numpy(), np.log(HELD.price):
        assert_close(bounds(conformalize(fitted, HELD[["x"]], y)), wanted)


def test_values_that_suit_both_scales_get_a_warning():
    old, held = (rows.assign(u=1 + (rows.w - 20) / 60) for rows in (OLD, HELD))
    with pytest.warns(PredregWarning, match="put it in the data under that name"):
        conformalize(smf.ols("np.sqrt(u) ~ x", old).fit(), held[["x"]], held.u)


COUNT_MODELS = {
    "statsmodels": lambda: smf.glm("count ~ x", OLD, family=sm.families.Poisson()).fit(),
    "discrete": lambda: smf.poisson("count ~ x", OLD).fit(disp=0),
    "pipeline": lambda: make_pipeline(PoissonRegressor(alpha=0)).fit(OLD[["x"]], OLD["count"]),
    "booster": lambda: lightgbm.train(
        {"objective": "poisson", "verbose": -1}, lightgbm.Dataset(OLD[["x"]], OLD["count"]), 30
    ),
}


@pytest.mark.parametrize("name", COUNT_MODELS)
def test_the_family_gives_the_range_and_the_scale(name):
    model = COUNT_MODELS[name]()

    def predict(rows):
        return np.asarray(model.predict(rows[["x"]]))

    plain = by_hand(predict, HELD["count"])
    assert plain.min() < 0
    assert_close(bounds(conformalize(model, HELD, "count")), np.maximum(plain, 0))
    scaled = by_hand(predict, HELD["count"], lambda rows: np.sqrt(predict(rows)))
    for scale in "family", "sqrt(prediction)", lambda rows: np.sqrt(predict(rows)):
        found = bounds(conformalize(model, HELD, "count", scale=scale))
        assert_close(found, np.maximum(scaled, 0))


def test_no_cut_if_the_responses_leave_the_range():
    model = COUNT_MODELS["pipeline"]()
    assert bounds(conformalize(model, HELD, HELD["count"] - 0.5)).min() < 0


def test_pearson_takes_the_trials_or_the_weights_of_the_fit():
    shares = smf.glm("s + f ~ x", OLD, family=sm.families.Binomial()).fit()
    wanted = by_hand(
        shares.predict,
        HELD.s / HELD.w,
        lambda rows: np.sqrt(shares.predict(rows) * (1 - shares.predict(rows)) / rows.w),
    )
    assert_close(bounds(conformalize(shares, HELD, scale="pearson")), np.clip(wanted, 0, 1))

    rates = smf.glm("rate ~ x", OLD, family=sm.families.Poisson(), var_weights=OLD.w).fit()
    wanted = by_hand(rates.predict, HELD.rate, lambda rows: np.sqrt(rates.predict(rows) / rows.w))
    results = conformalize(rates, HELD, scale="pearson")
    assert_close(bounds(results), np.maximum(wanted, 0))
    assert_close(bounds(results, NEW[["x"]], weights=NEW.w), np.maximum(wanted, 0))
    for fitted in shares, rates:
        with pytest.warns(PredregWarning, match='scale="pearson"'):
            conformalize(fitted, HELD, scale="family")


def test_a_trained_model_as_the_scale():
    model = Ridge().fit(OLD[["x"]], OLD.price)

    def predict(rows):
        return model.predict(rows[["x"]])

    def sizes_on(rows):
        return DecisionTreeRegressor(max_depth=2).fit(rows[["x"]], abs(rows.price - predict(rows)))

    sizes = sizes_on(OLD)
    results = conformalize(model, HELD, "price", scale=sizes)
    assert_close(bounds(results), by_hand(predict, HELD.price, lambda d: sizes.predict(d[["x"]])))
    assert "Scaled by DecisionTreeRegressor" in " ".join(str(results.summary()).split()).replace(
        ":", ""
    )
    with pytest.raises(PredregError, match="scale was trained on these rows"):
        conformalize(model, HELD, "price", scale=sizes_on(HELD))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scale": "family"}, r"knows of none for Ridge.*sqrt\(prediction\)"),
        ({"scale": "pearson"}, r"sqrt\(prediction / w\)"),
        ({"scale": lambda rows: rows.x - 2}, "scale must be positive.*floor"),
        ({"scale": "sqrt(prediction)"}, r"pmax\(prediction, 0.1\)"),
        ({"scale": "prediction"}, r"pmax\(prediction, 0.1\)"),
        ({"scale": lambda rows: rows.x, "quantiles": ("x", "w")}, "do not go together"),
    ],
)
def test_scales_that_cannot_work(options, message):
    model = Ridge().fit(OLD[["x"]], OLD["count"])
    with pytest.raises(PredregError, match=message):
        conformalize(model, HELD, "count", **options)
    assert conformalize(model, HELD, "count", scale="sqrt(pmax(prediction, 0.1))").nobs == 300


def test_split_conformal_scales_by_its_own_prediction():
    model = LinearRegression().fit(OLD[["x"]], OLD.rate)

    def predict(rows):
        return model.predict(rows[["x"]])

    data = pd.concat([OLD, HELD])
    is_held = data.index >= 200
    wanted = by_hand(predict, HELD.rate, lambda rows: np.sqrt(predict(rows) / rows.w))
    results = SplitConformal("rate ~ x", data, holdout=is_held, scale="sqrt(prediction / w)").fit()
    assert_close(bounds(results), wanted)
    assert_close(bounds(results, NEW.assign(prediction=7.0)), wanted)
    assert_close(bounds(results, {"x": NEW.x.iloc[0], "w": NEW.w.iloc[0]}), wanted[:1])
    assert np.isnan(bounds(results, {"x": [1, None], "w": [None, 2]})).all()

    X = data[["x"]].to_numpy()
    results = SplitConformal.from_arrays(X, data.rate, holdout=is_held, scale="prediction").fit()
    assert_close(bounds(results, NEW[["x"]].to_numpy()), by_hand(predict, HELD.rate, predict))


def test_a_column_called_prediction_wins():
    held, new = (rows.assign(prediction=rows.w) for rows in (HELD, NEW))
    found = bounds(conformalize("x", held, "rate", scale="sqrt(prediction)"), new)
    assert_close(found, by_hand(lambda rows: rows.x, HELD.rate, lambda rows: np.sqrt(rows.w)))


def test_methods_with_several_fits_have_no_prediction():
    with pytest.raises(PredregError, match="SplitConformal and conformalize"):
        CVPlus("rate ~ x", OLD, scale="sqrt(prediction)").fit()
