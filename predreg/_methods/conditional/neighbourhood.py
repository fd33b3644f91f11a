"""The calibration rows in order of their distance from the plane that is optimal without a new row.

A new row tilts that plane only a little, so only the nearest rows can change sides. Here every row
is written in the coordinates gᵢ of the plane's basis. A tilt Δ raises the plane by gᵢᵀΔ at row i.
For any invertible matrix T, the Cauchy-Schwarz inequality bounds that by ‖Tᵀgᵢ‖·‖T⁻¹Δ‖. So a row
keeps its side if its *distance* |residualᵢ|/‖Tᵀgᵢ‖ exceeds the *length* ‖T⁻¹Δ‖ of the tilt.

Tied rows lie on the plane, so they have no such distance. They are kept in a list of their own.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from predreg._core.blocks import blocks, row_norms
from predreg._core.types import Array, Index, Mask
from predreg._methods.conditional.programme import (
    RESIDUAL_TOLERANCE,
    TIED,
    Programme,
    Vertex,
    term_size,
)
from predreg._methods.conditional.span import independent, triangular_factor


@dataclass(frozen=True)
class RowsAtPlane:
    """Some rows of a programme, as seen from the plane.

    Attributes
    ----------
    coordinates : (k, d) array, in the plane's basis
    resid : (k,) array, the score minus the plane, which is exactly 0 for a tied row
    noise : (k,) array, the rounding error of that
    side, counts, draws : (k,) arrays, as in `Vertex` and `Programme`
    """

    coordinates: Array
    resid: Array
    noise: Array
    side: Array
    counts: Array
    draws: Array

    def __len__(self) -> int:
        return len(self.resid)

    def take(self, rows: Index | slice) -> "RowsAtPlane":
        return RowsAtPlane(*(getattr(self, field.name)[rows] for field in fields(self)))

    def are_on_sides(self, side: Array, tilts: Array) -> Mask:
        """Return, for each tilt, whether all these rows are on the given sides of its plane.

        `side` has a value for each row, or a row of them for each tilt. A side of 0 asks for the
        row to be on the plane.
        """
        resid = self.resid - tilts @ self.coordinates.T
        error = np.where(side == 0, np.abs(resid), -side * resid) - self.noise
        result: Mask = np.asarray((error <= 0).all(axis=1))
        # The tilt's own rounding error is seldom needed, so it is computed only where it may be.
        if len(doubtful := np.flatnonzero(~result)):
            more = RESIDUAL_TOLERANCE * term_size(self.coordinates, tilts[doubtful].T).T
            result[doubtful] = (error[doubtful] <= more).all(axis=1)
        return result

    @cached_property
    def columns(self) -> Array:
        """The transpose of `coordinates`, stored by rows."""
        return np.ascontiguousarray(self.coordinates.T)

    @cached_property
    def gram(self) -> Array:
        return np.asarray(self.coordinates.T @ self.coordinates)

    @cached_property
    def slack(self) -> Array:
        """Each row's distance from the plane, which is positive even if the row is tied."""
        return np.asarray(np.maximum(np.abs(self.resid), TIED * self.draws))


class Neighbourhood:
    """All rows of a programme: first the basis, then the tied rows, and then the others.

    The tied rows and the others are each in the order in which they become candidates for a pivot.

    Attributes
    ----------
    rows : the rows, in that order
    inverse : (d, d) array, which turns features into coordinates
    heights : (d,) array, the scores of the basis
    weights : (d,) array, the weights of the basis without a new row
    metric : (d, d) array, the matrix (T⁻¹)ᵀ, so that `tilts @ metric` has the lengths of the tilts
    """

    def __init__(self, programme: Programme, vertex: Vertex, alpha: float, near: int) -> None:
        """Order the rows so that about the first `near` of them suit most new rows."""
        plane = programme.plane(vertex.basis)
        self.inverse = plane.inverse
        self.heights = programme.scores[vertex.basis]
        self.weights = programme.left_for_basis(alpha * programme.total, vertex.side) @ self.inverse
        noise = vertex.tolerance * plane.size
        is_off = vertex.side * plane.resid > noise
        resid = np.where(is_off, plane.resid, 0.0)
        rows = RowsAtPlane(
            plane.coordinates, resid, noise, vertex.side, programme.counts, programme.draws
        )
        whitening = np.linalg.inv(triangular_factor(plane.coordinates))
        tied = np.flatnonzero(~is_off & (vertex.side != 0))
        tied = tied[_order_of_tied(rows.take(tied), whitening)]
        off = np.flatnonzero(is_off)
        transform, distance = _balanced(plane.coordinates[off], resid[off], whitening, near)
        order = np.argsort(distance)
        self.rows = rows.take(np.concatenate([vertex.basis, tied, off[order]]))
        self.metric = np.linalg.inv(transform).T
        self._distance = distance[order]
        self._tied = self.rows.take(slice(len(vertex.basis), len(vertex.basis) + len(tied)))
        self._off = self.rows.take(slice(len(vertex.basis) + len(tied), None))
        self._tied_span = _span_of(self._tied.coordinates)

    def nearest(self, count: int) -> RowsAtPlane:
        """Return the basis, the first `count` tied rows and the `count` nearest other rows."""
        first_off = len(self.rows) - len(self._off)
        tied = np.arange(len(self.heights) + min(count, len(self._tied)))
        return self.rows.take(np.append(tied, first_off + np.arange(min(count, len(self._off)))))

    def others_keep_sides(self, count: int, tilts: Array) -> Mask:
        """Return, for each tilt, whether all rows but `nearest(count)` stay on their sides."""
        result = np.ones(len(tilts), dtype=bool)
        lengths = row_norms(tilts @ self.metric) * (1 + 1e-6)
        within_reach = np.searchsorted(self._distance, lengths, "right")
        # The rows are checked in stretches that double, each for the tilts that reach it.
        start = count
        while len(which := np.flatnonzero(result & (within_reach > start))):
            result[which] = _keep_sides(self._off.take(slice(start, 2 * start)), tilts[which])
            start *= 2
        if len(self._tied) > count:
            moves = np.abs(tilts @ self._tied_span.T)
            is_moved = moves > RESIDUAL_TOLERANCE * (np.abs(tilts) @ np.abs(self._tied_span.T))
            which = np.flatnonzero(result & is_moved.any(axis=1))
            result[which] = _keep_sides(self._tied.take(slice(count, None)), tilts[which])
        return result

    def prove_unbounded(self, pulls: Array, directions: Array) -> Mask:
        """Return, for each new row, whether its objective falls for ever along its direction.

        `pulls` holds u·φ in the plane's coordinates. Far out along a direction v, each row with
        gᵢᵀv < 0 is above the plane, and each with gᵢᵀv > 0 is below it. The slope there is the
        slope at the plane, plus countᵢ·|gᵢᵀv| for each row that has changed sides.
        """
        rows = self.rows
        slope = np.einsum("ij,ij->i", self.weights - pulls, directions)
        basis_counts = rows.counts[: len(self.heights)]
        slope += np.maximum(-directions, 0.0) @ basis_counts
        for block in blocks(len(directions), len(rows)):
            approach = (directions[block] @ rows.coordinates.T) * rows.side
            slope[block] += np.maximum(approach, 0.0) @ rows.counts
        return np.asarray(slope < -1e-6 * np.abs(directions).max(axis=1))


def _keep_sides(rows: RowsAtPlane, tilts: Array) -> Mask:
    result = np.empty(len(tilts), dtype=bool)
    for block in blocks(len(tilts), len(rows)):
        result[block] = rows.are_on_sides(rows.side, tilts[block])
    return result


def _span_of(coordinates: Array) -> Array:
    """Return some of the rows that span them all. A tilt that moves none of these moves no row."""
    return coordinates[independent(coordinates, 1e-11)]


def _order_of_tied(rows: RowsAtPlane, whitening: Array) -> Index:
    """Return a random order that alternates between the sides, and puts unusual rows early."""
    order = np.argsort(rows.draws / row_norms(rows.coordinates @ whitening) ** 2)
    is_above = rows.side[order] > 0
    rank_on_side = np.where(is_above, np.cumsum(is_above), np.cumsum(~is_above))
    return order[np.argsort(rank_on_side, kind="stable")]


def _balanced(coordinates: Array, resid: Array, transform: Array, near: int) -> tuple[Array, Array]:
    """Return a matrix T under which the `near` nearest rows point every way, and all distances.

    With T merely whitening the features, the nearest rows would all come from where the scores vary
    least, and a new row from elsewhere would find none to pivot on. So T is stretched a few times
    along the directions that the nearest rows lack.
    """
    d = len(transform)
    for _ in range(8):
        whitened = coordinates @ transform
        norms = row_norms(whitened)
        distance = np.abs(resid) / norms
        if len(resid) <= near:
            break
        nearest = np.argpartition(distance, near)[:near]
        directions = whitened[nearest] / norms[nearest, None]
        values, vectors = np.linalg.eigh(directions.T @ directions * (d / near))
        if values[0] > 0.4:
            break
        transform = transform @ (vectors / np.sqrt(values + 0.05))
    else:
        distance = np.abs(resid) / row_norms(coordinates @ transform)
    return transform, distance
