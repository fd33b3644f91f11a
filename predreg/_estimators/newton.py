"""Newton's method for a penalised GLM."""

import numpy as np

from predreg._core.errors import FitError
from predreg._core.types import EPS, Array
from predreg._estimators.losses import FamilyLoss, Loss
from predreg._estimators.penalty import Penalty

_MOST_STEPS = 500


def minimise(
    X: Array,
    y: Array,
    offset: Array | float,
    loss: Loss,
    penalty: Penalty,
    level: float | None,
    b: Array,
) -> tuple[float, Array]:
    """Minimise Σℓ(y, level + Xb + offset) + penalty(b) from the given start.

    A `level` of None means that there is no intercept.
    """
    free = level is not None
    level = level or 0.0
    predictor = level + X @ b + offset
    value = loss.total(y, predictor) + penalty.total(b)
    if not np.isfinite(value):
        raise FitError(
            f"The fit ({loss.name}) has no valid starting point: the link gives means outside "
            "the family's range. Add an intercept, or use the log link."
        )
    damping, last, runaway, unit = 1e-3, np.inf, 0, value
    for _ in range(_MOST_STEPS):
        slope, curvature, fallback = loss.derivatives(y, predictor)
        weights = np.where(curvature > 0, curvature, damping * fallback)
        # Centring on the weighted mean separates the intercept from the slopes.
        centre = weights @ X / weights.sum() if free else np.zeros(len(b))
        A = X - centre
        gradient = slope @ A
        A *= np.sqrt(weights)[:, None]
        step = penalty.step(A, gradient, b)
        rise = float(-slope.sum() / weights.sum() - centre @ step) if free else 0.0
        move = X @ step + rise
        decrement = float(weights @ move**2 + penalty.curvature(b) @ step**2)
        longest = np.abs(move).max()

        # Without a minimum the loss flattens out while the steps stay long.
        runaway = runaway + 1 if decrement < 1e-9 * unit and longest > 0.02 else 0
        if runaway >= 3 and not penalty and isinstance(loss, FamilyLoss):
            raise _separation(loss)
        if (
            decrement <= 1e-18 * value
            or longest <= 8 * EPS * np.abs(predictor).max()
            or last <= decrement <= 1e-13 * unit
        ):
            return level + rise, b + step

        length = 1.0
        rounding = 1e-12 * unit + 8 * EPS * float(np.abs(slope) @ np.abs(predictor))
        while length > 1e-18:
            trial = loss.total(y, predictor + length * move) + penalty.total(b + length * step)
            if trial <= value - 1e-4 * length * decrement + rounding:
                break
            length /= 2
        else:
            break
        level, b, value, last = level + length * rise, b + length * step, trial, decrement
        predictor = predictor + length * move
        damping = max(damping / 4, 1e-12) if length == 1 else min(damping * 4, 1.0)
    raise FitError(
        f"The fit ({loss.name}) did not converge. Add a ridge, rescale the response and the "
        "columns, or choose a link that suits the data."
    )


def _separation(loss: FamilyLoss) -> FitError:
    cause = (
        "the classes are separated: some combination of the columns tells 0 from 1 without error"
        if loss.limits[1] == 1
        else "some combination of the columns separates rows whose responses are all 0"
    )
    return FitError(
        f"The fit ({loss.name}) has no finite coefficients, because {cause}. "
        "Add a penalty, such as ridge=1, or merge the categories involved."
    )
