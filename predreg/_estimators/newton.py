"""Newton's method for a penalised GLM.

Each step minimises a quadratic model of the objective, and is halved until the objective falls
enough. Without a penalty the minimum may lie at infinity, as when the classes of a logistic
regression are separated. That case is detected and reported as an error.
"""

from dataclasses import dataclass, replace

import numpy as np

from predreg._core.errors import FitError
from predreg._core.messages import glm_keyword
from predreg._core.types import EPS, Array
from predreg._estimators.deviances import Derivatives
from predreg._estimators.losses import FamilyLoss, Loss
from predreg._estimators.penalty import Penalty

_MOST_STEPS = 500
# A stall is a step whose predicted gain is within rounding error and has not halved since the last
# step. After this many, the search may stop.
_MOST_STALLS = 3
# The barrier that keeps means in range is weakened in these stages. See FamilyLoss.with_barrier.
BARRIERS = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10)


@dataclass(frozen=True)
class Point:
    """Trial coefficients: the intercept `level`, which is 0 if there is none, and slopes `b`."""

    level: float
    b: Array


@dataclass(frozen=True)
class Objective:
    """The function to minimise, Σ weight·ℓ(y, level + Xb + offset) + penalty(b)."""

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
        """Return the objective for the slopes `b`, whose linear predictor is already known."""
        with np.errstate(over="ignore"):
            values = self.loss.values(self.y, predictor)
            total = values.sum() if self.weight is None else values @ self.weight
            return float(total) + self.penalty.total(b)

    def at(self, point: Point) -> float:
        return self.value(self.predictor(point), point.b)


def minimise(objective: Objective, starts: list[Point]) -> Point:
    """Return the minimiser that Newton's method reaches from the best of the starting points."""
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
    """Return the minimiser found by damped Newton steps from `start`, whose objective is `value`.

    Convergence is judged by how far single rows move, and by rounding error. It is not judged by
    the relative change of the total loss, because rows with large responses would then hide those
    with small ones.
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
        # Rows whose loss is flat or concave get a small positive weight, so the step goes downhill.
        weights = np.where(curvature > 0, curvature, damping * fallback) + loss.extra_curvature
        step = _newton_step(objective, point.b, slope, weights)
        move = objective.X @ step.b + step.level
        longest = np.abs(move).max()
        # A move below this size is lost in the rounding error of the linear predictor.
        grain = 8 * EPS * np.abs(predictor).max()
        if longest <= max(grain, loss.precision):
            return Point(point.level + step.level, point.b + step.b)
        if escapes is not None and _runs_away(move, escapes, 1e-8):
            break

        # This is the squared Newton decrement, or twice the gain that a quadratic model predicts.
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

        # Halve the step until it meets Armijo's condition, allowing for rounding error.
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
    """Return the change of the coefficients that minimises the quadratic model at `b`.

    `slope` holds each row's ℓ', and `weights` holds its ℓ'' or a positive substitute.
    """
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
    """Return whether the loss decreases without end in the direction of `move`.

    That is so if every row either stays put or moves in the direction given by `escapes`. A row
    counts as staying put if it moves by at most the share `negligible` of the longest move.
    """
    size = np.abs(move)
    moving = size > negligible * size.max()
    return bool(size.max() > 1e-4 and (move * escapes > 0)[moving].all())


def _separation(loss: FamilyLoss) -> FitError:
    """Return the error for data whose best fit has infinite coefficients."""
    cause = (
        "the classes are separated: some combination of the columns tells 0 from 1 without error"
        if loss.limits[1] == 1
        else "some combination of the columns separates rows whose responses are all 0"
    )
    return FitError(
        f"The fit ({loss.name}) has no finite coefficients, because {cause}. "
        "Add a penalty, such as " + glm_keyword("ridge", 1) + ", or merge the categories involved."
    )
