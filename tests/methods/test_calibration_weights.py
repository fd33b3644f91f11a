"""Covariate shift, and exchangeable groups."""

import re
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import predreg
from predreg import CVPlus, JackknifePlus, PredregError, PredregWarning, SplitConformal
from tests import oracles
from tests.support import assert_close, ends, few_rows_are_fine, linear

CLASSES = [SplitConformal, CVPlus, JackknifePlus]


def held_out(cls, X, y, new, unit):
    """(options, the lower ends, the upper ends, which rows are scored)."""
    fold = {SplitConformal: unit % 2 - 1, CVPlus: unit % 3, JackknifePlus: unit}[cls]
    options = {SplitConformal: {"holdout": fold == 0}, CVPlus: {"folds": fold}}.get(cls, {})
    oracle = oracles.HeldOut(oracles.least_squares(), X, y, new, fold)
    means, radii = oracle.means[:, oracle.scored], np.abs(oracle.resid[oracle.scored])
    return options, means - radii, means + radii, oracle.scored


@few_rows_are_fine
@given(st.sampled_from(CLASSES), st.integers(0, 2**32), st.sampled_from([0.1, 1, 3]))
def test_shift_is_a_weighted_quantile(cls, seed, spread):
    rng = np.random.default_rng(seed)
    X, y, new = linear(rng, 240, 2, m=150)
    old, fresh = (rng.lognormal(0, spread, k).round(1) for k in (240, 150))
    options, lower, upper, scored = held_out(cls, X, y, new, np.arange(240))
    results = cls.from_arrays(X, y, shift=old, **options).fit()
    found = ends(results.predict_interval(new, 0.13, shift=fresh))[::5]
    tenths = [(10 * w).round() for w in (old[scored], fresh[::5])]
    assert_close(found, oracles.weighted_bounds(lower[::5], upper[::5], *tenths, 0.13, 0.13))


@pytest.mark.parametrize("request_", [{"alpha": [0.1, 0.25, 0.29]}, {"tails": (0, 0.05)}])
@pytest.mark.parametrize("cls", CLASSES)
def test_equal_weights_give_the_plain_answers(cls, request_, rng):
    X, y, new = linear(rng, 198 if cls is SplitConformal else 99, 2, m=300)
    expected = ends(cls.from_arrays(X, y).fit().predict_interval(new, **request_))
    shifted = cls.from_arrays(X, y, shift=np.full(len(y), 0.1)).fit()
    assert_close(ends(shifted.predict_interval(new, **request_, shift=[0.1] * 300)), expected)
    alone = cls.from_arrays(X, y, groups=np.arange(len(y)), exchangeable="groups").fit()
    assert_close(ends(alone.predict_interval(new, **request_)), expected)


def test_rows_that_differ_only_in_their_ratio(rng):
    X, y, _ = linear(rng, 50, 2)
    results = JackknifePlus.from_arrays(X, y, shift=np.ones(50)).fit()
    found = results.predict_interval(np.zeros((400, 2)), 0.2, shift=[1, 8] * 200)
    assert (found.upper[1::2] > found.upper[::2]).all()


@pytest.mark.parametrize("cls", CLASSES)
def test_groups_share_one_mass(cls, rng):
    subject = np.repeat(np.arange(30), rng.integers(1, 20, 30))
    X, y, new = linear(rng, len(subject), 2, m=90)
    options, lower, upper, scored = held_out(cls, X, y, new, subject)
    results = cls.from_arrays(X, y, groups=subject, exchangeable="groups", **options).fit()
    weights = [Fraction(1, int(size)) for size in np.bincount(subject)[subject[scored]]]
    expected = oracles.weighted_bounds(lower, upper, weights, 1, 0.25, 0.25)
    assert_close(ends(results.predict_interval(new, 0.25)), expected)
    claim = "no proved bound" if cls is CVPlus else "for a row of a new cluster"
    assert claim in " ".join(str(results.summary()).split())


def population(rng, n, centre):
    x = rng.normal(centre, 1, n)
    return pd.DataFrame({"x": x, "y": x + np.exp(x / 1.5) * rng.normal(size=n)})


def test_a_learned_ratio_restores_coverage(rng):
    old, new = population(rng, 4000, 0), population(rng, 4000, 1)
    fits = {
        "plain": JackknifePlus("y ~ x", old).fit(),
        "known": JackknifePlus("y ~ x", old, shift="exp(x)").fit(),
        "learned": JackknifePlus("y ~ x", old, shift=new[["x"]]).fit(),
        "trained": predreg.conformalize(lambda rows: rows.x, old, "y", shift=new[["x"]]),
    }
    shares = [
        fit.predict_interval(new, 0.1).evaluate("y").coverage.iloc[0] for fit in fits.values()
    ]
    assert shares[0] < 0.8
    assert_close(shares[1:], 0.9, 0.015)
    size = np.exp(old.x).sum() ** 2 / np.exp(2 * old.x).sum()
    assert f"effective sample size {size:.1f} of 4000" in str(fits["known"].summary())
    assert "Approximate, since the ratio is learned" in str(fits["learned"].summary())


def test_populations_that_do_not_overlap(rng):
    old, new = population(rng, 300, 0), population(rng, 300, 12)
    with pytest.warns(PredregWarning, match="300 new row.*overlap too little"):
        found = JackknifePlus("y ~ x", old, shift=new).fit().predict_interval(new, 0.1)
    assert np.isinf(ends(found)).all()


def test_the_warning_counts_repeated_new_rows(rng):
    results = JackknifePlus("y ~ x", population(rng, 300, 0), shift="exp(x)").fit()
    new = pd.DataFrame({"x": np.repeat([0.0, 9.0, 10.0], [100, 250, 50])})
    with pytest.warns(PredregWarning, match="for 300 new row"):
        assert np.isinf(results.predict_interval(new, 0.1).upper).sum() == 300


def test_too_few_groups(mixed):
    results = JackknifePlus("y ~ x", mixed, groups="g", exchangeable="groups").fit()
    with pytest.warns(PredregWarning, match="at least 9 exchangeable clusters, but there are 3"):
        assert np.isinf(ends(results.predict_interval(mixed, 0.1))).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shift": "x - 1"}, "shift must be at least 0"),
        ({"shift": "1 / (code - 101)"}, "infinite"),
        ({"shift": "0 * x"}, "0 in every row"),
        ({"shift": {"e": [1, 2]}}, "no column 'x'"),
        ({"exchangeable": "groups"}, "needs the clusters"),
        ({"exchangeable": "subject"}, "one of 'rows', 'groups'"),
        ({"exchangeable": "groups", "groups": "g", "by": "b"}, "constant within each cluster"),
        ({"exchangeable": "groups", "groups": "g", "shift": "x"}, "no theorem"),
    ],
)
def test_bad_input(mixed, options, message):
    with pytest.raises(PredregError, match=message):
        JackknifePlus("y ~ x", mixed, **options).fit()


def test_compare_takes_groups_and_refuses_a_shift(rng):
    data = pd.DataFrame(
        {"x": rng.normal(size=200), "y": rng.normal(size=200), "g": [*range(50)] * 4}
    )
    found = predreg.compare("y ~ x", data, n_splits=1, groups="g", exchangeable="groups")
    assert found.table.index.tolist() == ["classical", "SplitConformal", "CVPlus", "JackknifePlus"]
    with pytest.raises(predreg.PredregError, match="cannot judge a shift"):
        predreg.compare("y ~ x", data, shift="exp(x)")


def test_a_learned_ratio_does_not_follow_the_noise_of_many_columns(rng):
    X = rng.normal(size=(400, 3)) @ rng.normal(size=(3, 100)) + 0.1 * rng.normal(size=(400, 100))
    results = SplitConformal.from_arrays(X[:200], X[:200, 0], shift=X[200:]).fit()
    effective_size = re.search(
        r"effective sample size\s+([\d.]+)\s+of\s+100", str(results.summary())
    )
    assert float(effective_size[1]) > 70
