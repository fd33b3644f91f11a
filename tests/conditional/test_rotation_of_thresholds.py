"""The guarantee of the thresholds, by letting each row in turn be the new one."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from predreg._methods.conditional.thresholds import Thresholds
from tests.conditional.cases import FEATURES, SCORES, case


def worst_share(features, missed):
    """The largest f-weighted share of misses, over all combinations f ≥ 0 of the features."""
    centred = features - np.median(features, axis=0)
    centred /= np.maximum(np.abs(centred).max(axis=0), 1e-300)
    columns = np.column_stack([np.ones(len(missed)), centred])
    found = linprog(
        -(missed @ columns),
        A_ub=-columns,
        b_ub=np.zeros(len(missed)),
        A_eq=columns.sum(axis=0)[None],
        b_eq=[1],
        bounds=(None, None),
    )
    assert found.status == 0
    return -found.fun


def rotated(features, scores, alpha):
    result = np.empty(len(scores))
    for new in range(len(scores)):
        old = np.arange(len(scores)) != new
        result[new] = Thresholds(features[old], scores[old]).at(features[[new]], alpha)[0]
    return result


@given(
    st.sampled_from(list(FEATURES)),
    st.sampled_from(list(SCORES)),
    st.sampled_from([10, 20, 33]),
    st.sampled_from([0.1, 0.2, 0.25, 0.5]),
    st.integers(-9, 9),
    st.integers(0, 10**6),
)
def test_no_combination_of_the_features_has_too_many_misses(
    features, scores, n, alpha, power, seed
):
    features, scores = case(features, scores, n, seed)
    scores = scores * 10.0**power
    assert worst_share(features, scores > rotated(features, scores, alpha)) <= alpha + 1e-9


@pytest.mark.parametrize("scores", ["continuous", "tenths", "on a plane"])
def test_groups_that_overlap(scores):
    groups, scores = case("overlapping groups", scores, 80, seed=0)
    missed = scores > rotated(groups, scores, 0.25)
    for members in np.hstack([groups, 1 - groups]).T:
        assert missed @ members <= members.sum() / 4


def test_few_misses_are_given_away_and_one_quantile_would_have_too_many():
    """Only the d rows on the plane can be covered beyond the share that was asked for."""
    features, scores = case("spline", "heteroscedastic", 100, seed=0)
    missed = scores > rotated(features, scores, 0.2)
    assert 20 - 6 <= missed.sum() <= 20
    assert worst_share(features, missed) <= 0.2 + 1e-9
    assert worst_share(features, scores > rotated(features[:, :0], scores, 0.2)) > 0.5
