"""One linear programme of quantile regression, solved by the dual simplex method.

The programme is to maximise Σ wᵢSᵢ, subject to Σ wᵢφᵢ = target and 0 ≤ wᵢ ≤ countᵢ. With d
features, a *basis* is a set of d rows, and its *plane* passes through their scores. Each other row
has its full weight if it is above the plane, and none if it is below. The constraint then fixes the
weights of the basis. If those are within their bounds, the plane is optimal. If one is not, a
*pivot* tilts the plane away from that row until another row takes its place.

A row on the plane may count as being on either side. Tied scores put many rows there, and the
method could then cycle for ever. So each such row is held at a random distance from the plane,
which is too small to change any sum that it enters, but which puts the tied rows in order.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from predreg._core.blocks import row_norms
from predreg._core.errors import FitError
from predreg._core.types import Array, Index
from predreg._methods.conditional.span import independent, triangular_factor

# How far a weight may be outside its bounds.
WEIGHT_TOLERANCE = 1e-10
# The rounding error of a residual, as a share of the terms that it adds up.
RESIDUAL_TOLERANCE = 1e-12
# A row's coordinate in a basis is taken to be exactly 0 if it is below this.
NEGLIGIBLE = 1e-12
# The distances of tied rows from the plane, and of rows that reach it in the course of a pivot.
TIED = 1e-120
REACHED = 1e-180

_ROUNDS = 14
_UPDATES = 20  # The inverse of the basis is computed afresh after this many pivots.
_FEW_ROWS = 3000  # A programme with no more rows than this is not worth pruning.


def cleaned(coordinates: Array) -> Array:
    """Set the coordinates that are mere rounding error to 0, in place, and return them.

    A group's threshold then takes no rounding error from the larger scores of another group.
    """
    coordinates *= np.abs(coordinates) > NEGLIGIBLE
    return coordinates


def coordinate_size(coordinates: Array) -> Array:
    """Return what sets their rounding error. A small one is no more accurate than one of size 1."""
    return np.asarray(np.abs(coordinates) + (coordinates != 0))


def term_size(coordinates: Array, values: Array) -> Array:
    """Return a bound on the terms of `coordinates @ values`, which sets its rounding error."""
    return np.asarray(coordinate_size(coordinates) @ np.abs(values))


@dataclass(frozen=True)
class Vertex:
    """A basis, and the side of its plane on which each row counts.

    Attributes
    ----------
    basis : (d,) array, the positions of the rows that the plane passes through
    side : (n,) array, with 1 for a row above the plane, -1 for one below, and 0 for the basis
    tolerance : the rounding error of the plane's residuals, as a share of their terms
    """

    basis: Index
    side: Array
    tolerance: float = RESIDUAL_TOLERANCE


@dataclass(frozen=True)
class Plane:
    """The plane of a basis, computed afresh.

    Attributes
    ----------
    inverse : (d, d) array, which turns features into coordinates in the basis
    coordinates : (n, d) array, each row's features as a combination of those of the basis
    resid : (n,) array, each score minus the plane
    size : (n,) array, the size of the terms of each residual
    """

    inverse: Array
    coordinates: Array
    resid: Array
    size: Array


@dataclass(frozen=True)
class Programme:
    """The rows of a programme.

    Attributes
    ----------
    features : (n, d) array of full column rank
    scores : (n,) array
    counts : (n,) array, how many equal calibration rows each row stands for
    """

    features: Array
    scores: Array
    counts: Array

    def __len__(self) -> int:
        return len(self.scores)

    @cached_property
    def total(self) -> Array:
        """Σφᵢ over the calibration rows."""
        return np.asarray(self.counts @ self.features)

    @cached_property
    def draws(self) -> Array:
        """A random number for each row, to put tied rows in order. No threshold depends on it."""
        return 1 - np.random.default_rng(0).random(len(self))

    def take(self, rows: Index) -> "Programme":
        return Programme(self.features[rows], self.scores[rows], self.counts[rows])

    def plane(self, basis: Index) -> Plane:
        inverse = np.linalg.inv(self.features[basis])
        coordinates = cleaned(self.features @ inverse)
        coordinates[basis] = np.eye(len(basis))
        heights = self.scores[basis]
        size = np.abs(self.scores) + term_size(coordinates, heights)
        return Plane(inverse, coordinates, self.scores - coordinates @ heights, size)

    def left_for_basis(self, target: Array, side: Array) -> Array:
        """Return what the rows above the plane leave of the target."""
        return np.asarray(target - (self.counts * (side > 0)) @ self.features)

    def solve(self, target: Array, start: Vertex) -> Vertex | None:
        """Return an optimal vertex, or None if no weights meet the target.

        Any basis will do as a `start`. Pivots update the residuals, and so gather rounding error.
        A vertex is returned only once residuals and weights that are computed afresh prove it
        optimal. Until then, each round starts from those fresh values.
        """
        basis = start.basis.copy()
        side = start.side.copy()
        for attempt in range(_ROUNDS):
            plane = self.plane(basis)
            # Only an ill-conditioned basis needs more than three rounds, and it has larger errors.
            tolerance = RESIDUAL_TOLERANCE * 4.0 ** max(attempt - 3, 0)
            noise = tolerance * plane.size
            is_settled = bool((side * plane.resid >= -noise).all())
            # Sides change at a fraction of the noise, so that the next round has room for its own.
            if not is_settled:
                side[side * plane.resid < -noise / 16] *= -1
            slack = np.where(side * plane.resid > noise / 16, side * plane.resid, TIED * self.draws)
            pivots = self._pivot(target, basis, side, slack)
            if pivots is None:
                return None
            if is_settled and pivots == 0:
                return Vertex(basis, side, tolerance)
        raise FitError(
            "The quantile regression for conditional did not converge, probably because its terms "
            "are nearly collinear. Drop some terms, or use poly() or bs() in place of raw powers."
        )

    def _pivot(self, target: Array, basis: Index, side: Array, slack: Array) -> int | None:
        """Pivot in place until the weights are within their bounds, and return how often.

        `slack` is each row's distance from the plane. The result is None if no weights meet the
        target.
        """
        left = self.left_for_basis(target, side)
        most = 200 + 100 * len(basis)
        for count in range(most):
            if count % _UPDATES == 0:
                inverse = np.linalg.inv(self.features[basis])
                moves = self._root @ inverse
            weights = left @ inverse
            excess = np.maximum(-weights, weights - self.counts[basis])
            if excess.max() <= WEIGHT_TOLERANCE:
                return count
            # The steepest edge: the excess for each unit by which the fitted values would move.
            lengths = row_norms(moves.T)
            place = int(np.argmax(np.where(excess > WEIGHT_TOLERANCE, excess / lengths, 0.0)))
            rise = 1.0 if weights[place] < 0 else -1.0
            approach = cleaned(self.features @ (rise * inverse[:, place])) * side
            met = _rows_met(slack, approach, self.counts, excess[place] - WEIGHT_TOLERANCE / 2)
            if met is None:
                # Only an inverse that has had no updates proves it. Any other starts a new round.
                return count or None
            entering = met[-1]
            leaving = basis[place]
            step = slack[entering] / approach[entering]
            slack -= step * approach
            slack[met] *= -1
            slack[leaving] = step
            np.maximum(slack, REACHED * self.draws, out=slack)
            changed = np.append(met, leaving)
            was_above = side[changed] > 0
            side[met] *= -1
            side[entering] = 0.0
            side[leaving] = -rise
            basis[place] = entering
            column = self.features[entering] @ inverse
            for edges in inverse, moves:
                edge = edges[:, place] / column[place]
                edges -= np.outer(edge, column)
                edges[:, place] = edge
            gain = (side[changed] > 0).astype(float) - was_above
            left -= (gain * self.counts[changed]) @ self.features[changed]
        return most

    @cached_property
    def _root(self) -> Array:
        """A (d, d) matrix R such that ‖Rv‖ is the norm of the fitted values `features @ v`."""
        return triangular_factor(self.features)


def _rows_met(slack: Array, approach: Array, counts: Array, excess: float) -> Index | None:
    """Return the rows that the tilting plane meets, in order, until it should stop at the last.

    Each row that it passes changes sides, which takes countᵢ·approachᵢ off the leaving row's
    `excess` weight (Barrodale and Roberts 1973). The result is None if all of them do not suffice.
    """
    speed = approach / slack
    wanted = 64
    while True:
        is_all = wanted >= len(speed)
        rows = np.arange(len(speed)) if is_all else np.argpartition(speed, -wanted)[-wanted:]
        rows = rows[speed[rows] > 0]
        rows = rows[np.argsort(-speed[rows])]
        last = int(np.searchsorted(np.cumsum(counts[rows] * approach[rows]), excess))
        if last < len(rows):
            return rows[: last + 1]
        if is_all or len(rows) < wanted:
            return None
        wanted *= 16


def quantile_regression(programme: Programme, alpha: float) -> Vertex:
    """Return an optimal vertex of the programme without a new row."""
    is_large = len(programme) > max(_FEW_ROWS, 100 * programme.features.shape[1])
    start = (_pruned_start if is_large else _guessed_start)(programme, alpha)
    vertex = programme.solve(alpha * programme.total, start)
    assert vertex is not None  # Weights of α·countᵢ meet the target.
    return vertex


def _spanning_rows(features: Array, preference: Array | float = 1.0) -> Index:
    # Rows of one length give a better basis than the outliers would.
    return independent(features * (preference / row_norms(features))[:, None])


def _guessed_start(programme: Programme, alpha: float) -> Vertex:
    """Return a vertex near the least-squares plane, raised to the quantile of its residuals."""
    features = programme.features
    resid = programme.scores - features @ np.linalg.lstsq(features, programme.scores, rcond=None)[0]
    ranks_away = np.abs(np.argsort(np.argsort(resid)) - (1 - alpha) * len(resid))
    basis = _spanning_rows(features, 1 / (ranks_away + 5 * features.shape[1]))
    side = np.full(len(programme), -1.0)
    side[basis] = 0.0
    return Vertex(basis, side)


def _pruned_start(programme: Programme, alpha: float) -> Vertex:
    """Return a vertex that is optimal or nearly so, from programmes of a fraction of the rows.

    A random sample gives a first plane. The rows that are far from it are fixed on their sides, and
    the programme of the near ones is solved (Portnoy and Koenker 1997).
    """
    n = len(programme)
    some = np.union1d(_spanning_rows(programme.features), np.flatnonzero(programme.draws < 1 / 6))
    pilot = quantile_regression(programme.take(some), alpha)
    basis = some[pilot.basis]
    plane = programme.plane(basis)
    is_tied = np.abs(plane.resid) <= RESIDUAL_TOLERANCE * plane.size
    side = np.where(~is_tied & (plane.resid > 0), 1.0, -1.0)
    side[some] = pilot.side
    distance = np.abs(plane.resid) / row_norms(programme.features @ np.linalg.inv(programme._root))
    near = np.union1d(np.argpartition(distance, n // 6)[: n // 6], np.flatnonzero(is_tied))
    far_side = side.copy()
    far_side[near] = 0.0
    target = programme.left_for_basis(alpha * programme.total, far_side)
    found = programme.take(near).solve(target, Vertex(np.searchsorted(near, basis), side[near]))
    if found is None:
        return Vertex(basis, side)
    side[near] = found.side
    return Vertex(near[found.basis], side)
