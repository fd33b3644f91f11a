"""The residuals of a least-squares fit as functions of a trial row's unknown response."""

from dataclasses import dataclass, replace

import numpy as np

from predreg._core.types import Array, Index, Mask


@dataclass(frozen=True)
class Lines:
    """What adding one trial row with response y does to a fit, for each of m trial rows.

    With t = (y - mean) / gain, the trial row's residual is t and old row i's is eᵢ - cᵢt, where
    cᵢ = rows[i]·direction and eᵢ = resid[i] - rows[i]·drift.

    In the on-line protocol the trials are successive steps. Then each has its own fit, which is
    `drift` away from the one behind `resid`, and sees only the rows that came before it.

    Attributes
    ----------
    rows : (n, r) array of whitened coordinates
    resid : (n,) array
    noise : (m,) array; residuals closer than this are equal but for rounding
    mean, gain : (m,) arrays; the prediction, and 1 + z'G⁻¹z
    direction : (m, r) array
    outside : (m,) mask of trials outside the span of the old rows. They are fitted exactly
        whatever y is, so for them t is always 0.
    seen : (m,) array; trial j sees rows[:seen[j]]
    drift : (m, r) array, or None
    """

    rows: Array
    resid: Array
    noise: Array
    mean: Array
    gain: Array
    direction: Array
    outside: Mask
    seen: Index
    drift: Array | None = None

    def block(self, trials: Index | slice, old: Index | slice = slice(None)) -> tuple[Array, Array]:
        """(e, c), each with a row for each trial and a column for each old row."""
        rows = self.rows[old].T
        slopes = self.direction[trials] @ rows
        if self.drift is None:
            return np.broadcast_to(self.resid[old], slopes.shape), slopes
        return self.resid[old] - self.drift[trials] @ rows, slopes

    def of_old_rows(self, kept: Mask) -> "Lines":
        """The same fits, with the residuals of only these old rows."""
        seen = np.full(len(self.seen), np.count_nonzero(kept))
        return replace(self, rows=self.rows[kept], resid=self.resid[kept], seen=seen)

    def own_residual(self, y: Array) -> Array:
        """t for these responses."""
        return np.where(self.outside, 0.0, (y - self.mean) / self.gain)
