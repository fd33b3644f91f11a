"""The linear span of the calibration rows' features, which is all that the thresholds depend on."""

from dataclasses import dataclass

import numpy as np

from predreg._core.blocks import row_norms
from predreg._core.types import Array, Index, Mask

# A column is determined by the others if they explain all but this share of its norm.
_COLLINEAR = 1e-11
_NEARLY_COLLINEAR = 1e-3
# A new row breaks a linear relation among the columns if it is off by this share of its terms.
_OFF_THE_SPAN = 1e-8
# Variation below this share of a column's magnitude has been through too much rounding to set the
# column's unit.
_LEAST_UNIT = 1e-3


def triangular_factor(matrix: Array) -> Array:
    """Return the R of a QR factorisation. Its columns have the inner products of the matrix's."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def independent(vectors: Array, tolerance: float = 0.0) -> Index:
    """Return the positions of a largest set of linearly independent rows of `vectors`.

    This is Gram-Schmidt with pivoting. It stops when no row is further than `tolerance` from the
    span of those that were chosen.
    """
    remainder = vectors.copy()
    chosen: list[int] = []
    for _ in range(min(vectors.shape)):
        norms = row_norms(remainder)
        norms[chosen] = 0.0
        best = int(norms.argmax())
        if norms[best] <= tolerance:
            break
        chosen.append(best)
        direction = remainder[best] / norms[best]
        remainder -= np.outer(remainder @ direction, direction)
    return np.array(chosen, dtype=np.intp)


@dataclass(frozen=True)
class Span:
    """A change from the user's features to an intercept and linearly independent columns.

    Columns are shifted by one of their own values and divided by a power of two. They are mixed
    only if they are nearly collinear. So an indicator stays exact, and an outlier costs the other
    rows no digits.

    Attributes
    ----------
    centre, unit : (p,) arrays, what each of the user's columns is shifted and divided by
    kept, dropped : the positions of the independent columns and of the others, where the intercept
        comes first
    relation : (kept, dropped) array, which gives the dropped columns from the kept ones
    mixing : (kept, kept) array, which makes the kept columns well conditioned
    """

    centre: Array
    unit: Array
    kept: Index
    dropped: Index
    relation: Array
    mixing: Array

    @classmethod
    def of(cls, features: Array) -> "Span":
        """Find the span of at least one row of features, which need no column of ones."""
        some = np.sort(features[:: len(features) // 1000 + 1], axis=0)
        centre = some[len(some) // 2]
        unit = _units(features, centre)
        columns = _with_intercept((features - centre) / unit)
        # Rows of one length have the same linear relations, and none of them hides the others.
        columns /= np.abs(columns).max(axis=1, keepdims=True)
        triangle = triangular_factor(columns)
        # A column that is constant but for rounding error stays short, and so is dropped.
        norms = np.maximum(row_norms(triangle.T), abs(triangle[0, 0]))
        triangle /= norms
        beside_intercept = triangle[1:, 1:].T
        kept = np.append(0, 1 + independent(beside_intercept, _COLLINEAR))
        dropped = np.setdiff1d(np.arange(columns.shape[1]), kept)
        relation = np.linalg.lstsq(triangle[:, kept], triangle[:, dropped], rcond=None)[0]
        relation *= norms[dropped] / norms[kept, None]
        return cls(centre, unit, kept, dropped, relation, _mixing((triangle * norms)[:, kept]))

    def coordinates(self, features: Array) -> tuple[Array, Mask]:
        """Return the rows' values in the independent columns, and which rows lie in the span."""
        columns = _with_intercept((features - self.centre) / self.unit)
        kept = columns[:, self.kept]
        error = np.abs(columns[:, self.dropped] - kept @ self.relation)
        size = np.abs(kept) @ np.abs(self.relation) + 1
        return kept @ self.mixing, np.asarray((error <= _OFF_THE_SPAN * size).all(axis=1))


def _mixing(columns: Array) -> Array:
    """Return the matrix that leaves most of the independent `columns` exactly as they are.

    A column that the earlier ones nearly determine is replaced by what they leave unexplained.
    """
    triangle = triangular_factor(columns)
    is_weak = np.abs(np.diag(triangle)) < _NEARLY_COLLINEAR * row_norms(triangle.T)
    return np.where(is_weak, np.linalg.inv(triangle) * triangle[0, 0], np.eye(len(triangle)))


def _units(features: Array, centre: Array) -> Array:
    """Return a power of two for each column, near its typical distance from the centre."""
    units = np.empty(len(centre))
    for position, middle in enumerate(centre):
        distances = np.abs(features[:, position] - middle)
        distances = distances[distances > 0]
        # A column of zeros gets a tiny unit, so that any other value lies off the span.
        typical = np.median(distances[:: len(distances) // 1000 + 1]) if len(distances) else 1e-100
        units[position] = max(typical, _LEAST_UNIT * abs(middle))
    return np.asarray(np.exp2(np.round(np.log2(units))))


def _with_intercept(columns: Array) -> Array:
    return np.column_stack([np.ones(len(columns)), columns])
