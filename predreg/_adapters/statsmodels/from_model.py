"""Translation of a fitted statsmodels model into the arguments of a batch class.

This is the work behind `from_model`. It recovers the formula, data, weights and estimator, and then
fits them once. If that does not reproduce the user's fit, the model is refused, because the
intervals would belong to a different model.
"""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from predreg._adapters.base import library_of
from predreg._adapters.statsmodels import additive, fits, mixed
from predreg._adapters.statsmodels.adapter import Statsmodels
from predreg._adapters.statsmodels.refits import Columns, StatsmodelsEstimator
from predreg._core import checks
from predreg._core.affine import Affine
from predreg._core.errors import InputError, InputTypeError, PredregError, warn
from predreg._design.arrays import Arrays
from predreg._design.rare_levels import varies_within_clusters
from predreg._design.subjects import SubjectDesign
from predreg._design.training import Prepared, Training, read_training
from predreg._design.variance import VarianceScale, parse_scale
from predreg._estimators.base import Estimator
from predreg._estimators.glm import PenalizedGLM
from predreg._estimators.held_fixed import HeldFixed, not_reproduced, reproduces
from predreg._estimators.least_squares import LeastSquares
from predreg._estimators.mixed import Mixed
from predreg._estimators.sample import Sample
from predreg._tables import frames
from predreg._tables.categories import Unseen


class _Differs(InputError):
    """An estimator's fit is not the user's own."""


class Arguments(NamedTuple):
    """The arguments with which to construct a batch class."""

    formula: str | None
    data: Any
    options: dict[str, Any]


def arguments_for(
    fitted: Any, data: Any, options: dict[str, Any], random_effects: bool, loo: str | None
) -> Arguments:
    """Return the arguments that reproduce the fit, after checking that they do.

    `data` is None to use the model's own data. `options` holds the user's other keywords.
    """
    if not fits.is_fit(fitted):
        hint = "For scikit-learn, pass estimator=, or use conformalize."
        if library_of(fitted) == "statsmodels":
            hint = "This one is not fitted: call its fit() first."
        raise InputTypeError(f"from_model needs a statsmodels fit; got {fitted!r:.60}. {hint}")
    if clash := [name for name in ("estimator", "weights") if options.get(name) is not None]:
        raise InputTypeError(f"from_model takes {clash[0]} from the model, so leave it out.")
    if loo is not None:
        checks.one_of("loo", loo, ["approx", "exact"])
    if checks.flag("random_effects", random_effects):
        mixed.refuse_unless_mixed(fitted)
        loo = loo or "approx"
    model = fitted.model
    fits.refuse_time_series(model)
    if getattr(model, "endog", None) is None or getattr(model, "k_vc", False):
        raise _refusal(model, "it has variance components, or has had its data removed")
    if np.ndim(getattr(model, "sigma", 0.0)) > 1 or hasattr(model, "rho"):
        raise _refusal(model, "its errors are correlated across rows")
    if fits.inflation_columns(model, fits.frame_of(model)):
        raise _refusal(model, "its zero inflation has predictors of its own")
    formula, data, used, smooths = _formula_and_data(model, data)
    estimator, weights = _fast_path(model, loo)
    if weights is not None:
        used_weights = weights
        weights = np.full(len(used), np.nan)
        weights[used] = used_weights
    training = read_training(formula, data, {"weights": weights}, "drop")
    kept = training.encoded.complete
    if (kept & ~used).any() or used.sum() != kept.sum() + training.weightless:
        raise _refusal(model, "predreg finds other rows of its data complete")
    rows = data
    if estimator is not None:
        _check_repeats(fitted, estimator, training, kept[used])
    elif fits.is_mixed(model) and (random_effects or loo == "approx"):
        adds_effects = random_effects and not _holds_out_subjects(model, training, options)
        estimator, rows = _for_mixed(fitted, training, adds_effects, loo)
        formula = None
    else:
        estimator = _for_other_model(fitted, training, smooths, loo)
    own: dict[str, Any] = {"estimator": estimator}
    if weights is not None:
        own["weights"] = weights
    scale = parse_scale(options.get("scale"), None, data)
    if isinstance(scale, VarianceScale):
        own["scale"] = replace(scale, weights=fits.variance_weights(model, data, used))
    return Arguments(formula, rows, options | own)


def _for_other_model(
    fitted: Any, training: Training, smooths: list[str], loo: str | None
) -> Estimator:
    """Return the estimator for a model that is not one of predreg's own."""
    model = fitted.model
    columns = _own_columns(model, training, smooths)
    every_row = np.ones(len(training.rows), dtype=bool)
    if smooths:
        penalised = additive.penalised_estimator(model, columns, takes_steps=loo != "exact")
        try:
            _check_repeats(fitted, penalised, training, every_row)
        except PredregError as error:
            if loo == "approx":
                raise not_reproduced("smoothing parameters") from error
        else:
            return penalised
    elif loo == "approx":
        raise InputError(
            f'loo="approx" is for a GLM, a GLMGam or a MixedLM, but this is a '
            f"{type(model).__name__}. Leave it out, and use CVPlus if refits take too long."
        )
    estimator = StatsmodelsEstimator(fitted, columns, training.encoded.complete)
    _check_repeats(fitted, estimator, training, every_row)
    return estimator


def _holds_out_subjects(model: Any, training: Training, options: dict[str, Any]) -> bool:
    """Return whether `groups=` holds each subject out whole, so that no fit has its effects."""
    if options.get("groups") is None:
        return False
    encoded = training.encoded
    cluster = pd.factorize(encoded.source.labels(options["groups"], "groups")[encoded.complete])[0]
    subject = mixed.subject_numbers(model)
    return not varies_within_clusters(cluster[cluster >= 0, None], subject[cluster >= 0])


def _for_mixed(
    fitted: Any, training: Training, adds_effects: bool, loo: str | None
) -> tuple[Estimator, Prepared]:
    """Return the estimator for a MixedLM, and its rows with their subjects."""
    model = fitted.model
    design = training.design
    encoded = training.encoded
    every_row = np.ones(len(training.rows), dtype=bool)
    refitted = StatsmodelsEstimator(fitted, _own_columns(model, training, []), encoded.complete)
    full: Estimator = refitted
    if adds_effects:
        subjects = mixed.find_subjects(model, encoded.source.frame)
        design = SubjectDesign(**vars(design), subjects=subjects)
        encoded = subjects.attach(encoded, Unseen())
        count = len(subjects.levels)
        full = mixed.WithRandomEffects(full, count)
    else:
        encoded = encoded.along_with(subject=mixed.subject_numbers(model), Z=model.exog_re)
        count = model.n_groups
    if loo == "exact":
        _check_repeats(fitted, refitted, training, every_row)
        return full, Prepared(design, encoded)
    # statsmodels predicts from the fixed effects, so those are what the check compares.
    shortcut = Mixed(mixed.factor_of(fitted), count, adds_effects=False)
    try:
        _check_repeats(fitted, shortcut, replace(training, encoded=encoded), every_row)
    except _Differs as error:
        raise not_reproduced("variance components") from error
    title = "statsmodels' MixedLM" + (
        " with its random effects" if adds_effects else fits.FIXED_ONLY
    )
    shortcut = replace(shortcut, adds_effects=adds_effects)
    return HeldFixed(shortcut, full, title, "variance components"), Prepared(design, encoded)


def _formula_and_data(model: Any, data: Any) -> tuple[str | None, Any, Any, list[str]]:
    """Return the formula, the data, a mask of the rows used, and the labels of smoothed terms.

    Offsets, exposures and a GAM's smoothed variables are added to the formula as terms. For a model
    without a formula, the formula is None and the data are its arrays.
    """
    sides = fits.formula_of(model)
    frame = fits.frame_of(model) if data is None else frames.require_frame(data, "data")
    if sides is None or frame is None:
        if data is not None:
            raise InputError(
                "This model has no formula, so leave out data, and give options such as by= as a "
                "value for each row."
            )
        fits.offset_columns(model, None)
        fits.smooth_columns(model, None)
        X = model.data.orig_exog if len(model.data.orig_exog) == len(model.exog) else model.exog
        arrays = Arrays(X, model.endog, intercept=False, ones=fits.column_of_ones(model))
        return None, arrays, np.ones(len(X), dtype=bool), []
    used = fits.rows_used(model, frame)
    terms = [
        f"offset(log(`{name}`))" if logged else f"offset(`{name}`)"
        for name, logged in fits.offset_columns(model, frame)
    ]
    smooths = fits.smooth_columns(model, frame)
    terms += [f"I(+`{name}`)" for name in smooths]
    formula = f"{sides[0]} ~ {' + '.join([sides[1], *terms])}"
    return formula, frame, used, [f"I(+{name})" for name in smooths]


def _fast_path(model: Any, loo: Any) -> tuple[Estimator | None, Any]:
    """Return predreg's own estimator for the model, and the weights of the model's rows.

    Both are None if predreg has no such estimator. The weights are also None if all are 1.
    """
    kind = type(model).__name__
    if kind in ("OLS", "WLS"):
        weights = np.broadcast_to(model.weights, model.endog.shape)
        return LeastSquares(), None if (weights == 1).all() else weights
    if kind == "GLS":  # Its errors are uncorrelated, so `sigma` holds their variances, if anything.
        return LeastSquares(), None if model.sigma is None else 1 / model.sigma
    if kind != "GLM":
        return None, None
    if (model.freq_weights != 1).any():
        warn(
            "freq_weights weigh the fit, but each row calibrates once. So the intervals are for a "
            "new row of this table, and not for one of the cases that it counts. For those, fit "
            "to data.loc[data.index.repeat(counts)]."
        )
    weights = model.freq_weights * model.var_weights
    if "cbind(" not in (fits.formula_of(model) or [""])[0]:
        weights = weights * model.n_trials
    is_linear = fits.is_linear(model)
    estimator = LeastSquares() if is_linear else PenalizedGLM(model.family, loo=loo or "approx")
    return estimator, None if (weights == 1).all() else weights


def _own_columns(model: Any, training: Training, smooths: list[str]) -> Columns:
    """Return the map from predreg's columns to those of the statsmodels model.

    The two designs span the same space, though they may name and code their columns differently. So
    the map can be found by regressing one design on the other.
    """
    X = training.encoded.rows.X
    labels = training.design.labels or []
    smooth = np.array([labels.index(label) for label in smooths], dtype=np.intp)
    exog = getattr(model, "exog_linear", model.exog)
    linear = np.setdiff1d(np.arange(X.shape[1]), smooth)
    intercept = training.design.intercept
    origin = X.mean(axis=0) * intercept
    design = np.column_stack([(X - origin)[:, linear], np.full(len(X), 1.0 * intercept)])
    norms = np.linalg.norm(design, axis=0) + ~design.any(axis=0)
    solved = np.linalg.lstsq(design / norms, exog, rcond=None)[0] / norms[:, None]
    matrix = np.zeros((X.shape[1], exog.shape[1]))
    matrix[linear] = solved[:-1]
    names = [label.removeprefix("I(+").removesuffix(")") for label in smooths]
    return Columns(Affine(origin, matrix, solved[-1] * intercept), smooth, names)


def _check_repeats(fitted: Any, estimator: Estimator, training: Training, kept: Any) -> None:
    """Raise an error unless the estimator reproduces the user's fit on the training rows.

    `kept` marks which of the model's rows are among predreg's training rows.
    """
    model = fitted.model
    encoded = training.encoded
    y = encoded.y
    rows = encoded.along_with(position=np.arange(len(encoded.rows))).rows
    assert y is not None
    if np.shape(model.endog[kept]) != y.shape or not np.allclose(y, model.endog[kept]):
        raise _refusal(model, "predreg reads its response in another way, or data is reordered")
    try:
        with warnings.catch_warnings():
            # The user has seen these warnings already, and will see them again in the refits.
            warnings.simplefilter("ignore")
            fit = estimator._fit(Sample(rows, y, training.design.intercept))
            own = np.asarray(fitted.predict())[kept]
            # Some models can predict only their own training rows. This call makes them fail now.
            fit.predict(rows.take(slice(2)))
            found = fit.predict(rows)
            now = _predicted_now(fitted, training)
    except PredregError:
        raise
    except Exception as error:
        raise _refusal(model, f"{type(error).__name__}: {error}") from error
    if not np.isnan(now).any() and not reproduces(now, own, y):
        raise _refusal(model, "its data has changed since it was fitted")
    if not reproduces(found, own, y):
        gap = np.abs(found - own).max()
        cause = f"a refit differs by up to {gap:.3g}, as after a penalty or without convergence"
        raise _Differs(*_refusal(model, cause).args)


def _predicted_now(fitted: Any, training: Training) -> Any:
    """Return the model's predictions from its data, which may have changed since the fit."""
    source = training.encoded.source
    complete = training.encoded.complete
    if source.frame is None or fits.formula_of(fitted.model) is None:
        return np.asarray(fitted.predict())[complete]
    rows = source.frame[complete]
    return Statsmodels(fitted, source.frame).predict(rows)


def _refusal(model: Any, cause: str) -> InputError:
    name = type(model).__name__
    return InputError(f"The fit of this {name} cannot be repeated ({cause}). {fits.INSTEAD}")
