"""Trained models of any library, as functions from a user's rows to predictions."""

import contextlib
import copy
import inspect
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from predreg._adapters.statsmodels import fits
from predreg._core.errors import InputError, InputTypeError
from predreg._core.types import Array, Mask
from predreg._design.encoded import Source
from predreg._design.passing import PassedColumn
from predreg._tables import categories, columns, frames


class Predictor(Protocol):
    @property
    def description(self) -> str: ...

    @property
    def names(self) -> list[Hashable]:
        """The columns that it is known to use."""
        return []

    @property
    def levels(self) -> dict[Hashable, list[Any]]:
        """For some of those, the only categories that it takes."""
        return {}

    def predict(self, rows: Any, source: Source) -> tuple[Any, Mask | bool]:
        """The predictions, and the rows that may have none since they lack a value."""


@dataclass(frozen=True)
class ReadyColumn(Predictor):
    name: str

    @property
    def description(self) -> str:
        return f"the predictions in column {self.name!r}"

    def predict(self, rows: Any, source: Source) -> tuple[Any, Mask | bool]:
        return source.per_row(self.name, "model"), True


@dataclass(frozen=True)
class Function(Predictor):
    function: Callable[[Any], Any]

    @property
    def description(self) -> str:
        return f"the function {getattr(self.function, '__name__', type(self.function).__name__)}"

    def predict(self, rows: Any, source: Source) -> tuple[Any, Mask | bool]:
        is_row = isinstance(rows, dict | pd.Series) and source.frame is not None
        return self.function(source.frame if is_row else rows), False


@dataclass(frozen=True)
class AnyModel:
    """Anything with `predict`. Of a table it gets the columns in `passed`, in their first types."""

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
        # It takes no missing values, so such rows have no prediction.
        holed, result = np.asarray(pd.isna(rows)).any(axis=1), np.full(len(rows), np.nan)
        if not holed.all():
            result[~holed] = np.ravel(self.model.predict(rows[~holed]))
        return result, np.asarray(holed)


@dataclass(frozen=True)
class StatsmodelsPredictor:
    """`names` are the columns that it needs; the others are as in statsmodels_fits.py."""

    fitted: Any
    names: list[Hashable]
    offsets: list[tuple[Hashable, bool]]
    smooths: list[Hashable]
    levels: dict[Hashable, list[Any]]

    @property
    def description(self) -> str:
        sides = fits.formula_of(self.fitted.model)
        return type(self.fitted.model).__name__ + (f", {' ~ '.join(sides)}" if sides else "")

    def predict(self, rows: Any, source: Source) -> tuple[Any, Mask | bool]:
        if source.frame is None or not self.names:
            return self.fitted.predict(rows), False
        frame = source.frame if "const" in source.frame else source.frame.assign(const=1.0)
        table = pd.concat([frames.column(frame, name, "The data") for name in self.names], axis=1)
        complete = table.notna().all(axis=1).to_numpy()
        table, result = table[complete].reset_index(drop=True), np.full(len(complete), np.nan)
        keywords: dict[str, Any] = {}
        for name, logged in self.offsets:
            values = table[name].to_numpy(np.float64)
            keywords["offset"] = keywords.get("offset", 0) + (np.log(values) if logged else values)
        if self.smooths:
            keywords["exog_smooth"] = table[self.smooths]
        if len(table):
            try:
                found = self.fitted.predict(table.infer_objects(), **keywords)
            except Exception as error:
                raise InputError(f"The model cannot predict these rows. {error}") from error
            result[complete] = as_predictions(found, table.index, self.description)
        return result, ~complete


def as_predictions(given: Any, index: pd.Index, description: str) -> Array:
    name = f"The output of {description}"
    # A function may give its rows new labels, but must not hand back the old ones reordered.
    is_counted = isinstance(getattr(given, "index", None), pd.RangeIndex)
    values = columns.per_row(given, name, index, isinstance(index, pd.RangeIndex) or not is_counted)
    return columns.as_numbers(values, name, "It must predict a number for each row.")


def predictor_for(model: Any, source: Source, response: str | None) -> Predictor:
    if isinstance(model, str):
        return ReadyColumn(model)
    if fits.is_fit(model):
        predictor = for_statsmodels(model, fits.frame_of(model.model))
        if predictor.names or source.frame is None:
            return predictor
    if isinstance(model, type) or not hasattr(model, "predict"):
        if callable(model) and not isinstance(model, type):
            return Function(model)
        if not hasattr(model, "fit"):
            raise InputTypeError(
                "model must have predict, or be a function of the rows or the name of a column "
                f"of predictions; got {model!r:.60}."
            )
    if not fits.is_fit(model):
        _check_trained(model)
    if hasattr(model, "fit"):  # The caller may train theirs again.
        with contextlib.suppress(Exception):  # Some hold what cannot be copied.
            model = copy.deepcopy(model)
    if source.frame is None:
        return AnyModel(model, {}, False)
    names = None if fits.is_fit(model) else _names_known_to(model)
    width = len(model.params) if fits.is_fit(model) else getattr(model, "n_features_in_", None)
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


def for_statsmodels(fitted: Any, frame: pd.DataFrame | None) -> StatsmodelsPredictor:
    """`frame` is the data that it was fitted to."""
    model, sides = fitted.model, fits.formula_of(fitted.model)
    if type(model).__module__.startswith("statsmodels.tsa"):
        raise InputError(
            "The rows of a time series are not exchangeable. Put the forecasts in a column, and "
            'use AdaptiveConformal with "y ~ 0 + offset(forecast)".'
        )
    offsets, smooths = fits.offset_columns(model, frame), fits.smooth_columns(model, frame)
    if frame is None or sides is None:
        names = list(getattr(model.data.orig_exog, "columns", []))
        return StatsmodelsPredictor(fitted, names, [], [], {})
    names, wrapped = fits.columns_in(sides[1], frame), fits.categories_in(sides[1])
    levels = {
        name: categories.find_levels(frame[name])
        for name in names
        if str(name) in wrapped or columns.kind_of(frame[name], "") in ("text", "category")
    }
    names = list(dict.fromkeys([*names, *(name for name, _ in offsets), *smooths]))
    return StatsmodelsPredictor(fitted, names or ["const"], offsets, smooths, levels)


def _encoders_levels(model: Any) -> dict[Hashable, list[Any]]:
    """The categories of the columns that a fitted scikit-learn encoder refuses others in."""
    if getattr(model, "handle_unknown", None) == "error" and hasattr(model, "feature_names_in_"):
        known = getattr(model, "categories_", [])
        return {
            name: each.tolist() for name, each in zip(model.feature_names_in_, known, strict=False)
        }
    inside = [
        step[1] for step in [*getattr(model, "steps", [])[:1], *getattr(model, "transformers_", [])]
    ]
    return {name: known for part in inside for name, known in _encoders_levels(part).items()}


def _check_trained(model: Any) -> None:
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
    for attribute in ("feature_names_in_", "feature_name_", "feature_name", "feature_names_"):
        names = getattr(model, attribute, None)
        names = names() if inspect.ismethod(names) else names
        # LightGBM and CatBoost make names up for the columns of a plain matrix.
        if names is not None and not re.fullmatch(r"(Column_)?0", str(names[0])):
            return list(names)
    return None


def _spelt_as_in(frame: pd.DataFrame, names: list[Hashable]) -> list[Hashable]:
    """LightGBM puts underscores for spaces."""
    spellings = {str(name).replace(" ", "_"): name for name in frame.columns}
    return [name if name in frame.columns else spellings.get(str(name), name) for name in names]
