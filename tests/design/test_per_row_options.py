"""The forms in which per-row options are given, and the warnings about doubtful ones."""

import numpy as np
import pytest

import predreg
from predreg import JackknifePlus, PredregError, PredregWarning
from tests.support import assert_close, ends, growing_noise


@pytest.mark.parametrize("name", ["by", "groups"])
def test_several_columns_of_labels(mixed, name, tmp_path):
    mixed["both"] = mixed.g + mixed.b.astype(str)
    expected = JackknifePlus("y ~ x", mixed, **{name: "both"}).fit().predict_interval(mixed, 0.2)
    JackknifePlus("y ~ x", mixed, **{name: ["g", "b"]}).fit().save(tmp_path / "model")
    found = predreg.load(tmp_path / "model").predict_interval(mixed, 0.2)
    assert_close(ends(found), ends(expected))
    assert_close(found.evaluate("y", by=["g", "b"]), expected.evaluate("y", by="both"))


def test_groups_that_are_also_a_category_get_a_warning(table):
    with pytest.warns(predreg.PredregWarning, match="no row of a new cluster"):
        predreg.JackknifePlus("y ~ x + g", table, groups="g", exchangeable="groups")


@pytest.mark.parametrize("option", ["scale", "shift"])
def test_an_option_that_uses_the_response(mixed, option):
    with pytest.warns(PredregWarning, match=f"{option} uses the response 'y'"):
        JackknifePlus("log(y) ~ x", mixed, **{option: "sqrt(y)"})
    assert JackknifePlus("I(y / e) ~ x", mixed, **{option: "1 / e"}).fit().nobs == 200


def test_a_column_of_ratios_beside_one_predictor(mixed):
    with pytest.warns(PredregWarning, match="give it as a vector"):
        JackknifePlus.from_arrays(mixed[["x"]].values, mixed.y, shift=mixed[["e"]].values)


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


def test_a_row_without_its_scale_or_group_is_missing(rng):
    data = growing_noise(rng, 90).assign(area=1.0)
    data.loc[3, "area"], data.loc[5, "region"] = np.nan, None
    results = JackknifePlus("y ~ x", data, scale="area", by="region").fit()
    assert results.nobs == 88
    assert np.flatnonzero(np.isnan(results.predict_interval(data).lower)).tolist() == [3, 5]
    with pytest.raises(PredregError, match="scale must be positive, but is 0 in row 0"):
        results.predict_interval(data.assign(area=0))
    with pytest.raises(PredregError, match="'e' in row 0, which was not seen"):
        results.predict_interval(data.assign(region="e"))
