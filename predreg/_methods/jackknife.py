"""The intervals of Barber, Candès, Ramdas and Tibshirani (2021).

μ is the fit on all rows, μ₋ᵢ the fit without row i (or without its fold), and Rᵢ = |yᵢ - μ₋ᵢ(xᵢ)|.
q⁻ is the ⌊α(n+1)⌋-th smallest of n values and q⁺ the ⌈(1-α)(n+1)⌉-th. The asymmetric intervals
of their Appendix A put the signed residual in place of both -Rᵢ and +Rᵢ. With a spread s, each
residual is divided by s(xᵢ) and multiplied by s(x).
"""

import numpy as np

from predreg._core.ranks import Ranks
from predreg._core.selection import smallest
from predreg._core.types import Array, Bounds
from predreg._methods.forecast import Forecast


def jackknife_plus(new: Forecast, ranks: Ranks) -> Bounds:
    """Equation (2.1), and CV+ (3.1):  [ q⁻{μ₋ᵢ(x) - Rᵢ},  q⁺{μ₋ᵢ(x) + Rᵢ} ]."""
    minus_r, plus_r = _margins(new.scores, ranks)
    return (
        new.order_statistic_of_fit_plus(minus_r, ranks.lower),
        new.order_statistic_of_fit_plus(plus_r, ranks.upper),
    )


def jackknife_minmax(new: Forecast, ranks: Ranks) -> Bounds:
    """Equation (2.2):  [ minᵢ μ₋ᵢ(x) - q⁺{Rᵢ},  maxᵢ μ₋ᵢ(x) + q⁺{Rᵢ} ]."""
    minus_r, plus_r = _margins(new.scores, ranks)
    below = smallest(minus_r, ranks.lower) if ranks.signed else -smallest(plus_r, ranks.upper)
    return new.extremes_of_fit_plus(below[0], smallest(plus_r, ranks.upper)[0])


def around_fit(new: Forecast, ranks: Ranks) -> Bounds:
    """μ(x) ± q⁺{Rᵢ}: the jackknife (1.7), split conformal (1.3) and the naive interval (1.4).

    They differ only in where their residuals come from.
    """
    minus_r, plus_r = _margins(new.scores, ranks)
    mean, spread = new.mean[:, None], new.spread[:, None]
    return (
        mean + spread * smallest(minus_r, ranks.lower),
        mean + spread * smallest(plus_r, ranks.upper),
    )


def _margins(scores: Array, ranks: Ranks) -> Bounds:
    return (scores, scores) if ranks.signed else (-np.abs(scores), np.abs(scores))
