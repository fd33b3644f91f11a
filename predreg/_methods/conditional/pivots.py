"""The dual simplex method for many new rows at once, among the rows near the plane.

A new row changes only the programme's target, so the vertex that is optimal without it is a start
that needs few pivots. Each step here makes one pivot for every new row that is not finished. The
inverse of each new row's basis gets an update of rank one.

Nothing is taken on trust from those updates. `Outcome.is_optimal` checks the conditions for an
optimum themselves, among the near rows.
"""

from dataclasses import dataclass

import numpy as np

from predreg._core.types import Array, Index, Mask
from predreg._methods.conditional.neighbourhood import RowsAtPlane
from predreg._methods.conditional.programme import NEGLIGIBLE, REACHED, WEIGHT_TOLERANCE, cleaned

# A smaller pivot would ruin the inverse. A new row that needs one is left to a later attempt.
_LEAST_PIVOT = 1e-8


@dataclass(frozen=True)
class Outcome:
    """Where the pivots ended for m new rows.

    Attributes
    ----------
    tilts : (m, d) array, how far each row's plane is above the first one at the first basis
    is_optimal : (m,) mask, whether that plane is proved optimal if no other row changes sides
    escapes : (m, d) array. Where no near row could stop a tilt, it is that tilt, and otherwise 0.
    """

    tilts: Array
    is_optimal: Mask
    escapes: Array


@dataclass
class _Vertices:
    """A vertex for each of m new rows, among k near rows.

    NumPy is slow along a short last axis, so the arrays without k have the new rows last.

    Attributes
    ----------
    basis : (d, m) array, positions among the near rows
    edges : (d, d, m) array. edges[p, :, j] is the tilt that raises the plane by 1 at the row
        basis[p, j], and leaves it at the rest of that basis.
    lengths : (d, m) array, the sum of squares of what each edge adds to the near rows' plane
    weights : (d, m) array, the weights of the basis
    side, slack : (m, k) arrays, each near row's side of the plane and its distance from it
    """

    basis: Index
    edges: Array
    lengths: Array
    weights: Array
    side: Array
    slack: Array

    @classmethod
    def first(cls, near: RowsAtPlane, weights: Array) -> "_Vertices":
        """Return the vertex of the first d near rows, with each row of the (m, d) `weights`."""
        m, d = weights.shape
        return cls(
            basis=np.repeat(np.arange(d)[:, None], m, axis=1),
            edges=np.repeat(np.eye(d)[:, :, None], m, axis=2),
            lengths=np.repeat(np.diag(near.gram)[:, None], m, axis=1),
            weights=weights.T.copy(),
            side=np.tile(near.side, (m, 1)),
            slack=np.tile(near.slack, (m, 1)),
        )

    def take(self, which: Index) -> "_Vertices":
        return _Vertices(
            basis=self.basis.take(which, axis=1),
            edges=self.edges.take(which, axis=2),
            lengths=self.lengths.take(which, axis=1),
            weights=self.weights.take(which, axis=1),
            side=self.side.take(which, axis=0),
            slack=self.slack.take(which, axis=0),
        )

    def excess(self, near: RowsAtPlane) -> Array:
        """Return how far each weight of the basis is outside its bounds."""
        return np.maximum(-self.weights, self.weights - near.counts[self.basis])


def pivot_together(near: RowsAtPlane, weights: Array, pulls: Array, most: int) -> Outcome:
    """Solve the programmes of some new rows among the `near` rows, in at most `most` pivots each.

    The first d near rows are the first basis, whose `weights` are those without a new row. `pulls`
    holds u·φ for each new row, in the coordinates of that basis.
    """
    first_weights = weights - pulls
    outcome = Outcome(
        np.zeros(pulls.shape), np.zeros(len(pulls), dtype=bool), np.zeros(pulls.shape)
    )
    vertices = _Vertices.first(near, first_weights)
    rows = np.arange(len(pulls))
    is_stuck = np.zeros(len(rows), dtype=bool)
    for count in range(most + 1):
        excess = vertices.excess(near) - WEIGHT_TOLERANCE
        is_over = is_stuck | (excess.max(axis=0) <= 0) | (count == most)
        # Setting vertices aside costs about half a pivot, so it waits until it is worth that.
        if 4 * np.count_nonzero(is_over) >= len(rows):
            done = np.flatnonzero(is_over)
            _check(near, vertices.take(done), first_weights, rows[done], outcome)
            if len(done) == len(rows):
                break
            left = np.flatnonzero(~is_over)
            vertices = vertices.take(left)
            rows = rows[left]
            excess = excess.take(left, axis=1)
            is_over = is_stuck = is_over[left]
        # The steepest edge has the most excess weight for its length.
        place = (excess / np.sqrt(vertices.lengths)).argmax(axis=0)
        tilts, is_blocked = _pivot(near, vertices, place, ~is_over)
        if is_blocked.any():
            outcome.escapes[rows[is_blocked]] = tilts[is_blocked]
            is_stuck = is_stuck | is_blocked
    return outcome


def _pivot(
    near: RowsAtPlane, vertices: _Vertices, place: Index, is_wanted: Mask
) -> tuple[Array, Mask]:
    """Replace the row at `place` in each wanted basis by the first row that the plane meets.

    Return the direction of each tilt, and which wanted tilts met no row. Those change nothing.
    """
    each = np.arange(len(place))
    leaving = vertices.basis[place, each]
    weight = vertices.weights[place, each]
    rise = np.where(weight < 0, 1.0, -1.0)
    edge = vertices.edges[place, :, each]
    tilts = edge * rise[:, None]

    approach = tilts @ near.columns
    approach *= vertices.side
    speed = approach - NEGLIGIBLE  # A tied row must not enter through rounding error alone.
    speed /= vertices.slack
    entering = speed.argmax(axis=1)
    pivot = approach[each, entering]
    moves = is_wanted & (pivot > _LEAST_PIVOT)
    step = vertices.slack[each, entering] / np.where(moves, pivot, np.inf)
    approach *= step[:, None]
    vertices.slack -= approach
    vertices.slack[each, leaving] = step
    np.maximum(vertices.slack, REACHED * near.draws, out=vertices.slack)

    # The entering row takes as much weight as brings the leaving row to its bound.
    column = np.einsum("pdm,dm->pm", vertices.edges, near.columns.take(entering, axis=1))
    divisor = np.where(moves, column[place, each], np.inf)
    change = (weight - near.counts[leaving] * (rise < 0)) / divisor
    vertices.weights -= change * column
    edge = np.ascontiguousarray(edge.T) / divisor
    length = _subtract_from_edges(vertices, edge, column, near.gram)

    each, place, entering, leaving = (part[moves] for part in (each, place, entering, leaving))
    was_above = vertices.side[each, entering] > 0
    vertices.weights[place, each] = near.counts[entering] * was_above + change[each]
    vertices.edges[place, :, each] = edge.T[each]
    vertices.lengths[place, each] = length[each]
    vertices.basis[place, each] = entering
    vertices.side[each, leaving] = -rise[each]
    vertices.side[each, entering] = 0.0
    return tilts, is_wanted & ~moves


def _subtract_from_edges(vertices: _Vertices, edge: Array, column: Array, gram: Array) -> Array:
    """Take `column` times the new (d, m) `edge` off each edge, and return the new one's length."""
    image = gram @ edge
    length: Array = np.einsum("dm,dm->m", image, edge)
    overlap = np.einsum("pdm,dm->pm", vertices.edges, image)
    vertices.lengths += column * (column * length - 2 * overlap)
    # An edge raises the plane by 1 at one near row, so only rounding can make it shorter than 1.
    np.maximum(vertices.lengths, 1.0, out=vertices.lengths)
    vertices.edges -= column[:, None] * edge
    return np.maximum(length, 1.0)


def _check(
    near: RowsAtPlane, vertices: _Vertices, first_weights: Array, rows: Index, outcome: Outcome
) -> None:
    """Record the tilts of these vertices as the `rows` of `outcome`, and whether they are optimal.

    They are if the weights are within their bounds and meet the target, and each near row is on the
    side of the plane that its weight implies. `first_weights` are those that the first basis needs
    to meet each target.
    """
    tilts = np.einsum("pm,pdm->md", near.resid[vertices.basis], cleaned(vertices.edges))
    weights = (vertices.side > 0) * near.counts
    weights[np.arange(len(rows)), vertices.basis] = vertices.weights
    weights -= (near.side > 0) * near.counts
    error = np.abs(weights @ near.coordinates - first_weights[rows]).T
    is_feasible = (np.maximum(error, vertices.excess(near)) <= WEIGHT_TOLERANCE).all(axis=0)
    outcome.tilts[rows] = tilts
    outcome.is_optimal[rows] = is_feasible & near.are_on_sides(vertices.side, tilts)
