"""Scores: how far off a row is, and which responses a score allows.

Every score measures from a lower and an upper edge, which for a residual are both μ. A score of R
allows the responses from lower(x) - s(x)·R to upper(x) + s(x)·R. With `tails`, each side has a
signed score of its own.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from predreg._core.types import Array, Bounds, Index
from predreg._core.workers import Workers
from predreg._estimators.base import ApproximationCheck, Estimator, HeldOut
from predreg._estimators.sample import Rows, Sample
from predreg._estimators.scale import Scale, ScaleRule, fit_scale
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
        """The lower and the upper edge at new rows, and μ there."""

    def scores(self, scored: Index | slice, signed: bool) -> Bounds:
        """What each of these rows adds to the lower and to the upper edge, in spreads."""

    def mend(self, lower: Array, upper: Array) -> None:
        """Change bounds that have crossed, if they are not to mean the empty set."""

    @property
    def standardised(self) -> Array:
        """Signed residuals whose size should not depend on x, if the score suits the data."""


class Score(Protocol):
    def measure(
        self, held: HeldOut, hold_out: HoldOut, sample: Sample, workers: Workers
    ) -> tuple[Scores, ApproximationCheck | None]:
        """Score the training rows, and say how approximate that is. `held` has the fits of μ."""


@dataclass(frozen=True)
class Residuals:
    """(y - μ(x)) / s(x) for each row; NaN if it is not scored, and inf if no fit could."""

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

    def scores(self, scored: Index | slice, signed: bool) -> Bounds:
        values = self.values[scored]
        if signed:
            return np.where(values == np.inf, -np.inf, values), values
        sizes = np.abs(values)
        return -sizes, sizes


@dataclass(frozen=True)
class ResidualScore:
    """`estimator` is that of the mean."""

    rule: ScaleRule
    estimator: Estimator

    def measure(
        self, held: HeldOut, hold_out: HoldOut, sample: Sample, workers: Workers
    ) -> tuple[Scores, ApproximationCheck | None]:
        scale, own = fit_scale(self.rule, self.estimator, sample, hold_out.fold, held, workers)
        return Residuals(scale, held.resid / own), held.check
