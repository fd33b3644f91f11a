"""diagnose's test for heteroscedastic residuals, and the advice that it gives."""

import re

import numpy as np
import pandas as pd
import pytest

import predreg
from predreg import JackknifePlus, SplitConformal, conformalize
from tests.report.test_diagnosis import NOISE, alarms


def rows(rng, n, noise="normal", size=lambda data: 1.0):
    """The mean follows x alone. `size` gives the size of the noise."""
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "z", "shelf life"])
    data["g"] = rng.choice(list("abcde"), n, p=[0.4, 0.3, 0.2, 0.05, 0.05])
    data["rare"] = (rng.random(n) < 0.9).astype(int)
    data["stars"] = rng.integers(1, 5, n)
    return data.assign(y=4 * data.x + size(data) * NOISE[noise](rng, n))


def advice(results):
    return results.diagnose().advice["spread"]


def pasted(text, name):
    """The option of this name, run as Python."""
    option = re.search(rf'{name}=("[^"]*"|\w*\([^)]*\))', text)[0]
    return eval(f"dict({option})", vars(predreg).copy())


@pytest.mark.parametrize(
    ("size", "terms"),
    [
        (lambda data: np.exp(data.z / 2), "bs(z, df=4)"),
        (lambda data: 0.3 + data["shelf life"].abs(), "bs(`shelf life`, df=4)"),
        (lambda data: 1 + 2 * (data.g == "c"), "g"),
        (lambda data: 3 - 2 * data.rare, "rare"),
        (lambda data: data.stars, "factor(stars)"),
        (lambda data: np.exp(data.x / 2) * (1 + 2 * (data.g == "a")), "bs(prediction, df=4) + g"),
    ],
)
def test_the_advice_names_the_cause_and_can_be_pasted(size, terms, rng):
    data = rows(rng, 1600, size=size)
    option = pasted(advice(SplitConformal("y ~ .", data).fit()), "conditional")
    assert option == {"conditional": terms}
    assert advice(SplitConformal("y ~ .", data, **option).fit()) == "No sign of trouble."


def test_a_column_is_found_where_the_predictions_say_nothing(rng):
    data = rows(rng, 300, size=lambda data: np.exp(data.z / 2))
    assert "changes with 'z'," in advice(
        JackknifePlus("y ~ z + g", data.assign(y=data.y - 4 * data.x)).fit()
    )


def test_a_method_without_conditional_gets_a_scale_to_paste(rng):
    data, new = (rows(rng, n, size=lambda data: 1 + 3 * (data.g == "a")) for n in (600, 2000))
    plain = JackknifePlus("y ~ x + g", data).fit()
    assert 'SplitConformal with conditional="g"' in advice(plain)
    fits = [
        JackknifePlus("y ~ x + g", data, **pasted(advice(plain), name)).fit()
        for name in ("scale", "quantiles")
    ]
    worst = [
        each.predict_interval(new, 0.1).evaluate("y", new.g == "a").coverage.min()
        for each in (plain, *fits)
    ]
    assert worst[0] < 0.8 < 0.85 < min(worst[1:])


def test_no_option_is_advised_that_the_fit_would_refuse(rng):
    data = rows(rng, 600, size=lambda data: np.exp(data.z / 2))
    text = advice(SplitConformal("y ~ .", data, by="rare").fit())
    assert "conditional" not in text
    SplitConformal("y ~ .", data, by="rare", **pasted(text, "scale")).fit()


def test_the_terms_in_use_are_extended(rng):
    data = rows(rng, 2000, size=lambda data: np.exp(data.z / 2) * (1 + 2 * (data.g == "a")))
    results = conformalize(lambda rows: 4 * rows.x, data, "y", conditional='I(g == "a")')
    assert pasted(advice(results), "conditional") == {"conditional": "I(g == 'a') + bs(z, df=4)"}


def test_columns_of_a_matrix_go_by_position(rng):
    data = rows(rng, 600, size=lambda data: np.exp(data.z / 2))
    results = SplitConformal.from_arrays(data[["x", "z"]].to_numpy(), data.y.to_numpy()).fit()
    assert "a matrix in conditional= that has column 1" in advice(results)


def test_beside_ready_predictions_every_column_counts_but_the_response(rng, path):
    data = rows(rng, 500, size=lambda data: np.exp(data.z / 2))
    data = data.assign(
        f=4 * data.x, day=pd.Timestamp("2020"), tags=[[1]] * 500, id=data.index.map(str)
    )
    data.loc[::7, "z"] = np.nan
    results = conformalize("f", data.assign(again=np.exp(data.y)), data.y.to_numpy())
    assert pasted(advice(results), "conditional") == {"conditional": "bs(z, df=4)"}
    results.save(path)
    assert predreg.load(path).diagnose().equals(results.diagnose())


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_rows_that_are_dropped_from_the_data_before_the_fit_stay_in_it(rng):
    data = rows(rng, 100)
    model = JackknifePlus("y ~ x + z", data)
    before = model.fit().diagnose()
    data.drop(index=range(60), inplace=True)
    assert model.fit().diagnose().equals(before)


@pytest.mark.long
@pytest.mark.parametrize("noise", NOISE)
@pytest.mark.parametrize(
    ("cls", "options"), [(JackknifePlus, {}), (SplitConformal, {"conditional": "x"})]
)
def test_many_columns_raise_no_more_false_alarms(cls, options, noise, rng):
    fits = (cls("y ~ .", rows(rng, 200, noise), **options).fit() for _ in range(100))
    assert not alarms([fit.diagnose().p_value["spread"] for fit in fits])


@pytest.mark.parametrize("name", ['size (")', "a\\b", "it's"])
def test_advice_with_awkward_names_can_be_pasted(name, rng):
    data = rows(rng, 600, size=lambda data: np.exp(data.z)).rename(columns={"z": name})
    data["p"] = 4 * data.x
    option = re.search(r'conditional=".*"', advice(conformalize("p", data, "y")))[0]
    (terms,) = eval(f"dict({option})").values()
    assert name in terms
    assert conformalize("p", data, "y", conditional=terms).nobs == 600


def test_advice_says_what_must_be_done_to_the_data_first(rng):
    data = rows(rng, 800, size=lambda data: np.exp(data.x))
    assert "First" not in advice(
        conformalize("prediction", data.assign(prediction=4 * data.x), "y")
    )
    hidden = SplitConformal("y ~ x", data.assign(prediction=data.z)).fit()
    assert "rename the column 'prediction'" in advice(hidden)
    holed = data.assign(p=data.z / 9, y=data.y - 4 * data.x, x=data.x.where(data.z > -1))
    assert "gaps of 'x'" in advice(conformalize("p", holed, "y"))
