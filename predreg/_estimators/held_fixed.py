"""Leaving rows out while a model's smoothing parameters or variance components are held fixed.

Those parameters were chosen with the help of every row, so the held-out fits are only an
approximation to true refits. It improves as the rows grow in number. A few true refits check it.
"""

from dataclasses import dataclass, replace

import numpy as np

from predreg._core.errors import InputError, warn
from predreg._core.messages import compose, keyword
from predreg._core.types import Array, Index, Mask
from predreg._core.workers import Workers
from predreg._estimators.base import ApproximationCheck, Estimator, Fit, HeldOut
from predreg._estimators.losses import Loss
from predreg._estimators.sample import Sample

# This many folds are refitted as a check, and only one if there are more than _MANY_ROWS rows.
_CHECKED_FOLDS = 2
_MANY_ROWS = 2000
# The check warns if the refits move the predictions by more than this share of a typical residual.
_LARGE_MOVE = 0.05
# Two runs of an optimiser should agree to this share of the standard deviation of the response.
_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class HeldFixed(Estimator):
    """An estimator that holds rows out by a shortcut, and makes any other fit in full.

    Attributes
    ----------
    shortcut : the estimator whose parameters are fixed at those of the fit to all rows
    full : the model itself, which chooses them anew in each fit
    title : what the summary calls the model
    parameters : what the model calls those parameters, such as "variance components"
    expected : what the shortcut's fit must predict for the training rows, or None if that has been
        checked already
    """

    shortcut: Estimator
    full: Estimator
    title: str
    parameters: str
    expected: Array | None = None

    def __repr__(self) -> str:
        return f"{self.title}; rows are left out with its {self.parameters} held fixed"

    @property
    def _loss(self) -> Loss:
        return self.shortcut._loss

    @property
    def _follows_rows(self) -> bool:
        return True

    def _for_rows(self, kept: Mask) -> Estimator:
        return replace(self, full=self.full._for_rows(kept))

    def _fit(self, sample: Sample, start: Fit | None = None) -> Fit:
        return self.full._fit(sample)

    def _hold_out(self, sample: Sample, fold: Index, workers: Workers) -> HeldOut:
        held = self.shortcut._hold_out(sample, fold, workers)
        assert held.fits is not None
        fitted = held.fit.predict(sample.rows)
        if self.expected is not None and not reproduces(fitted, self.expected, sample.y):
            raise not_reproduced(self.parameters)
        labels = _most_influential(held.resid, sample.y - fitted, fold)
        resid = held.resid.copy()
        is_checked = np.isin(fold, labels)
        typical = float(np.nanmean(np.abs(held.resid)))
        try:
            refits = self.full._refit(sample, fold, labels, held.fit, resid, workers)
        except (ValueError, ArithmeticError):  # This includes predreg's errors and LinAlgError.
            warn(
                f"The effect of holding the {self.parameters} fixed could not be checked, because "
                "the model fails to fit without its most influential rows. Another optimiser, or a "
                "simpler model, may fit."
            )
            return replace(held, check=ApproximationCheck(int(is_checked.sum()), np.inf, typical))
        largest_error = float(np.abs(resid - held.resid)[is_checked].max())
        # The bounds depend on how the held-out fits predict all rows, and not only their own.
        some = sample.rows.take(slice(None, None, len(sample) // _MANY_ROWS + 1))
        moves = [
            np.abs(refit.predict(some) - held.fits.member(label).predict(some)).mean()
            for label, refit in zip(labels, refits, strict=True)
        ]
        if max(moves) > _LARGE_MOVE * typical + 1e-9 * np.abs(sample.y).max():
            self._warn(max(moves), typical)
        return replace(
            held, check=ApproximationCheck(int(is_checked.sum()), largest_error, typical)
        )

    def _warn(self, move: float, typical: float) -> None:
        warn(
            compose(
                "Holding the {parameters} fixed is a poor approximation here. A refit that chooses "
                "them anew moves the predictions by {move:.3g} on average, while the mean absolute "
                "residual is {typical:.3g}. The intervals may be too narrow. Use {exact}.",
                parameters=self.parameters,
                move=move,
                typical=typical,
                exact=keyword("loo", "exact"),
            )
        )


def reproduces(found: Array, own: Array, y: Array) -> bool:
    """Return whether two fits agree as well as two runs of an optimiser would."""
    return bool(np.abs(found - own).max() <= _TOLERANCE * y.std() + 1e-9 * np.abs(y).max())


def not_reproduced(parameters: str) -> InputError:
    return InputError(
        compose(
            "With its {parameters} held fixed, the model's basis and penalty do not reproduce its "
            "own fitted values. It may have correlated errors or a penalty that predreg does not "
            "know, or it may not have converged. To refit it instead, use {exact}.",
            parameters=parameters,
            exact=keyword("loo", "exact"),
        )
    )


def _most_influential(held_out: Array, in_sample: Array, fold: Index) -> Index:
    """Return the folds whose absence is likeliest to change the parameters.

    Those have large residuals and high leverage. The measure is akin to Cook's distance.
    """
    influence = np.nan_to_num(np.abs(held_out * (held_out - in_sample)))
    by_fold = np.bincount(fold[fold >= 0], influence[fold >= 0])
    count = _CHECKED_FOLDS if len(fold) <= _MANY_ROWS else 1
    return np.argsort(-by_fold, kind="stable")[:count]
