"""Properties that the intervals of the batch methods must have."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import predreg
from predreg import (
    CVPlus,
    JackknifeMinmax,
    JackknifePlus,
)
from tests.support import BATCH, assert_close, designs, ends, few_rows_are_fine, linear

pytestmark = few_rows_are_fine
methods = st.sampled_from(BATCH)


def fitted(cls, X, y, order=slice(None)):
    position = np.arange(len(y))[order]
    own = {
        predreg.SplitConformal: {"holdout": position % 2 == 0},
        CVPlus: {"folds": position % 4},
        predreg.CrossConformal: {"folds": position % 4},
    }
    return cls.from_arrays(X[order], y[order], **own.get(cls, {})).fit()


def bounds(cls, X, y, new, order=slice(None)):
    return ends(fitted(cls, X, y, order).predict_interval(new, 0.2))


@given(methods, designs)
def test_row_order_does_not_matter(cls, design):
    order = np.random.default_rng(0).permutation(len(design[1]))
    assert_close(bounds(cls, *design, order), bounds(cls, *design))


@given(methods, designs, st.sampled_from([-3.0, 1e-6, 1e6]), st.sampled_from([0.0, 70.0]))
def test_intervals_shift_and_scale_with_y(cls, design, factor, shift):
    X, y, new = design
    moved = bounds(cls, X, factor * (y + shift), new) / factor - shift
    assert_close(moved if factor > 0 else moved[:, ::-1], bounds(cls, *design))


@given(methods, designs)
def test_levels_nest_and_equal_separate_calls(cls, design):
    X, y, new = design
    results, levels = fitted(cls, X, y), [0.3, 0.05, 0.5, 0.15]
    together = results.predict_interval(new, levels)
    rising = np.argsort(levels)
    assert (together.lower[:, rising[1:]] >= together.lower[:, rising[:-1]] - 1e-9).all()
    assert (together.upper[:, rising[1:]] <= together.upper[:, rising[:-1]] + 1e-9).all()
    for i, alpha in enumerate(levels):
        assert_close(together.upper[:, i], results.predict_interval(new, alpha).upper)


@given(designs)
def test_jackknife_plus_lies_inside_minmax(design):
    plus, minmax = bounds(JackknifePlus, *design), bounds(JackknifeMinmax, *design)
    assert (minmax[:, 0] <= plus[:, 0] + 1e-9).all()
    assert (plus[:, 1] <= minmax[:, 1] + 1e-9).all()


@given(designs)
def test_cv_plus_with_n_folds_is_jackknife_plus(design):
    X, y, new = design
    found = CVPlus.from_arrays(X, y, folds=len(y)).fit().predict_interval(new, 0.2)
    assert_close(ends(found), bounds(JackknifePlus, *design))


@pytest.mark.parametrize("cls", BATCH)
def test_an_interval_does_not_depend_on_the_other_new_rows(cls, rng):
    X, y, new = linear(rng, 800, 3, m=400)
    new[::50] *= 30
    results = fitted(cls, X, y)
    alone = [ends(results.predict_interval(new[i], 0.1))[0] for i in range(0, 400, 25)]
    assert_close(ends(results.predict_interval(new, 0.1))[::25], alone, 1e-12)


@pytest.mark.parametrize("cls", BATCH)
def test_inflate_widens_each_side(cls, rng):
    X, y, new = linear(rng, 40, 2)
    found = fitted(cls, X, y).predict_interval(new, 0.2, inflate=0.5)
    assert_close(ends(found), bounds(cls, X, y, new) + np.array([-0.5, 0.5]))


@pytest.mark.filterwarnings("ignore:alpha is the probability")
def test_crossed_bounds_are_reported_as_empty(rng):
    X, y, new = linear(rng, 30, 25, m=40)
    found = JackknifePlus.from_arrays(X, y).fit().predict_interval(10 * new, 0.9)
    crossed = found.lower > found.upper
    assert crossed.any()
    assert (ends(found)[crossed] == [np.inf, -np.inf]).all()


@pytest.mark.parametrize("cls", [JackknifePlus, CVPlus, predreg.FullConformal])
def test_a_bound_that_equals_a_count_covers_it(cls, rng):
    data = pd.DataFrame({"g": rng.integers(0, 7, 3000)}).assign(y=rng.poisson(3, 3000))
    found = cls("y ~ C(g)", data).fit().predict_interval(data[:50], np.arange(1, 40) / 100)
    exact = np.abs(found.upper - found.upper.round()) < 1e-9
    assert exact.any()
    assert (found.upper[exact] >= found.upper[exact].round()).all()


@pytest.mark.parametrize("cls", BATCH)
def test_memory_does_not_grow_as_m_times_n(cls, rng):
    X, y, new = linear(rng, 8000, 3, m=8000)
    tracemalloc.start()
    cls.from_arrays(X, y).fit().predict_interval(new, 0.1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8000 * 8000 * 8 / 20


NOISE = {
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "lognormal": lambda rng, n: rng.lognormal(0, 1.5, n),
}


@pytest.mark.parametrize("noise", NOISE)
@pytest.mark.parametrize("cls", BATCH)
def test_coverage_in_simulation(cls, noise, rng):
    hits, below = [], []
    for _ in range(120):
        X = rng.normal(size=(199, 8))
        y = X.sum(axis=1) + NOISE[noise](rng, 199)
        results = cls.from_arrays(X[:59], y[:59]).fit()
        found = results.predict_interval(X[59:], 0.1)
        hits.append(np.mean((found.lower <= y[59:]) & (y[59:] <= found.upper)))
        below.append(np.mean(y[59:69] < results.predict_interval(X[59:69], tails=(0.1, 0)).lower))
    # The standard errors are about 0.005 and 0.01.
    if cls is predreg.Naive:
        assert np.mean(hits) < 0.89
    else:
        assert 0.885 < np.mean(hits) < (0.98 if cls is JackknifeMinmax else 0.935)
        assert np.mean(below) < 0.13


@pytest.mark.parametrize("cls", [*BATCH, predreg.BootstrapPlus])
def test_limits_cut_the_bounds(mixed, cls):
    new, limits = {"x": [-9, -1, 1, 99]}, (5, 60)
    whole, cut = (cls("y ~ x", mixed, limits=each).fit() for each in (None, limits))
    expected = np.clip(ends(whole.predict_interval(new)), *limits)
    assert_close(ends(cut.predict_interval(new)), expected)
    if hasattr(cut, "p_value"):
        assert cut.p_value({"x": -3}, [4]) == 0 < whole.p_value({"x": -3}, [4]) - 0.5
        assert cut.predict_region({"x": -2})[0][0, 0] == 5
