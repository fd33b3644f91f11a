"""The thresholds of conditional=, against one linear programme for each row."""

import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from predreg._methods.conditional import programme, thresholds
from predreg._methods.conditional.thresholds import Regression, Thresholds
from tests.conditional import oracle
from tests.conditional.cases import FEATURES, SCORES, case

alphas = st.sampled_from([0.05, 0.1, 0.2, 0.25, 0.5, 0.9])
seeds = st.integers(0, 10**6)


def assert_agrees(features, scores, n, alpha, compared=4):
    """The first n rows calibrate, and the others are new."""
    found = Thresholds(features[:n], scores[:n]).at(features[n:], alpha)[:compared]
    expected = oracle.thresholds(features[:n], scores[:n], features[n:][:compared], alpha)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9 * np.abs(scores).max())


@pytest.mark.parametrize("scores", SCORES)
@pytest.mark.parametrize("features", FEATURES)
def test_every_kind_of_features_with_every_kind_of_scores(features, scores):
    # With 199 rows, α(n + 1) is whole, which is where a threshold jumps.
    assert_agrees(*case(features, scores, 203, seed=1), n=199, alpha=0.1, compared=3)


@given(
    st.sampled_from(list(FEATURES)),
    st.sampled_from(list(SCORES)),
    st.sampled_from([1, 5, 19, 60, 400]),
    alphas,
    st.integers(-9, 9),
    seeds,
)
def test_any_size_alpha_and_unit(features, scores, n, alpha, power, seed):
    features, scores = case(features, scores, n + 300, seed)
    assert_agrees(features, scores * 10.0**power, n, alpha)


@pytest.mark.parametrize("scores", ["heteroscedastic", "counts", "mostly zero", "zero in one part"])
def test_the_pruned_first_solve(scores, monkeypatch):
    monkeypatch.setattr(programme, "_FEW_ROWS", 0)
    features, scores = case("groups and spline", scores, 1203, seed=2)
    assert_agrees(features, scores, 1200, 0.1)


@pytest.mark.parametrize("scores", ["continuous", "heteroscedastic", "counts", "zero in one part"])
@pytest.mark.parametrize("features", ["heavy tails", "groups and spline"])
def test_an_answer_from_too_few_near_rows_is_not_accepted(features, scores, monkeypatch):
    features, scores = case(features, scores, 500, seed=3)
    expected = Thresholds(features[:400], scores[:400]).at(features[400:], 0.1)
    monkeypatch.setattr(thresholds, "_NEAR_ROWS", (1,))
    among_all = Regression.threshold_among_all
    solved = []

    def counted(self, row):
        solved.append(row)
        return among_all(self, row)

    monkeypatch.setattr(Regression, "threshold_among_all", counted)
    found = Thresholds(features[:400], scores[:400]).at(features[400:], 0.1)
    assert 0 < len(solved) < 100
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("scores", SCORES)
def test_a_row_solved_among_all_rows(scores, monkeypatch):
    monkeypatch.setattr(Regression, "_among", lambda *arguments: (np.nan, False))
    assert_agrees(*case("groups and spline", scores, 103, seed=4), n=99, alpha=0.2)


def order_statistic(scores, alpha):
    rank = math.ceil((1 - Fraction(str(alpha))) * (len(scores) + 1))
    return np.sort(scores)[rank - 1] if rank <= len(scores) else np.inf


@given(st.sampled_from([1, 8, 9, 19, 99, 100, 9999]), st.sampled_from(list(SCORES)), alphas, seeds)
def test_an_intercept_alone_is_split_conformal(n, scores, alpha, seed):
    features, scores = case("none", scores, n, seed)
    found = Thresholds(features, scores).at(features[:1], alpha)[0]
    assert found >= order_statistic(scores, alpha)
    assert found == pytest.approx(order_statistic(scores, alpha), rel=1e-11, abs=0)


@pytest.mark.parametrize("scores", ["continuous", "tenths"])
def test_each_level_keeps_its_digits_beside_levels_of_other_sizes(scores, rng):
    """One factor alone calibrates each level by itself. No oracle with tolerances can do this."""
    level = rng.permutation(np.repeat(np.arange(5), [199, 99, 300, 9, 8]))
    scores = SCORES[scores](rng, level) * np.array([1e-9, 1, 1e9, 1e-4, 1])[level]
    found = Thresholds(np.eye(5)[level], scores).at(np.eye(5), 0.1)
    expected = [order_statistic(scores[level == each], 0.1) for each in range(5)]
    np.testing.assert_allclose(found, expected, rtol=1e-11)


@pytest.mark.parametrize("outlier", [1e9, 1e300, np.inf])
def test_how_far_a_score_is_above_the_plane_does_not_matter(outlier):
    features, scores = case("normal", "continuous", 205, seed=5)
    scores[:3] = 100
    expected = oracle.thresholds(features[:200], scores[:200], features[200:], 0.1)
    scores[:3] = outlier
    found = Thresholds(features[:200], scores[:200]).at(features[200:], 0.1)
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_too_many_infinite_scores_give_an_infinite_threshold(rng):
    group = np.repeat([[0.0], [1.0]], 50, axis=0)
    scores = rng.random(100)
    scores[-5:] = np.inf
    found = Thresholds(group, scores).at(np.array([[0.0], [1.0]]), 0.1)
    np.testing.assert_allclose(found, [order_statistic(scores[:50], 0.1), np.inf], rtol=1e-11)


def test_a_new_row_that_breaks_a_relation_among_the_columns_is_unbounded():
    features, scores = case("collinear", "continuous", 301, seed=6)
    new = features[300] + 1e-3 * np.eye(9)
    found = Thresholds(features[:300], scores[:300]).at(np.vstack([new, features[300]]), 0.1)
    assert np.isinf(found).tolist() == [True] * 9 + [False]


def test_only_the_span_of_the_features_matters(rng):
    features, scores = case("normal", "counts", 400, seed=7)
    mixed = features @ rng.normal(size=(4, 6)) * np.logspace(-9, 12, 6) + [0, 0, 1e3, 0, 0, 0]
    first, second = (
        Thresholds(each[:300], scores[:300]).at(each[300:], 0.1) for each in (features, mixed)
    )
    np.testing.assert_allclose(first, second, rtol=1e-8)


@pytest.mark.parametrize("gap", [1e-5, 1e-7, 1e-9])
def test_nearly_collinear_features_keep_tied_scores_covered(gap):
    features, scores = case("normal", "tenths", 900, seed=1)
    scores = np.rint(10 * scores)
    expected = Thresholds(features[:600], scores[:600]).at(features[600:], 0.1)
    features[:, 3] = features[:, 2] + gap * features[:, 3]
    found = Thresholds(features[:600], scores[:600]).at(features[600:], 0.1)
    np.testing.assert_allclose(found, expected, rtol=1e-14 / gap)
    is_whole = np.abs(expected - np.rint(expected)) < 1e-9
    assert is_whole.sum() > 100
    assert (found >= np.rint(expected))[is_whole].all()


def test_a_threshold_does_not_depend_on_the_other_new_rows():
    features, scores = case("overlapping groups", "counts", 900, seed=8)
    calibrated = Thresholds(features[:500], scores[:500])
    singly = [calibrated.at(row[None], 0.1)[0] for row in features[500:540]]
    np.testing.assert_allclose(calibrated.at(features[500:], 0.1)[:40], singly, rtol=1e-11)


@pytest.mark.long
@pytest.mark.parametrize("features", ["heavy tails", "collinear", "groups and spline"])
def test_thousands_of_rows(features):
    for scores in SCORES:
        assert_agrees(*case(features, scores, 4300, seed=9), n=3999, alpha=0.1, compared=1)
