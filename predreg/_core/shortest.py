"""The shortest coefficients that give a fit, when collinear columns differ greatly in size.

Length is measured in the columns' own units, where one coefficient can count 1e20 times as much
as another. Rounding error in a direction would then be mistaken for a way to shorten it. So the
columns are taken in tiers of similar size, and within a tier what is rounding error is set to 0
(Hough and Vavasis 1997). That error decides only how short the coefficients are, never the fit.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from predreg._core.types import EPS, Array

# Columns whose sizes are within this factor of each other form one tier.
_TIER_RATIO = 1e3
_LARGEST_TOLERANCE = 1e-3


def direction_tolerance(singular_values: Array, relative_error: Array) -> float:
    """Below this, an entry of a unit direction on scaled columns is taken as 0.

    Dropping an entry of size t costs t, and keeping it costs error/t, so the root balances them.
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
        Changes that do so to full precision.
    axes : (p, k) array
        The same changes without their rounding error, and orthonormal. They measure length.
    """

    moves: Array
    axes: Array

    @classmethod
    def of(cls, directions: Array, norms: Array, tolerance: float) -> "NullSpace":
        """`directions` are orthonormal changes for columns that are divided by their `norms`."""
        rotation, axes, upper = _graded_qr(directions, 1 / norms, tolerance)
        moves = directions @ rotation @ np.linalg.inv(upper)
        return cls(moves / norms[:, None], axes)

    def shortened(self, coefficients: Array) -> Array:
        return np.asarray(coefficients - self.moves @ (self.axes.T @ coefficients))


def right_inverse(directions: Array, norms: Array, tolerance: float) -> Array:
    """The shortest T with V'DT = I, where V is `directions` and D has `norms` on its diagonal.

    This suits wide designs, whose null space is too large to write down.
    """
    rotation, axes, upper = _graded_qr(directions, norms, tolerance)
    inverse = axes @ np.linalg.inv(upper).T @ rotation.T
    shortfall = np.eye(len(upper)) - (directions.T * norms) @ inverse
    return np.asarray(inverse + directions @ shortfall / norms[:, None])


def _graded_qr(basis: Array, weights: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """(G, Q, R) with QR = diag(weights) @ basis @ G, but for rounding error that is set to 0.

    The rotation G confines each tier of rows, the heaviest first, to as few columns as it can.
    """
    tiers = np.floor(np.log(weights.max() / weights) / np.log(_TIER_RATIO))
    rotation = np.eye(basis.shape[1])
    cleaned = np.zeros(basis.shape)
    edges = [0]
    for tier in np.unique(tiers):
        rows = tiers == tier
        claimed = edges[-1]
        if tier == tiers.max():
            claimed = len(rotation)
        elif claimed < len(rotation):
            free = basis[rows] @ rotation[:, claimed:]
            _, values, right = np.linalg.svd(free, full_matrices=len(free) < free.shape[1])
            rotation[:, claimed:] = rotation[:, claimed:] @ right.T
            claimed += int(np.count_nonzero(values > tolerance))
        cleaned[rows, :claimed] = basis[rows] @ rotation[:, :claimed]
        edges.append(claimed)
    return rotation, *_qr_by_blocks(cleaned * weights[:, None], edges)


def _qr_by_blocks(matrix: Array, edges: list[int]) -> tuple[Array, Array]:
    """Gram-Schmidt between the blocks of columns, which keeps tiny entries of Q accurate."""
    orthonormal = np.zeros(matrix.shape)
    upper = np.zeros((matrix.shape[1],) * 2)
    for start, stop in itertools.pairwise(edges):
        block = matrix[:, start:stop]
        earlier = orthonormal[:, :start]
        for _ in range(2):  # The second pass removes the rounding error of the first.
            overlap = earlier.T @ block
            upper[:start, start:stop] += overlap
            block = block - earlier @ overlap
        order = np.argsort(-np.abs(block).max(axis=1, initial=0.0), kind="stable")
        orthonormal[order, start:stop], upper[start:stop, start:stop] = np.linalg.qr(block[order])
    return orthonormal, upper
