"""Wilks's interval: order statistics of the responses, with no columns at all."""

from typing import Any

from predreg._core.ranks import Miscoverage, lower_rank, rows_needed, warn_too_few
from predreg._core.selection import smallest
from predreg._tables.columns import finite_vector


def wilks_interval(y: Any, alpha: Any = 0.05) -> tuple[Any, Any]:
    """(lower, upper) for the next value of an exchangeable sequence, covering at least 1 - α.

    The bounds are the r-th smallest and r-th largest of the n values, for r = ⌊α(n + 1)/2⌋.
    They are numbers, or arrays if `alpha` is a sequence.

    Examples
    --------
    >>> wilks_interval(range(1, 100), alpha=0.1)
    (5.0, 95.0)
    """
    miscoverage = Miscoverage.parse(alpha)
    values = finite_vector(y, "y")
    rank = lower_rank(miscoverage.alpha / 2, len(values))
    if rank.min() < 1:
        warn_too_few(miscoverage, rows_needed(miscoverage.smallest / 2), f"y has {len(values)}")
    lower = smallest(values, rank)
    upper = smallest(values, len(values) + 1 - rank)
    return (float(lower[0]), float(upper[0])) if miscoverage.scalar else (lower, upper)
