"""by=, which calibrates within strata, against refitting."""

import numpy as np
import pytest

import predreg
from predreg import (
    CVPlus,
    JackknifePlus,
    PredregWarning,
)
from tests import oracles
from tests.methods.support import METHODS, check, each_method
from tests.support import assert_close, ends, growing_noise, linear


def known(X, y, mu):
    return lambda rows: np.sqrt(rows[:, 0])


@each_method
def test_calibration_within_groups(cls, rng):
    data, new = growing_noise(rng, 120), growing_noise(rng, 20)
    check(cls, data, new, among="region", by="region")
    check(cls, data, new, known, among="region", by="region", scale="x^0.5")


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


def test_many_small_groups(rng):
    X, y, new = linear(rng, 400, 2, m=500)
    old, fresh = np.arange(400) % 20, rng.integers(20, size=500)
    found = JackknifePlus.from_arrays(X, y, by=old).fit().predict_interval(new, 0.2, by=fresh)
    oracle = oracles.HeldOut(oracles.least_squares(), X, y, new)
    for group in range(20):
        expected = oracle.bounds("plus", 0.2, among=old == group)
        assert_close(ends(found)[fresh == group], expected[fresh == group])
