"""The threshold of each new row, by the quickest way that proves it."""

import numpy as np

from predreg._core.blocks import CACHED_ROWS, blocks, repeated_rows
from predreg._core.types import Array, Mask
from predreg._methods.conditional.neighbourhood import Neighbourhood, RowsAtPlane
from predreg._methods.conditional.pivots import pivot_together
from predreg._methods.conditional.programme import (
    Programme,
    cleaned,
    coordinate_size,
    quantile_regression,
    term_size,
)
from predreg._methods.conditional.span import Span

# u is 1 - α less this share of it. That is far above the tolerance of the weights, and it raises
# the bound on the share of misses from α by less than one part in 10⁷.
_JUST_BELOW = 1e-7
# How many near rows, for each feature, the attempts at a new row may pivot on.
_NEAR_ROWS = (8, 32, 160)
# A typical score is scaled to about 1, and an infinite one is then replaced by `_HUGE`. A threshold
# that owes anything to such a score is beyond `_UNBOUNDED`.
_HUGE = 1e80
_UNBOUNDED = 1e60
_BLOCK = 2**16  # About this many pairs of a new row and a near row are in hand at once.
# The most quantile regressions to keep for later calls.
_MOST_KEPT = 8


class Thresholds:
    """The calibration rows, ready to give thresholds for any new rows and any α."""

    def __init__(self, features: Array, scores: Array) -> None:
        """Take (n, p) `features` and (n,) `scores`, with n ≥ 1. An intercept is added."""
        counts = np.ones(len(scores))
        # Equal rows become one row with a larger bound on its weight.
        if repeats := repeated_rows([features, np.clip(scores, -1e300, 1e300)]):
            features = features[repeats[0]]
            scores = scores[repeats[0]]
            counts = np.bincount(repeats[1]).astype(float)
        sizes = np.abs(scores[np.isfinite(scores) & (scores != 0)])
        self._unit = float(np.ldexp(0.5, np.frexp(np.median(sizes))[1])) if len(sizes) else 1.0
        self._span = Span.of(features)
        with np.errstate(over="ignore"):
            scores = np.clip(scores / self._unit, -_HUGE, _HUGE)
        self._programme = Programme(self._span.coordinates(features)[0], scores, counts)
        self._regressions: dict[float, Regression] = {}

    def at(self, features: Array, alpha: float) -> Array:
        """Return the thresholds of new rows, which their scores exceed with probability α at most.

        A threshold is rounded up, so that a score that is tied with it does not exceed it.
        """
        if repeats := repeated_rows([features]):
            return self._of_distinct(features[repeats[0]], alpha)[repeats[1]]
        return self._of_distinct(features, alpha)

    def are_above_plane(self, features: Array, scores: Array, alpha: float) -> Mask:
        """Mark the calibration rows that lie above their own quantile regression at 1 - α."""
        plane = self._regression(alpha).plane_at(self._span.coordinates(features)[0])
        return np.asarray(scores > plane * self._unit)

    def _of_distinct(self, features: Array, alpha: float) -> Array:
        result = np.full(len(features), np.inf)
        for block in blocks(len(features), 1, CACHED_ROWS):
            coordinates, is_in_span = self._span.coordinates(features[block])
            result[block][is_in_span] = self._regression(alpha).thresholds(coordinates[is_in_span])
        result[np.abs(result) > _UNBOUNDED] = np.inf
        return np.asarray(result * self._unit)

    def _regression(self, alpha: float) -> "Regression":
        if (regression := self._regressions.get(alpha)) is None:
            if len(self._regressions) >= _MOST_KEPT:
                self._regressions = {}
            regression = self._regressions[alpha] = Regression(self._programme, alpha)
        return regression


class Regression:
    """The quantile regression of the scores at one α, from which each new row's is found."""

    def __init__(self, programme: Programme, alpha: float) -> None:
        self._programme = programme
        self._alpha = alpha
        self._pull = (1 - alpha) * (1 - _JUST_BELOW)
        self._vertex = quantile_regression(programme, alpha)
        d = programme.features.shape[1]
        self._around = Neighbourhood(programme, self._vertex, alpha, _NEAR_ROWS[0] * d)
        self._attempts: list[tuple[int, RowsAtPlane]] = []
        for count in (d * multiple for multiple in _NEAR_ROWS):
            self._attempts.append((count, self._around.nearest(count)))
            if len(self._attempts[-1][1]) == len(programme):
                break

    def plane_at(self, features: Array) -> Array:
        """Return the fitted quantile without a new row, rounded up."""
        coordinates = cleaned(features @ self._around.inverse)
        heights = self._around.heights
        return coordinates @ heights + self._vertex.tolerance * term_size(coordinates, heights)

    def thresholds(self, features: Array) -> Array:
        """Return the thresholds of new rows, given their values in the independent columns."""
        coordinates = cleaned(features @ self._around.inverse)
        result = np.empty(len(features))
        waiting = np.arange(len(features))
        for count, near in self._attempts:
            is_proved = np.empty(len(waiting), dtype=bool)
            for block in blocks(len(waiting), len(near), max(_BLOCK, 32 * len(near))):
                rows = waiting[block]
                result[rows], is_proved[block] = self._among(near, count, coordinates[rows])
            waiting = waiting[~is_proved]
        for row in waiting:
            result[row] = self.threshold_among_all(features[row])
        return result

    def _among(self, near: RowsAtPlane, count: int, coordinates: Array) -> tuple[Array, Mask]:
        """Return thresholds from pivots among the `near` rows, and which of them are proved."""
        around = self._around
        pulls = self._pull * coordinates
        outcome = pivot_together(near, around.weights, pulls, 30 + 6 * coordinates.shape[1])
        is_proved = outcome.is_optimal.copy()
        is_proved[is_proved] = around.others_keep_sides(count, outcome.tilts[is_proved])
        values = np.einsum("ij,ij->i", coordinates, around.heights + outcome.tilts)
        sizes = np.abs(around.heights) + np.abs(outcome.tilts)
        values += self._vertex.tolerance * np.einsum(
            "ij,ij->i", coordinate_size(coordinates), sizes
        )
        if len(stuck := np.flatnonzero(outcome.escapes.any(axis=1))):
            unbounded = stuck[around.prove_unbounded(pulls[stuck], outcome.escapes[stuck])]
            values[unbounded] = np.inf
            is_proved[unbounded] = True
        return values, is_proved

    def threshold_among_all(self, features: Array) -> float:
        """Return one new row's threshold, by solving its programme with all calibration rows."""
        programme = self._programme
        vertex = programme.solve(
            self._alpha * programme.total - self._pull * features, self._vertex
        )
        if vertex is None:
            return np.inf
        coordinates = cleaned(np.linalg.solve(programme.features[vertex.basis].T, features))
        heights = programme.scores[vertex.basis]
        return float(coordinates @ heights + vertex.tolerance * term_size(coordinates, heights))
