"""The `Predictor` for a trained model that has a `predict` method like scikit-learn's."""

import contextlib
import copy
import inspect
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._core.errors import InputError, InputTypeError
from predreg._core.types import Mask
from predreg._design.passing import PassedColumn
from predreg._tables import frames
from predreg._tables.source import Source


@dataclass(frozen=True)
class AnyModel:
    """Any trained model that has a `predict` method.

    Attributes
    ----------
    model : the trained model
    passed : the columns of a table that the model gets, each in the type it had in calibration
    wants_matrix : whether the model gets those columns as a plain matrix rather than a frame
    """

    model: Any
    passed: dict[Hashable, PassedColumn]
    wants_matrix: bool

    @property
    def description(self) -> str:
        return type(self.model).__name__

    @property
    def names(self) -> list[Hashable]:
        return list(self.passed)

    @property
    def levels(self) -> dict[Hashable, list[Any]]:
        return _encoders_levels(self.model)

    @property
    def input_columns(self) -> list[Hashable]:
        return self.names

    def predict(self, rows: Any, source: Source) -> tuple[Any, Mask | bool]:
        if source.frame is not None and self.passed:
            restored = [
                column.restored(frames.column(source.frame, name, "The data"), f"Column {name!r}")
                for name, column in self.passed.items()
            ]
            rows = pd.concat(restored, axis=1)
            rows = rows.to_numpy() if self.wants_matrix else rows
        try:
            return self.model.predict(rows.copy() if hasattr(rows, "copy") else rows), False
        except ValueError as error:
            if "contains NaN" not in str(error) or not hasattr(rows, "shape"):
                raise
        # The model refuses missing values, so only the complete rows get a prediction.
        holed = np.asarray(pd.isna(rows)).any(axis=1)
        result = np.full(len(rows), np.nan)
        if not holed.all():
            result[~holed] = np.ravel(self.model.predict(rows[~holed]))
        return result, np.asarray(holed)


def for_any_model(
    model: Any, source: Source, response: str | None, width: int | None = None
) -> AnyModel:
    """Return the model's predictor, learning its columns and their types from `source`.

    `response` names the column to withhold from a model that does not know its columns' names.
    `width` is given if the model is known to take a plain matrix with that many columns.
    """
    # Keep a copy, because the user may train the model again later.
    if hasattr(model, "fit"):
        # Some models cannot be copied, and those are used as they are.
        with contextlib.suppress(Exception):
            model = copy.deepcopy(model)
    if source.frame is None:
        return AnyModel(model, {}, False)
    names = None if width is not None else _names_known_to(model)
    width = getattr(model, "n_features_in_", None) if width is None else width
    wants_matrix = names is None and width is not None
    if names is None:
        names = [name for name in source.frame if name != response]
        if width not in (None, len(names)):
            raise InputError(
                f"The model was fitted to {width} columns without names, but data has {len(names)} "
                "beside the response. Give just those, in order; or a function that picks them."
            )
    passed = {
        name: PassedColumn.learn(frames.column(source.frame, name, "data"), str(name), True)
        for name in _spelt_as_in(source.frame, names)
    }
    return AnyModel(model, passed, wants_matrix)


def _encoders_levels(model: Any) -> dict[Hashable, list[Any]]:
    """Return the known categories of each column whose fitted encoder refuses unknown ones."""
    if getattr(model, "handle_unknown", None) == "error" and hasattr(model, "feature_names_in_"):
        known = getattr(model, "categories_", [])
        return {
            name: each.tolist() for name, each in zip(model.feature_names_in_, known, strict=False)
        }
    inside = [
        step[1] for step in [*getattr(model, "steps", [])[:1], *getattr(model, "transformers_", [])]
    ]
    return {name: known for part in inside for name, known in _encoders_levels(part).items()}


def check_trained(model: Any) -> None:
    """Raise an error if the model is a classifier or has evidently not been fitted."""
    is_trained = not isinstance(model, type) and not hasattr(model, "endog")
    if is_trained and hasattr(model, "get_params") and hasattr(model, "fit"):
        from sklearn.base import BaseEstimator, is_classifier
        from sklearn.exceptions import NotFittedError
        from sklearn.utils.validation import check_is_fitted

        if isinstance(model, BaseEstimator):
            if is_classifier(model):
                raise InputTypeError(f"model must be a regressor; got {type(model).__name__}.")
            try:
                check_is_fitted(model)
            except NotFittedError:
                is_trained = False
    if not is_trained or not hasattr(model, "predict"):
        raise InputError(
            f"The model ({getattr(model, '__name__', type(model).__name__)}) is not fitted. Fit it "
            "to other rows first, or let SplitConformal or CVPlus fit it."
        )


def _names_known_to(model: Any) -> list[Hashable] | None:
    """Return the names of the columns that the model was trained on, or None if it has none."""
    for attribute in ("feature_names_in_", "feature_name_", "feature_name", "feature_names_"):
        names = getattr(model, attribute, None)
        names = names() if inspect.ismethod(names) else names
        # LightGBM and CatBoost make names up for the columns of a plain matrix.
        if names is not None and not re.fullmatch(r"(Column_)?0", str(names[0])):
            return list(names)
    return None


def _spelt_as_in(frame: pd.DataFrame, names: list[Hashable]) -> list[Hashable]:
    """Return the names as the frame spells them. LightGBM replaces spaces by underscores."""
    spellings = {str(name).replace(" ", "_"): name for name in frame.columns}
    return [name if name in frame.columns else spellings.get(str(name), name) for name in names]
