"""Least squares with a factor of many levels, without making a column for each level.

Such a factor is said to be absorbed. In this module a group is the set of rows that share one of
its levels. By the Frisch-Waugh theorem, the slopes b can be found by regression after subtracting
each group's means from its rows. Group g then has the intercept a_g = ȳ_g - x̄_g·b.

The data may not determine b, for example if a column is constant within groups. We then choose the
solution that `LeastSquares` would give with indicator columns: the one for which b and the
indicators' coefficients a_g - a₀ together have the least norm.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from predreg._core import coarse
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

# If a row's slack, 1 - leverage, is below this, the formulas lose digits and the row is refitted.
_LEAST_SLACK = 1e-5


@dataclass(frozen=True)
class AbsorbedFit(Fit):
    """The fit μ(x) = line(x) + levels[g], for a row x in group g.

    Attributes
    ----------
    line : the part of the fit that comes from the columns of X
    levels : (groups,) array, the intercept of each group
    position : the index among the slopes at which the indicators' coefficients are reported
    """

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
    """The leave-one-out fits of an `AbsorbedFit`, in compact form.

    Leaving out row k changes the prediction at a row x of group g by (x - origin -
    centres[g])·basis·steps[k]. If row k is in group g too, own[k] is added.

    Attributes
    ----------
    fit : the fit to all rows, whose line has the origin
    centres : (groups, p) array, each group's mean row, measured from the origin
    basis : (p, r) array, which maps a step to a change of the slopes
    steps : (n, r) array, the step for each held-out row
    group : (n,) array, the group of each held-out row
    own : (n,) array, the further change within that group
    """

    fit: AbsorbedFit
    centres: Array
    basis: Array
    steps: Array
    group: Index
    own: Array
    # Large batches are faster, because the new rows of one group are handled together.
    rows_at_once = 2**20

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
    """Least squares that absorbs the factor in `Rows.level`.

    Attributes
    ----------
    count : the number of levels of the factor
    position : the index of the design at which the factor's indicator columns would begin
    """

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
            # Each refit gets a coordinate of its own. LinearFits.with_refits explains why.
            size = 8 * len(unsafe) * row_norms(steps).max() or 1.0
            steps = np.column_stack([steps, np.zeros((len(steps), len(unsafe)))])
            steps[unsafe] = 0.0
            steps[unsafe, basis.shape[1] + np.arange(len(unsafe))] = size
            basis = np.column_stack([basis, np.transpose(changes) / size])
            # The refit's residual at the held-out row tells how far its group's intercept moved.
            moved = np.einsum("ij,ij->i", solution.within[unsafe], np.array(changes))
            own[unsafe] = solution.resid[unsafe] - resid[unsafe] - moved
        steps, group, own = (in_fold_order(part, fold) for part in (steps, group, own))
        return HeldOut(fit, AbsorbedFits(fit, solution.centres, basis, steps, group, own), resid)


class _Solution:
    """The least-squares fit, with the intermediate results that leave-one-out needs.

    Attributes
    ----------
    totals : (groups,) array, the total weight of each group
    centres : (groups, p) array, each group's mean row, measured from the origin of the fit
    within : (n, p) array, the rows minus the mean of their group
    rows : (n, r) array, `within` after weighting and whitening, so that its columns are orthonormal
    matrix : (p, r) array, which maps those r coordinates to slopes
    apart : (groups, p) array, each group's centre minus that of the reference level
    null : NullSpace, or None if the data determine the slopes
        The changes of the slopes and of the indicators' coefficients, in that order, that leave
        the fitted values as they are.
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
        # Measuring from a typical point preserves the digits of columns that are far from 0.
        origin = coarse.typical(X)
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

        # The reference is the first level. If no row has that level, it is the mean of the others.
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
        """Return the undetermined changes of the slopes, with the intercepts that offset them."""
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
        """Return the weighted mean of each column in each group, with a row for each group."""
        from scipy.sparse import csc_array

        n = len(columns)
        shares = self.weight / self.totals[self.group]
        averaging = csc_array((shares, self.group, np.arange(n + 1)), (len(self.totals), n))
        return np.asarray(averaging @ columns)

    def leave_one_out(self) -> tuple[Array, Array, Array, Array, Mask]:
        """Return `basis`, `steps`, `own`, the held-out residuals and a mask of rows to refit.

        The first three are as in `AbsorbedFits`. This overwrites `self.rows`, so call it only once.

        A row that is alone in its group is a special case. Leaving it out only removes that group's
        term from the norm of the coefficients. The row is then predicted at the first level, as any
        unseen category would be.
        """
        group = self.group
        share = self.weight / self.totals[self.group]
        alone = np.bincount(group)[group] == 1
        # A row's leverage is its share of its group's weight plus its leverage within groups.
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
        # Each held-out fit must also move along the null space to have the least norm again.
        # `turns` holds the coordinates of that move.
        through_slopes = self.matrix.T @ (self.null.axes[:p] + self.apart.T @ pulls)
        # Moving the first level's intercept changes the coefficient of every other level.
        pulls[0] = -pulls[1:].sum(axis=0)
        turns = own[:, None] * pulls[group] - steps @ through_slopes
        # New rows in the span of the training rows are 0 in these extra coordinates. Scaling the
        # steps down in them therefore keeps the Cauchy-Schwarz bound tight.
        unit = np.abs(turns).max() / (0.1 * row_norms(steps).mean() or 1.0) or 1.0
        basis = np.column_stack([self.matrix, self.null.moves[:p] * unit])
        return basis, np.column_stack([steps, turns / unit]), own, resid, is_unsafe
