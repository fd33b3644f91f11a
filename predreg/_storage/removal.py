"""Removing from a fit all that prediction does not need, before it is saved.

What remains must give the same answers. docs/serving.md tells users what it still reveals, so a
change here is a change there too.
"""

from dataclasses import replace

import numpy as np

from predreg._adapters.trained.design import PredictionsDesign
from predreg._adapters.trained.detached import without_calibration_rows
from predreg._core import coarse
from predreg._core.types import Array, Index
from predreg._design.rare_levels import RareLevels
from predreg._estimators.scale import LearnedScale
from predreg._methods.band import Band
from predreg._methods.calibration import Calibration
from predreg._methods.calibration_weights import ClusterWeights, RatioWeights
from predreg._methods.conditional.engine import ConditionalCalibration
from predreg._methods.engine import Engine
from predreg._methods.scores import Residuals
from predreg._state.batch import Fitted
from predreg._state.without_data import Figures, FittedWithoutData


def without_data(fitted: Fitted) -> FittedWithoutData:
    """Return a fit that predicts as this one does. The fit that is given is not changed."""
    if isinstance(fitted, FittedWithoutData):
        return fitted
    design = fitted.design
    if isinstance(design, PredictionsDesign):
        design = replace(design, predictors=list(map(without_calibration_rows, design.predictors)))
    engine = fitted.engine
    low, high = coarse.widened(*fitted.response_range)
    # Each field is named, so that one that is added to `Fitted` is not passed on unseen.
    return FittedWithoutData(
        method=fitted.method,
        conventions=fitted.conventions,
        loss=fitted.loss,
        facts={**fitted.facts, "Training data": _what_remains(fitted.method, engine)},
        index=None,
        seed=fitted.seed,
        design=design,
        per_row_options=fitted.per_row_options,
        engine=_with_sorted_scores(engine) if isinstance(engine, Calibration) else engine,
        term_size=0.0,
        limits=fitted.limits,
        unseen=fitted.unseen,
        conditions=fitted.conditions,
        reference_sample=None,
        column_sample=None,
        rare_levels=None if fitted.rare_levels is None else _sorted(fitted.rare_levels),
        figures=Figures(
            nobs=fitted.nobs,
            fold_count=0 if engine.fold is None else int(engine.fold.max()) + 1,
            scored_count=fitted.scored_count,
            noise=fitted.noise,
            typical_response=fitted.typical_response,
            response_range=(float(low), float(high)),
            held_out_error=fitted.held_out_error,
        ),
    )


def _what_remains(method: str, engine: Engine) -> str:
    """Return the line of the summary that says how much of the data is gone."""
    if not isinstance(engine, Calibration):
        return "labels removed; full conformal needs the rows, so the file still reveals them"
    if method == "bootstrap+":
        return "labels removed; the rows may still be worked out from the resamples' fits"
    if engine.method.uses_held_out_fits and np.bincount(engine.fold + 1)[1:].max() == 1:
        return "labels removed; the rows can still be worked out from their leave-one-out fits"
    kept = ["the sorted scores"]
    if isinstance(engine, ConditionalCalibration):
        kept.append("each one's values of the conditional terms")
    if isinstance(engine.calibration_weights, RatioWeights):
        kept.append("each one's likelihood ratio")
    text = "removed, but for " + " and ".join(kept)
    if isinstance(engine, ConditionalCalibration):
        text += "; terms that determine the prediction reveal each row's response too"
    if engine.method.uses_held_out_fits:
        text += "; the rows of a small fold may still be worked out from the folds' fits"
    return text


def _with_sorted_scores(calibration: Calibration) -> Calibration:
    """Return the calibration with only its scores, in an order that says nothing of the rows'."""
    if not calibration.method.uses_held_out_fits:
        calibration = _without_held_out_fits(calibration)
    rows = _order_of_rows(calibration)
    is_scored = calibration.is_scored[rows]

    def taken(values: Array) -> Array:
        return np.where(is_scored, values[rows], np.nan)

    scores = calibration.scores
    if isinstance(scores, Band):
        scores = replace(
            scores, over_lower=taken(scores.over_lower), over_upper=taken(scores.over_upper)
        )
    else:
        assert isinstance(scores, Residuals)
        scores = replace(scores, values=taken(scores.values))
    weights = calibration.calibration_weights
    if isinstance(weights, RatioWeights):
        weights = replace(weights, ratio=taken(weights.ratio))
    elif isinstance(weights, ClusterWeights):
        weights = replace(weights, share=taken(weights.share))
    if isinstance(calibration, ConditionalCalibration):
        calibration = replace(calibration, features=calibration.features[calibration.score_order])
    return replace(
        calibration,
        scores=scores,
        calibration_weights=weights,
        fold=np.where(is_scored, calibration.fold[rows], -1),
        stratum=None if calibration.stratum is None else calibration.stratum[rows],
        held_out_resid=None,
    )


def _without_held_out_fits(calibration: Calibration) -> Calibration:
    """Return a calibration around one fit, without the held-out fits that gave its scores."""
    scores = calibration.scores
    if isinstance(scores, Band):
        first, second = (replace(each, fits=None) for each in (scores.first, scores.second))
        scores = replace(scores, first=first, second=second)
    elif isinstance(scores, Residuals) and isinstance(scores.scale, LearnedScale):
        scores = replace(scores, scale=replace(scores.scale, held_out=None))
    centre = replace(calibration.centre, fits=None)
    return replace(calibration, centre=centre, scores=scores, fold=np.minimum(calibration.fold, 0))


def _order_of_rows(calibration: Calibration) -> Index:
    """Return the positions of the scored rows, sorted by stratum, then by fold, then by score.

    The last row shows how many strata there are. If the last stratum has no score, one of its
    unscored rows is therefore added.
    """
    scored = np.flatnonzero(calibration.is_scored)
    if isinstance(calibration, ConditionalCalibration):
        return scored[calibration.score_order]
    stratum = calibration.stratum
    if stratum is None:
        stratum = np.zeros_like(calibration.fold)
    weight = calibration.calibration_weights.of(scored)
    keys = [] if weight is None else [weight]
    keys += calibration.scores.signed(scored)
    rows = scored[np.lexsort([*keys, calibration.fold[scored], stratum[scored]])]
    if stratum[rows].max(initial=-1) < stratum.max():
        rows = np.append(rows, stratum.argmax())
    return rows


def _sorted(rare: RareLevels) -> RareLevels:
    """Return the rare levels in the order of their numbers, and not in that of their rows."""
    if rare.has_one_fit:
        # New rows ask only whether a level is rare, so a row's levels need not stay together.
        levels = np.sort(rare.levels, axis=0)
        return replace(rare, levels=levels, weight=np.ones(len(levels)), stratum=None)
    strata = [] if rare.stratum is None else [rare.stratum]
    order = np.lexsort([rare.weight, *strata, *rare.levels.T])
    stratum = None if rare.stratum is None else rare.stratum[order]
    return replace(rare, levels=rare.levels[order], weight=rare.weight[order], stratum=stratum)
