"""The fast selections of order statistics, against sorting."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from predreg._core.blocks import repeated_rows
from predreg._core.extremes import extremes
from predreg._core.merging import SortedLists
from predreg._core.regions import covered
from predreg._core.selection import Selection, kth_smallest, order_statistic

seeds = st.integers(0, 2**32)


class Product:
    """base + W D', counting how much of it is asked for."""

    def __init__(self, rng, m, n, scale):
        self.W, self.D = rng.standard_t(4, (m, 4)) * scale, rng.standard_t(4, (n, 4))
        self.base, self.asked = rng.normal(size=n), 0
        self.reach, self.size = np.linalg.norm(self.W, axis=1), np.linalg.norm(self.D, axis=1)

    def __call__(self, rows, columns):
        self.asked += len(rows) * len(columns)
        return self.base[columns] + self.W[rows] @ self.D[columns].T


def by_sorting(matrix, rank):
    infinite = np.full((len(matrix), 1), np.inf)
    padded = np.hstack([-infinite, np.sort(matrix, axis=1), infinite])
    return padded[np.arange(len(matrix)), rank]


@given(seeds, st.sampled_from([0.0, 1e-3, 0.05, 10.0]), st.booleans())
def test_one_row_at_a_time_equals_sorting(seed, scale, ties):
    rng = np.random.default_rng(seed)
    product = Product(rng, 12, 2000, scale)
    if ties:
        product.base = product.base.round()
    selection = Selection(product.base, product.size)
    for row, rank in enumerate(rng.choice([0, 1, 200, 1800, 2000, 2001], (12, 1))):

        def values(rows, columns, row=row):
            return product(rows + row, columns)

        found = selection.order_statistic(values, rank, product.reach[[row]])
        expected = by_sorting(values(np.arange(1), np.arange(2000)), rank)
        np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-13)


@given(seeds, st.sampled_from([0.0, 1e-3, 0.05, 10.0]), st.booleans())
def test_pruned_selection_equals_sorting(seed, scale, ties):
    rng = np.random.default_rng(seed)
    product = Product(rng, 300, 200, scale)
    if ties:
        product.base = product.base.round()
    rank = np.clip(rng.integers(0, 202) + rng.integers(0, 3, 300) * rng.integers(2), 0, 201)
    found = order_statistic(product, rank, product.base, product.reach, product.size)
    expected = by_sorting(product.base + product.W @ product.D.T, rank)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("kind", ["continuous", "tied", "infinite", "misleading sample"])
def test_one_order_statistic_of_a_long_vector(kind, rng):
    values = rng.normal(size=100 * 4096)
    if kind == "tied":
        values = values.round()
    if kind == "infinite":
        values[rng.random(len(values)) < 0.2] = np.inf
    if kind == "misleading sample":
        values[::100] += 3
    ranks = np.array([1, 2, 1000, 200_000, 370_000, len(values) - 1, len(values)])
    assert [kth_smallest(values, k) for k in ranks] == np.sort(values)[ranks - 1].tolist()


@pytest.mark.parametrize("kind", ["balanced", "all one way", "ties"])
def test_answers_outside_the_likely_bracket_are_found_again(kind, rng):
    product = Product(rng, 9000, 500, 1e-3)
    if kind == "all one way":
        product.D[:] = rng.random((500, 1)) < 0.7
        product.size = 2 * product.D[:, 0]
        product.W *= 10
        product.reach *= 10
    if kind == "ties":
        product.base = product.base.round(2)
    found = order_statistic(product, np.array(300), product.base, product.reach, product.size)
    expected = by_sorting(product.base + product.W @ product.D.T, 300)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13)


def test_pruning_skips_most_of_the_matrix(rng):
    product = Product(rng, 2000, 5000, 1e-3)
    order_statistic(product, np.array(4500), product.base, product.reach, product.size)
    assert product.asked < 0.02 * 2000 * 5000


def test_extremes_stop_early_and_are_exact(rng):
    product = Product(rng, 400, 5000, 1.0)
    product.base[:] = 0
    least, greatest = extremes(product, np.arange(5000), product.reach, product.size)
    np.testing.assert_allclose(least, (product.W @ product.D.T).min(axis=1), rtol=1e-12)
    np.testing.assert_allclose(greatest, (product.W @ product.D.T).max(axis=1), rtol=1e-12)
    assert product.asked < 0.1 * 400 * 5000


@given(seeds, st.sampled_from([0, 1e-9, 1e-7]), st.sampled_from([1e-120, 1.0, 1e120]))
def test_screening_in_single_precision_loses_nothing(seed, jitter, unit):
    rng = np.random.default_rng(seed)
    product = Product(rng, 300, 1500, unit)
    # Near ties that single precision cannot order, and one column that dwarfs all others.
    product.D[700:] = product.D[rng.integers(0, 20, 800)] * (1 + jitter * rng.normal(size=(800, 4)))
    product.D[0] *= 10.0 ** rng.choice([0, 60])
    product.base[:], product.W[0], size = 0, 0, np.linalg.norm(product.D, axis=1)
    reach, matrix = np.linalg.norm(product.W, axis=1), product.W @ product.D.T
    found = extremes(product, np.arange(1500), reach, size, (product.W, product.D))
    np.testing.assert_allclose(found, [matrix.min(axis=1), matrix.max(axis=1)], rtol=1e-12)


@given(seeds, st.integers(1, 12), st.sampled_from([0.0, 0.01, 1.0, 100.0]), st.booleans())
def test_merged_lists_equal_sorting(seed, count, apart, ties):
    rng = np.random.default_rng(seed)
    owner = rng.permutation(np.append(np.arange(count), rng.integers(0, count, 600)))
    values = rng.poisson(2, len(owner)) * 1.0 if ties else rng.standard_t(2, len(owner))
    shift = apart * rng.normal(size=(80, count))
    ratio = np.exp(min(apart, 1) * rng.normal(size=(80, count)))
    rank = np.append(rng.integers(0, len(owner) + 2, 76), [0, 1, len(owner), len(owner) + 1])
    found = SortedLists(values, owner).order_statistic(shift.T, ratio.T, rank)
    expected = by_sorting(shift[:, owner] + ratio[:, owner] * values, rank)
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("kind", ["continuous", "some ties", "many ties", "wild rows"])
@pytest.mark.parametrize("rank", [0, 1, 3, 1500, 2700, 3000, 3001])
def test_lists_that_move_little_equal_sorting(kind, rank, rng):
    owner = np.append(rng.integers(0, 6, 2999), 6)  # The last list has one value.
    values, shift = rng.normal(size=3000), 0.03 * rng.normal(size=(300, 7))
    if "ties" in kind:
        values, shift = values.round(3 if kind == "some ties" else 1), shift.round(3)
    if kind == "wild rows":
        shift[1::4][:3] *= [[100], [1e9], [1e300]]
    ranks = np.full(300, rank)
    found = SortedLists(values, owner).order_statistic(shift.T, None, ranks)
    np.testing.assert_array_equal(found, by_sorting(shift[:, owner] + values, ranks))


def test_lists_that_move_little_are_seldom_searched(rng, monkeypatch):
    monkeypatch.setattr(SortedLists, "_by_search", lambda *_: np.nan)
    lists = SortedLists(rng.normal(size=20_000), np.arange(20_000) % 10)
    found = lists.order_statistic(0.01 * rng.normal(size=(10, 1000)), None, np.full(1000, 18_000))
    assert np.isnan(found).sum() < 10


@pytest.mark.parametrize("need", range(8))
def test_covered_points_are_those_counted(rng, need):
    starts = rng.integers(0, 30, 15).astype(float)
    stops = starts + rng.integers(0, 8, 15)
    region = covered(np.sort(starts), np.sort(stops), need)
    for point in np.arange(-1, 40, 0.5):
        inside = ((region[:, 0] <= point) & (point <= region[:, 1])).sum()
        assert inside == (np.sum((starts <= point) & (point <= stops)) >= need)


def test_repeated_rows_are_merged_only_if_equal(rng):
    X = rng.integers(0, 3, (1000, 2)).astype(float)
    first, inverse = repeated_rows([X])
    assert len(first) == 9
    np.testing.assert_array_equal(X[first][inverse], X)
    # The second column is lost to rounding in any projection of these rows.
    assert repeated_rows([np.column_stack([np.full(1000, 1e30), X[:, 0]])]) is None
