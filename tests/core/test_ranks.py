"""The ranks of the order statistics, against exact arithmetic."""

import math
from fractions import Fraction

import numpy as np
import pytest

from predreg._core.ranks import Miscoverage, Ranks, rows_needed


def test_ranks_equal_exact_arithmetic():
    alphas = [Fraction(j, 200) for j in range(1, 200)]
    levels = Miscoverage.parse([float(alpha) for alpha in alphas])
    for n in [*range(1, 220), 999, 10**6 - 1]:
        ranks = Ranks.of(levels, n, "paper")
        assert ranks.lower[0].tolist() == [math.floor(a * (n + 1)) for a in alphas]
        assert ranks.upper[0].tolist() == [math.ceil((1 - a) * (n + 1)) for a in alphas]


@pytest.mark.parametrize(("level", "n"), [(0.9, 9), (0.95, 19), (0.999, 999), (0.9999, 9999)])
def test_one_minus_a_level_counts_as_the_alpha_meant(level, n):
    assert Ranks.of(Miscoverage.parse(1 - level), n, "paper").lower == 1
    assert rows_needed(1 - level) == n


def test_a_real_difference_is_not_rounded_away():
    assert Ranks.of(Miscoverage.parse(0.1 - 1e-12), 9, "paper").lower == 0


def test_r_rounds_in_doubles():
    assert Ranks.of(Miscoverage.parse(0.29), 99, "r").lower == 28


def test_smoothed_ranks_follow_the_p_value():
    tau = np.array([0.1, 0.4, 0.6, 1.0])
    ranks = Ranks.of(Miscoverage.parse(0.25), 9, "paper", tau)
    least = [min(k for k in range(10) if (k + t) / 10 > 0.25) for t in tau]
    assert ranks.lower[:, 0].tolist() == least
