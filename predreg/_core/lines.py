"""The residuals of a least-squares fit as functions of a trial row's unknown response.

Full conformal prediction adds a new row to the data with a trial response y, and refits. For least
squares and ridge regression every residual is linear in y, so no refit is needed.
"""

from dataclasses import dataclass, replace

import numpy as np

from predreg._core.types import Array, Index, Mask


@dataclass(frozen=True)
class Lines:
    """The residuals after one trial row with response y is added, for each of m trial rows.

    Let t = (y - mean) / gain. The trial row's residual is then t, and that of old row i is the line
    eᵢ - cᵢt, where

        cᵢ = rows[i]·direction,    eᵢ = resid[i] - rows[i]·drift.

    In the on-line protocol the trials are successive steps. Each then has its own fit, and sees
    only the rows that came before it.

    Attributes
    ----------
    rows : (n, r) array
        The whitened coordinates of the old rows.
    resid : (n,) array
        Their residuals before any trial row is added.
    noise : (m,) array
        The rounding error. Residuals that are closer than this count as tied.
    mean, gain : (m,) arrays
        The prediction for each trial row z, and 1 + z'G⁻¹z for the Gram matrix G.
    direction : (m, r) array
        How the whitened coefficients change for each unit of t.
    outside : (m,) mask
        The trials outside the span of the old rows. They are fitted exactly whatever y is, so for
        them t is always 0.
    seen : (m,) array
        Trial j sees rows[:seen[j]].
    drift : (m, r) array or None
        How far each trial's whitened coefficients are from those behind `resid`. It is None if they
        are the same.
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
        """Return e and c, each with a row for each of `trials` and a column for each `old` row."""
        rows = self.rows[old].T
        slopes = self.direction[trials] @ rows
        if self.drift is None:
            return np.broadcast_to(self.resid[old], slopes.shape), slopes
        return self.resid[old] - self.drift[trials] @ rows, slopes

    def of_old_rows(self, kept: Mask) -> "Lines":
        """Return the lines of the `kept` old rows only. The fits do not change."""
        seen = np.full(len(self.seen), np.count_nonzero(kept))
        return replace(self, rows=self.rows[kept], resid=self.resid[kept], seen=seen)

    def own_residual(self, y: Array) -> Array:
        """Return t, each trial row's own residual, if its response is y."""
        return np.where(self.outside, 0.0, (y - self.mean) / self.gain)
