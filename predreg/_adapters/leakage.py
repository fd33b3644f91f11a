"""Signs of leakage: that a model was trained on the very rows that are to calibrate it.

Its errors on those rows are too small, so the intervals would not cover. Most models do not keep
their training rows, but many keep a trace of them. The adapters know where to find such traces, and
the functions here decide whether a match could be chance.
"""

import numpy as np

from predreg._core.types import Array

# A match counts only if new rows would give it less often than this.
_CHANCE = 1e-3


def have_mean(y: Array, centre: Array | float, tolerance: float) -> bool:
    """Return whether y - centre has a mean of 0, too exactly for that to be chance.

    Boosting starts from the mean of its training responses, and the residuals of a linear model
    with an intercept add up to 0 on its training rows. `tolerance` is the relative precision with
    which the library computes or reports `centre`.
    """
    errors = y - centre
    width = tolerance * np.abs(y).mean()
    if not abs(errors.mean()) <= width:
        return False
    # The mean of rounded responses lies on a grid, so it can also match exactly by chance.
    grid = np.diff(np.unique(y)).min() / len(y)
    # For new rows, the mean error is about normal, with at least this standard deviation.
    spread = errors.std() / np.sqrt(len(y))
    return bool(max(2 * width, grid) < _CHANCE * np.sqrt(2 * np.pi) * spread)


def are_same(one: Array, other: Array) -> bool:
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=1e-11, atol=0)
