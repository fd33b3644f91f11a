"""Conformity scores, which say how far off a row is and which responses a score allows.

Every score is measured from a lower and an upper prediction. For a residual both are μ, and for a
quantile band (band.py) they differ. With a scale s, a score of R allows the responses from
lower(x) - s(x)·R to upper(x) + s(x)·R. With `tails`, each side has a signed score of its own.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from predreg._core.types import Array, Bounds, Index
from predreg._core.workers import Workers
from predreg._estimators.base import ApproximationCheck, Estimator, HeldOut
from predreg._estimators.sample import Rows, Sample
from predreg._estimators.scale import KnownScale, Scale, ScaleRule, fit_scale
from predreg._methods.held_out_predictions import FitWithHeldOut, HeldOutPredictions
from predreg._methods.holdouts import HoldOut


class Scores(Protocol):
    """The scores of the training rows, with the fits that they were measured from."""

    @property
    def rows_at_once(self) -> int:
        """How many new rows `predictions` can take in bounded memory."""

    def predictions(
        self, centre: FitWithHeldOut, rows: Rows
    ) -> tuple[HeldOutPredictions, HeldOutPredictions, Array]:
        """Return the lower prediction, the upper prediction and μ at the new rows."""

    def sizes(self, scored: Index | slice) -> Array:
        """Return the score R of each scored row, in units of the scale."""

    def signed(self, scored: Index | slice) -> Bounds:
        """Return what each scored row adds to the lower and to the upper prediction for `tails`."""

    def mend(self, lower: Array, upper: Array) -> None:
        """Repair crossed bounds in place, unless they are meant to stand for the empty set."""

    @property
    def standardised(self) -> Array:
        """Signed residuals whose size should not depend on x, if the score suits the data."""


class Score(Protocol):
    """A rule for scoring rows, before it has seen any data."""

    def measure(
        self, held: HeldOut, hold_out: HoldOut, sample: Sample, workers: Workers
    ) -> tuple[Scores, ApproximationCheck | None]:
        """Return the scores of the training rows, and a check of them if they are approximate.

        `held` has the fits of μ, which `hold_out` has made.
        """


@dataclass(frozen=True)
class Residuals:
    """The scores of `ResidualScore`.

    Attributes
    ----------
    values : (n,) array of (y - μ(x)) / s(x), from the fits that score each row. It is NaN for a row
        that is not scored, and inf for a row that no fit could score.
    """

    scale: Scale
    values: Array

    @property
    def rows_at_once(self) -> int:
        return self.scale.rows_at_once

    @property
    def standardised(self) -> Array:
        return self.values

    def mend(self, lower: Array, upper: Array) -> None:
        return None

    def predictions(
        self, centre: FitWithHeldOut, rows: Rows
    ) -> tuple[HeldOutPredictions, HeldOutPredictions, Array]:
        predictions = HeldOutPredictions(centre, self.scale, rows)
        return predictions, predictions, predictions.mean

    def sizes(self, scored: Index | slice) -> Array:
        return np.abs(self.values[scored])

    def signed(self, scored: Index | slice) -> Bounds:
        values = self.values[scored]
        # A row that no fit could score must count against both bounds.
        return np.where(values == np.inf, -np.inf, values), values


@dataclass(frozen=True)
class ResidualScore:
    """The rule that scores a row by its residual, divided by a scale.

    `rule` says where the scale comes from, and `estimator` is the estimator of the mean.
    """

    rule: ScaleRule
    estimator: Estimator

    def measure(
        self, held: HeldOut, hold_out: HoldOut, sample: Sample, workers: Workers
    ) -> tuple[Scores, ApproximationCheck | None]:
        if isinstance(self.rule, KnownScale) and sample.rows.scale is None:
            return Residuals(self.rule, held.resid), held.check
        scale, own = fit_scale(self.rule, self.estimator, sample, hold_out.fold, held, workers)
        return Residuals(scale, held.resid / own), held.check
