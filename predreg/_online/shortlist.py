"""The IID predictor for a few new rows of a long stream, without a pass over all the old rows."""

from dataclasses import dataclass

import numpy as np

from predreg._core.blocks import row_norms
from predreg._core.ranks import lower_rank
from predreg._core.selection import picked
from predreg._core.types import Array, Bounds, Index
from predreg._online.anchor import Anchor, Trials

_LEAST_ROWS = 2000


@dataclass(frozen=True)
class Shortlist:
    """The rows of an earlier anchor, in order of the size of their residuals there.

    Since then the fit has moved little, so only the rows near a given rank can hold it now.

    Attributes
    ----------
    factor, residual : that anchor's; together they measure how far a later fit has moved
    largest : the greatest norm of a row's coordinates. Further rows can only lower it.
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
        if anchor.ridge:  # The penalty is part of the metric.
            prior = np.eye(anchor.columns + 1, len(factor))
            prior[0, 1:-1] = -anchor.history.origin[:-1]
            factor = np.vstack([factor, np.sqrt(anchor.ridge) * prior])
        largest = float(row_norms(rows).max())
        return cls(order, np.abs(resid)[order], factor, anchor.residual, largest, _shape(anchor))

    def serves(self, anchor: Anchor) -> bool:
        fresh = anchor.history.nobs - len(self.order)
        return self.shape == _shape(anchor) and 0 <= fresh <= 2 * np.sqrt(len(self.order))

    def bounds(self, trials: Trials, alpha: Array, tau: Array) -> Bounds | None:
        """As `ResidualRanks.bounds`; None where a slope may be steep, or a bound not finite."""
        anchor = trials.anchor
        old = len(self.order)
        n = anchor.history.nobs
        table = anchor.history.table
        ranks = n + 1 - lower_rank(alpha, n, tau[:, None])
        steepest = self.largest * row_norms(trials.direction).max()
        if trials.outside.any() or steepest >= 0.5 or ranks.max() > old or ranks.min() <= n - old:
            return None
        assert table is not None
        moved = self.largest * np.linalg.norm(self.factor @ (anchor.residual - self.residual))
        moved += anchor.noise
        ends = np.empty((2, *ranks.shape))
        for level, rank in enumerate(ranks.T):
            # Row i's far end lies within (sizes[i] ± moved) / (1 ∓ steepest).
            floor = (self.sizes[rank.min() - (n - old) - 1] - moved) / (1 + steepest)
            ceiling = (self.sizes[rank.max() - 1] + moved) / (1 - steepest)
            start = self.sizes.searchsorted(floor * (1 - steepest) - moved)
            stop = self.sizes.searchsorted(ceiling * (1 + steepest) + moved, "right")
            rows = np.vstack([table.take(self.order[start:stop], axis=0), table[old:n]])
            resid = rows @ anchor.residual
            slopes = trials.direction @ anchor.whitening.T @ rows.T * np.copysign(1.0, resid)
            for side, sign in zip(ends, (-1, 1), strict=True):
                side[:, level] = sign * picked(
                    np.abs(resid) / (1 + sign * slopes), rank - start, None
                )
        lower, upper = trials.mean[:, None] + trials.gain[:, None] * ends
        return lower, upper


def _shape(anchor: Anchor) -> tuple[int, int]:
    return anchor.columns, anchor.whitening.shape[1]


class Shortlists:
    """The latest shortlist of a stream, handed on from each state to the next.

    It is only ever replaced whole, so several threads may predict at once.
    """

    def __init__(self) -> None:
        self._latest: Shortlist | None = None

    def bounds(self, trials: Trials, alpha: Array, tau: Array) -> Bounds | None:
        if trials.anchor.history.nobs < _LEAST_ROWS or not len(tau):
            return None
        if (latest := self._latest) is None or not latest.serves(trials.anchor):
            latest = self._latest = Shortlist.of(trials.anchor)
        return latest.bounds(trials, alpha, tau)
