"""A linear mixed model with one grouping factor, whose variance components are given.

Row i of subject g has the mean xᵢ·b + zᵢ·Λu_g, where ΛΛ' is the covariance of the random effects
divided by the residual variance. The fit minimises the sum of squares plus Σ‖u_g‖². Each u_g
involves only its own subject's rows, so it can be eliminated. With W = ZΛ,

    u_g = M_g W_g'(y_g - X_g b),    M_g = (W_g'W_g + I)⁻¹.

Write B_g = M_g W_g'X_g. What remains for b is least squares on the rows x̃ᵢ = xᵢ - wᵢB_g and the
rows of each B_g, with the responses treated in the same way. Leaving out row i then moves the
prediction for a row j by -rᵢ(x̃ⱼ H⁻¹x̃ᵢ + wⱼM_g wᵢ), where H is the Gram matrix of those rows and rᵢ
is the held-out residual. The second term counts only if j is of the same subject.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from predreg._core.affine import Affine
from predreg._core.blocks import row_norms
from predreg._core.factor import factorise
from predreg._core.own_level import OwnLevel
from predreg._core.types import Array, Index
from predreg._core.workers import Workers
from predreg._estimators.base import (
    Estimator,
    Fit,
    HeldOut,
    PredictionDeltas,
)
from predreg._estimators.least_squares import LeastSquares
from predreg._estimators.linear import LinearFit, LinearFits
from predreg._estimators.sample import Rows, Sample

# If a row's slack, 1 - leverage, is below this, the formulas lose digits and the row is refitted.
_LEAST_SLACK = 1e-5


def _by_subject(Z: Array, matrices: Array, subject: Index) -> Array:
    """Return zᵢ times the matrix of its subject, for each row i."""
    result = np.zeros((len(Z), *matrices.shape[2:]))
    for column in range(Z.shape[1]):
        result += (Z[:, column] * matrices[subject, column].T).T
    return result


@dataclass(frozen=True)
class MixedFit(Fit):
    """The fit μ(x) = fixed(x) + z·effects[g], for a row of subject g."""

    fixed: LinearFit
    effects: Array

    def predict(self, rows: Rows) -> Array:
        assert rows.Z is not None
        assert rows.subject is not None
        return self.fixed.predict(rows) + _by_subject(rows.Z, self.effects, rows.subject)

    def coefficients(self, intercept: bool) -> Array:
        return self.fixed.coefficients(intercept)

    def term_size(self, rows: Rows) -> float:
        return self.fixed.term_size(rows)


@dataclass(frozen=True)
class MixedFits:
    """The leave-one-out fits of a `MixedFit`, in compact form.

    Leaving out row k changes the prediction for a row of subject g by (basis(x) - z·centres[g])·
    steps[k]. If row k is of that subject too, z·own_basis[g]·own_steps[k] is added.

    Attributes
    ----------
    centres : (subjects, q, r) array, for q random effects and r coordinates
    own_basis : (subjects, q, q) array
    subject : (n,) array, the subject of each held-out row
    """

    fit: MixedFit
    basis: Affine
    centres: Array
    own_basis: Array
    steps: Array
    own_steps: Array
    subject: Index
    # Large batches are faster, because the new rows of one subject are handled together.
    rows_at_once = 2**20

    @cached_property
    def _sizes(self) -> tuple[Array, Array]:
        return row_norms(self.steps), row_norms(self.own_steps)

    def deltas(self, rows: Rows, mean: Array) -> PredictionDeltas:
        subject = rows.subject
        assert rows.Z is not None
        assert subject is not None
        shared = self.basis(rows.X) - _by_subject(rows.Z, self.centres, subject)
        own = _by_subject(rows.Z, self.own_basis, subject)

        def values(j: Index, k: Index) -> Array:
            moves: Array = shared.take(j, axis=0) @ self.steps.take(k, axis=0).T
            new, old = np.nonzero(subject[j, None] == self.subject[k])
            moves[new, old] += np.einsum("ij,ij->i", own[j[new]], self.own_steps[k[old]])
            return moves

        sizes, own_sizes = self._sizes
        longest = np.zeros(len(self.centres))
        np.maximum.at(longest, subject, row_norms(own))
        bound = OwnLevel(subject, self.subject, own_sizes * longest[self.subject])
        return PredictionDeltas(values, row_norms(shared), sizes, own=bound)

    def member(self, k: int) -> Fit:
        effects = self.fit.effects - self.centres @ self.steps[k]
        effects[self.subject[k]] += self.own_basis[self.subject[k]] @ self.own_steps[k]
        return MixedFit(LinearFits(self.fit.fixed, self.basis, self.steps).member(k), effects)


@dataclass(frozen=True, eq=False)
class Mixed(Estimator):
    """The estimator for `count` subjects, with the factor Λ. Its rows need `Z` and `subject`.

    Unless `adds_effects` is true, it predicts from the fixed effects alone, as for a new subject.
    """

    factor: Array
    count: int
    adds_effects: bool

    def _fit(self, sample: Sample, start: Fit | None = None) -> MixedFit | LinearFit:
        fit = _Solution(sample, self.factor, self.count).fit
        return fit if self.adds_effects else fit.fixed

    def _hold_out(self, sample: Sample, fold: Index, workers: Workers) -> HeldOut:
        solution = _Solution(sample, self.factor, self.count)
        if np.count_nonzero(fold >= 0) == fold.max() + 1:  # Each fold is a single row.
            fits, resid = self._leave_one_out(solution, fold, workers)
            if self.adds_effects:
                return HeldOut(fits.fit, fits, resid)
            fixed = LinearFits(fits.fit.fixed, fits.basis, fits.steps)
        elif not self.adds_effects and (labels := solution.folds_of_subjects(fold)) is not None:
            fixed = solution.leave_subjects_out(fold, labels, workers)
        else:
            return super()._hold_out(sample, fold, workers)
        moves = np.einsum("ij,ij->i", fixed.basis(sample.rows.X), fixed.steps[fold])
        resid = sample.y - fixed.fit.predict(sample.rows) - moves
        return HeldOut(fixed.fit, fixed, np.where(fold >= 0, resid, np.nan))

    def _leave_one_out(
        self, solution: "_Solution", fold: Index, workers: Workers
    ) -> tuple[MixedFits, Array]:
        fits, resid, unsafe = solution.leave_one_out()
        unsafe = unsafe[fold[unsafe] >= 0]
        with_effects = replace(self, adds_effects=True)
        refits = with_effects._refit(solution.sample, fold, fold[unsafe], fits.fit, resid, workers)
        for row, refit in zip(unsafe, refits, strict=True):
            fits.steps[row], fits.own_steps[row] = solution.steps_to(
                cast(MixedFit, refit), fits, row
            )
        order = np.argsort(fold)[np.count_nonzero(fold < 0) :]
        ordered = {name: getattr(fits, name)[order] for name in ("steps", "own_steps", "subject")}
        return replace(fits, **ordered), np.where(fold >= 0, resid, np.nan)


class _Solution:
    """The fit, with the intermediate results that leaving rows out needs.

    In a weighted fit, rows and responses are multiplied by `root`, the root of their weight.

    Attributes
    ----------
    whitening : (subjects, q, q) array, a matrix C for each subject with CC' = M
    pulls : (subjects, q, columns) array, each subject's B
    reduced : the least-squares problem for b. Its last column is the intercept's, if there is one.
    """

    def __init__(self, sample: Sample, factor: Array, count: int) -> None:
        rows = sample.rows
        assert rows.Z is not None
        assert rows.subject is not None
        self.sample = sample
        self.factor = factor
        self.subject = rows.subject
        self.count = count
        self.root = np.ones(len(rows)) if rows.weight is None else np.sqrt(rows.weight)
        # Measuring from the mean preserves the digits of columns that are far from 0.
        self.origin = rows.X.mean(axis=0) * sample.intercept
        self.level = float(sample.net_y.mean()) * sample.intercept
        ones = np.ones((len(rows), int(sample.intercept)))
        table = np.column_stack([rows.X - self.origin, ones, sample.net_y - self.level])
        table *= self.root[:, None]

        self.W = rows.Z @ factor * self.root[:, None]
        gram = self._products(self.W) + np.eye(factor.shape[1])
        self.whitening = np.linalg.inv(np.linalg.cholesky(gram)).transpose(0, 2, 1)
        pulls = self.whitening @ (self.whitening.transpose(0, 2, 1) @ self._products(table))
        table -= _by_subject(self.W, pulls, self.subject)
        table = np.vstack([table, pulls.reshape(-1, table.shape[1])])
        self.pulls = pulls[:, :, :-1]
        self.reduced = Sample(Rows(table[:, :-1]), table[:, -1], intercept=False)

        self.factors = factorise(self.reduced.rows.X, False)
        b = self.factors.basis.matrix @ (self.reduced.y @ self.factors.rows)
        self.resid = (self.reduced.y - self.reduced.rows.X @ b)[: len(rows)]
        effects = (pulls[:, :, -1] - self.pulls @ b) @ factor.T
        self.fit = MixedFit(LinearFit(self._on_rows(b, self.level)), effects)

    def _products(self, columns: Array) -> Array:
        """Return W_g' times the subject's rows of `columns`, for each subject."""
        from scipy.sparse import csc_array

        n = len(columns)
        result = np.empty((self.count, self.W.shape[1], columns.shape[1]))
        for j, values in enumerate(self.W.T):
            summing = csc_array((values, self.subject, np.arange(n + 1)), (self.count, n))
            result[:, j] = summing @ columns
        return result

    def _on_rows(self, matrix: Array, level: float = 0.0) -> Affine:
        """Return a linear map of the reduced problem's columns as a map of the rows of X."""
        p = len(self.origin)
        return Affine(self.origin, matrix[:p], np.asarray(matrix[p:].sum(axis=0) + level))

    def leave_one_out(self) -> tuple[MixedFits, Array, Index]:
        """Return the fits in the order of the rows, their residuals, and the rows to refit."""
        shared = self.factors.rows[: len(self.resid)]
        own = _by_subject(self.W, self.whitening, self.subject)
        slack = 1 - row_norms(shared) ** 2 - row_norms(own) ** 2
        resid = self.resid / np.maximum(slack, _LEAST_SLACK)
        matrix = self.factors.basis.matrix
        fits = MixedFits(
            fit=self.fit,
            basis=self._on_rows(matrix),
            centres=self.factor @ self.pulls @ matrix,
            own_basis=self.factor @ self.whitening,
            steps=-resid[:, None] * shared,
            own_steps=-resid[:, None] * own,
            subject=self.subject,
        )
        return fits, resid / self.root, np.flatnonzero(slack < _LEAST_SLACK)

    def steps_to(self, refit: MixedFit, fits: MixedFits, row: int) -> tuple[Array, Array]:
        """Return the step and the own step that lead to a refit without this row."""
        line = self.fit.fixed.line
        change = refit.fixed.line.matrix - line.matrix
        if self.sample.intercept:
            change = np.append(change, refit.fixed.line.at(self.origin) - line.shift)
        step = (self.reduced.rows.X @ change) @ self.factors.rows
        g = self.subject[row]
        rest = refit.effects[g] - self.fit.effects[g] + fits.centres[g] @ step
        return step, np.linalg.lstsq(fits.own_basis[g], rest, rcond=None)[0]

    def folds_of_subjects(self, fold: Index) -> Index | None:
        """Return the fold of each subject, or None if the rows of some subject are in several."""
        labels = np.full(self.count, -1)
        labels[self.subject] = fold
        return labels if (labels[self.subject] == fold).all() else None

    def leave_subjects_out(self, fold: Index, labels: Index, workers: Workers) -> LinearFits:
        """Return the fixed effects without each fold, whose subjects take their rows of B along."""
        all_folds = np.append(fold, np.repeat(labels, self.W.shape[1]))
        fits = cast(LinearFits, LeastSquares()._hold_out(self.reduced, all_folds, workers).fits)
        return LinearFits(self.fit.fixed, self._on_rows(fits.basis.matrix), fits.steps)
