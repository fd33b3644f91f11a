"""Hold-outs: which fit scores which row."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from predreg._core.types import Index, Mask
from predreg._core.workers import Workers
from predreg._estimators.base import Estimator, HeldOut
from predreg._estimators.sample import Sample


class HoldOut(Protocol):
    @property
    def fold(self) -> Index:
        """For each row, the number of the fit that scores it; -1 if none does."""

    @property
    def is_honest(self) -> bool:
        """Whether no row is scored by a fit that saw it."""

    def run(self, estimator: Estimator, sample: Sample, workers: Workers) -> HeldOut: ...


@dataclass(frozen=True)
class OneFit:
    """Fold 0 is scored by a fit to the other rows; with no other rows, by a fit to itself."""

    fold: Index
    is_honest: bool = True

    def run(self, estimator: Estimator, sample: Sample, workers: Workers) -> HeldOut:
        fit = estimator._fit(sample.without(self.fold, 0) if self.fold.any() else sample)
        resid = sample.y - fit.predict(sample.rows)
        return HeldOut(fit, None, np.where(self.fold == 0, resid, np.nan))


@dataclass(frozen=True)
class Folds:
    """Each fold is scored by a fit to all other rows. Leaving one out is a fold for each row."""

    fold: Index
    is_honest = True

    def run(self, estimator: Estimator, sample: Sample, workers: Workers) -> HeldOut:
        return estimator._hold_out(sample, self.fold, workers)


@dataclass(frozen=True)
class PartlyScored:
    """The fits of `hold_out`, with no score for the rows that are `unscored`."""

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
