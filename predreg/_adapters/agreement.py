"""The rule by which a refit counts as the same model as the user's own fit."""

import numpy as np

from predreg._core.types import Array

# A difference matters only if it is more than this share of the size of the model's errors.
_NEGLIGIBLE = 0.25


def root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def is_negligible(gap: float, error_size: float, y: Array) -> bool:
    """Return whether a gap between two models' predictions is too small to matter.

    `gap` and `error_size` are root mean squares. The spread of `y` allows for an exact fit.
    """
    return gap <= _NEGLIGIBLE * error_size + 1e-3 * float(np.nanstd(y))
