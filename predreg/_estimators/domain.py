"""Detection of rows at which a GLM's link gives no mean in the range of its family.

For example, a Poisson model with the identity link can predict a negative mean. Such a fit says
nothing about the response at that row, so the interval keeps every possible response. That only
widens intervals, so the guarantees still hold.
"""

import numpy as np

from predreg._core.errors import warn
from predreg._core.types import Array, Mask
from predreg._estimators.base import Fit, FitList, HeldOutFits
from predreg._estimators.linear import LinearFit, LinearFits
from predreg._estimators.losses import FamilyLoss, Loss
from predreg._estimators.sample import Rows


def outside_link(rows: Rows, fit: Fit, fits: HeldOutFits | None = None) -> Mask:
    """Return a mask of the rows where `fit`, or one of the held-out `fits`, has no valid mean."""
    if not isinstance(fit, LinearFit) or fit.family is None:
        return np.zeros(len(rows), dtype=bool)
    family = fit.family
    outside = ~family.valid(fit.predictor(rows))
    if family.restricted and isinstance(fits, LinearFits):
        for predictor in fits.predictor_range(rows):
            outside |= ~family.valid(predictor)
    elif family.restricted and isinstance(fits, FitList):
        for member in fits.members:
            outside |= outside_link(rows, member)
    return outside


def flag_new_rows(rows: Rows, fit: Fit, fits: HeldOutFits | None = None) -> Mask:
    """Return the mask from `outside_link`, and warn if it marks any row."""
    outside = outside_link(rows, fit, fits)
    if outside.any():
        assert isinstance(fit, LinearFit)
        assert fit.family is not None
        which = "the fit" if fits is None else "the fit or a held-out fit"
        consequence = "Predictions there mean nothing, and intervals are the whole range."
        _warn(fit.family, f"{outside.sum()} of {len(rows)} new rows, in {which}", consequence)
    return outside


def flag_held_out_means(loss: Loss, y: Array, resid: Array) -> None:
    """Warn of held-out predictions that are out of range. `resid` is NaN for unscored rows."""
    if isinstance(loss, FamilyLoss) and loss.restricted:
        (low, high), means = loss.limits, y - resid
        if count := np.count_nonzero(((means < low) | (means > high)) & np.isfinite(means)):
            consequence = "Their residuals still count, and may widen the intervals."
            _warn(loss, f"{count} held-out training rows", consequence)


def _warn(loss: FamilyLoss, where: str, consequence: str) -> None:
    link = "logit" if loss.limits[1] == 1 else "log"
    remedy = f"The {link} link stays in range." if loss.restricted else "Look for outlying values."
    warn(
        f"The model ({loss.name}) gives no mean in the family's range at {where}. "
        f"{consequence} {remedy}"
    )
