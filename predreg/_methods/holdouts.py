"""Hold-outs: which fit scores which row."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from predreg._core.types import Index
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
