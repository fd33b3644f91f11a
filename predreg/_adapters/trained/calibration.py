"""From the arguments of `conformalize` to calibration rows whose X holds the predictions."""

import inspect
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters.base import (
    Adapter,
    Predicted,
    adapter_for,
    is_wholly_known,
    library_of,
    not_fitted,
)
from predreg._adapters.statsmodels import fits
from predreg._adapters.trained.containers import becomes_pandas, source_of
from predreg._adapters.trained.design import PredictionsDesign, as_columns, has_known_levels, only
from predreg._adapters.trained.function import Function
from predreg._adapters.trained.live import LivePredictor
from predreg._adapters.trained.model import ModelPredictor
from predreg._adapters.trained.predictors import Predictor, ReadyColumn
from predreg._adapters.trained.response import on_models_scale, read_response
from predreg._core.errors import InputError, InputTypeError, PredregError, warn
from predreg._core.types import Array, Mask
from predreg._design.encoded import Encoded
from predreg._design.training import Prepared
from predreg._tables import columns
from predreg._tables.categories import Unseen
from predreg._tables.source import Source


def predictor_for(model: Any, rows: Any, source: Source, response: Hashable | None) -> Predictor:
    """Return the `Predictor` for whatever the user gave as a model.

    `rows` are the calibration rows, and `response` names their response column, if any.
    """
    if isinstance(model, str):
        return ReadyColumn(model)
    if isinstance(model, Adapter):
        return ModelPredictor.of(model, source, response)
    if isinstance(model, type):
        raise not_fitted(model.__name__)
    if not hasattr(model, "predict"):
        if callable(model):
            return _owner_of(model, rows, source, response) or Function.of(model, rows, source)
        if hasattr(model, "fit") and library_of(model) != "sklearn":
            raise not_fitted(type(model).__name__)
        raise InputTypeError(
            "model must have predict, or be a function of the rows or the name of a column of "
            f"predictions; got {model!r:.60}."
        )
    adapter = adapter_for(model)
    if adapter.is_classifier():
        raise InputTypeError(f"model must be a regressor; got {adapter.name}.")
    if adapter.is_trained() is False:
        raise not_fitted(adapter.name)
    return ModelPredictor.of(adapter_for(adapter.snapshot()), source, response)


def _owner_of(
    method: Any, rows: Any, source: Source, response: Hashable | None
) -> Predictor | None:
    """Return the predictor of the model, if the user has given a known model's own `predict`.

    That of a statsmodels fit stays a function, since without an exposure it predicts the rate.
    """
    if not inspect.ismethod(method) or method.__name__ != "predict":
        return None
    owner: Any = method.__self__
    if fits.is_fit(owner):
        if fits.has_offset(owner.model):
            warn(
                "The fit's own predict leaves out its offset or exposure. Unless y does too, give "
                "conformalize the fit itself."
            )
        return None
    if not is_wholly_known(owner) or (source.frame is not None and not becomes_pandas(rows)):
        return None
    try:
        return predictor_for(owner, rows, source, response)
    except PredregError:  # It may be a classifier, or be given its columns under other names.
        return None


def calibration_rows(models: list[Any], data: Any, y: Any, missing: str) -> Prepared:
    """Return the calibration rows, with the models' predictions for `data` as X.

    `models` are in the order of `PredictionsDesign.predictors`. `y` and `missing` are the user's
    arguments.
    """
    source = source_of(data)
    if not len(source.index):
        raise InputError("data has no rows.")
    has_scale = len(models) == 2
    own_models = [each.model if isinstance(each, Adapter) else each for each in models]
    response = read_response(own_models[:1] if has_scale else own_models, source, y)
    predictors = [predictor_for(model, data, source, response.column) for model in models]
    known = _rows_that_get_an_answer(predictors, source)
    rows, own = only(data, source, known)
    calibrated = [_calibrated(predictor, rows, own) for predictor in predictors]
    predictors = [predictor for predictor, _ in calibrated]
    X = as_columns([predictions for _, predictions in calibrated])

    design = PredictionsDesign(predictors, response.name, response.left)
    encoded = design.encoded(source, known, X)
    response = on_models_scale(
        response, own_models[0], source, encoded.restored(encoded.rows.X[:, 0])
    )
    design = replace(design, response=response.name, left=response.left)
    _refuse_gaps(design, known & ~encoded.complete, source, response.values, missing)
    has_response = ~np.isnan(response.values)
    values = response.values if encoded.complete.all() else response.values[encoded.complete]
    encoded = replace(encoded, y=values).only(has_response)
    _refuse_leakage(design, encoded)

    named = predictors[0].names
    offered = [] if source.frame is None else source.frame.columns
    usable = [name for name in offered if name not in design.response_columns]
    inputs = [name for name in usable if not named or name in named]
    return Prepared(design, encoded, inputs, unknown_levels=int(np.count_nonzero(~known)))


def _calibrated(predictor: Predictor, rows: Any, source: Source) -> tuple[Predictor, Array]:
    if isinstance(predictor, LivePredictor):
        return predictor.calibrated(rows, source)
    return predictor, predictor.predict(rows, source)


def _rows_that_get_an_answer(predictors: list[Predictor], source: Source) -> Mask:
    """Mark the rows whose levels the models have.

    A new row with another level gets no interval, so such rows must not calibrate either.
    """
    unseen = Unseen()
    known = has_known_levels(predictors, source, unseen)
    if not known.any():
        raise InputError(
            f"Every row of data has a level that the model was not trained on: {unseen.findings}. "
            "Spell the levels as in training. To predict for new subjects, leave their factor or "
            "random_effects out, and give groups=."
        )
    if not known.all():
        warn(
            "Rows with a level that the model was not trained on are left out of the calibration: "
            f"{unseen.findings}."
        )
    return known


def _refuse_gaps(
    design: PredictionsDesign, unanswered: Mask, source: Source, y: Array, missing: str
) -> None:
    if missing == "raise" or any(isinstance(each, ReadyColumn) for each in design.predictors):
        remedy = "Drop such rows, or give them predictions."
        columns.refuse_missing(unanswered, "The model's output", source.index, remedy)
    if missing == "raise":
        table = pd.DataFrame() if source.frame is None else source.frame
        for name in table.columns.intersection(design.predictors[0].names):
            gaps = table[name].isna().to_numpy()
            columns.refuse_missing(gaps, f"Column {name!r}", source.index, 'Use missing="pass".')
        columns.refuse_missing(np.isnan(y), "y", source.index, 'Use missing="drop".')


def _refuse_leakage(design: PredictionsDesign, encoded: Encoded) -> None:
    assert encoded.y is not None
    X = encoded.rows.X
    for predictor, predictions in zip(design.predictors, X.T, strict=True):
        if not isinstance(predictor, ModelPredictor):
            continue
        is_scale = predictor is design.scale_predictor
        y = np.abs(encoded.y - X[:, 0]) if is_scale else encoded.y
        if len(y) < 5 or not np.ptp(y):
            continue
        if not predictor.adapter.was_trained_on(Predicted(encoded.index, y, predictions)):
            continue
        if is_scale:
            raise InputError(
                "The model of the scale was trained on these rows, which would void the "
                "guarantee. Train it on the residuals of other rows."
            )
        raise InputError(
            "The model was trained on these rows, so its errors here are too small and the "
            "intervals would not cover. Give rows that it has not seen; or have it refitted, "
            "as by JackknifePlus.from_model(fitted) or CVPlus(..., estimator=model)."
        )
