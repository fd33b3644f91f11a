"""How small prediction deltas change the CRPS of a predictive distribution, with an error bound.

For jackknife+, a new row's jumps are Cᵢ = rᵢ + δᵢ. The scores r₁ ≤ … ≤ rₙ are the same for all new
rows. For a linear fit, the deltas are δᵢ = w·dᵢ, where w belongs to the new row and the step dᵢ to
held-out fit i. The continuous ranked probability score is

    Σᵢ |Cᵢ - y| / n  -  Σ_{i<k} |Cₖ - Cᵢ| / n².

To compute it as written, n values must be sorted for each new row. But the deltas are of order 1/n,
so few of the differences have another sign than they would have without the deltas. With the signs
held fixed, both sums are linear in w, and cumulative sums of the steps give them.

- In the first sum, only a jump within ‖w‖·‖dᵢ‖ of y can change its sign. Those few are computed, so
  that sum is exact.
- In the second sum, a pair that changes its order adds 2(δᵢ - δₖ - (rₖ - rᵢ)). That is left out,
  and bounded. One of the two jumps must have crossed the midpoint of their scores, so the pairs add
  at most 2Σᵢ gᵢ(|δᵢ|). Here gᵢ(t) = Σₖ max(t - |rₖ - rᵢ|/2, 0), summed over the scores above rᵢ or
  over those below it, whichever gives more.

With continuous scores, the bound is of order 1/n². With ties or influential rows it is larger.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from predreg._core.blocks import BLOCK, blocks, row_norms
from predreg._core.types import Array, Index

# The bound counts a score's neighbours at these shares of the distance that its jump can move.
_SHARES = (0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True)
class _Reach:
    """What holds for every new row whose ‖w‖ is at most some limit.

    Attributes
    ----------
    form : (r, r) array M, such that the error of the CRPS is at most √(w'Mw)
    highest : (n,) array, the most that jump i or an earlier one can be
    lowest : (n,) array, the least that jump i or a later one can be
    """

    form: Array
    highest: Array
    lowest: Array


class CrpsChange:
    """The sums that new rows share. `ordered` has the sorted scores, and `steps` their dᵢ."""

    def __init__(self, ordered: Array, steps: Array) -> None:
        self._ordered = ordered
        self._steps = steps
        self._sizes = row_norms(steps)
        self._reaches: dict[float, _Reach] = {}

    def of(self, w: Array, y: Array, plain: Array, tolerance: float) -> Array:
        """Return the CRPS of each new row, given its `plain` CRPS without the deltas.

        The result is NaN for a row whose relative error may exceed `tolerance`.
        """
        below = self._ordered.searchsorted(y)
        linear = plain + np.einsum("ij,ij->i", w, self._slopes.take(below, axis=0))
        result = np.full(len(w), np.nan)
        # Each ‖w‖ is rounded up to a power of √2, so that many rows share the work of a bound.
        limits = np.exp2(np.ceil(2 * np.log2(np.maximum(row_norms(w), 1e-300))) / 2)
        for limit in np.unique(limits[np.isfinite(limits)]).tolist():
            if limit not in self._reaches:
                self._reaches[limit] = self._within(limit)
            reach = self._reaches[limit]
            rows = np.flatnonzero(limits == limit)
            error = np.sqrt(np.abs(np.einsum("ij,ij->i", w[rows] @ reach.form, w[rows])))
            rows = rows[error <= tolerance * (linear[rows] - error)]
            result[rows] = linear[rows] + self._across_y(reach, w[rows], y[rows], below[rows])
        return result

    @cached_property
    def _slopes(self) -> Array:
        """Row b is the gradient of the CRPS in w, if b of the scores lie below y."""
        n = len(self._ordered)
        slopes = np.zeros((n + 1, self._steps.shape[1]))
        np.cumsum(self._steps, axis=0, out=slopes[1:])
        shared = slopes[-1] / n - (2 * np.arange(n) + 1 - n) / n**2 @ self._steps
        slopes *= -2 / n
        slopes += shared
        return slopes

    def _within(self, limit: float) -> _Reach:
        """Return the bounds for the new rows with ‖w‖ ≤ limit.

        Jump i moves by at most Dᵢ = limit·‖dᵢ‖. As gᵢ is convex, gᵢ(|δᵢ|) ≤ aᵢ|δᵢ| with
        aᵢ = gᵢ(Dᵢ)/Dᵢ, which is the mean over 0 < t ≤ Dᵢ of the number of scores within 2t. By the
        Cauchy-Schwarz inequality, (Σ aᵢ|δᵢ|)² ≤ Σ aᵢ‖dᵢ‖ · Σ aᵢδᵢ²/‖dᵢ‖, a quadratic form in w.
        """
        ordered = self._ordered
        n = len(ordered)
        furthest = limit * self._sizes
        place = np.arange(n)
        above, below = np.zeros((2, n))
        for share in _SHARES:
            above += ordered.searchsorted(ordered + 2 * share * furthest, "right") - place - 1
            below += place - ordered.searchsorted(ordered - 2 * share * furthest)
        crowding = np.maximum(above, below) / len(_SHARES) * (2 / n**2)
        weight = np.divide(crowding, self._sizes, out=np.zeros(n), where=self._sizes > 0)
        form = np.zeros((self._steps.shape[1],) * 2)
        for block in blocks(*self._steps.shape):
            form += self._steps[block].T @ (self._steps[block] * weight[block, None])
        return _Reach(
            form=form * (crowding @ self._sizes),
            highest=np.maximum.accumulate(ordered + furthest),
            lowest=np.minimum.accumulate((ordered - furthest)[::-1])[::-1].copy(),
        )

    def _across_y(self, reach: _Reach, w: Array, y: Array, below: Index) -> Array:
        """Return what is added to each row's CRPS by the jumps that the deltas carry across y."""
        start = reach.highest.searchsorted(y)
        widths = reach.lowest.searchsorted(y, "right") - start
        result = np.zeros(len(y))
        # Rows with about as many jumps to examine go together, the widest first.
        waiting = np.argsort(-widths)[: np.count_nonzero(widths > 0)]
        while len(waiting):
            width = widths[waiting[0]]
            count = max(BLOCK // (width * max(w.shape[1], 1)), 1)
            rows, waiting = waiting[:count], waiting[count:]
            at = np.minimum(start[rows], len(self._ordered) - width)[:, None] + np.arange(width)
            deltas = (self._steps.take(at, axis=0) @ w[rows, :, None])[:, :, 0]
            gaps = self._ordered.take(at) - y[rows, None] + deltas
            across = np.where(at < below[rows, None], gaps, -gaps)
            result[rows] = np.maximum(across, 0.0).sum(axis=1)
        return 2 * result / len(self._ordered)
