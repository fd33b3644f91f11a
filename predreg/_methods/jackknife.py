"""The intervals of Barber, Candès, Ramdas and Tibshirani (2021).

μ is the fit on all rows, μ₋ᵢ the fit without row i (or without its fold), and Rᵢ = |yᵢ - μ₋ᵢ(xᵢ)|.
q⁻ is the ⌊α(n+1)⌋-th smallest of n values and q⁺ the ⌈(1-α)(n+1)⌉-th. The asymmetric intervals of
their Appendix A put the signed residual in place of both -Rᵢ and +Rᵢ.

With a scale s, each residual is divided by s(xᵢ) and multiplied by s(x). With calibration weights,
q⁻ and q⁺ are weighted quantiles. With a quantile band, its lower and upper prediction take the
place of μ.
"""

from predreg._core.ranks import Ranks
from predreg._core.types import Bounds
from predreg._methods.held_out_predictions import ScoredPredictions


def jackknife_plus(new: ScoredPredictions, ranks: Ranks) -> Bounds:
    """Equation (2.1), and CV+ (3.1):  [ q⁻{μ₋ᵢ(x) - Rᵢ},  q⁺{μ₋ᵢ(x) + Rᵢ} ]."""
    return (
        new.lower.order_statistic_of_fit_plus(new.lower_scores, ranks.lower),
        new.upper.order_statistic_of_fit_plus(new.upper_scores, ranks.upper),
    )


def jackknife_minmax(new: ScoredPredictions, ranks: Ranks) -> Bounds:
    """Equation (2.2):  [ minᵢ μ₋ᵢ(x) - q⁺{Rᵢ},  maxᵢ μ₋ᵢ(x) + q⁺{Rᵢ} ]."""
    above = new.upper_scores.smallest(ranks.upper)
    below = new.lower_scores.smallest(ranks.lower) if ranks.signed else -above
    return new.upper.extremes_of_fit_plus(below, above, new.upper_scores.folds)


def around_fit(new: ScoredPredictions, ranks: Ranks) -> Bounds:
    """μ(x) ± q⁺{Rᵢ}: the jackknife (1.7), split conformal (1.3) and the naive interval (1.4).

    They differ only in where their residuals come from.
    """
    return (
        new.lower.restored(new.lower_scores.smallest(ranks.lower)),
        new.upper.restored(new.upper_scores.smallest(ranks.upper)),
    )
