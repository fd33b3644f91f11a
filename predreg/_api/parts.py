"""From keywords to the score and the masses of a batch method."""

from numbers import Real
from typing import Any

import numpy as np

from predreg._adapters import presentation
from predreg._adapters.scikit_learn.estimator import is_regressor, parse_estimator
from predreg._core import checks
from predreg._core.errors import InputError
from predreg._core.types import Mask
from predreg._design.training import Training
from predreg._design.variance import VarianceScale
from predreg._estimators.base import Estimator
from predreg._estimators.hosted import Hosted
from predreg._estimators.losses import FamilyLoss
from predreg._estimators.quantile import SmoothedQuantile
from predreg._estimators.scale import FamilyScale, KnownScale
from predreg._methods.band import BandScore
from predreg._methods.calibration_weights import (
    CalibrationWeights,
    ClusterWeights,
    EqualWeights,
    RatioWeights,
)
from predreg._methods.scores import ResidualScore, Score

Facts = dict[str, str]


def follows_fit(scale: Any) -> bool:
    """Whether the spread comes from a fit, and not with the rows."""
    return is_regressor(scale) or isinstance(scale, VarianceScale)


def pair_of(quantiles: Any) -> list[Any]:
    if not isinstance(quantiles, list | tuple | np.ndarray) or len(quantiles) != 2:
        raise InputError(
            f"quantiles must be a pair, such as (0.05, 0.95) or two regressors; got {quantiles!r}."
        )
    return list(quantiles)


def parse_quantiles(quantiles: Any, seed: int) -> list[Estimator]:
    if quantiles is None:
        return []
    pair = pair_of(quantiles)
    if all(isinstance(level, Real) for level in pair) and not pair[0] < pair[1]:
        raise InputError(f"quantiles must be (lower, upper), the lower first; got {quantiles!r}.")
    return [
        SmoothedQuantile(checks.share("each of quantiles", edge))
        if isinstance(edge, Real)
        else parse_estimator("each of quantiles", edge, seed)
        for edge in pair
    ]


def score_for(
    scale: Any, edges: list[Estimator], estimator: Estimator, training: Training, seed: int
) -> tuple[Score, Facts, set[str]]:
    """The score, its lines of the summary, and any conditions that it adds."""
    if edges:
        (first, one), (second, other) = (
            presentation.prepare_score_estimator("quantiles", edge, training) for edge in edges
        )
        link = _link_to_undo(edges, estimator, training)
        return BandScore(first, second, link), {"Band": "{!r} to {!r}".format(*edges)}, one | other
    if is_regressor(scale):
        regressor = parse_estimator("scale", scale, seed)
        suited, conditions = presentation.prepare_score_estimator("scale", regressor, training)
        return ResidualScore(suited, estimator), {"Spread": f"learned by {regressor!r}"}, conditions
    if not follows_fit(scale):
        return ResidualScore(KnownScale(), estimator), {}, set()
    weights = training.per_row_options.weights
    if not isinstance(loss := estimator._loss, FamilyLoss):
        if weights is not None:  # Without a family, the variance function is constant.
            facts = {"Spread": "1 over the root of the weight"}
            return ResidualScore(KnownScale(), estimator), facts, set()
        name, remedy = ("pearson", " weights, or") if scale.is_pearson else ("family", "")
        raise InputError(
            f'scale="{name}" needs{remedy} an estimator with a family, such as '
            f'PenalizedGLM("poisson"); got {estimator!r}.'
        )
    facts = {"Spread": "from the family's variance function"}
    if weights is not None:
        facts["Spread"] += ", divided by the weight or the trials"
    return ResidualScore(FamilyScale(loss), estimator), facts, set()


def _link_to_undo(edges: list[Estimator], mean: Estimator, training: Training) -> str:
    """The scale of the offset, unless the edges add it on that scale themselves."""
    can_add = (edge._link == mean._link or isinstance(edge, Hosted) for edge in edges)
    if training.encoded.rows.offset is None or mean._link == "identity" or all(can_add):
        return "identity"
    if not all(isinstance(edge, SmoothedQuantile) for edge in edges):
        raise InputError(
            f"The offset is on the scale of the {mean._link} link, but these quantiles would add "
            "it to the response. Give two levels, such as (0.05, 0.95), or make it a plain term."
        )
    return mean._link


def calibration_weights_for(
    training: Training, by_group: bool, is_scored: Mask
) -> tuple[CalibrationWeights, Facts]:
    cluster, stratum, ratio = training.cluster, training.stratum, training.encoded.rows.ratio
    if by_group:
        if cluster is None:
            raise InputError('exchangeable="groups" needs groups=, such as groups="subject".')
        if stratum is not None and len(np.unique([cluster, stratum], axis=1).T) > cluster.max() + 1:
            raise InputError('With exchangeable="groups", by must be constant within each group.')
        return ClusterWeights.from_clusters(cluster), {}
    if ratio is None or training.per_row_options.shift is None or not is_scored.any():
        return EqualWeights(), {}
    if not ratio[is_scored].any():
        raise InputError(
            "shift is 0 in every row that calibrates, so none is like the new rows. Check that it "
            "is the ratio of the new density to the old."
        )
    calibration_weights = RatioWeights.from_ratios(ratio)
    scored = calibration_weights.ratio[is_scored] / calibration_weights.ratio[is_scored].max()
    size = f"effective sample size {scored.sum() ** 2 / (scored @ scored):.1f} of {len(scored)}"
    return calibration_weights, {"Shift": f"{training.per_row_options.shift.description}; {size}"}
