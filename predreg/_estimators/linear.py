"""Fits that have a linear predictor, and their held-out fits in compact form."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from predreg._core.affine import Affine
from predreg._core.blocks import CACHED_ROWS, row_norms, rows_of
from predreg._core.extremes import extremes
from predreg._core.types import Array, Bounds, Index
from predreg._estimators.base import Fit, PredictionDeltas
from predreg._estimators.losses import FamilyLoss
from predreg._estimators.sample import Rows


@dataclass(frozen=True)
class LinearFit(Fit):
    """The fit μ(x) = link⁻¹(line(x) + offset). Without a family, the link is the identity."""

    line: Affine
    family: FamilyLoss | None = None

    def predictor(self, rows: Rows) -> Array:
        """Return the linear predictor η of each row, including its offset."""
        return rows.plus_offset(self.line(rows.X))

    def mean(self, predictor: Array) -> Array:
        return predictor if self.family is None else self.family.mean(predictor)

    def predict(self, rows: Rows) -> Array:
        return self.mean(self.predictor(rows))

    def term_size(self, rows: Rows) -> float:
        if self.family is not None:
            return 0.0
        # An order of magnitude is enough, so at most 1,000 evenly spaced rows are used.
        some = rows.X[:: len(rows) // 1000 + 1]
        return float((np.abs(some - self.line.origin) @ np.abs(self.line.matrix)).max())

    def coefficients(self, intercept: bool) -> Array:
        at_zero = self.line.at(np.zeros_like(self.line.origin))
        return np.append(at_zero, self.line.matrix) if intercept else self.line.matrix.copy()


@dataclass(frozen=True)
class LinearFits:
    """Held-out fits, where fit k has the linear predictor of `fit` plus basis(x)·steps[k].

    By the Cauchy-Schwarz inequality, that product is at most ‖basis(x)‖·‖steps[k]‖ in absolute
    value. The basis whitens the rows, which makes the bound tight enough for the selection of order
    statistics to skip most fits.

    Attributes
    ----------
    fit : the fit to all rows
    basis : the map from a row to its r coordinates
    steps : (K, r) array, with a row for each held-out fit
    """

    fit: LinearFit
    basis: Affine
    steps: Array

    @property
    def rows_at_once(self) -> int:
        return min(max(2**21 // max(self.steps.shape[1], 1), 2**10), CACHED_ROWS)

    @cached_property
    def _sizes(self) -> Array:
        return row_norms(self.steps)

    @cached_property
    def _largest(self) -> float:
        return float(self._sizes.max())

    @cached_property
    def _factors(self) -> tuple[Affine, Array]:
        """The basis and the steps. With fewer fits than coordinates, each fit's step is an axis."""
        if len(self.steps) >= self.steps.shape[1]:
            return self.basis, self.steps
        directions = self.steps.T / np.where(self._sizes > 0, self._sizes, 1.0)
        return self.basis.then(directions), np.diag(self._sizes)

    def deltas(self, rows: Rows, mean: Array) -> PredictionDeltas:
        basis, steps = self._factors
        coordinates = basis(rows.X)
        reach = row_norms(coordinates)
        size = self._sizes

        def moves(j: Index, k: Index) -> Array:
            return rows_of(coordinates, j) @ steps.take(k, axis=0).T

        if (family := self.fit.family) is None:
            return PredictionDeltas(moves, reach, size, (coordinates, steps))
        predictor = self.fit.predictor(rows)
        # The mean moves by at most the move of η times the steepest slope of the inverse link.
        furthest = reach * self._largest
        return PredictionDeltas(
            lambda j, k: family.mean(predictor[j, None] + moves(j, k)) - mean[j, None],
            reach * family.steepest(predictor - furthest, predictor + furthest),
            size,
        )

    def predictor_range(self, rows: Rows) -> Bounds:
        """Return the least and the greatest held-out linear predictor at each row."""
        coordinates = self.basis(rows.X)
        least, greatest = extremes(
            lambda j, k: coordinates[j] @ self.steps[k].T,
            np.arange(len(self.steps)),
            row_norms(coordinates),
            self._sizes,
        )
        predictor = self.fit.predictor(rows)
        return predictor + least, predictor + greatest

    def member(self, k: int) -> LinearFit:
        line = self.fit.line
        step = self.basis.then(self.steps[k])
        moved = Affine(line.origin, line.matrix + step.matrix, line.shift + step.at(line.origin))
        return replace(self.fit, line=moved)

    def with_refits(self, labels: Index, refits: list[Fit]) -> "LinearFits":
        """Return these fits, with those for the folds in `labels` replaced by `refits`.

        Each refit gets a new coordinate of its own. If it were expressed in the existing
        coordinates, it would lose the very digits for which it was refitted.
        """
        if not refits:
            return self
        line = self.fit.line
        origin = self.basis.origin
        lines = [refit.line for refit in refits if isinstance(refit, LinearFit)]
        slopes = np.column_stack([each.matrix - line.matrix for each in lines])
        heights = np.array([each.at(origin) - line.at(origin) for each in lines])
        # The size cancels in the predictions. A large one makes the new coordinates of a row small,
        # so that they do not weaken the bound for the other fits.
        size = 8 * len(lines) * max(self._sizes.max(), np.abs(heights).max()) or 1.0
        steps = np.column_stack([self.steps, np.zeros((len(self.steps), len(lines)))])
        steps[labels] = 0.0
        steps[labels, self.steps.shape[1] + np.arange(len(lines))] = size
        matrix = np.column_stack([self.basis.matrix, slopes / size])
        basis = Affine(origin, matrix, np.append(self.basis.shift, heights / size))
        return LinearFits(self.fit, basis, steps)
