"""The check that a trained model's predictions are predictions of y.

Conformal intervals cover whatever the model predicts. So a model of log(y), or of a rate, gives
valid intervals for y that are absurdly wide. Such a mistake shows in one of two ways, and each test
is tuned to spare weak models, heavy tails and counts that are mostly 0.
"""

import numpy as np

from predreg._core.errors import warn
from predreg._core.types import Array, Index

# This many rows decide as well as any larger number.
_MOST_ROWS = 2000
_CAUSES = (
    " The usual causes are a model of a transformed response, such as log(y), and a lost exposure "
    "or offset. Give y on the model's scale, or give a function that predicts y itself."
)


def warn_unless_predictions_of_y(y: Array, predictions: Array, cluster: Index | None) -> None:
    """Warn if the predictions nearly all err to one side, or are far worse than a constant."""
    # The rows of a cluster err together, so only one of them counts.
    if cluster is not None:
        firsts = np.unique(cluster, return_index=True)[1]
        y = y[firsts]
        predictions = predictions[firsts]
    if len(y) > _MOST_ROWS:
        places = np.linspace(0, len(y) - 1, _MOST_ROWS).astype(np.intp)
        y = y[places]
        predictions = predictions[places]
    errors = y - predictions
    if len(y) < 5 or not np.ptp(y):
        return
    # A constant at the mean has this share of its errors on their rarer side.
    balance = min(np.mean(y > y.mean()), np.mean(y <= y.mean()))
    if _are_one_sided(errors, y, balance):
        side = "below" if np.median(errors) > 0 else "above"
        share = max(np.mean(errors > 0), np.mean(errors < 0))
        warn(
            f"These may not be predictions of y: {share:.0%} of them are {side} the response. "
            f"Their median is {np.median(y - errors):.4g}, and that of y is {np.median(y):.4g}."
            + _CAUSES
        )
    elif _are_far_worse_than_constant(errors, y, balance):
        warn(
            f"These may not be predictions of y: their median error is "
            f"{np.median(np.abs(errors)):.4g}, while y has a standard deviation of only "
            f"{y.std():.4g}." + _CAUSES
        )


def _are_one_sided(errors: Array, y: Array, balance: float) -> bool:
    """Return whether the errors are far more lopsided than a skewed response would explain."""
    from scipy import special

    # A tiny error counts for both sides, as when a model predicts 0 for counts that are mostly 0.
    tie = 1e-2 * np.abs(y - np.median(y)).mean()
    errors = errors if np.median(errors) > 0 else -errors
    contrary = np.count_nonzero(errors <= tie)
    n = len(errors)
    if contrary > n * balance / 4 or special.bdtr(contrary, n, balance**2) > 0.02:
        return False
    # A sound model of the mean balances many small errors by a few large ones on the other side.
    capped = np.minimum(errors, np.quantile(errors, 0.75))
    return bool(capped.mean() * np.sqrt(n) > 4 * capped.std())


def _are_far_worse_than_constant(errors: Array, y: Array, balance: float) -> bool:
    # The spread of a small or very skewed sample may be far below that of its population.
    return bool(len(y) >= 20 and balance > 0.3 and np.median(np.abs(errors)) > 3 * y.std())
