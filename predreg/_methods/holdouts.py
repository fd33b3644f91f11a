"""Hold-outs, which decide which fit scores which training row."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from predreg._core.types import Index, Mask
from predreg._core.workers import Workers
from predreg._estimators.base import Estimator, Fit, HeldOut
from predreg._estimators.sample import Sample


class HoldOut(Protocol):
    """A plan of which rows each fit leaves out, and so may score."""

    @property
    def fold(self) -> Index:
        """For each row, the number of the fit that scores it; -1 if none does."""

    @property
    def is_honest(self) -> bool:
        """Whether every score comes from a fit that did not see its row."""

    def run(self, estimator: Estimator, sample: Sample, workers: Workers) -> HeldOut:
        """Make the fits, and return them with the residuals of the scored rows."""


@dataclass(frozen=True)
class OneFit:
    """The hold-out with a single fit, which scores the rows of fold 0.

    The fit is made on the other rows, as in split conformal. If there are no other rows, it is made
    on fold 0 itself. `made` holds the mean's estimator and its fit, if that was needed earlier.
    """

    fold: Index
    is_honest: bool = True
    made: tuple[Estimator, Fit] | None = None

    def fit(self, estimator: Estimator, sample: Sample) -> Fit:
        if self.made is not None and self.made[0] is estimator:
            return self.made[1]
        return estimator._fit(sample.without(self.fold, 0) if self.fold.any() else sample)

    def run(self, estimator: Estimator, sample: Sample, workers: Workers) -> HeldOut:
        fit = self.fit(estimator, sample)
        resid = sample.y - fit.predict(sample.rows)
        resid[self.fold != 0] = np.nan
        return HeldOut(fit, None, resid)


@dataclass(frozen=True)
class Folds:
    """The hold-out in which each fold is scored by a fit to all other rows.

    For leave-one-out, each row is a fold of its own.
    """

    fold: Index
    is_honest = True

    def run(self, estimator: Estimator, sample: Sample, workers: Workers) -> HeldOut:
        return estimator._hold_out(sample, self.fold, workers)


@dataclass(frozen=True)
class PartlyScored:
    """A hold-out with the same fits as `hold_out`, but no score for the `unscored` rows."""

    hold_out: HoldOut
    unscored: Mask

    @property
    def fold(self) -> Index:
        return self.hold_out.fold

    @property
    def is_honest(self) -> bool:
        return self.hold_out.is_honest

    def run(self, estimator: Estimator, sample: Sample, workers: Workers) -> HeldOut:
        held = self.hold_out.run(estimator, sample, workers)
        return replace(held, resid=np.where(self.unscored, np.nan, held.resid))
