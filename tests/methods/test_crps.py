"""The CRPS of jackknife+ for many rows, against the integral that defines it."""

import numpy as np
import pytest

from predreg import CVPlus, JackknifePlus
from predreg._methods.crps_change import CrpsChange
from predreg._report import distribution
from tests import oracles


def by_integration(jumps, y):
    """∫ (F(t) - [t ≥ y])² dt for each row, where F is the step function of its jumps."""
    result = []
    for row, truth in zip(np.sort(jumps), y, strict=True):
        knots = np.sort(np.append(row, truth))
        height = row.searchsorted(knots[:-1], "right") / len(row) - (knots[:-1] >= truth)
        result.append(height**2 @ np.diff(knots))
    return np.array(result)


def held_out_jumps(X, y, new, fold, scale=1.0, new_scale=1.0):
    """The jumps, from the normal equations without each fold."""
    Z, fresh = oracles.with_ones(X), oracles.with_ones(new)
    grams, sums = (
        np.zeros((fold.max() + 1, *[Z.shape[1]] * 2)),
        np.zeros((fold.max() + 1, Z.shape[1])),
    )
    np.add.at(grams, fold, Z[:, :, None] * Z[:, None, :])
    np.add.at(sums, fold, Z * y[:, None])
    fits = np.linalg.solve(Z.T @ Z - grams, (y @ Z - sums)[:, :, None])[fold, :, 0]
    scores = (y - (Z * fits).sum(axis=1)) / scale
    return fresh @ fits.T + np.reshape(new_scale, (-1, 1)) * scores


@pytest.fixture
def summed_exactly(monkeypatch):
    """A list that gains the number of rows of each exact sum."""
    counts, exact = [], distribution.crps

    def counted(table, y):
        counts.append(len(y))
        return exact(table, y)

    monkeypatch.setattr(distribution, "crps", counted)
    return counts


def awkward(kind, rng, n=8000, m=120):
    X = rng.normal(size=(n + m, 2))
    noise = rng.standard_t(1.5, n + m) if kind == "heavy tails" else rng.normal(size=n + m)
    if kind == "influential rows":
        X[:3] *= 300
    if kind == "distant new rows":
        X[-20:] *= 100
    if kind == "ties":
        X = (X > 0) * 1.0
        noise = noise.round()
    y = X @ [1, 2] + noise
    return X[:n], y[:n], X[n:], y[n:]


@pytest.mark.parametrize(
    ("kind", "least", "most"),
    [
        ("plain", 0, 0),
        ("heavy tails", 0, 20),
        ("influential rows", 0, 0),
        ("distant new rows", 15, 20),
        ("ties", 120, 120),
    ],
)
def test_only_doubtful_rows_get_the_exact_sum(kind, least, most, rng, summed_exactly):
    X, y, new, truth = awkward(kind, rng)
    found = JackknifePlus.from_arrays(X, y).fit().predict_distribution(new).crps(truth)
    expected = by_integration(held_out_jumps(X, y, new, np.arange(len(y))), truth)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    assert least <= sum(summed_exactly) <= most


@pytest.mark.parametrize("folds", [5, 4000])
def test_folds_with_a_known_scale(folds, rng):
    X, y, new, truth = awkward("plain", rng)
    fold, scale, new_scale = rng.permutation(len(y)) % folds, 5 + X[:, 0], 5 + new[:, 0]
    results = CVPlus.from_arrays(X, y, folds=fold, scale=scale).fit()
    found = results.predict_distribution(new, scale=new_scale).crps(truth)
    expected = by_integration(held_out_jumps(X, y, new, fold, scale, new_scale), truth)
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_each_stratum_has_its_own_scores(rng, summed_exactly):
    X, y, new, truth = awkward("plain", rng, n=12_000, m=240)
    by, new_by = np.arange(len(y)) % 2, np.arange(len(new)) % 2
    y = y + by
    results = JackknifePlus.from_arrays(X, y, by=by).fit()
    found = results.predict_distribution(new, by=new_by).crps(truth)
    jumps = held_out_jumps(X, y, new, np.arange(len(y)))
    for k in (0, 1):
        expected = by_integration(jumps[k::2, k::2], truth[k::2])
        np.testing.assert_allclose(found[k::2], expected, rtol=1e-6)
    assert sum(summed_exactly) < 20


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("columns", [1, 5])
def test_the_bound_holds_where_the_error_is_large_enough_to_see(columns, ties, rng):
    scores = np.sort(rng.normal(size=300).round(1 if ties else 12))
    steps = rng.standard_t(3, (300, columns))
    w = rng.normal(size=(400, columns)) * 10 ** rng.uniform(-4, 0, (400, 1))
    y = np.append(rng.choice(scores, 200), 2 * rng.normal(size=200))
    plain = by_integration(np.tile(scores, (400, 1)), y)
    expected = by_integration(scores + w @ steps.T, y)
    change = CrpsChange(scores, steps)
    for tolerance in (1e-4, 1e-3, 1e-2):
        excess = change.of(w, y, plain, tolerance) / expected - 1
        assert 20 < np.isnan(excess).sum() < 380
        assert np.nanmin(excess) > -1e-13  # Only the second sum is inexact, and it errs one way.
        assert tolerance / 20 < np.nanmax(excess) <= tolerance


def test_an_exact_fit(rng):
    X = rng.integers(0, 5, (1200, 1)) * 1.0
    results = JackknifePlus.from_arrays(X, np.full(1200, 3.0)).fit()
    np.testing.assert_allclose(results.predict_distribution(X).crps(X[:, 0]), np.abs(X[:, 0] - 3))
