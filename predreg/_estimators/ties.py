"""A unique choice among the minimisers of an objective that has many.

Huber's loss is linear beyond its threshold, and the lasso is linear away from 0, so the set of
minimisers can be a polytope. Where Newton's method lands in it depends on the start. Starting from
a fit that saw the held-out row would then leak that row into its own held-out fit, and void the
guarantees. So the result is moved to a point of the polytope that depends only on the data.
"""

import numpy as np

from predreg._core.blocks import row_norms
from predreg._core.types import EPS, Array, Mask
from predreg._estimators.losses import HuberLoss
from predreg._estimators.newton import Objective, Point

_NEGLIGIBLE = 1e-9


def central_minimiser(objective: Objective, point: Point) -> Point:
    """Return the minimiser with the least sum of squares, given any one minimiser `point`.

    The squares are those of the residuals and, with a lasso, of the terms xᵢⱼbⱼ.

    All minimisers have the same ℓ' at each row, which gives three constraints. A row where the loss
    is curved keeps its linear predictor. Every other row stays beyond the threshold. A coefficient
    under the lasso keeps the sign that its gradient requires.
    """
    loss = objective.loss
    penalty = objective.penalty
    X = objective.X
    only_lasso = bool(penalty.lasso) and not penalty.strictly_convex
    if not (only_lasso or isinstance(loss, HuberLoss)):
        return point
    predictor = objective.predictor(point)
    resid = objective.y - predictor
    beyond = _beyond_threshold(objective, predictor)
    straight = beyond >= 0

    # A strictly convex penalty determines every slope, and leaves only the intercept free.
    movable = np.full(X.shape[1], not penalty)
    if only_lasso:
        gradient = objective.derivatives(predictor).slope @ X
        movable = (point.b != 0) | (np.abs(gradient) >= penalty.lasso * (1 - _NEGLIGIBLE))
    design = np.column_stack([X[:, movable], np.ones((len(X), int(objective.intercept)))])
    scale = row_norms(design.T)
    directions = _null_space(design[~straight] / scale) / scale[:, None]
    if not directions.shape[1]:
        return point

    # A move by `directions @ c` turns the quantities to be squared into `values + moves @ c`. The
    # constraints on it are `sides * (moves @ c) >= -room`.
    values = resid[straight]
    moves = -design[straight] @ directions
    sides = np.sign(values)
    room = beyond[straight]
    count = np.count_nonzero(movable)
    if only_lasso:
        terms = point.b[movable] * scale[:count]
        values = np.append(values, terms)
        moves = np.vstack([moves, directions[:count] * scale[:count, None]])
        sides = np.append(sides, -np.sign(gradient[movable]))
        room = np.append(room, np.abs(terms))
    # In orthonormal coordinates, the least sum of squares is at the nearest feasible point.
    orthonormal, upper = np.linalg.qr(moves)
    nearest = _nearest_point(-values @ orthonormal, -sides[:, None] * orthonormal, room)
    change = directions @ np.linalg.solve(upper, nearest)
    b = point.b.copy()
    b[movable] += change[:count]
    if only_lasso:
        b[np.abs(b) <= _NEGLIGIBLE * np.abs(point.b)] = 0.0
    return Point(point.level + float(change[count:].sum()), b)


def _beyond_threshold(objective: Objective, predictor: Array) -> Array:
    """Return how far each row is into a linear part of its loss; negative where it is curved."""
    if not isinstance(loss := objective.loss, HuberLoss):
        return np.full(len(predictor), -1.0)
    beyond = np.abs(objective.y - predictor) - loss.threshold
    rounding = _NEGLIGIBLE * loss.threshold + 64 * EPS * np.abs(predictor).max()
    at_threshold = np.abs(beyond) <= min(rounding, loss.threshold / 2)
    return np.where(at_threshold, np.maximum(beyond, 0.0), beyond)


def _null_space(matrix: Array) -> Array:
    """Return an orthonormal basis of the null space. The columns must have norms of at most 1."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    if np.linalg.eigvalsh(matrix.T @ matrix)[0] > _NEGLIGIBLE:
        return np.empty((matrix.shape[1], 0))
    _, values, right = np.linalg.svd(matrix, full_matrices=len(matrix) < matrix.shape[1])
    return np.asarray(right[np.count_nonzero(values > 1e-11) :].T)


def _nearest_point(target: Array, normals: Array, room: Array) -> Array:
    """Return the point c nearest to `target` that satisfies normals @ c <= room.

    This is an active-set method. It starts from c = 0, which is feasible because room >= 0.
    """
    point = np.zeros(len(target))
    binding: Mask = np.zeros(len(room), dtype=bool)
    rounding = 64 * EPS * float(np.linalg.norm(target))
    for _ in range(100 + 10 * len(room)):
        walls = normals[binding].T
        # These are the Lagrange multipliers. A constraint with a negative one is released below.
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
