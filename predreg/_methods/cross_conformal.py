"""Cross-conformal prediction, equation (3.2) of Barber et al. (2021).

    p(y) = (τ + #{i: |y - μ₋ᵢ(x)| < Rᵢ} + τ·#{i: |y - μ₋ᵢ(x)| = Rᵢ}) / (n + 1)

So the region {y: p(y) > α} holds the points that enough of the intervals μ₋ᵢ(x) ± Rᵢ cover.
"""

from collections.abc import Iterator

import numpy as np

from predreg._core.blocks import blocks
from predreg._core.ranks import Ranks
from predreg._core.regions import as_regions, covered, hulls
from predreg._core.rounding import rounded_outward
from predreg._core.types import Array, Bounds, Index
from predreg._methods.forecast import Evidence
from predreg._methods.jackknife import jackknife_plus


def p_values(new: Evidence, y: Array, tau: Array) -> Array:
    result = np.empty(len(y))
    for rows, starts, ends in _intervals(new, np.arange(len(y))):
        trial, mean = y[rows, None], new.upper.mean[rows, None]
        wide = rounded_outward(starts, ends, mean, new.noise)
        narrow = rounded_outward(ends, starts, mean, new.noise)
        reached = ((wide[0] <= trial) & (trial <= wide[1])).sum(axis=1)
        inside = ((narrow[1] < trial) & (trial < narrow[0])).sum(axis=1)
        result[rows] = inside + tau[rows] * (1 + reached - inside)
    return result / (len(new.fold) + 1)


def regions(new: Evidence, ranks: Ranks) -> list[list[Array]]:
    """regions[row][level]."""
    lower, upper, split = _as_cv_plus(new, ranks)
    result = as_regions(lower, upper)
    for row, found in zip(split, _swept(new, ranks, split), strict=True):
        result[row] = found
    return result


def cross_conformal(new: Evidence, ranks: Ranks) -> Bounds:
    """The hull of the region. One-sided scores give exactly the asymmetric CV+."""
    if ranks.signed:
        return jackknife_plus(new, ranks)
    lower, upper, split = _as_cv_plus(new, ranks)
    lower[split], upper[split] = hulls(_swept(new, ranks, split), lower.shape[1])
    return lower, upper


def _as_cv_plus(new: Evidence, ranks: Ranks) -> tuple[Array, Array, Index]:
    """CV+, and the rows where the region may be less than that.

    Between the least and the greatest μ₋ₖ(x), the intervals with Rᵢ at least that gap all cover
    y. Beyond them the count only falls. So if those intervals are enough, the two methods agree.
    """
    lower, upper = jackknife_plus(new, Ranks(ranks.lower, len(new.fold) + 1 - ranks.lower, False))
    need = np.broadcast_to(ranks.lower, lower.shape).max(axis=1)
    if not len(new.fold):
        return lower, upper, np.flatnonzero(need > 0)
    radius = np.sort(new.plus_r)[-np.clip(need, 1, len(new.fold))].min(keepdims=True)
    least_end, greatest_start = new.upper.extremes_of_fit_plus(radius, -radius, new.fold)
    least, greatest = new.upper.extremes_of_fit_plus(np.zeros(1), np.zeros(1), new.fold)
    agree = (greatest_start <= least) & (greatest <= least_end)
    return lower, upper, np.flatnonzero(~agree[:, 0] | (need > len(new.fold)))


def _swept(new: Evidence, ranks: Ranks, rows: Index) -> list[list[Array]]:
    needs = np.broadcast_to(ranks.lower, (len(new.upper.mean), ranks.lower.shape[1]))
    result = []
    for part, starts, ends in _intervals(new, rows):
        starts, ends = np.sort(starts, axis=1), np.sort(ends, axis=1)
        starts, ends = rounded_outward(starts, ends, new.upper.mean[part, None], new.noise)
        for row, start, end in zip(part, starts, ends, strict=True):
            result.append([covered(start, end, need) for need in needs[row]])
    return result


def _intervals(new: Evidence, rows: Index) -> Iterator[tuple[Index, Array, Array]]:
    for block in blocks(len(rows), len(new.fold)):
        centres, spreads = new.upper.held_out(rows[block], new.fold)
        radii = spreads * new.plus_r
        yield rows[block], centres - radii, centres + radii
