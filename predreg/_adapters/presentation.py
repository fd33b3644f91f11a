"""Preparation of an estimator for the training rows.

This replaces the estimator by a faster equivalent if there is one, converts the rows to the
container that it needs, and warns of settings that conflict with the rest of the call.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from predreg._adapters.base import adapter_for
from predreg._adapters.scikit_learn import cautions
from predreg._adapters.scikit_learn.estimator import ScikitEstimator, closed_form
from predreg._adapters.scikit_learn.refit_check import warn_if_refit_differs
from predreg._adapters.scikit_learn.selectors import names_picked, takes_unseen
from predreg._adapters.scikit_learn.splitters import goes_by_groups
from predreg._core.errors import InputError, InputTypeError, listing
from predreg._core.messages import compose, keyword
from predreg._design.from_formula import FormulaDesign
from predreg._design.passing import Recipient
from predreg._design.training import Training
from predreg._estimators.base import Estimator
from predreg._estimators.containers import AsFrame, Converted, as_matrix
from predreg._estimators.least_squares import LeastSquares


def passes_on(estimators: list[Estimator], data: Any, needs_refits: bool) -> Recipient | None:
    """Describe the first scikit-learn model that is to get the user's columns unchanged.

    Return None if there is no such model. One that `LeastSquares` can replace does not count,
    unless `needs_refits` is set or the rows are sparse.
    """
    needs_refits |= hasattr(getattr(data, "X", None), "tocsr")
    for estimator in estimators:
        if isinstance(estimator, ScikitEstimator) and (needs_refits or not closed_form(estimator)):
            return Recipient(takes_unseen(adapter_for(estimator.template)))
    return None


def can_absorb(regressors: list[Any]) -> bool:
    """Return whether all these regressors can take a factor without its indicator columns."""
    return all(isinstance(each, LeastSquares) and not each.ridge for each in regressors)


def has_frozen_parts(name: str, estimator: Estimator) -> bool:
    """Return whether part of the estimator is never refitted. If so, warn about option `name`."""
    return isinstance(estimator, ScikitEstimator) and cautions.warn_if_frozen(
        name, adapter_for(estimator.template)
    )


def has_trained_start(estimator: Estimator, fit_params: Any) -> bool:
    """Return whether each fit continues from a trained model. If so, warn."""
    if not isinstance(estimator, ScikitEstimator) or not isinstance(fit_params, Mapping):
        return False
    given = [name for name, value in fit_params.items() if value is not None]
    return cautions.warn_of_trained_start(adapter_for(estimator.template), given)


def prepare_mean_estimator(
    estimator: Estimator, training: Training, fit_params: Any
) -> tuple[Estimator, Training]:
    """Return the estimator as it will be run, and the rows as it will see them."""
    design = training.design
    rows = training.encoded.rows
    if not isinstance(estimator, ScikitEstimator):
        if fit_params:
            raise InputError(
                compose(
                    "fit_params go to the fit of a scikit-learn estimator, but this is "
                    "{estimator!r}. For weights, use {weights}.",
                    estimator=estimator,
                    weights=keyword("weights"),
                )
            )
        return _suited_to(estimator._for_rows(training.encoded.complete), training), training
    adapter = adapter_for(estimator.template)
    cautions.warn_of_intercept(adapter, design)
    if rows.offset is not None:
        cautions.warn_of_offset(adapter, design)
    estimator = _with_keywords(estimator, training, fit_params)
    warn_if_refit_differs(estimator, training)
    # The user's own object has served its purpose, and need not travel to the workers.
    estimator = replace(estimator, given=None, has_formula=isinstance(design, FormulaDesign))
    if isinstance(rows.X, np.ndarray) and (shortcut := closed_form(estimator)):
        design = replace(design, intercept=shortcut[1])  # type: ignore[type-var]
        return _suited_to(shortcut[0], training), replace(training, design=design)
    return _suited_to(estimator, training), training


def _with_keywords(estimator: ScikitEstimator, training: Training, given: Any) -> ScikitEstimator:
    """Return the estimator with the keywords for its `fit`, where `given` is `fit_params`.

    A sequence with one value for each row of the data is subset along with the rows in each refit.
    Any other value is passed unchanged. The clusters are passed too if an inner search needs them.
    """
    if not isinstance(given, Mapping | None):
        raise InputTypeError(f"fit_params must be a dict of keywords for fit; got {given!r:.60}.")
    encoded = training.encoded
    adapter = adapter_for(estimator.template)
    cautions.refuse_offsets(
        adapter, [name for name, value in (given or {}).items() if value is not None]
    )
    fixed = {}
    by_row = {}
    for name, value in (given or {}).items():
        is_sequence = hasattr(value, "__array__") or isinstance(value, list | tuple)
        if not is_sequence or np.isscalar(value) or len(value) != len(encoded.complete):
            fixed[name] = value
            continue
        if isinstance(value, pd.Series):
            value = encoded.source.per_row(value, f"fit_params[{name!r}]")
        by_row[name] = np.asarray(value)[encoded.complete]
    if encoded.rows.weight is not None and adapter.weight_keyword() in by_row:
        template = "Weights are given twice, as {weights} and in fit_params. Give one."
        raise InputError(compose(template, weights=keyword("weights")))
    estimator = replace(estimator, fixed=fixed, by_row=by_row)
    has_own_groups = any(name.rpartition("__")[2] == "groups" for name in by_row)
    splitters = [part.settings().get("cv") for part in adapter.parts_given_all_rows()]
    if training.rows.cluster is None or has_own_groups or not any(map(goes_by_groups, splitters)):
        return estimator
    return replace(estimator, cluster=training.rows.cluster)


def prepare_score_estimator(name: str, estimator: Estimator, training: Training) -> Estimator:
    """Return the estimator of a scale or a quantile as it will be run.

    `name` is the option that gave it. Unlike the estimator of the mean, it cannot change the
    design, so it is replaced by `LeastSquares` only if it fits an intercept.
    """
    if (shortcut := closed_form(estimator)) and shortcut[1]:
        estimator = shortcut[0]
    takes_offset = name == "scale" and training.encoded.rows.offset is not None
    return _suited_to(estimator, training, takes_offset)


def _suited_to(estimator: Estimator, training: Training, takes_offset: bool = False) -> Estimator:
    """Return the estimator in a form that can take the training rows.

    That is the estimator itself, the estimator behind a conversion of the rows, or the form of
    least squares that absorbs a factor. `takes_offset` says that X will have the offset as an extra
    last column.
    """
    design = training.design
    is_matrix = isinstance(training.encoded.rows.X, np.ndarray)
    if not isinstance(estimator, ScikitEstimator):
        if design.passes_missing:
            raise InputError(
                compose(
                    "{option} needs regressors that take missing values, and {estimator!r} does "
                    "not. Use HistGradientBoostingRegressor, or a pipeline with an imputer.",
                    option=keyword("missing", "pass"),
                    estimator=estimator,
                )
            )
        if training.encoded.rows.level is not None:
            from predreg._estimators.absorbed import AbsorbingLeastSquares

            terms = cast(FormulaDesign, design).terms
            assert terms.absorbed is not None
            count = 1 + len(terms.blocks[terms.absorbed][0].labels)
            return AbsorbingLeastSquares(count, terms.slices[terms.absorbed].start)
        return estimator if is_matrix else Converted(estimator, as_matrix)
    labels = design.labels
    if not is_matrix or labels is None:
        return estimator
    picked, by_rule = names_picked(adapter_for(estimator.template), training.rows.X)
    if not picked and not by_rule:
        return estimator
    coded = design.coded_columns()
    if unknown := sorted(picked - {*labels, *coded}):
        raise InputError(
            f"The ColumnTransformer picks {listing(unknown)}, but the model's columns are "
            f"{listing([*coded, *labels])}. Make each picked column a term of the formula."
        )
    # A rule that picks columns, for example by dtype, is meant for the data's own columns. It
    # therefore gets every categorical variable back.
    wanted = {name: coded[name] for name in coded if name in picked or by_rule}
    return Converted(estimator, AsFrame([*labels, "(offset)"] if takes_offset else labels, wanted))
