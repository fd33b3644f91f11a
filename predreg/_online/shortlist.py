"""The IID predictor for a few new rows of a long stream, without a pass over all the old rows.

A bound is an order statistic over the old rows. In a long stream the fit moves little from step to
step, so the order of the residuals hardly changes. The residuals are therefore sorted once, and
later steps look only at the rows near the wanted rank. The bounds are still exact.
"""

from dataclasses import dataclass

import numpy as np

from predreg._core.blocks import row_norms
from predreg._core.ranks import lower_rank
from predreg._core.selection import picked
from predreg._core.types import Array, Bounds, Index
from predreg._online.anchor import Anchor, Trials

# A shorter stream does not use a shortlist, since a pass over all its rows is cheap.
_LEAST_ROWS = 2000


@dataclass(frozen=True)
class Shortlist:
    """The rows of an earlier anchor, sorted by their absolute residuals under that anchor.

    Attributes
    ----------
    order, sizes : (n,) arrays
        The positions of the rows in that order, and their absolute residuals.
    factor, residual : arrays
        The anchor's triangular factor, with any penalty rows, and its `residual` vector. Together
        they measure how far a later fit has moved.
    largest : float
        The greatest norm of a row's whitened coordinates. Adding rows can only lower these norms.
    shape : pair of ints
        The anchor's number of columns and its rank.
    """

    order: Index
    sizes: Array
    factor: Array
    residual: Array
    largest: float
    shape: tuple[int, int]

    @classmethod
    def of(cls, anchor: Anchor) -> "Shortlist":
        rows, resid = anchor.old_rows
        order = np.argsort(np.abs(resid))
        factor = anchor.history.factor
        if anchor.ridge:  # Distances between fits are measured with the penalised Gram matrix.
            prior = np.eye(anchor.columns + 1, len(factor))
            prior[0, 1:-1] = -anchor.history.origin[:-1]
            factor = np.vstack([factor, np.sqrt(anchor.ridge) * prior])
        largest = float(row_norms(rows).max())
        return cls(
            order=order,
            sizes=np.abs(resid)[order],
            factor=factor,
            residual=anchor.residual,
            largest=largest,
            shape=_shape(anchor),
        )

    def serves(self, anchor: Anchor) -> bool:
        """Return whether `anchor` has the same shape, and at most 2√n more rows than these n."""
        fresh = anchor.history.nobs - len(self.order)
        return self.shape == _shape(anchor) and 0 <= fresh <= 2 * np.sqrt(len(self.order))

    def bounds(self, trials: Trials, alpha: Array, tau: Array) -> Bounds | None:
        """Return the same bounds as `ResidualRanks.bounds`, or None if the shortcut is not safe.

        It is not safe if a slope cᵢ of the `Lines` may reach 1/2 in size, or if a bound may be
        infinite.
        """
        anchor = trials.anchor
        old = len(self.order)
        n = anchor.history.nobs
        table = anchor.history.table
        ranks = n + 1 - lower_rank(alpha, n, tau[:, None])
        # By Cauchy-Schwarz, `steepest` bounds the slopes |cᵢ|, and `moved` below bounds how far any
        # listed residual has changed since the list was made.
        steepest = self.largest * row_norms(trials.direction).max()
        if trials.outside.any() or steepest >= 0.5 or ranks.max() > old or ranks.min() <= n - old:
            return None
        assert table is not None
        moved = self.largest * np.linalg.norm(self.factor @ (anchor.residual - self.residual))
        moved += anchor.noise
        ends = np.empty((2, *ranks.shape))
        for column, rank in enumerate(ranks.T):
            # The trial's residual overtakes row i's at a |t| between
            # (sizes[i] - moved) / (1 + steepest) and (sizes[i] + moved) / (1 - steepest).
            floor = (self.sizes[rank.min() - (n - old) - 1] - moved) / (1 + steepest)
            ceiling = (self.sizes[rank.max() - 1] + moved) / (1 - steepest)
            start = self.sizes.searchsorted(floor * (1 - steepest) - moved)
            stop = self.sizes.searchsorted(ceiling * (1 + steepest) + moved, "right")
            rows = np.vstack([table.take(self.order[start:stop], axis=0), table[old:n]])
            resid = rows @ anchor.residual
            slopes = trials.direction @ anchor.whitening.T @ rows.T * np.copysign(1.0, resid)
            for side, sign in zip(ends, (-1, 1), strict=True):
                side[:, column] = sign * picked(
                    np.abs(resid) / (1 + sign * slopes), rank - start, None
                )
        lower, upper = trials.mean[:, None] + trials.gain[:, None] * ends
        return lower, upper


def _shape(anchor: Anchor) -> tuple[int, int]:
    return anchor.columns, anchor.whitening.shape[1]


class Shortlists:
    """A cache of a stream's latest shortlist, which each state hands on to the next.

    The shortlist is only ever replaced whole, so several threads may predict at once.
    """

    def __init__(self) -> None:
        self._latest: Shortlist | None = None

    def bounds(self, trials: Trials, alpha: Array, tau: Array) -> Bounds | None:
        """Return `Shortlist.bounds`, after renewing a stale list. A short stream gives None."""
        if trials.anchor.history.nobs < _LEAST_ROWS or not len(tau):
            return None
        if (latest := self._latest) is None or not latest.serves(trials.anchor):
            latest = self._latest = Shortlist.of(trials.anchor)
        return latest.bounds(trials, alpha, tau)
