"""The estimator for models that were trained elsewhere.

Their predictions arrive as columns of X (see _adapters/trained/), so to predict is only to
read a column.
"""

from dataclasses import dataclass

import numpy as np

from predreg._core.types import Array
from predreg._estimators.base import Estimator, Fit
from predreg._estimators.losses import FamilyLoss, Loss
from predreg._estimators.sample import Rows, Sample


@dataclass(frozen=True)
class ColumnFit(Fit):
    """A fit whose predictions are one column of X."""

    column: int

    def predict(self, rows: Rows) -> Array:
        return np.array(rows.X[:, self.column])


@dataclass(frozen=True, repr=False)
class Trained(Estimator):
    """An estimator that learns nothing from the rows, and always predicts one column of X.

    `family` gives the range and the variance of the response, if they are known.
    """

    column: int
    family: FamilyLoss | None = None

    @property
    def _loss(self) -> Loss:
        return super()._loss if self.family is None else self.family

    def __repr__(self) -> str:
        return "trained already, and not refitted"

    def _fit(self, sample: Sample, start: Fit | None = None) -> ColumnFit:
        return ColumnFit(self.column)
