"""Reading the response of the calibration rows: a column, values, or an expression."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters.statsmodels import fits
from predreg._core.errors import InputError, InputTypeError, PredregError, listing, warn
from predreg._core.types import Array
from predreg._design.from_formula import FormulaDesign, learn_formula
from predreg._tables import frames
from predreg._tables.source import Source

_SIGN_OF_EXPRESSION = re.compile(r"[-+*/^(`<>]")


@dataclass(frozen=True)
class Response:
    """The response of each row, on the modelled scale.

    Attributes
    ----------
    name : the response as the summary shows it
    left : the design that computes it from the columns, or None if it was given as it is
    column : the column that holds it or that it is mainly made of, if any
    """

    values: Array
    name: str
    left: FormulaDesign | None
    column: Hashable | None


def read_response(models: list[Any], source: Source, y: Any) -> Response:
    """Return the response. If `y` is None, it is the left side of the first model's formula."""
    left_side = _left_side_of(models)
    known = [] if source.frame is None else source.frame.columns
    on_left = [] if left_side is None else fits.columns_in(left_side, known)
    if y is None or any(source.is_column(y, name) for name in on_left):
        if left_side is None or source.frame is None:
            raise InputTypeError("y is missing. Give the response's column name, or its values.")
        _check_reading(models[0].model, left_side)
        return _computed(left_side, source.frame)
    if source.frame is not None and _is_expression(y, source.frame):
        # In a formula, + and * have other meanings unless they are inside a call.
        is_call = re.fullmatch(r"\s*[\w.]+\((?:[^()]|\([^()]*\))*\)\s*", y)
        response = _computed(y if is_call else f"I({y})", source.frame)
        assert response.left is not None
        _refuse_learning(response.left, y)
        return response
    name = y if isinstance(y, str) else None
    return Response(source.numbers(y, "y"), name or "y", None, name)


def on_models_scale(response: Response, model: Any, source: Source, predictions: Array) -> Response:
    """Return the response, put through the left side of the model's formula if it has not been.

    This matters when y is given apart from a table that lacks the response's column. Nothing then
    says which scale the values are on, so they are compared with the predictions in both ways.
    """
    left_side = _left_side_of([model])
    if response.left is not None or left_side is None or source.frame is None:
        return response
    training = fits.frame_of(model.model)
    used = [] if training is None else fits.columns_in(left_side, training.columns)
    if len(absent := [name for name in used if name not in source.frame.columns]) != 1:
        return response
    frame = source.frame.copy()
    frame[absent[0]] = response.values
    try:
        _check_reading(model.model, left_side)
        computed = _computed(left_side, frame)
    except PredregError:  # The left side cannot take these values, so they are not its input.
        return response
    errors = np.abs([response.values - predictions, computed.values - predictions])
    errors = errors[:, ~np.isnan(errors).any(axis=0)]
    if not errors.size or np.allclose(*errors):
        return response
    as_given, once_computed = np.median(errors, axis=1)
    if 2 * once_computed < as_given:
        return computed
    if once_computed < 2 * as_given:
        warn(
            f"The model predicts {left_side.strip()}, and y is taken to be that already. If y is "
            f"{absent[0]!r} itself, put it in the data under that name, and leave y out."
        )
    return response


def _is_expression(y: Any, frame: pd.DataFrame) -> bool:
    if not isinstance(y, str) or frames.near_miss(y, frame.columns) is not None:
        return False
    return bool(_SIGN_OF_EXPRESSION.search(y))


def _computed(left_side: str, frame: pd.DataFrame) -> Response:
    left, encoded = learn_formula(f"{left_side} ~ 1", frame, "drop")
    assert encoded.y is not None
    column = next(iter(left.expressions.names.values()), None)
    values = encoded.restored(encoded.y)
    if column is not None:  # This refuses an expression that other rows could not reproduce.
        values = left.responses(encoded.source, str(column))
    return Response(values, left.response, left, column)


def _left_side_of(models: list[Any]) -> str | None:
    """Return the left side of the first model's statsmodels formula, or None if it has none.

    Warn if the models' formulas have different responses.
    """
    formulas = [fits.formula_of(model.model) if fits.is_fit(model) else None for model in models]
    if len(lefts := {sides[0].replace(" ", "") for sides in formulas if sides}) > 1:
        warn(
            f"The model and its quantiles have different responses, {listing(sorted(lefts))}. "
            "Unless these are equal, the intervals will be far too wide."
        )
    return None if formulas[0] is None else formulas[0][0]


def _check_reading(model: Any, left_side: str) -> None:
    """Check that predreg reads the response as statsmodels did, if the model has kept its data."""
    own = fits.frame_of(model)
    if own is None or not len(own) >= np.size(model.endog) > 1:
        return
    design, again = learn_formula(f"{left_side} ~ 1", own[fits.rows_used(model, own)], "drop")
    assert again.y is not None
    _refuse_learning(design, left_side)
    if not np.allclose(again.y, model.endog[again.complete]):
        raise InputError(
            f"statsmodels reads the response {left_side!r} in another way: of a boolean, it "
            "models False. Fit it to a column of numbers, or give y as the values it models."
        )


def _refuse_learning(design: FormulaDesign, text: str) -> None:
    if design.expressions.state:
        raise InputError(
            f"The response {text!r} learns from the rows that it is given. Make it a column "
            "beforehand, and fit the model to that."
        )
