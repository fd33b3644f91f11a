"""Matching an estimator with the training rows: its shortcut, its container and its cautions."""

from dataclasses import replace
from typing import Any

import numpy as np

from predreg._core.errors import InputError, listing
from predreg._design import cautions
from predreg._design.encoded import Design
from predreg._design.training import Training
from predreg._estimators.base import Estimator
from predreg._estimators.containers import AsFrame, Converted, as_matrix
from predreg._estimators.sample import Rows
from predreg._estimators.scikit import ScikitEstimator, closed_form, names_picked


def passes_on(estimator: Estimator, data: Any) -> Any:
    """The scikit-learn model that is to get the rows as they are, if there is one."""
    is_sparse = hasattr(getattr(data, "X", None), "tocsr")
    if isinstance(estimator, ScikitEstimator) and (is_sparse or not closed_form(estimator)):
        return estimator.template
    return None


def for_the_mean(estimator: Estimator, training: Training) -> tuple[Estimator, Training, set[str]]:
    """The estimator as it is run, the rows as it sees them, and any conditions that it adds."""
    design, rows = training.design, training.encoded.rows
    if not isinstance(estimator, ScikitEstimator):
        return estimator, training, set()
    conditions = cautions.warn_if_frozen("estimator", estimator.template)
    cautions.warn_of_intercept(estimator.template, design)
    if rows.offset is not None:
        cautions.warn_of_offset(estimator.template, design)
    if isinstance(rows.X, np.ndarray) and (shortcut := closed_form(estimator)):
        design = replace(design, intercept=shortcut[1])  # type: ignore[type-var]
        return shortcut[0], replace(training, design=design), conditions
    return _suited_to(estimator, design, rows), training, conditions


def for_a_score(name: str, estimator: Estimator, training: Training) -> tuple[Estimator, set[str]]:
    """The same for a further regressor, which has no say in how the rows are read."""
    conditions = set()
    if isinstance(estimator, ScikitEstimator):
        conditions = cautions.warn_if_frozen(name, estimator.template)
    if (shortcut := closed_form(estimator)) and shortcut[1]:
        estimator = shortcut[0]
    return _suited_to(estimator, training.design, training.encoded.rows), conditions


def _suited_to(estimator: Estimator, design: Design, rows: Rows) -> Estimator:
    """The estimator, behind a conversion if it cannot take these rows as they are."""
    is_matrix = isinstance(rows.X, np.ndarray)
    if not isinstance(estimator, ScikitEstimator):
        return estimator if is_matrix else Converted(estimator, as_matrix)
    (picked, by_rule), labels = names_picked(estimator.template), design.labels
    if not is_matrix or not (picked or by_rule) or labels is None:
        return estimator
    coded = design.coded_columns()
    if unknown := sorted(picked - {*labels, *coded}):
        raise InputError(
            f"The ColumnTransformer picks {listing(unknown)}, but the model's columns are "
            f"{listing([*coded, *labels])}. Make each picked column a term of the formula."
        )
    # A rule, such as one by dtype, is meant for the data's own columns.
    wanted = {name: coded[name] for name in coded if name in picked or by_rule}
    return Converted(estimator, AsFrame(labels, wanted))
