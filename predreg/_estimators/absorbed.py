"""Least squares with a factor of many levels, which is absorbed and never made into columns.

By Frisch and Waugh, the slopes b are those of the rows less their group's means, and group g has
the level a_g = ȳ_g - x̄_g·b. Where that leaves b open, as for a column that is constant within
groups, it is chosen as `LeastSquares` would: with the indicators' coefficients a_g - a₀, shortest.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from predreg._core.affine import Affine
from predreg._core.blocks import blocks, row_norms
from predreg._core.factor import Span, factorise_centred
from predreg._core.own_level import OwnLevel
from predreg._core.shortest import NullSpace, direction_tolerance
from predreg._core.types import Array, Index, Mask
from predreg._core.workers import Workers
from predreg._estimators.base import (
    Estimator,
    Fit,
    HeldOut,
    PredictionDeltas,
    in_fold_order,
    leaves_one_out,
)
from predreg._estimators.sample import Rows, Sample

# Where 1 - leverage is smaller, the formulas lose digits and the row is refitted.
_LEAST_SLACK = 1e-5


@dataclass(frozen=True)
class AbsorbedFit(Fit):
    """μ(x) = line(x) + levels[g]. Among the coefficients, the indicators' begin at `position`."""

    line: Affine
    levels: Array
    position: int

    def predict(self, rows: Rows) -> Array:
        return rows.plus_offset(self.line(rows.X) + self.levels[rows.level])

    def coefficients(self, intercept: bool) -> Array:
        slopes = np.insert(self.line.matrix, self.position, self.levels[1:] - self.levels[0])
        return np.append(self.levels[0] + self.line.at(0 * self.line.origin), slopes)


@dataclass(frozen=True)
class AbsorbedFits:
    """Leaving out row k moves a prediction by (x - centres[g])·basis·steps[k].

    If g is that row's own `group`, it moves by own[k] as well.
    """

    fit: AbsorbedFit
    centres: Array
    basis: Array
    steps: Array
    group: Index
    own: Array
    rows_at_once = 2**20  # The more rows, the more of them share a group.

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        return row_norms(self.steps), np.abs(self.own)

    def deltas(self, rows: Rows, mean: Array) -> PredictionDeltas:
        level = rows.level
        assert level is not None
        coordinates = (rows.X - self.fit.line.origin - self.centres[level]) @ self.basis

        def values(j: Index, k: Index) -> Array:
            moves: Array = coordinates.take(j, axis=0) @ self.steps.take(k, axis=0).T
            at = np.flatnonzero(level[j, None] == self.group[k])
            moves.ravel()[at] += self.own[k[at % len(k)]]
            return moves

        sizes, own = self._sizes
        return PredictionDeltas(
            values, row_norms(coordinates), sizes, own=OwnLevel(level, self.group, own)
        )

    def member(self, k: int) -> Fit:
        line = self.fit.line
        change = self.basis @ self.steps[k]
        levels = self.fit.levels - self.centres @ change
        levels[self.group[k]] += self.own[k]
        moved = Affine(line.origin, line.matrix + change, line.shift)
        return AbsorbedFit(moved, levels, self.fit.position)


@dataclass(frozen=True)
class AbsorbingLeastSquares(Estimator):
    count: int
    position: int

    def _fit(self, sample: Sample, start: Fit | None = None) -> AbsorbedFit:
        return _Solution(sample, self.count, self.position).fit

    def _hold_out(self, sample: Sample, fold: Index, workers: Workers) -> HeldOut:
        if not leaves_one_out(fold):
            return super()._hold_out(sample, fold, workers)
        solution = _Solution(sample, self.count, self.position)
        fit = solution.fit
        group = solution.group
        basis, steps, own, resid, is_unsafe = solution.leave_one_out()
        if len(unsafe := np.flatnonzero(is_unsafe)):
            refits = self._refit(sample, fold, fold[unsafe], fit, resid, workers)
            changes = [cast(AbsorbedFit, each).line.matrix - fit.line.matrix for each in refits]
            # Each gets a coordinate of its own, as in LinearFits.with_refits.
            size = 8 * len(unsafe) * row_norms(steps).max() or 1.0
            steps = np.column_stack([steps, np.zeros((len(steps), len(unsafe)))])
            steps[unsafe] = 0.0
            steps[unsafe, basis.shape[1] + np.arange(len(unsafe))] = size
            basis = np.column_stack([basis, np.transpose(changes) / size])
            # The row's own held-out residual tells how far its group's level has moved.
            moved = np.einsum("ij,ij->i", solution.within[unsafe], np.array(changes))
            own[unsafe] = solution.resid[unsafe] - resid[unsafe] - moved
        steps, group, own = (in_fold_order(part, fold) for part in (steps, group, own))
        return HeldOut(fit, AbsorbedFits(fit, solution.centres, basis, steps, group, own), resid)


class _Solution:
    """`within` has the rows less their group's means, and `rows` the same weighted and whitened.

    If those leave the slopes open, `null` has the changes of the slopes and of the indicators'
    coefficients, in that order, that keep the fit.
    """

    def __init__(self, sample: Sample, count: int, position: int) -> None:
        X = sample.rows.X
        group = sample.rows.level
        n = len(sample)
        assert group is not None
        self.group = group
        self.weight = np.ones(n) if sample.rows.weight is None else sample.rows.weight
        self.totals = np.bincount(group, self.weight, count)
        present = self.totals > 0
        origin = X[0].copy()
        level = sample.net_y[0]
        self.within = X - origin
        y = sample.net_y - level
        self.centres, means = self._means(self.within), self._means(y[:, None])[:, 0]
        for block in blocks(n, X.shape[1]):
            self.within[block] -= self.centres[group[block]]
        y -= means[group]

        root = np.sqrt(self.weight)
        size = np.abs(origin) + np.abs(self.centres).max(axis=0)
        rows = self.within * root[:, None]
        df = n - int(present.sum())
        factors = factorise_centred(rows, size, 0 * size, df, False, rows, self.weight.sum())
        self.rows = factors.rows
        self.matrix = factors.basis.matrix
        b = self.matrix @ ((y * root) @ self.rows)
        self.resid = y - self.within @ b

        # The intercept is the first level's; if no row has that, the mean of the others.
        reference = np.arange(count) == 0 if present[0] else present
        self.apart = (self.centres - self.centres[reference].mean(axis=0)) * present[:, None]
        self.null = None if factors.span is None else self._null_space(factors.span, factors.scale)
        if self.null is not None:
            gaps = means - means[reference].mean() - self.apart @ b
            b = self.null.shortened(np.append(b, gaps * present))[: len(b)]
        levels = level + means - self.centres @ b
        levels[~present] = levels[reference].mean()
        self.fit = AbsorbedFit(Affine(origin, b, np.zeros(())), levels, position)

    def _null_space(self, span: Span, scale: Array) -> NullSpace:
        """The slopes that the rows leave open, each with the change of levels that offsets it."""
        varies = span.loadings.any(axis=0)
        _, values, right = np.linalg.svd(span.loadings[:, varies] / scale[varies])
        collinear = right[len(values) :].T / scale[varies, None]
        slopes = np.eye(len(scale))[:, ~varies]
        slopes = np.column_stack([slopes, np.eye(len(scale))[:, varies] @ collinear])
        # A column that is constant but for rounding error must not stand in for the levels.
        overall = self.totals @ self.centres / self.totals.sum()
        norms = np.sqrt(scale**2 + self.totals @ (self.centres - overall) ** 2)
        is_live = norms > span.absolute
        directions = np.vstack([slopes, -(self.apart * is_live) @ slopes])
        sizes = np.append(np.where(is_live, norms, 1.0), np.sqrt(self.totals + (self.totals == 0)))
        tolerance = direction_tolerance(values, span.absolute[is_live] / norms[is_live])
        return NullSpace.of(np.linalg.qr(directions * sizes[:, None])[0], sizes, tolerance)

    def _means(self, columns: Array) -> Array:
        from scipy.sparse import csc_array

        n = len(columns)
        shares = self.weight / self.totals[self.group]
        averaging = csc_array((shares, self.group, np.arange(n + 1)), (len(self.totals), n))
        return np.asarray(averaging @ columns)

    def leave_one_out(self) -> tuple[Array, Array, Array, Array, Mask]:
        """(basis, steps, own, held-out residuals, rows that must be refitted).

        A row alone in its group takes only that group's term out of the length of the
        coefficients. It is then predicted at the first level, as any unseen category would be.
        """
        group = self.group
        share = self.weight / self.totals[self.group]
        alone = np.bincount(group)[group] == 1
        slack = 1 - share - row_norms(self.rows) ** 2
        p = len(self.matrix)
        pulls = np.zeros((len(self.totals), 0)) if self.null is None else -self.null.axes[p:]
        slack[alone] = 1 - row_norms(pulls)[group[alone]] ** 2
        is_unsafe = (slack < _LEAST_SLACK) | (alone & (group == 0))
        resid = np.where(alone, self.fit.levels[group] - self.fit.levels[0], self.resid)
        resid = np.where(is_unsafe, 0.0, resid) / np.maximum(slack, _LEAST_SLACK)
        own = -resid * share
        steps = self.rows
        steps *= (-resid * np.sqrt(self.weight) * ~alone)[:, None]
        if self.null is None:
            return self.matrix, steps, own, resid, is_unsafe
        through_slopes = self.matrix.T @ (self.null.axes[:p] + self.apart.T @ pulls)
        pulls[0] = -pulls[1:].sum(axis=0)  # Moving the first level moves every other's coefficient.
        turns = own[:, None] * pulls[group] - steps @ through_slopes
        # Rows in the span have no such coordinates, so small steps keep the bound tight.
        unit = np.abs(turns).max() / (0.1 * row_norms(steps).mean() or 1.0) or 1.0
        basis = np.column_stack([self.matrix, self.null.moves[:p] * unit])
        return basis, np.column_stack([steps, turns / unit]), own, resid, is_unsafe
