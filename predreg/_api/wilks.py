"""Wilks's interval: order statistics of the responses, with no columns at all."""

from typing import overload

from numpy.typing import ArrayLike

from predreg._core.ranks import Miscoverage, lower_rank, rows_needed, warn_too_few
from predreg._core.selection import smallest
from predreg._core.types import Array
from predreg._design.inputs import Probabilities, Probability, SeveralProbabilities
from predreg._tables.columns import finite_vector


@overload
def wilks_interval(y: ArrayLike, alpha: Probability = 0.05) -> tuple[float, float]: ...


@overload
def wilks_interval(y: ArrayLike, alpha: SeveralProbabilities) -> tuple[Array, Array]: ...


def wilks_interval(
    y: ArrayLike, alpha: Probabilities = 0.05
) -> tuple[float, float] | tuple[Array, Array]:
    """Return Wilks's prediction interval for the next value of an exchangeable sequence.

    The bounds are the r-th smallest and the r-th largest of the n values, for r = ⌊α(n + 1)/2⌋.
    Coverage is at least 1 - α. If r is 0, the bounds are infinite, with a warning.

    Parameters
    ----------
    y : array_like of shape (n,)
        The values so far, which must be finite.
    alpha : float or sequence of floats, default 0.05
        The miscoverage, which is the probability of a miss: 0.1 asks for 90% coverage.

    Returns
    -------
    lower, upper : float or ndarray
        The bounds. They are arrays if `alpha` is a sequence.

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
