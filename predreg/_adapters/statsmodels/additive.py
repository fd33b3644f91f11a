"""A GLMGam as a GLM with a quadratic penalty, on the model's own basis."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from predreg._adapters.statsmodels import fits
from predreg._adapters.statsmodels.refits import Columns
from predreg._estimators.base import Estimator
from predreg._estimators.basis import OnBasis
from predreg._estimators.losses import FamilyLoss
from predreg._estimators.quadratic import QuadraticPenalty, square_root
from predreg._estimators.sample import Rows


@dataclass(frozen=True)
class Splines:
    """The map from predreg's matrix X to the linear columns and the splines of a GLMGam."""

    columns: Columns
    smoother: Any

    def __call__(self, rows: Rows) -> Rows:
        splines = np.empty((0, self.smoother.dim_basis))
        if len(rows):
            splines = self.smoother.transform(self.columns.smoothed(rows.X, self.smoother))
        linear = self.columns.linear(rows.X)
        return replace(rows, X=np.column_stack([linear, splines]))


def penalised_estimator(model: Any, columns: Columns, takes_steps: bool) -> Estimator:
    # statsmodels adds b'Sb to half the deviance, which is ‖Rb‖²/2 for R'R = 2S. Each smooth's root
    # is taken apart, so that a large penalty cannot round a small one away.
    matrix = 2 * model.penal.penalty_matrix(alpha=model.alpha)
    roots = []
    for is_own in model.penal.mask:
        root = square_root(matrix[np.ix_(is_own, is_own)])
        roots.append(root @ np.eye(len(matrix))[is_own])
    family = None if fits.is_linear(model) else FamilyLoss(model.family)
    estimator = QuadraticPenalty(np.vstack(roots), family, takes_steps)
    return OnBasis(
        estimator, Splines(columns, model.smoother), "statsmodels' GLMGam, with its penalty"
    )
