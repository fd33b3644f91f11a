"""Cross-conformal prediction, equation (3.2) of Barber et al. (2021).

In the notation of jackknife.py, and with τ = 1 unless the p-value is smoothed,

    p(y) = (τ + #{i: |y - μ₋ᵢ(x)| < Rᵢ} + τ·#{i: |y - μ₋ᵢ(x)| = Rᵢ}) / (n + 1).

So the region {y: p(y) > α} holds the points that enough of the intervals μ₋ᵢ(x) ± Rᵢ cover. It lies
within the CV+ interval and usually equals it. The code therefore starts from CV+, and sweeps
through the intervals only where the two may differ.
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
    """Return p(y) for each new row.

    `infinite` counts, for each new row, the further residuals that are infinite.
    """
    result = np.empty(len(y))
    n = len(new.upper_scores)
    for block in blocks(len(y), n):
        rows = np.arange(block.start, block.stop)
        starts, ends = _intervals(new, rows, n)
        trial = y[rows, None]
        mean = new.upper.mean[rows, None]
        # A response within rounding error of an end is a tie. Passing the ends in reverse order
        # moves them inward.
        wide = rounded_outward(starts, ends, mean, new.noise)
        narrow = rounded_outward(ends, starts, mean, new.noise)
        reached = ((wide[0] <= trial) & (trial <= wide[1])).sum(axis=1)
        inside = ((narrow[1] < trial) & (trial < narrow[0])).sum(axis=1)
        result[rows] = inside + tau[rows] * (1 + reached - inside)
    return (result + infinite) / (n + infinite + 1)


def regions(new: ScoredPredictions, ranks: Ranks) -> list[list[Array]]:
    """Return the regions, indexed by new row and then by value of alpha."""
    bounds = _cv_plus(new, ranks)
    result = as_regions(*bounds)
    for row, column, region in _swept(new, ranks, bounds):
        result[row][column] = region
    return result


def cross_conformal(new: ScoredPredictions, ranks: Ranks) -> Bounds:
    """Return the hull of each region. With signed scores, that is exactly the asymmetric CV+."""
    if ranks.signed:
        return jackknife_plus(new, ranks)
    lower, upper = bounds = _cv_plus(new, ranks)
    for row, column, region in _swept(new, ranks, bounds):
        lower[row, column], upper[row, column] = hull(region)
    return lower, upper


def _cv_plus(new: ScoredPredictions, ranks: Ranks) -> Bounds:
    """Return the CV+ bounds, with an upper rank that mirrors the lower one exactly."""
    return jackknife_plus(new, Ranks(ranks.lower, len(new.upper_scores) + 1 - ranks.lower, False))


def _swept(
    new: ScoredPredictions, ranks: Ranks, cv_plus: Bounds
) -> Iterator[tuple[int, int, Array]]:
    """Yield (row, column of alpha, region) wherever the region may be smaller than CV+.

    Call the distance from the least to the greatest μ₋ₖ(x) the gap. An interval whose Rᵢ is at
    least the gap covers every y between those two predictions. Further out, the number of intervals
    that cover y can only fall. So if there are enough such long intervals, the region equals the
    CV+ interval and no sweep is needed.
    """
    radii = new.upper_scores
    predictions = new.upper
    n = len(new.upper_scores)
    # A point is in the region if at least this many intervals cover it.
    needs = np.broadcast_to(ranks.lower, cv_plus[0].shape)
    doubtful = needs > n
    # For each row, the sweep has to look at this many of the shortest intervals.
    counts = np.full(len(needs), n)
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
            # The region lies within the gap, widened on each side by `radius`. Longer intervals
            # cover all of that, so they are counted without being swept.
            longest = (gap[:, 0] + np.where(doubtful, radius, 0.0).max(axis=1)) * (1 + 1e-9)
            counts = np.minimum(radii.ordered.searchsorted(longest, "right") + 1, n)
    rows = np.flatnonzero(doubtful.any(axis=1))
    # Rows with similar counts are swept together, about 2¹⁶ intervals at a time.
    rows = rows[np.argsort(-counts[rows])]
    while len(rows):
        count = int(counts[rows[0]])
        part, rows = np.split(rows, [max(2**16 // (count + 1), 1)])
        starts, ends = (np.sort(side, axis=1) for side in _intervals(new, part, count))
        starts, ends = rounded_outward(starts, ends, predictions.mean[part, None], new.noise)
        for row, start, end in zip(part.tolist(), starts, ends, strict=True):
            for column in np.flatnonzero(doubtful[row]).tolist():
                yield row, column, covered(start, end, needs[row, column] - (n - count))


def _intervals(new: ScoredPredictions, rows: Index, count: int) -> Bounds:
    """Return the starts and ends of μ₋ᵢ(x) ± s₋ᵢ(x)·Rᵢ for the `count` smallest Rᵢ.

    Both are (rows, count) arrays.
    """
    centres, scales = new.upper.held_out(rows, new.upper_scores.ordered_fold[:count])
    radii = scales * new.upper_scores.ordered[:count]
    return centres - radii, centres + radii
