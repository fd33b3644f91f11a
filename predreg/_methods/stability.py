"""Out-of-sample stability, equation (5.1) of Barber et al. (2021)."""

import numpy as np

from predreg._core.blocks import blocks
from predreg._core.ranks import lower_rank
from predreg._estimators.sample import Rows
from predreg._methods.calibration import Calibration

_MOST_PAIRS = 2**24


def stability(calibration: Calibration, rows: Rows, nu: float) -> float:
    """Return the least ε with |μ(x) - μ₋ᵢ(x)| ≤ ε for a share 1 - ν of the pairs (new row, fit).

    If there are more than 2²⁴ pairs, a fixed random subset of the rows and fits stands in for all.
    """
    held_out = calibration.centre.fits
    assert held_out is not None
    fits = np.unique(calibration.fold[calibration.is_scored])
    m = len(rows)
    n = len(fits)
    if not n:
        return np.inf
    if m * n > _MOST_PAIRS:
        rng = np.random.default_rng(0)
        m = min(m, max(_MOST_PAIRS // n, 2**10))
        rows = rows.take(rng.choice(len(rows), m, replace=False))
        fits = rng.choice(fits, min(n, _MOST_PAIRS // m), replace=False)
    moves = np.empty((m, len(fits)))
    for block in blocks(m, 1, held_out.rows_at_once):
        part = rows.take(block)
        deltas = held_out.deltas(part, calibration.fit.predict(part))
        moves[block] = np.abs(deltas.values(np.arange(len(part)), fits))
    flat = moves.ravel()
    place = max(flat.size - 1 - int(lower_rank(nu, flat.size - 1)), 0)
    flat.partition(place)
    return float(flat[place])
