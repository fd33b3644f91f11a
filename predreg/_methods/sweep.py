"""The sets Sᵢ of Appendix B of Vovk et al. (2009), in every shape that they can take.

Sᵢ holds the values t of the trial's residual at which old row i is at least as strange as the
trial. residual_ranks.py gives the notation.
"""

from typing import NamedTuple

import numpy as np

from predreg._core.types import Array

# A slope whose size is this close to 1 counts as equal to the trial's own. That case does occur: if
# only one old row has the level of a new row, their residuals are opposite whatever the response.
SAME_SLOPE = 1e-9


class Sets(NamedTuple):
    """Closed intervals, as their sorted starts and their sorted ends.

    `ties` counts the rows left out because they are exactly as strange as the trial for every t.
    """

    starts: Array
    ends: Array
    ties: int


def strange_sets(resid: Array, slopes: Array, noise: float) -> Sets:
    """Return the sets {t: |e - ct| ≥ |t|} for the residuals e and the slopes c.

    Changing the signs of both e and c makes c ≥ 0, and the ends are then e/(c + 1) and e/(c - 1).
    The set is the interval between them if c < 1, a ray if c = 1, and the two rays outside them if
    c > 1. If e = 0 and c > 1, it is the whole line.

    For c ≥ 1, a residual within `noise` of 0 counts as 0, which can only enlarge the set. For c < 1
    that would shrink the set to a point, although its far end may be many times the noise.
    """
    e = np.where(slopes < 0, -resid, resid)
    c = np.abs(slopes)
    equal = np.abs(c - 1) <= SAME_SLOPE
    e = np.where((np.abs(e) <= noise) & (equal | (c > 1)), 0.0, e)
    near = e / (c + 1)
    # Equal slopes give a ray: an interval whose far end has gone to infinity.
    far = np.where(equal, np.copysign(np.inf, -e), e / np.where(equal, 1.0, c - 1))
    left = np.minimum(near, far)
    right = np.maximum(near, far)
    tied = equal & (e == 0)
    steep = (c > 1) & ~equal
    one = ~steep & ~tied
    two = steep & (e != 0)
    from_below = np.full(np.count_nonzero(steep), -np.inf)
    starts = np.concatenate([left[one], from_below, right[two]])
    ends = np.concatenate([right[one], left[two], -from_below])
    return Sets(np.sort(starts), np.sort(ends), int(np.count_nonzero(tied)))


def strange_rays(resid: Array, slopes: Array, noise: float) -> Sets:
    """Return the sets {t: e - ct ≥ t}, which are those for signed residuals.

    Each is a ray that ends at e/(1 + c). If c = -1, the set is the whole line for e > 0 and empty
    for e < 0, and e = 0 is a tie.
    """
    flat = np.abs(1 + slopes) <= SAME_SLOPE
    rising = ~flat & (slopes < -1)
    end = np.where(flat, np.inf, resid / np.where(flat, 1.0, 1 + slopes))
    real = ~flat | (resid > noise)
    starts = np.where(rising, end, -np.inf)
    ends = np.where(rising, np.inf, end)
    ties = np.count_nonzero(flat & (np.abs(resid) <= noise))
    return Sets(np.sort(starts[real]), np.sort(ends[real]), int(ties))
