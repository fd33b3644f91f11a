"""Giving each estimator its rows in the container that it needs."""

import numpy as np

from predreg._core.errors import InputError, listing
from predreg._design.encoded import Design
from predreg._estimators.base import Estimator
from predreg._estimators.containers import AsFrame, Converted, as_matrix
from predreg._estimators.sample import Rows
from predreg._estimators.scikit import ScikitEstimator, names_picked


def suited_to(estimator: Estimator, design: Design, rows: Rows) -> Estimator:
    """The estimator, behind a conversion if it cannot take these rows as they are."""
    is_matrix = isinstance(rows.X, np.ndarray)
    if not isinstance(estimator, ScikitEstimator):
        return estimator if is_matrix else Converted(estimator, as_matrix)
    picked, labels = names_picked(estimator.template), design.labels
    if not is_matrix or picked is None or labels is None:
        return estimator
    coded = design.coded_columns()
    if unknown := sorted(picked - {*labels, *coded}):
        raise InputError(
            f"The ColumnTransformer picks {listing(unknown)}, but the model's columns are "
            f"{listing([*coded, *labels])}. Make each picked column a term of the formula."
        )
    # A rule, such as one by dtype, is meant for the data's own columns.
    wanted = {name: coded[name] for name in coded if name in picked or not picked}
    return Converted(estimator, AsFrame(labels, wanted))
