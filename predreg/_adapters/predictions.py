"""Calibration of models that are trained already.

Such a model is never refitted. Its predictions become a column of X, which the estimator `Trained`
only reads, so the rest of predreg can treat it like any other model. There is one column for the
model of the mean and one for each model of a quantile.
"""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters.leakage import was_trained_on
from predreg._adapters.predictors import Function, Predictor, ReadyColumn, as_predictions
from predreg._adapters.scikit_learn.trained import check_trained, for_any_model
from predreg._adapters.statsmodels import fits as statsmodels_fits
from predreg._adapters.statsmodels.trained import for_statsmodels
from predreg._core.errors import InputError, InputTypeError, listing, warn
from predreg._core.types import Array
from predreg._design.encoded import Encoded
from predreg._design.from_formula import FormulaDesign, learn_formula
from predreg._design.training import Prepared
from predreg._estimators.containers import Coded
from predreg._estimators.sample import Rows
from predreg._tables import columns, frames
from predreg._tables.categories import Unseen
from predreg._tables.source import Source


@dataclass(frozen=True)
class PredictionsDesign:
    """A design whose X has one column of predictions for each predictor.

    Attributes
    ----------
    predictors : the trained models
    response : the name of the response
    left : the design for the left side of the model's own formula, or None if that is not used
    """

    predictors: list[Predictor]
    response: str
    left: FormulaDesign | None

    intercept = spans_constant = passes_missing = False
    labels = None

    @property
    def description(self) -> str:
        return self.predictors[0].description

    @property
    def response_columns(self) -> list[str]:
        return [self.response] if self.left is None else self.left.response_columns

    @property
    def input_columns(self) -> list[Hashable]:
        used = [predictor.input_columns for predictor in self.predictors]
        return [name for names in used for name in names] if all(used) else []

    @property
    def transform(self) -> str | None:
        return None if self.left is None else self.left.transform

    def coded_columns(self) -> dict[Hashable, Coded]:
        return {}

    def responses(self, source: Source, given: Any) -> Array:
        return (
            source.numbers(given, "y") if self.left is None else self.left.responses(source, given)
        )

    def encode(self, new: Any, *, unseen: Unseen | None = None) -> Encoded:
        """Return the predictions for the rows as X, leaving out the rows that have none.

        If `unseen` is given, it deals with categories that the first model does not know, and the
        rows that have them are not passed to the models.
        """
        source = own = source_of(new)
        known = np.ones(len(source.index), dtype=bool)
        if unseen is not None and source.frame is not None:
            for name, levels in self.predictors[0].levels.items():
                values = frames.column(source.frame, name, "new")
                known &= ~unseen.among(values, levels, f"Column {name!r}")
            if not known.all():
                own = source_of(new := source.frame[known])
        X = np.empty((len(own.index), len(self.predictors)))
        for column, predictor in enumerate(self.predictors if len(X) else []):
            output, excused = predictor.predict(new, own)
            X[:, column] = as_predictions(output, own.index, predictor.description)
            if excused is not True:
                name = f"The output of {predictor.description}"
                remedy = "Drop or fill in such rows."
                lacking = np.isnan(X[:, column]) & ~np.asarray(excused)
                columns.refuse_missing(lacking, name, own.index, remedy)
        complete = known.copy()
        complete[known] = ~np.isnan(X.sum(axis=1) if X.shape[1] > 1 else X[:, 0])
        if all(predictor.names for predictor in self.predictors):
            names = [name for predictor in self.predictors for name in predictor.names]
            source = replace(source, predictors=names)
        return Encoded(source, known, Rows(X)).only(complete)


def predictor_for(model: Any, source: Source, response: str | None) -> Predictor:
    """Return the `Predictor` for whatever the user gave as the model.

    `source` describes the calibration rows, and `response` names their response column, if any.
    """
    if isinstance(model, str):
        return ReadyColumn(model)
    if statsmodels_fits.is_fit(model):
        predictor = for_statsmodels(model, statsmodels_fits.frame_of(model.model))
        if predictor.names or source.frame is None:
            return predictor
        return for_any_model(model, source, response, width=len(model.params))
    if isinstance(model, type) or not hasattr(model, "predict"):
        if callable(model) and not isinstance(model, type):
            return Function(model, () if source.frame is None else tuple(source.frame.columns))
        if not hasattr(model, "fit"):
            raise InputTypeError(
                "model must have predict, or be a function of the rows or the name of a column "
                f"of predictions; got {model!r:.60}."
            )
    check_trained(model)
    return for_any_model(model, source, response)


def source_of(rows: Any) -> Source:
    """Return a `Source` with the index of the rows and, if they are a table, their frame."""
    # A Series with text labels is one row. Any other Series is one column, for example of
    # documents.
    is_row = isinstance(rows, pd.Series) and pd.api.types.is_string_dtype(rows.index)
    if (frame := rows.to_frame().T if is_row else frames.to_frame(rows)) is not None:
        return Source(frame.index, True, frame)
    if isinstance(rows, pd.Series):
        return Source(rows.index, True, None)
    if isinstance(rows, str) or not (hasattr(rows, "shape") or hasattr(rows, "__len__")):
        raise InputTypeError(f"Rows must be a table, a matrix or a list; got {rows!r:.60}.")
    return Source(
        pd.RangeIndex(rows.shape[0] if hasattr(rows, "shape") else len(rows)), False, None
    )


def calibration_rows(models: list[Any], data: Any, y: Any, missing: str) -> Prepared:
    """Return the calibration rows, with the models' predictions for `data` as X.

    `y` is a column name or the responses themselves. If it is None, the response comes from the
    first model's formula. `missing` is the user's option for missing values.

    A model is refused if its predictions are not row-independent, or if it was evidently trained on
    these rows. Either would void the guarantee.
    """
    source = source_of(data)
    predictors = [
        predictor_for(model, source, y if isinstance(y, str) else None) for model in models
    ]
    sides = _formula_of(models)
    known = [] if source.frame is None else source.frame.columns
    on_left = statsmodels_fits.columns_in(sides[0], known) if sides else []
    if y is None or any(source.is_column(y, name) for name in on_left):
        left, response = _left_side(models[0], sides, source)
        design = PredictionsDesign(predictors, left.response, left)
    else:
        response = source.numbers(y, "y")
        design = PredictionsDesign(predictors, y if isinstance(y, str) else "y", None)
    encoded = design.encode(data)
    for predictor, predictions in zip(predictors, encoded.rows.X.T, strict=True):
        if not isinstance(predictor, ReadyColumn) and _mixes_rows(
            predictor, data, encoded, predictions
        ):
            raise InputError(
                f"The output of {predictor.description} for a row depends on the other rows, so it "
                "would mean something else on new data. Work out a mean or a maximum beforehand, "
                "or use a transform that remembers the training rows, such as center()."
            )
    if missing == "raise" or any(isinstance(each, ReadyColumn) for each in predictors):
        remedy = "Drop such rows, or give them predictions."
        columns.refuse_missing(~encoded.complete, "The model's output", source.index, remedy)
    if missing == "raise":
        table = pd.DataFrame() if source.frame is None else source.frame
        for name in table.columns.intersection(predictors[0].names):
            gaps = table[name].isna().to_numpy()
            columns.refuse_missing(gaps, f"Column {name!r}", source.index, 'Use missing="pass".')
        columns.refuse_missing(np.isnan(response), "y", source.index, 'Use missing="drop".')
    encoded = replace(encoded, y=response[encoded.complete]).only(~np.isnan(response))
    assert encoded.y is not None
    for model, predictions in zip(models, encoded.rows.X.T, strict=True):
        if was_trained_on(model, encoded.index, encoded.y, predictions):
            raise InputError(
                "The model was trained on these rows, so its errors here are too small and the "
                "intervals would not cover. Give rows that it has not seen; or have it refitted, "
                "as by JackknifePlus.from_model(fitted) or CVPlus(..., estimator=model)."
            )
    own = predictors[0].names
    usable = [name for name in known if name not in design.response_columns]
    return Prepared(design, encoded, [name for name in usable if not own or name in own])


def _formula_of(models: list[Any]) -> tuple[str, str] | None:
    """Return the two sides of the first model's statsmodels formula, or None if it has none.

    Warn if the models' formulas have different responses.
    """
    formulas = [
        statsmodels_fits.formula_of(model.model) if statsmodels_fits.is_fit(model) else None
        for model in models
    ]
    if len(lefts := {sides[0].replace(" ", "") for sides in formulas if sides}) > 1:
        warn(
            f"The model and its quantiles have different responses, {listing(sorted(lefts))}. "
            "Unless these are equal, the intervals will be far too wide."
        )
    return formulas[0]


def _mixes_rows(predictor: Predictor, data: Any, encoded: Encoded, whole: Array) -> bool:
    """Return whether the prediction for a row depends on the other rows that are passed with it.

    `whole` holds the predictions for all complete rows together. The rows with the least, the
    middle and the greatest of them are predicted again, alone or in pairs, and compared.
    """
    if len(whole) < 3:
        return False
    low, middle, high = np.argsort(whole)[[0, len(whole) // 2, -1]].tolist()
    places = np.flatnonzero(encoded.complete)

    def again(rows: Any) -> Array:
        output = predictor.predict(rows, source := source_of(rows))[0]
        return as_predictions(output, source.index, "")

    # The tolerance is loose, because many models compute in single precision and in an order that
    # depends on the batch.
    same = partial(np.allclose, rtol=1e-5, atol=1e-4 * np.ptp(whole))
    for some in [low], [high], [low, middle], [middle, high]:
        try:
            with warnings.catch_warnings(action="ignore"):
                found = again(_taken(data, encoded.source, places[some].tolist()))
        except Exception:
            # A model that cannot take so few rows will say so itself if the user passes them.
            continue
        if not same(found, whole[some]):
            # A random model differs on every call. The other rows are to blame only if a second
            # call with all rows gives the same predictions as the first.
            return bool(same(again(data)[places], whole))
    return False


def _taken(rows: Any, source: Source, places: list[int]) -> Any:
    """Return the rows at the positions `places`, in the user's kind of container."""
    if isinstance(rows, list | tuple):
        return [rows[place] for place in places]
    rows = source.frame if isinstance(rows, dict) else rows
    return (
        rows.take(places) if hasattr(rows, "column_names") else getattr(rows, "iloc", rows)[places]
    )


def _left_side(
    model: Any, sides: tuple[str, str] | None, source: Source
) -> tuple[FormulaDesign, Array]:
    """Return the design for the left side of the model's formula, and the responses it gives.

    If the model still has its training data, check that predreg reads the response from them as
    statsmodels did.
    """
    if sides is None or source.frame is None:
        raise InputTypeError("y is missing. Give the response's column name, or its values.")
    formula = f"{sides[0]} ~ 1"
    own = statsmodels_fits.frame_of(model.model)
    if own is not None and len(own) >= np.size(model.model.endog) > 1:
        own = own[statsmodels_fits.rows_used(model.model, own)]
        design, again = learn_formula(formula, own, "drop")
        assert again.y is not None
        if design.expressions.state:
            raise InputError(
                f"The response {sides[0]!r} learns from the rows that it is given. Make it a "
                "column beforehand, and fit the model to that."
            )
        if not np.allclose(again.y, model.model.endog[again.complete]):
            raise InputError(
                f"statsmodels reads the response {sides[0]!r} in another way: of a boolean, it "
                "models False. Fit it to a column of numbers, or give y as the values it models."
            )
    left, encoded = learn_formula(formula, source.frame, "drop")
    name = next(iter(left.expressions.names.values()))
    return left, left.responses(encoded.source, str(name))
