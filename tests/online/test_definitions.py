"""The on-line predictors against the definitions of Vovk et al."""

from functools import partial

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from predreg import OnlinePredictiveRegression, PredregWarning, wilks_interval
from predreg._methods.sweep import strange_sets
from predreg._online.sphere import Coordinate
from predreg._online.student import solve_quadratic
from tests import oracles
from tests.support import MODELS, assert_close, awkward, designs, ends, few_rows_are_fine, linear

pytestmark = few_rows_are_fine
P_VALUES = {"iid": oracles.iid_p_value, "mva": oracles.mva_p_value, "gauss": oracles.gauss_p_value}


def says_nothing(model, X, x, ridge):
    """Whether the old rows leave the new one's residual without meaning."""
    if ridge and model != "gauss":
        return False
    rank = np.linalg.matrix_rank(oracles.with_ones(X))
    widens = np.linalg.matrix_rank(oracles.with_ones(np.vstack([X, x]))) > rank
    return widens or (model == "gauss" and rank == len(X))


@pytest.mark.parametrize("model", P_VALUES)
@given(designs, st.sampled_from([0.0, 0.5, 20.0]), st.sampled_from([0.1, 0.3, 0.7]))
def test_regions_by_brute_force(model, design, ridge, alpha):
    X, y, new = design
    new = np.vstack([new[[0, 3, 5]], 8 * new[:1]])
    stream = OnlinePredictiveRegression(model, ridge=ridge).fit(X, y)
    found, regions = stream.predict_interval(new, alpha), stream.predict_region(new, alpha)
    for x, region, centre in zip(new, regions, found.mean, strict=True):
        if says_nothing(model, X, x, ridge):
            assert region.tolist() == [[-np.inf, np.inf]]
            assert stream.p_value(x, [centre + 9]) == 1
            continue
        p_value = partial(P_VALUES[model], X, y, x, ridge=ridge)
        oracles.assert_region_is(region, p_value, alpha, centre + 0.01, 3.0)
        assert_close(stream.p_value(x, [centre + 1.3]), p_value(centre + 1.3))
    assert_close(ends(found), [region[[0, -1], [0, 1]] for region in regions])


@pytest.mark.parametrize("model", ["iid", "mva"])
def test_far_rows_get_regions_in_several_pieces(model, rng):
    X, y, new = linear(rng, 12, 3, m=60)
    stream = OnlinePredictiveRegression(model, ridge=5).fit(X, y)
    regions = stream.predict_region(8 * new, 0.3)
    rays = [i for i, r in enumerate(regions) if len(r) > 1 and np.isinf(r[[0, -1], [0, 1]]).all()]
    assert rays
    for i in rays[:3]:
        p_value = partial(P_VALUES[model], X, y, 8 * new[i], ridge=5)
        oracles.assert_region_is(regions[i], p_value, 0.3, 0.0, 50.0)


@pytest.mark.parametrize("e", [-2.0, 0.0, 3.0])
@pytest.mark.parametrize("c", [-3.0, -1.0, -0.5, 0.0, 0.5, 1.0, 3.0])
def test_every_shape_of_set_in_appendix_b(e, c):
    sets = strange_sets(np.array([e]), np.array([c]), 0.0)
    for t in np.arange(-8, 8.1, 0.25):
        count = np.sum(sets.starts <= t) - np.sum(sets.ends < t) + sets.ties
        assert count == (abs(e - c * t) >= abs(t))


@pytest.mark.parametrize("A", [-1.0, 0.0, 1.0])
@pytest.mark.parametrize("B", [-2.0, 0.0, 2.0])
@pytest.mark.parametrize("C", [-5.0, 0.0, 3.0])
def test_every_shape_of_quadratic_in_appendix_b(A, B, C):
    if A > 0 and B * B < A * C:
        C = 0.0  # A region always holds a point; the solver takes that as given.
    lower, upper, outward = solve_quadratic(*np.array([[A], [B], [C], [B * B - A * C]]))
    for t in np.arange(-9.1, 9, 0.37):
        inside = (t <= lower or t >= upper) if outward else lower <= t <= upper
        assert inside == (A * t * t + 2 * B * t + C <= 0)


def test_iid_at_a_size_where_pruning_drops_rows(rng):
    X, y, new = linear(rng, 1500, 3, m=300)
    found = OnlinePredictiveRegression("iid", ridge=1).fit_predict(X, y, new, 0.1)
    for row in range(0, 300, 60):
        p_value = partial(oracles.iid_p_value, X, y, new[row], ridge=1)
        oracles.assert_region_is(ends(found)[[row]], p_value, 0.1, found.mean[row], 2.0)


@pytest.mark.parametrize(
    ("shape", "n", "ridge", "columns"),
    [("plain", n, ridge, k) for n in (5, 6, 7, 20) for ridge, k in ((0, 4), (3.0, 4), (0.01, 1))]
    + [("seen once", 14, 0.0, 5), ("seen once", 14, 1.0, 2), ("collinear", 14, 1.0, 2)],
)
def test_iid_gauss_against_sampling(shape, n, ridge, columns, rng):
    X, y, new = linear(rng, n, 4, m=6) if shape == "plain" else awkward(shape, 0, n)
    stream = OnlinePredictiveRegression("iid-gauss", ridge=ridge, n_features=columns).fit(X, y)
    for x in new[[0, 3, 5]]:
        found = stream.predict_interval(x, 0.3)
        for trial in found.mean + np.array([-3.0, 0.4, 1.5]):
            expected = oracles.iid_gauss_p_value(X, y, x, trial, ridge, columns, rng, 20_000)
            assert stream.p_value(x, [trial]) == pytest.approx(expected, abs=0.012)

        def p_value(trial, x=x):
            return stream.p_value(x, [trial])[0]

        oracles.assert_region_is(stream.predict_region(x, 0.3)[0], p_value, 0.3, found.mean[0], 3.0)


@pytest.mark.parametrize("dimension", [2, 3, 4, 9, 100, 5000])
def test_a_coordinate_on_the_sphere_has_the_beta_tail(dimension, rng):
    w = np.append(rng.uniform(-1.2, 1.2, 2000), rng.uniform(-9, 9, 2000) / np.sqrt(dimension))
    expected = stats.beta.sf((w + 1) / 2, (dimension - 1) / 2, (dimension - 1) / 2)
    found = Coordinate(dimension).tail(w)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-20)


def test_iid_gauss_is_iid_while_columns_outnumber_rows():
    X, y, new = awkward("wide", 0)
    iid, both = (OnlinePredictiveRegression(m, ridge=1).fit(X, y) for m in ("iid", "iid-gauss"))
    assert_close(ends(both.predict_interval(new, 0.2)), ends(iid.predict_interval(new, 0.2)))


def test_gauss_is_the_classical_interval_on_longley():
    data = sm.datasets.longley.load_pandas()
    X = data.exog.to_numpy()
    Z = sm.add_constant(X - X.mean(axis=0))
    expected = (
        sm.OLS(data.endog.to_numpy(), Z).fit(method="qr").get_prediction(Z).conf_int(obs=True)
    )
    assert_close(ends(OnlinePredictiveRegression("gauss").fit_predict(X, data.endog, X)), expected)


@pytest.mark.parametrize("model", ["gauss", "mva", "iid-gauss"])
def test_no_columns_give_fishers_interval(model, rng):
    y = rng.normal(size=15)
    half = stats.t.isf(0.05, 14) * y.std(ddof=1) * np.sqrt(16 / 15)
    found = OnlinePredictiveRegression(model).fit_predict(
        np.empty((15, 0)), y, np.empty((1, 0)), 0.1
    )
    assert_close(ends(found), [[y.mean() - half, y.mean() + half]])


@pytest.mark.parametrize("model", MODELS)
def test_a_perfect_fit_covers_the_point_that_it_predicts(model):
    x = np.arange(30.0)
    found = OnlinePredictiveRegression(model).fit_predict(x, np.full(30, 7.0), [3.5], 0.1)
    assert found.lower <= 7 <= found.upper
    assert found.upper - found.lower < 1e-9


def test_wilks(rng):
    y = rng.normal(size=39)
    assert wilks_interval(y, 0.1) == (np.sort(y)[1], np.sort(y)[-2])
    assert_close(wilks_interval(y, [0.1, 0.05])[1], np.sort(y)[-2:])
    with pytest.warns(PredregWarning, match="at least 199"):
        assert wilks_interval(y, 0.01) == (-np.inf, np.inf)
