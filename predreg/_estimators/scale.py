"""Scales s(x) by which residuals are divided, so that widths can follow heteroscedastic noise.

A scale is known in advance, follows from a GLM's variance function, or is learned by a regression
of the absolute residuals. In the last two cases it depends on the training rows, so each held-out
fit μ₋ₖ has its own scale s₋ₖ. The guarantees need that, because the fit and the scale that score
row i must not have seen row i.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from predreg._core.types import EPS, Array, Index
from predreg._core.workers import Workers
from predreg._estimators.base import Estimator, Fit, FitList, HeldOut, PredictionDeltas
from predreg._estimators.losses import FamilyLoss
from predreg._estimators.sample import Rows, Sample

# A learned scale is at least this share of the mean absolute residual.
_FLOOR = 0.05


@dataclass(frozen=True)
class ScaleRatios:
    """The ratios s₋ₖ(xⱼ) / s(xⱼ) for new rows j and held-out fits k, computed on request.

    Attributes
    ----------
    values : function
        Takes indices of rows, indices of fits and their block of prediction deltas, and returns
        that block of ratios.
    reach : (m,) array
        Every ratio of row j lies within 1 ± reach[j].
    """

    values: Callable[[Index, Index, Array], Array]
    reach: Array


class Scale(Protocol):
    """A fitted scale s(x), with its held-out versions."""

    @property
    def rows_at_once(self) -> int:
        """The number of new rows that `scale_ratios` can take in bounded memory."""

    def at(self, rows: Rows, mean: Array) -> Array:
        """Return s(x) for each row, where `mean` holds μ(x)."""

    def scale_ratios(
        self, rows: Rows, mean: Array, own: Array, deltas: PredictionDeltas
    ) -> ScaleRatios | None:
        """Return the scale ratios at new rows, or None if every held-out fit has the same scale.

        `mean` holds μ(x), and `own` holds s(x).
        """


@dataclass(frozen=True)
class KnownScale:
    """The scale that is given with the rows, or 1 if none is given."""

    rows_at_once = sys.maxsize

    def at(self, rows: Rows, mean: Array) -> Array:
        return np.ones(len(rows)) if rows.scale is None else rows.scale

    def scale_ratios(self, rows: Rows, mean: Array, own: Array, deltas: PredictionDeltas) -> None:
        return None


@dataclass(frozen=True)
class FamilyScale:
    """The square root of the family's variance at the predicted mean, times any known scale."""

    loss: FamilyLoss
    rows_at_once = sys.maxsize

    def at(self, rows: Rows, mean: Array) -> Array:
        return self.loss.scale(mean) if rows.scale is None else self.loss.scale(mean) * rows.scale

    def scale_ratios(
        self, rows: Rows, mean: Array, own: Array, deltas: PredictionDeltas
    ) -> ScaleRatios:
        own = own if rows.scale is None else own / rows.scale
        # Variance functions are monotone, except for the binomial's peak at 1/2. So the extreme
        # scales are at the ends of the range of held-out means, or at that peak.
        furthest = deltas.reach * max(deltas.size.max(), 1e-300)
        low = mean - furthest
        high = mean + furthest
        with np.errstate(over="ignore", invalid="ignore"):
            ends = np.stack([self.loss.scale(at) for at in (low, high, np.clip(0.5, low, high))])
        return ScaleRatios(
            lambda j, k, delta: self.loss.scale(mean[j, None] + delta) / own[j, None],
            np.abs(ends / own - 1).max(axis=0),
        )


@dataclass(frozen=True)
class FlooredFit(Fit):
    """A regression of absolute residuals, whose predictions are kept at or above `floor`.

    If `fit` is None, there was nothing to learn and the scale is 1. `uses_offset` says whether the
    regression takes the offset as its last column.
    """

    fit: Fit | None
    floor: float
    uses_offset: bool = False

    def predict(self, rows: Rows) -> Array:
        if self.fit is None:
            return np.ones(len(rows))
        rows = rows.with_offset_as_column if self.uses_offset else rows
        return np.maximum(self.fit.predict(rows.bare), self.floor)


@dataclass(frozen=True)
class LearnedScale:
    """A learned scale: `full` is s, and `held_out` has each s₋ₖ if there are held-out fits."""

    full: FlooredFit
    held_out: FitList | None

    @property
    def rows_at_once(self) -> int:
        return sys.maxsize if self.held_out is None else self.held_out.rows_at_once

    def at(self, rows: Rows, mean: Array) -> Array:
        return self.full.predict(rows)

    def scale_ratios(
        self, rows: Rows, mean: Array, own: Array, deltas: PredictionDeltas
    ) -> ScaleRatios | None:
        if self.held_out is None:
            return None
        table = self.held_out.predict(rows) / own[:, None]
        return ScaleRatios(lambda j, k, _: table[j].take(k, axis=1), np.abs(table - 1).max(axis=1))


# A rule is either a scale that needs no fitting, or the estimator from which to learn one.
ScaleRule = KnownScale | FamilyScale | Estimator


def fit_scale(
    rule: ScaleRule,
    estimator: Estimator,
    sample: Sample,
    fold: Index,
    held: HeldOut,
    workers: Workers,
) -> tuple[Scale, Array]:
    """Return the scale for the fits in `held`, and the scale that divides each row's residual.

    `estimator` is the estimator of the mean, which made those fits. A row's scale belongs to the
    fit that scores the row.
    """
    if not isinstance(rule, Estimator):
        return rule, rule.at(sample.rows, sample.y - held.resid)
    if held.fits is None:
        # There is one fit, and the scale is learned from its training rows. If the rows were split,
        # fold 0 is for calibration and is left out.
        learned = _learn(rule, sample.without(fold, 0) if fold.any() else sample, held.fit)
        return LearnedScale(learned, None), learned.predict(sample.rows)
    members = [(k, held.fits.member(k)) for k in range(fold.max() + 1)]
    done = workers.map(partial(_learn_without, rule, estimator, sample, fold), members, "scales")
    own = np.ones(len(sample))
    for k, (_, values) in enumerate(done):
        own[fold == k] = values
    fits = FitList([fit for fit, _ in done])
    return LearnedScale(_learn(rule, sample, held.fit), fits), own


def _residual_sizes(sample: Sample, fit: Fit) -> Array:
    return np.abs(sample.y - fit.predict(sample.rows))


def _learn(
    regressor: Estimator, sample: Sample, fit: Fit, sizes: Array | None = None
) -> FlooredFit:
    """Return the regression of the absolute residuals of `fit` on the rows of the sample.

    `sizes` holds those absolute residuals, if the caller has them already.
    """
    sizes = _residual_sizes(sample, fit) if sizes is None else sizes
    if sizes.mean() <= _rounding_error(sample, fit):  # An exact fit leaves nothing to learn.
        return FlooredFit(None, 1.0)
    # A gamma or log-link regressor cannot take a residual of exactly 0.
    rows = sample.rows.with_offset_as_column.bare
    target = Sample(rows, np.maximum(sizes, 1e-12 * sizes.mean()), intercept=True)
    uses_offset = sample.rows.offset is not None
    return FlooredFit(regressor._fit(target), _FLOOR * float(sizes.mean()), uses_offset)


def _rounding_error(sample: Sample, fit: Fit) -> float:
    """Return the size of the residuals that rounding error alone could leave in an exact fit."""
    terms = np.abs(sample.y).max() + np.abs(sample.net_y).max() + fit.term_size(sample.rows)
    return float(1e-10 * np.ptp(sample.y) + 32 * EPS * terms)


def _learn_without(
    regressor: Estimator, estimator: Estimator, sample: Sample, fold: Index, member: tuple[int, Fit]
) -> tuple[FlooredFit, Array]:
    """Return the scale s₋ₖ and its values at the rows of fold k, where `member` is (k, μ₋ₖ)."""
    label, fit = member
    others = sample.without(fold, label)
    # A held-out fit that was derived from the full one carries the rounding error of all rows.
    # Whether it is exact must not depend on the rows that it leaves out, so a refit decides.
    sizes = _residual_sizes(others, fit)
    if sizes.mean() <= 1e4 * _rounding_error(sample, fit):
        fit = estimator._fit(others)
        sizes = _residual_sizes(others, fit)
    learned = _learn(regressor, others, fit, sizes)
    return learned, learned.predict(sample.rows.take(np.flatnonzero(fold == label)))
