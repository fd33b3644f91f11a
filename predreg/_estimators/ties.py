"""One choice among the minimisers of an objective that has many.

Huber's loss is straight beyond its threshold, and the lasso is straight away from 0, so the
minimum can be a polytope. Where Newton's method lands in it depends on the start. A start from
a fit that saw the held-out row would then leak that row, and void the guarantees.
"""

import numpy as np

from predreg._core.blocks import row_norms
from predreg._core.types import EPS, Array, Mask
from predreg._estimators.losses import HuberLoss
from predreg._estimators.newton import Objective, Point

_NEGLIGIBLE = 1e-9


def central_minimiser(objective: Objective, point: Point) -> Point:
    """Of all minimisers, the one with the least sum of squares. `point` is any of them.

    The squares are those of the residuals and, with a lasso, of the terms xᵢⱼbⱼ. All minimisers
    share their ℓ'. So a row where the loss is curved keeps its predictor, the other rows stay
    beyond the threshold, and a coefficient of the lasso keeps the sign that its gradient asks for.
    """
    loss = objective.loss
    penalty = objective.penalty
    X = objective.X
    only_lasso = bool(penalty.lasso) and not penalty.strictly_convex
    if not (only_lasso or isinstance(loss, HuberLoss)):
        return point
    predictor = objective.predictor(point)
    resid = objective.y - predictor
    margin = _ranked_scores(objective, predictor)
    straight = margin >= 0

    movable = np.full(X.shape[1], not penalty)
    if only_lasso:
        gradient = objective.derivatives(predictor).slope @ X
        movable = (point.b != 0) | (np.abs(gradient) >= penalty.lasso * (1 - _NEGLIGIBLE))
    design = np.column_stack([X[:, movable], np.ones((len(X), int(objective.intercept)))])
    scale = row_norms(design.T)
    directions = _null_space(design[~straight] / scale) / scale[:, None]
    if not directions.shape[1]:
        return point

    # Each quantity is `values + moves @ c`, and must keep `sides * moves @ c >= -room`.
    values = resid[straight]
    moves = -design[straight] @ directions
    sides = np.sign(values)
    room = margin[straight]
    count = np.count_nonzero(movable)
    if only_lasso:
        terms = point.b[movable] * scale[:count]
        values = np.append(values, terms)
        moves = np.vstack([moves, directions[:count] * scale[:count, None]])
        sides = np.append(sides, -np.sign(gradient[movable]))
        room = np.append(room, np.abs(terms))
    orthonormal, upper = np.linalg.qr(moves)
    nearest = _nearest_point(-values @ orthonormal, -sides[:, None] * orthonormal, room)
    change = directions @ np.linalg.solve(upper, nearest)
    b = point.b.copy()
    b[movable] += change[:count]
    if only_lasso:
        b[np.abs(b) <= _NEGLIGIBLE * np.abs(point.b)] = 0.0
    return Point(point.level + float(change[count:].sum()), b)


def _ranked_scores(objective: Objective, predictor: Array) -> Array:
    """How far each row is into a straight part of its loss; negative where the loss is curved."""
    if not isinstance(loss := objective.loss, HuberLoss):
        return np.full(len(predictor), -1.0)
    margin = np.abs(objective.y - predictor) - loss.threshold
    rounding = _NEGLIGIBLE * loss.threshold + 64 * EPS * np.abs(predictor).max()
    at_threshold = np.abs(margin) <= min(rounding, loss.threshold / 2)
    return np.where(at_threshold, np.maximum(margin, 0.0), margin)


def _null_space(matrix: Array) -> Array:
    """Orthonormal columns, for a matrix whose own columns are no longer than 1."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    if np.linalg.eigvalsh(matrix.T @ matrix)[0] > _NEGLIGIBLE:
        return np.empty((matrix.shape[1], 0))
    _, values, right = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return np.asarray(right[np.count_nonzero(values > 1e-11) :].T)


def _nearest_point(target: Array, normals: Array, room: Array) -> Array:
    """The c nearest to `target` with normals @ c <= room, where room >= 0. An active-set method."""
    point = np.zeros(len(target))
    binding: Mask = np.zeros(len(room), dtype=bool)
    rounding = 64 * EPS * float(np.linalg.norm(target))
    for _ in range(100 + 10 * len(room)):
        walls = normals[binding].T
        pressure = np.linalg.lstsq(walls, target - point, rcond=None)[0]
        step = target - point - walls @ pressure
        approach = normals @ step
        gap = np.maximum(room - normals @ point, 0.0)
        least = max(rounding, _NEGLIGIBLE * float(np.linalg.norm(step)))
        blocking = np.flatnonzero(~binding & (approach > np.maximum(gap, least)))
        if len(blocking):
            fractions = gap[blocking] / approach[blocking]
            point += fractions.min() * step
            binding[blocking[fractions.argmin()]] = True
            continue
        point += step
        if pressure.min(initial=0.0) >= -rounding:
            break
        binding[np.flatnonzero(binding)[pressure.argmin()]] = False
    return point
