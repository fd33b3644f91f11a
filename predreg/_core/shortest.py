"""The minimum-norm ("shortest") coefficients, when collinear columns differ greatly in size.

With collinear columns, many vectors of coefficients give the same fit, and predreg takes the
shortest. Length is measured in the columns' own units, in which one coefficient can count 1e20
times as much as another. Rounding error in a null direction could then be mistaken for a way to
shorten the coefficients.

So the columns are taken in tiers of similar size, and within a tier the entries that are only
rounding error are set to 0 (Hough and Vavasis 1997). That error then affects only how short the
coefficients are, and never the fit.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from predreg._core.types import EPS, Array

# Columns whose sizes are within this factor of each other form one tier.
_TIER_RATIO = 1e3
_LARGEST_TOLERANCE = 1e-3


def direction_tolerance(singular_values: Array, relative_error: Array) -> float:
    """Return the size below which an entry of a unit direction on scaled columns is set to 0.

    Dropping an entry of size t causes an error of t, and keeping it causes one of error/t. The two
    are equal at the square root of the error.
    """
    condition = singular_values.max() / singular_values.min() if len(singular_values) else 1.0
    error = max(relative_error.max(initial=0.0), EPS) * condition
    return min(float(np.sqrt(error)), _LARGEST_TOLERANCE)


@dataclass(frozen=True)
class NullSpace:
    """The changes of the coefficients that leave every fitted value as it is.

    Attributes
    ----------
    moves : (p, k) array
        A basis of those changes that preserves the fitted values to full precision.
    axes : (p, k) array
        The same basis with its rounding error set to 0, which is orthonormal. It is used to measure
        how much of each change a vector of coefficients contains.
    """

    moves: Array
    axes: Array

    @classmethod
    def of(cls, directions: Array, norms: Array, tolerance: float) -> "NullSpace":
        """Build it from orthonormal null `directions` of the columns divided by their `norms`."""
        rotation, axes, upper = _graded_qr(directions, 1 / norms, tolerance)
        moves = directions @ rotation @ np.linalg.inv(upper)
        return cls(moves / norms[:, None], axes)

    def shortened(self, coefficients: Array) -> Array:
        """Return the shortest coefficients that give the same fit as `coefficients`."""
        return np.asarray(coefficients - self.moves @ (self.axes.T @ coefficients))


def right_inverse(directions: Array, norms: Array, tolerance: float) -> Array:
    """Return the shortest T with V'DT = I, where V is `directions` and D is diag(`norms`).

    This suits wide designs, whose null space is too large to store.
    """
    rotation, axes, upper = _graded_qr(directions, norms, tolerance)
    inverse = axes @ np.linalg.inv(upper).T @ rotation.T
    # Setting entries to 0 leaves V'DT slightly different from I. One correction restores it.
    shortfall = np.eye(len(upper)) - (directions.T * norms) @ inverse
    return np.asarray(inverse + directions @ shortfall / norms[:, None])


def _graded_qr(basis: Array, weights: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """Return (G, Q, R) with QR = diag(weights) @ basis @ G, except that rounding error is set to 0.

    G is a rotation. It takes the tiers of rows in order of decreasing weight, and confines each
    tier to as few columns as it can.
    """
    tiers = np.floor(np.log(weights.max() / weights) / np.log(_TIER_RATIO))
    rotation = np.eye(basis.shape[1])
    cleaned = np.zeros(basis.shape)
    borders = [0]
    for tier in np.unique(tiers):
        rows = tiers == tier
        claimed = borders[-1]
        if tier == tiers.max():
            claimed = len(rotation)
        elif claimed < len(rotation):
            free = basis[rows] @ rotation[:, claimed:]
            _, values, right = np.linalg.svd(free, full_matrices=len(free) < free.shape[1])
            rotation[:, claimed:] = rotation[:, claimed:] @ right.T
            claimed += int(np.count_nonzero(values > tolerance))
        cleaned[rows, :claimed] = basis[rows] @ rotation[:, :claimed]
        borders.append(claimed)
    return rotation, *_qr_by_blocks(cleaned * weights[:, None], borders)


def _qr_by_blocks(matrix: Array, borders: list[int]) -> tuple[Array, Array]:
    """Return a QR factorisation, using Gram-Schmidt between the blocks of columns.

    `borders` holds the positions at which the blocks start and end. Working block by block keeps
    the tiny entries of Q accurate.
    """
    orthonormal = np.zeros(matrix.shape)
    upper = np.zeros((matrix.shape[1],) * 2)
    for start, stop in itertools.pairwise(borders):
        block = matrix[:, start:stop]
        earlier = orthonormal[:, :start]
        for _ in range(2):  # The second pass removes the rounding error of the first.
            overlap = earlier.T @ block
            upper[:start, start:stop] += overlap
            block = block - earlier @ overlap
        order = np.argsort(-np.abs(block).max(axis=1, initial=0.0), kind="stable")
        orthonormal[order, start:stop], upper[start:stop, start:stop] = np.linalg.qr(block[order])
    return orthonormal, upper
