"""The IID p-value as R's PredictiveRegression reaches it: a running sum of doubles.

Adding 1/(n+1) again and again drifts from the exact count. That shows only where α(n+1) is
whole, and there it can move a bound out by one rank.
"""

import numpy as np

from predreg._core.ranks import allowance
from predreg._core.types import Array, Index
from predreg._methods.sweep import Sets


def needed(alpha: Array, seen: Index, exact: Index) -> Index:
    """`exact`, the (m, levels) counts of sets that a point must lie in, as the sum finds them."""
    need = exact.copy()
    for level, value in enumerate(alpha):
        for n in np.unique(seen[allowance(value, seen) % 1 == 0]):
            running = np.cumsum(np.full(min(int(value * (n + 1)) + 3, n + 1), 1 / (n + 1)))
            need[seen == n, level] = np.searchsorted(running, value, side="right")
    return need


def swept_hull(sets: Sets, alpha: float, n: int) -> tuple[float, float]:
    """The hull of the region, by one sum from -inf and one from +inf."""

    def first_point(starts: Array, ends: Array) -> float:
        already = np.count_nonzero(starts == -np.inf) + sets.ties + 1
        starts = starts[np.isfinite(starts)]
        ends = ends[np.isfinite(ends)]
        points = np.concatenate([[-np.inf], starts, ends])
        changes = np.concatenate([[already], np.ones(len(starts)), -np.ones(len(ends))])
        order = np.argsort(points, kind="stable")
        passed = np.flatnonzero(np.cumsum(changes[order] / (n + 1)) > alpha)
        return float(points[order[passed[0]]]) if len(passed) else np.inf

    return first_point(sets.starts, sets.ends), -first_point(-sets.ends, -sets.starts)
