"""Cross-conformal prediction, equation (3.2) of Barber et al. (2021).

    p(y) = (τ + #{i: |y - μ₋ᵢ(x)| < Rᵢ} + τ·#{i: |y - μ₋ᵢ(x)| = Rᵢ}) / (n + 1)

So the region {y: p(y) > α} holds the points that enough of the intervals μ₋ᵢ(x) ± Rᵢ cover.
"""

from collections.abc import Iterator

import numpy as np

from predreg._core.blocks import blocks
from predreg._core.ranks import Ranks
from predreg._core.regions import as_regions, covered, hull
from predreg._core.rounding import rounded_outward
from predreg._core.types import Array, Bounds, Index
from predreg._methods.held_out_predictions import ScoredPredictions
from predreg._methods.jackknife import jackknife_plus


def p_values(new: ScoredPredictions, y: Array, tau: Array, infinite: Index) -> Array:
    """`infinite` counts, for each new row, the further residuals that are infinite."""
    result = np.empty(len(y))
    n = len(new.upper_scores)
    for block in blocks(len(y), n):
        rows = np.arange(block.start, block.stop)
        starts, ends = _intervals(new, rows, n)
        trial = y[rows, None]
        mean = new.upper.mean[rows, None]
        wide = rounded_outward(starts, ends, mean, new.noise)
        narrow = rounded_outward(ends, starts, mean, new.noise)
        reached = ((wide[0] <= trial) & (trial <= wide[1])).sum(axis=1)
        inside = ((narrow[1] < trial) & (trial < narrow[0])).sum(axis=1)
        result[rows] = inside + tau[rows] * (1 + reached - inside)
    return (result + infinite) / (n + infinite + 1)


def regions(new: ScoredPredictions, ranks: Ranks) -> list[list[Array]]:
    """regions[row][level]."""
    bounds = _cv_plus(new, ranks)
    result = as_regions(*bounds)
    for row, level, region in _swept(new, ranks, bounds):
        result[row][level] = region
    return result


def cross_conformal(new: ScoredPredictions, ranks: Ranks) -> Bounds:
    """The hull of the region. One-sided scores give exactly the asymmetric CV+."""
    if ranks.signed:
        return jackknife_plus(new, ranks)
    lower, upper = bounds = _cv_plus(new, ranks)
    for row, level, region in _swept(new, ranks, bounds):
        lower[row, level], upper[row, level] = hull(region)
    return lower, upper


def _cv_plus(new: ScoredPredictions, ranks: Ranks) -> Bounds:
    return jackknife_plus(new, Ranks(ranks.lower, len(new.upper_scores) + 1 - ranks.lower, False))


def _swept(
    new: ScoredPredictions, ranks: Ranks, cv_plus: Bounds
) -> Iterator[tuple[int, int, Array]]:
    """(row, level, region) wherever the region may be less than CV+.

    Between the least and the greatest μ₋ₖ(x), the intervals with Rᵢ at least that gap all cover
    y. Beyond them the count only falls. So if those intervals are enough, the two methods agree.
    """
    radii = new.upper_scores
    predictions = new.upper
    n = len(new.upper_scores)
    needs = np.broadcast_to(ranks.lower, cv_plus[0].shape)
    doubtful = needs > n
    short = np.full(len(needs), n)
    if n:
        least, greatest = predictions.extremes_of_fit_plus(np.zeros(1), np.zeros(1), radii.folds)
        radius = radii.ordered[-np.clip(needs, 1, n)]
        if predictions.has_scale_ratios:
            radius = radius.min(keepdims=True)[0]
            least_end, greatest_start = predictions.extremes_of_fit_plus(
                radius, -radius, radii.folds
            )
            doubtful |= (needs > 0) & ((greatest_start > least) | (greatest > least_end))
        else:
            gap = (greatest - least) / predictions.scale[:, None]
            doubtful |= (needs > 0) & (radius < gap)
            # The region lies within the gap, widened by its radius. Longer intervals cover that.
            longest = (gap[:, 0] + np.where(doubtful, radius, 0.0).max(axis=1)) * (1 + 1e-9)
            short = np.minimum(radii.ordered.searchsorted(longest, "right") + 1, n)
    rows = np.flatnonzero(doubtful.any(axis=1))
    rows = rows[np.argsort(-short[rows])]
    while len(rows):
        count = int(short[rows[0]])
        part, rows = np.split(rows, [max(2**16 // (count + 1), 1)])
        starts, ends = (np.sort(side, axis=1) for side in _intervals(new, part, count))
        starts, ends = rounded_outward(starts, ends, predictions.mean[part, None], new.noise)
        for row, start, end in zip(part.tolist(), starts, ends, strict=True):
            for level in np.flatnonzero(doubtful[row]).tolist():
                yield row, level, covered(start, end, needs[row, level] - (n - count))


def _intervals(new: ScoredPredictions, rows: Index, count: int) -> Bounds:
    """The intervals of the `count` least residuals."""
    centres, scales = new.upper.held_out(rows, new.upper_scores.ordered_fold[:count])
    radii = scales * new.upper_scores.ordered[:count]
    return centres - radii, centres + radii
