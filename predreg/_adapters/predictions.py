"""A design whose columns are the predictions of models that are trained already."""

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
    """X has a column for each predictor. `left` is the model's own left side, if it has one."""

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
    """Choose how predictions are obtained from whatever the user gave as the model."""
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
    # A Series with labels of text is one row. Any other is a column, such as of documents.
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
    """The models' predictions for all of `data`, with the responses."""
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
    """The sides of the first model's formula, if it is one of statsmodels."""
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
    """Whether the least, the greatest or a middle prediction changes in less company."""
    if len(whole) < 3:
        return False
    low, middle, high = np.argsort(whole)[[0, len(whole) // 2, -1]].tolist()
    places = np.flatnonzero(encoded.complete)

    def again(rows: Any) -> Array:
        output = predictor.predict(rows, source := source_of(rows))[0]
        return as_predictions(output, source.index, "")

    # Many models compute in single precision, in an order that depends on the batch.
    same = partial(np.allclose, rtol=1e-5, atol=1e-4 * np.ptp(whole))
    for some in [low], [high], [low, middle], [middle, high]:
        try:
            with warnings.catch_warnings(action="ignore"):
                found = again(_taken(data, encoded.source, places[some].tolist()))
        except Exception:  # A model that cannot take so few rows will say so itself.
            continue
        if not same(found, whole[some]):
            return bool(same(again(data)[places], whole))  # A random model differs anyway.
    return False


def _taken(rows: Any, source: Source, places: list[int]) -> Any:
    """Some of the rows, in the caller's container."""
    if isinstance(rows, list | tuple):
        return [rows[place] for place in places]
    rows = source.frame if isinstance(rows, dict) else rows
    return (
        rows.take(places) if hasattr(rows, "column_names") else getattr(rows, "iloc", rows)[places]
    )


def _left_side(
    model: Any, sides: tuple[str, str] | None, source: Source
) -> tuple[FormulaDesign, Array]:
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
