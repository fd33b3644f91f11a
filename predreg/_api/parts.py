"""From the options to the conformity score and the calibration weights of a batch method."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from predreg._adapters import presentation
from predreg._adapters.scikit_learn.estimator import is_regressor, parse_estimator
from predreg._api.options import Options
from predreg._core import checks
from predreg._core.errors import InputError
from predreg._core.messages import compose, glm, keyword, literal
from predreg._core.types import Mask
from predreg._design import variance
from predreg._design.training import Training
from predreg._design.variance import VarianceScale
from predreg._estimators.base import Estimator
from predreg._estimators.hosted import Hosted
from predreg._estimators.losses import FamilyLoss
from predreg._estimators.scale import FamilyScale, KnownScale, ScaleRule
from predreg._methods.calibration_weights import (
    CalibrationWeights,
    ClusterWeights,
    EqualWeights,
    RatioWeights,
)
from predreg._methods.scores import ResidualScore, Score

_USUAL_QUANTILES = literal((0.05, 0.95))


@dataclass(frozen=True)
class Regressors:
    """Everything that a batch method fits.

    Attributes
    ----------
    mean : the estimator of the prediction
    quantiles : those of the lower and the upper quantile; empty if there is no band
    scale : what gives the scale, if it follows from a fit; None if it comes with the rows
    """

    mean: Estimator
    quantiles: list[Estimator]
    scale: Estimator | VarianceScale | None

    @property
    def all(self) -> list[Estimator | VarianceScale]:
        return [self.mean, *self.quantiles, *([] if self.scale is None else [self.scale])]

    def have_frozen_parts(self) -> bool:
        """Whether any of them holds a model that is never refitted. This warns of each such."""
        named = [("estimator", self.mean), *(("quantiles", each) for each in self.quantiles)]
        if isinstance(self.scale, Estimator):
            named.append(("scale", self.scale))
        are_frozen = [presentation.has_frozen_parts(name, each) for name, each in named]
        return any(are_frozen)


def parse_scale(options: Options, data: Any, seed: int) -> Estimator | VarianceScale | None:
    """Return the `scale` of `Regressors`."""
    if is_regressor(options.scale):
        return parse_estimator("scale", options.scale, seed)
    scale = variance.parse_scale(options.scale, options.weights, data)
    return scale if isinstance(scale, VarianceScale) else None


def pair_of(quantiles: Any) -> list[Any]:
    if not isinstance(quantiles, list | tuple | np.ndarray) or len(quantiles) != 2:
        template = "quantiles must be a pair, such as {usual} or two regressors; got {given!r}."
        raise InputError(compose(template, usual=_USUAL_QUANTILES, given=quantiles))
    return list(quantiles)


def parse_quantiles(quantiles: Any, seed: int) -> list[Estimator]:
    if quantiles is None:
        return []
    from predreg._estimators.quantile import SmoothedQuantile

    lower, upper = pair_of(quantiles)
    if isinstance(lower, Real) and isinstance(upper, Real) and not lower < upper:
        given = literal((float(lower), float(upper)))
        raise InputError("quantiles must have the lower first; got " + given + ".")
    return [
        SmoothedQuantile(checks.share("each of quantiles", each))
        if isinstance(each, Real)
        else parse_estimator("each of quantiles", each, seed)
        for each in (lower, upper)
    ]


def score_for(
    regressors: Regressors, mean: Estimator, training: Training
) -> tuple[Score, dict[str, str]]:
    """Return the conformity score and its lines of the summary. `mean` is prepared already."""
    if regressors.quantiles:
        from predreg._methods.band import BandScore

        lower, upper = regressors.quantiles
        score = BandScore(
            presentation.prepare_score_estimator("quantiles", lower, training),
            presentation.prepare_score_estimator("quantiles", upper, training),
            _link_to_undo(regressors.quantiles, mean, training),
        )
        return score, {"Band": compose("{lower!r} to {upper!r}", lower=lower, upper=upper)}
    rule: ScaleRule
    if regressors.scale is None:
        return ResidualScore(KnownScale(), mean), {}
    if isinstance(regressors.scale, VarianceScale):
        rule, description = _variance_rule(regressors.scale, mean, training)
    else:
        rule = presentation.prepare_score_estimator("scale", regressors.scale, training)
        description = "learned by " + repr(regressors.scale)
    return ResidualScore(rule, mean), {"Scaled by": description}


def _variance_rule(
    scale: VarianceScale, mean: Estimator, training: Training
) -> tuple[ScaleRule, str]:
    has_weights = "weights" in training.per_row_options.readers
    if isinstance(loss := mean._loss, FamilyLoss):
        description = "the root of the family's variance function"
        if has_weights:
            description += ", over the weight or the trials"
        return FamilyScale(loss), description
    if has_weights:  # Without a family, the variance function is constant.
        return KnownScale(), "1 over the root of the weight"
    raise InputError(
        compose(
            "{option} needs {other_remedy}an estimator with a family, such as {glm}; "
            "got {estimator!r}.",
            option=keyword("scale", "pearson" if scale.is_pearson else "family"),
            other_remedy="weights, or " if scale.is_pearson else "",
            glm=glm("poisson"),
            estimator=mean,
        )
    )


def _link_to_undo(quantiles: list[Estimator], mean: Estimator, training: Training) -> str:
    """Return the link on whose scale the offset is, unless the quantiles add it there too."""
    from predreg._estimators.quantile import SmoothedQuantile

    can_add = (each._link == mean._link or isinstance(each, Hosted) for each in quantiles)
    if training.rows.offset is None or mean._link == "identity" or all(can_add):
        return "identity"
    if not all(isinstance(each, SmoothedQuantile) for each in quantiles):
        raise InputError(
            compose(
                "The offset is on the scale of the {link} link, but these quantiles would add it "
                "to the response. Give two probabilities, such as {usual}, or make it a term.",
                link=mean._link,
                usual=_USUAL_QUANTILES,
            )
        )
    return mean._link


def calibration_weights_for(
    options: Options, training: Training, is_scored: Mask
) -> CalibrationWeights:
    rows = training.rows
    if options.exchangeable == "groups":
        option = keyword("exchangeable", "groups")
        if rows.cluster is None:
            raise InputError(option + " needs the clusters, as in " + keyword("groups", "id") + ".")
        if rows.stratum is not None:
            pairs = np.unique([rows.cluster, rows.stratum], axis=1)
            if pairs.shape[1] > rows.cluster.max() + 1:
                raise InputError("With " + option + ", by must be constant within each cluster.")
        return ClusterWeights.from_clusters(rows.cluster)
    if rows.ratio is None or not is_scored.any():
        return EqualWeights()
    if not rows.ratio[is_scored].any():
        raise InputError(
            "shift is 0 in every row that calibrates, so none is like the new rows. Check that it "
            "is the ratio of the new density to the old."
        )
    return RatioWeights.from_ratios(rows.ratio)
