"""Newton's method for a penalised GLM."""

from dataclasses import dataclass, replace

import numpy as np

from predreg._core.errors import FitError
from predreg._core.messages import glm_keyword
from predreg._core.types import EPS, Array
from predreg._estimators.deviances import Derivatives
from predreg._estimators.losses import FamilyLoss, Loss
from predreg._estimators.penalty import Penalty

_MOST_STEPS = 500
# How many steps may fail to shrink, once rounding error hides their gain.
_MOST_STALLS = 3
# The barrier that keeps means in range is lowered through these shares.
BARRIERS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)


@dataclass(frozen=True)
class Point:
    """An intercept, which stays 0 in a model without one, and slopes."""

    level: float
    b: Array


@dataclass(frozen=True)
class Objective:
    """Σ weight·ℓ(y, level + Xb + offset) + penalty(b)."""

    X: Array
    y: Array
    offset: Array | float
    intercept: bool
    loss: Loss
    penalty: Penalty
    weight: Array | None

    def derivatives(self, predictor: Array) -> Derivatives:
        return self.loss.derivatives(self.y, predictor).times(self.weight)

    def predictor(self, point: Point) -> Array:
        return point.level + self.X @ point.b + self.offset

    def value(self, predictor: Array, b: Array) -> float:
        with np.errstate(over="ignore"):
            values = self.loss.values(self.y, predictor)
            total = values.sum() if self.weight is None else values @ self.weight
            return float(total) + self.penalty.total(b)

    def at(self, point: Point) -> float:
        return self.value(self.predictor(point), point.b)


def minimise(objective: Objective, starts: list[Point]) -> Point:
    """The minimiser that is reached from the best of the starts."""
    loss = objective.loss
    y = objective.y
    values = [objective.at(start) for start in starts]
    if not np.isfinite(min(values)):
        raise FitError(
            f"The fit ({loss.name}) has no valid starting point: the link gives means outside "
            "the family's range. Add an intercept, or use the log link."
        )
    if not isinstance(loss, FamilyLoss) or loss.with_barrier(y, BARRIERS[0]) is y:
        return _descend(objective, starts[int(np.argmin(values))], min(values))
    for share in BARRIERS:
        stage = replace(objective, y=loss.with_barrier(y, share))
        start = min(starts, key=stage.at)
        starts = [start, _descend(stage, start, stage.at(start))]
    return starts[-1]


def _descend(objective: Objective, start: Point, value: float) -> Point:
    """Damped Newton steps.

    Convergence is judged by the moves of single rows and by rounding error. A share of the total
    loss would let rows with large responses hide those with small ones.
    """
    loss = objective.loss
    penalty = objective.penalty
    point = start
    predictor = objective.predictor(start)
    escapes = loss.escapes(objective.y) if isinstance(loss, FamilyLoss) and not penalty else None
    best = start
    least_decrement = np.inf
    damping = 1e-3
    last_decrement = np.inf
    stalls = 0
    for _ in range(_MOST_STEPS):
        slope, curvature, fallback = objective.derivatives(predictor)
        weights = np.where(curvature > 0, curvature, damping * fallback)
        step = _newton_step(objective, point.b, slope, weights)
        move = objective.X @ step.b + step.level
        longest = np.abs(move).max()
        grain = 8 * EPS * np.abs(predictor).max()
        if longest <= max(grain, loss.precision):
            return Point(point.level + step.level, point.b + step.b)
        if escapes is not None and _runs_away(move, escapes, 1e-8):
            break

        decrement = float(weights @ move**2 + penalty.curvature(point.b) @ step.b**2)
        rounding = 32 * EPS * abs(value) + grain * (np.abs(slope).sum() + grain * weights.sum())
        if decrement < least_decrement:
            best = point
            least_decrement = decrement
        stalls += bool(last_decrement / 2 <= decrement <= rounding)
        if stalls >= _MOST_STALLS and escapes is not None and _runs_away(move, escapes, 1e-3):
            break
        if stalls >= _MOST_STALLS and last_decrement <= decrement <= rounding:
            return best

        length = 1.0
        while length > 1e-30:
            trial = objective.value(predictor + length * move, point.b + length * step.b)
            if trial <= value - 1e-4 * length * decrement + rounding:
                break
            length /= 2
        else:
            break
        point = Point(point.level + length * step.level, point.b + length * step.b)
        predictor = predictor + length * move
        value = trial
        last_decrement = decrement
        damping = max(damping / 4, 1e-12) if length == 1 else min(damping * 4, 1.0)
    if isinstance(loss, FamilyLoss) and escapes is not None and _runs_away(move, escapes, 1e-3):
        raise _separation(loss)
    raise FitError(
        f"The fit ({loss.name}) did not converge. Add a ridge, rescale the response and the "
        "columns, or choose a link that suits the data."
    )


def _newton_step(objective: Objective, b: Array, slope: Array, weights: Array) -> Point:
    X = objective.X
    total = weights.sum()
    # Centring on the weighted mean separates the intercept from the slopes.
    centre = weights @ X / total if objective.intercept else np.zeros(len(b))
    A = X - centre
    gradient = slope @ A
    A *= np.sqrt(weights)[:, None]
    step = objective.penalty.step(A, gradient, b)
    rise = float(-slope.sum() / total - centre @ step) if objective.intercept else 0.0
    return Point(rise, step)


def _runs_away(move: Array, escapes: Array, negligible: float) -> bool:
    """Whether the loss falls for ever along `move`: each row stays, or goes where it escapes."""
    size = np.abs(move)
    moving = size > negligible * size.max()
    return bool(size.max() > 1e-4 and (move * escapes > 0)[moving].all())


def _separation(loss: FamilyLoss) -> FitError:
    cause = (
        "the classes are separated: some combination of the columns tells 0 from 1 without error"
        if loss.limits[1] == 1
        else "some combination of the columns separates rows whose responses are all 0"
    )
    return FitError(
        f"The fit ({loss.name}) has no finite coefficients, because {cause}. "
        "Add a penalty, such as " + glm_keyword("ridge", 1) + ", or merge the categories involved."
    )
