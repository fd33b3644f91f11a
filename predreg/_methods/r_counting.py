"""The IID p-value as R's PredictiveRegression computes it, by a running sum of doubles.

A sum of many terms 1/(n+1) drifts from the exact count. That matters only where α(n+1) is a whole
number, and there it can move a bound out by one rank. This module reproduces the drift, so that R's
conventions give R's bounds.
"""

import numpy as np

from predreg._core.ranks import allowance
from predreg._core.types import Array, Index
from predreg._methods.sweep import Sets


def needed(alpha: Array, seen: Index, exact: Index) -> Index:
    """Return how many sets Sᵢ a point must lie in for the running sum to exceed α.

    `exact` has those counts in exact arithmetic, with a row for each trial and a column for each
    value of alpha. `seen` is the number n of old rows for each trial.
    """
    need = exact.copy()
    for column, value in enumerate(alpha):
        for n in np.unique(seen[allowance(value, seen) % 1 == 0]):
            running = np.cumsum(np.full(min(int(value * (n + 1)) + 3, n + 1), 1 / (n + 1)))
            need[seen == n, column] = np.searchsorted(running, value, side="right")
    return need


def swept_hull(sets: Sets, alpha: float, n: int) -> tuple[float, float]:
    """Return the hull of the region, by one running sum from -inf and another from +inf."""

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
