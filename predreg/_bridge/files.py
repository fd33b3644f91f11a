"""The actions that save and restore models, and that exchange files between R and Python."""

import io
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from predreg import _storage
from predreg._api.facts import response_scale
from predreg._api.forecast_results import ForecastResults
from predreg._api.loading import load, wrapped
from predreg._api.results import Results
from predreg._bridge.calibrations import read_models
from predreg._bridge.conditional import with_python_terms
from predreg._bridge.forecasts import kept_forecast
from predreg._bridge.replies import kept_fit, kept_stream, saved
from predreg._core.errors import InputError
from predreg._core.types import Array, Index
from predreg._design.arrays import WithLevels
from predreg._design.encoded import Encoded
from predreg._design.from_formula import FormulaDesign, learn_formula
from predreg._design.per_row import PER_ROW_OPTIONS, Reader
from predreg._design.rare_levels import RareLevels
from predreg._design.readers import NumberReader, Strata
from predreg._design.variance import PearsonWeights
from predreg._methods.calibration import Calibration
from predreg._state.batch import Fitted
from predreg._tables import frames
from predreg._tables.source import Source


def _open(path: str | bytearray, models: dict[str, Any]) -> dict[str, Any]:
    """Load a model, and return it with what R must know to pass it new rows.

    `path` is the name of a file, or the bytes that R has read from a connection.
    """
    model = load(path if isinstance(path, str) else io.BytesIO(path), **read_models(models))
    if isinstance(model, ForecastResults):
        return kept_forecast(model)
    if (design := model._design) is None:
        raise InputError("This stream was saved before its first fit, so it has no columns yet.")
    return {
        **(kept_fit(model) if isinstance(model, Results) else kept_stream(model)),
        "response": design.response,
        "response_columns": design.response_columns,
        "from_formula": isinstance(design, FormulaDesign),
        "columns": [str(label) for label in design.labels or []],
    }


def _restore(stored: Any, models: dict[str, Any]) -> Any:
    """Return the model in the bytes that R has kept. `models` are those that `_open` was given."""
    if not models:
        return wrapped(_storage.from_bytes(stored, "This fit"))
    return load(io.BytesIO(stored), **read_models(models))


def _responses(model: Any, X: pd.DataFrame) -> Array:
    """Return the responses in a table, as the model's own design reads them."""
    design = model._design
    column = frames.column(X, design.response_columns[0], "new")
    return np.asarray(design.responses(Source(X.index, True, X), column))


def _same(found: Any, expected: Array, what: str) -> None:
    """Raise unless the values that Python `found` are those that R used, but for rounding."""
    scale = np.abs(expected).max(axis=0, initial=0.0)
    if found.shape != expected.shape or (np.abs(found - expected) > 1e-10 * scale).any():
        raise InputError(f"Python would read {what} in another way. Use saveRDS().")


def _for_factors_of(encoded: Encoded, rare: RareLevels | None, r_codes: Index) -> RareLevels:
    """Return the rare levels with their factors in Python's order, in place of R's.

    A factor of R's is matched with each factor of Python's that has the same code in every row.
    """
    codes = encoded.rows.level_codes
    assert rare is not None
    levels = np.full((len(rare.levels), 0 if codes is None else codes.shape[1]), -1)
    for factor in np.flatnonzero((rare.levels >= 0).any(axis=0)):
        if codes is None or not (same := (r_codes[:, factor] == codes.T).all(axis=1)).any():
            raise InputError("Python would read the factors in another way. Use saveRDS().")
        levels[:, same] = rare.levels[:, [factor]]
    return replace(rare, levels=levels)


def _export(
    model: Results,
    path: str | None,
    remove_data: bool,
    formula: str,
    table: pd.DataFrame,
    X: Array | WithLevels,
    per_row_options: dict[str, Any],
    conditional: str | None = None,
) -> bytearray | None:
    """Save a model that was fitted in R, so that Python can apply it to tables.

    The model knows only the matrix `X` that R built. `formula` is the Python formula that should
    build the same matrix from `table`. That is checked, as are the response and the numeric per-row
    options, before the formula's design takes the place of the model's own.
    """
    fitted = model._fitted
    source = Source(table.index, True, table)
    design, encoded = learn_formula(formula, table, "raise")
    if isinstance(X, WithLevels):
        fitted = replace(fitted, rare_levels=_for_factors_of(encoded, fitted.rare_levels, X.codes))
        X = X.X
    offset = [] if encoded.rows.offset is None else [encoded.rows.offset]
    _same(np.column_stack([encoded.rows.X, *offset]), X, "the formula")
    _same(encoded.y, fitted.y, "the response")
    fitted = fitted.with_columns(table[design.input_columns])
    if conditional is not None:
        fitted = with_python_terms(fitted, conditional, encoded)
    options = fitted.per_row_options
    for name, given in per_row_options.items():
        options = options.with_reader(name, _reader_for(name, given, source, fitted))
    facts = {**fitted.facts, "Model": formula, "Scale": response_scale(design)}
    fitted = replace(fitted, design=design, per_row_options=options, facts=facts)
    return saved(Results(fitted), path, remove_data)


def _reader_for(name: str, given: Any, source: Source, fitted: Fitted) -> Reader:
    """Return a reader for a per-row option, whose values R has so far sent as numbers.

    For strata, `given` names the columns with the labels. For other options, it has the Python
    "code" that computes the values, and R's own "values" to check them against.
    """
    option = PER_ROW_OPTIONS[name]
    if option.holds_labels:
        assert isinstance(fitted.engine, Calibration)
        first_rows = np.unique(np.asarray(fitted.engine.stratum), return_index=True)[1]
        labels = Strata(given, []).read(option, source, None)
        return Strata(given, labels.iloc[first_rows].tolist())
    kind = PearsonWeights if name == "weights" else NumberReader
    reader, values = kind.learn(option, given["code"], source)
    _same(values, given["values"], name)
    if isinstance(reader, PearsonWeights):
        return replace(reader, is_product=bool(given.get("is_product")))
    return reader


ACTIONS: dict[str, Callable[..., Any]] = {
    "restore": _restore,
    "open": _open,
    "responses": _responses,
    "save": saved,
    "export": _export,
}
