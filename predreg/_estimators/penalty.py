"""The penalty of a GLM, and the step that minimises a penalised quadratic model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from predreg._core.errors import FitError
from predreg._core.factor import triangular
from predreg._core.types import Array

# Damping is added to the diagonal of a Hessian after that diagonal has been scaled to 1.
_LEAST_DAMPING = 1e-26
# The lasso's active columns may be collinear, so its systems can be truly singular.
_LASSO_DAMPING = 1e-13


@dataclass(frozen=True)
class Penalty:
    """The penalty ridge·‖b‖²/2 + lasso·‖b‖₁ + pseudo_huber·Σ 4(√(1 + bⱼ²/4) - 1).

    It is false as a boolean if all three weights are 0.
    """

    ridge: float = 0.0
    lasso: float = 0.0
    pseudo_huber: float = 0.0

    def __bool__(self) -> bool:
        return bool(self.ridge or self.lasso or self.pseudo_huber)

    @property
    def strictly_convex(self) -> bool:
        return bool(self.ridge or self.pseudo_huber)

    def total(self, b: Array) -> float:
        # The pseudo-Huber term is rearranged so that it loses no digits for small b.
        smooth = self.ridge / 2 + self.pseudo_huber / (np.sqrt(1 + b**2 / 4) + 1)
        return float(np.sum(smooth * b**2 + self.lasso * np.abs(b)))

    def slope(self, b: Array) -> Array:
        """Return the gradient of the smooth terms, which are all but the lasso."""
        return b * (self.ridge + self.pseudo_huber / np.sqrt(1 + b**2 / 4))

    def curvature(self, b: Array) -> Array:
        """Return the diagonal of the Hessian of the smooth terms. The rest of it is 0."""
        return self.ridge + self.pseudo_huber * (1 + b**2 / 4) ** -1.5

    def step(self, A: Array, gradient: Array, b: Array) -> Array:
        """Return the step d that minimises gradient·d + ‖Ad‖²/2 + penalty(b + d).

        `gradient` and A'A are the gradient and Hessian of the loss. The smooth terms of the penalty
        are replaced by their quadratic approximation at b, and the lasso is kept exactly.
        """
        gradient = gradient + self.slope(b)
        diagonal = self.curvature(b)
        if self.lasso:
            return _lasso_step(A, diagonal, gradient, b, self.lasso)
        if A.shape[1] > len(A) and diagonal.all():
            # With more columns than rows, Woodbury's identity gives a smaller system to solve.
            scaled = A / diagonal
            inner = np.linalg.solve(np.eye(len(A)) + scaled @ A.T, scaled @ gradient)
            return np.asarray(inner @ scaled - gradient / diagonal)
        return -_solve(A, diagonal, gradient, _LEAST_DAMPING)


@dataclass(frozen=True, eq=False)
class DiagonalPenalty(Penalty):
    """A ridge with a weight for each coefficient, of which some may be 0."""

    ridge: Any = 0.0

    def __bool__(self) -> bool:
        return True


def _solve(A: Array, diagonal: Array, gradient: Array, damping: float) -> Array:
    """Return the d that solves (A'A + diag(diagonal))d = gradient.

    A little damping keeps a singular system solvable. It does not change the point to which
    Newton's method converges, because d is still 0 exactly when the gradient is.
    """
    hessian = A.T @ A + np.diag(diagonal)
    scale = np.sqrt(np.maximum(np.diag(hessian), 1e-250))
    scaled = hessian / scale / scale[:, None] + damping * np.eye(len(scale))
    if damping >= _LASSO_DAMPING or np.linalg.eigvalsh(scaled).min(initial=1.0) > 1e-10:
        return np.asarray(np.linalg.solve(scaled, gradient / scale) / scale)
    # Forming A'A has rounded away the rows of small weight. A QR factorisation keeps them.
    root = triangular(np.vstack([A / scale, np.diag(np.sqrt(diagonal / scale**2 + damping))]))
    inverse = np.linalg.inv(root)
    return np.asarray(inverse @ ((gradient / scale) @ inverse) / scale)


def _lasso_step(A: Array, diagonal: Array, gradient: Array, start: Array, lasso: float) -> Array:
    """Return the step from `start` that minimises the quadratic model plus the lasso.

    This is an active-set method. Each round solves for the active coefficients with their signs
    fixed. If one of them would cross 0, the move stops there and that column is dropped. Otherwise,
    the column whose gradient most exceeds `lasso` is admitted, until none is left.
    """
    b = start.copy()
    signs = np.sign(start)
    slope = gradient
    for _ in range(100 + 20 * len(b)):
        active = np.flatnonzero(signs)
        pull = slope[active] + lasso * signs[active]
        move = -_solve(A[:, active], diagonal[active], pull, _LASSO_DAMPING)
        crossing = np.flatnonzero(signs[active] * (b[active] + move) < 0)
        if len(crossing):
            fractions = -b[active[crossing]] / move[crossing]
            b[active] += fractions.min() * move
            leaving = active[crossing[fractions.argmin()]]
            b[leaving] = signs[leaving] = 0.0
        else:
            b[active] += move
        slope = gradient + (A @ (b - start)) @ A + diagonal * (b - start)
        if len(crossing):
            # A column that leaves at once was admitted only because of rounding error.
            if fractions.min() == 0:
                return b - start
            continue
        excess = np.where(signs == 0, np.abs(slope), 0.0)
        if excess.max(initial=0.0) <= lasso * (1 + 1e-10):
            return b - start
        entering = excess.argmax()
        signs[entering] = -np.sign(slope[entering])
    raise FitError("The lasso did not converge. Add a small ridge, or rescale the columns.")
