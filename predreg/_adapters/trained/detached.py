"""Saving a calibration without its models, and giving them back when it is loaded.

A file holds no pickle, so it cannot hold another library's model. It keeps the model's probe in its
place. The probe's rows show the columns and their types, and its predictions identify the model.
"""

import importlib
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters.statsmodels.mixed import with_random_effects
from predreg._adapters.trained.calibration import predictor_for
from predreg._adapters.trained.containers import library_of_table, source_of
from predreg._adapters.trained.design import PredictionsDesign
from predreg._adapters.trained.live import LivePredictor
from predreg._adapters.trained.model import ModelPredictor
from predreg._adapters.trained.predictors import Predictor, ReadyColumn
from predreg._adapters.trained.probes import Probe
from predreg._core.errors import InputError, InputTypeError, PredregError, warn
from predreg._core.types import Array
from predreg._tables import frames
from predreg._tables.source import Source

CONTAINERS = ("frame", "polars", "pyarrow", "series", "matrix", "list", "sparse")


@dataclass(frozen=True)
class PlainRows:
    """A few rows, in parts that a file can hold.

    Attributes
    ----------
    container : one of CONTAINERS
    parts : a list of arrays, indexes and plain values, whose meaning depends on the container
    """

    container: str
    parts: list[Any]

    @classmethod
    def of(cls, rows: Any) -> "PlainRows":
        library = library_of_table(rows)
        if isinstance(rows, pd.DataFrame):
            values = [_as_index(rows.iloc[:, i]) for i in range(rows.shape[1])]
            return cls("frame", [rows.index, list(rows.columns), *values])
        if isinstance(rows, pd.Series):
            return cls("series", [rows.index, rows.name, _as_index(rows)])
        if library in ("polars", "pyarrow") and (frame := frames.to_frame(rows)) is not None:
            return cls(library, [{name: frame[name].tolist() for name in frame.columns}])
        if library == "scipy":
            rows = rows.tocsr()
            return cls("sparse", [rows.data, rows.indices, rows.indptr, tuple(rows.shape)])
        if isinstance(rows, np.ndarray) and rows.dtype.kind in "fiub":
            return cls("matrix", [rows])
        if isinstance(rows, np.ndarray):
            return cls("matrix", [rows.tolist()])
        return cls("list", [[row.tolist() if type(row) is np.ndarray else row for row in rows]])

    def rebuilt(self) -> Any:
        first = self.parts[0]
        if self.container == "frame":
            series = [pd.Series(each, first, dtype=each.dtype) for each in self.parts[2:]]
            return pd.concat(series, axis=1).set_axis(self.parts[1], axis=1)
        if self.container == "series":
            return pd.Series(self.parts[2], first, self.parts[2].dtype, self.parts[1])
        if self.container == "polars":
            return importlib.import_module("polars").DataFrame(first)
        if self.container == "pyarrow":
            return importlib.import_module("pyarrow").table(first)
        if self.container == "sparse":
            from scipy import sparse

            return sparse.csr_matrix(tuple(self.parts[:3]), shape=self.parts[3])
        if self.container == "matrix":
            return np.array(first, dtype=object if isinstance(first, list) else None)
        return first


def _as_index(values: pd.Series) -> pd.Index:
    """Return a column as an Index, which a file stores with its dtype."""
    dtype = np.float32 if values.dtype == np.float16 else values.dtype  # An Index has no float16.
    return pd.Index(values.astype(dtype).array, dtype=dtype, tupleize_cols=False)


@dataclass(frozen=True)
class AbsentModel(Predictor):
    """What a file keeps in the place of a model. Most attributes are those of its `Probe`."""

    title: str
    rows: PlainRows
    predictions: Array | None
    spread: float
    seen: dict[Hashable, list[Any]]
    random_effects: bool

    @property
    def description(self) -> str:
        return self.title

    def predict(self, rows: Any, source: Source) -> Array:
        raise self.needs("model")

    def needs(self, keyword: str) -> InputError:
        return InputError(
            f"The file holds the calibration of {self.title}, but not the model itself. Give that "
            f"again, as in predreg.load(path, {keyword}=...)."
        )

    def with_model(self, model: Any, keyword: str) -> LivePredictor:
        """Return the predictor for `model`, which must predict as the saved one did."""
        rows = self.rows.rebuilt()
        probe = Probe(rows, self.predictions, self.spread)
        start = f"The {keyword} given is not the one that was calibrated, {self.title}."
        end = "Give that one, or call conformalize again."
        if isinstance(model, str):
            raise InputError(f"{start} It is the name of a column. {end}")
        try:
            model = with_random_effects(model) if self.random_effects else model
            predictor = predictor_for(model, rows, source_of(rows), None)
            assert isinstance(predictor, LivePredictor)
            probe = replace(probe, rows=predictor.presented(rows, source_of(rows)))
        except InputError as error:
            raise InputError(f"{start} {error}") from error
        if probe.shows_change(predictor.output):
            raise InputError(f"{start} {probe.difference(predictor.output)} {end}")
        return replace(predictor, probe=probe, seen=self.seen)


def detached(predictor: Predictor) -> Predictor:
    """Return the form in which a file keeps the predictor."""
    if not isinstance(predictor, LivePredictor):
        return predictor
    probe = predictor.probe
    assert probe is not None
    rows = PlainRows.of(probe.rows)
    absent = AbsentModel(
        title=predictor.description,
        rows=rows,
        predictions=probe.predictions,
        spread=probe.spread,
        seen=predictor.seen,
        random_effects=isinstance(predictor, ModelPredictor)
        and predictor.inputs.subject is not None,
    )
    predictor.refuse_if_changed()
    try:
        absent.with_model(predictor.model, "model")
    except PredregError as error:
        raise InputTypeError(
            f"This calibration cannot be saved, because {predictor.description} needs its rows in "
            "a form that a file cannot hold. Give it a pandas frame with plain columns, or give "
            "conformalize a column of predictions."
        ) from error
    return absent


def without_calibration_rows(predictor: Predictor) -> Predictor:
    """Return the predictor with a probe of made-up rows, and with no levels that it does not read.

    The result is checked: a model that is set up from the made-up rows, as `load` will set it up,
    must predict the real ones as before.
    """
    if not isinstance(predictor, LivePredictor):
        return predictor
    predictor.refuse_if_changed()
    try:
        changed = predictor.with_made_up_probe()
        absent = detached(changed)
        assert isinstance(absent, AbsentModel)
        loaded = absent.with_model(predictor.model, "model")
    except (PredregError, TypeError, ValueError, ArithmeticError) as error:
        raise _needs_real_rows(predictor) from error
    assert predictor.probe is not None
    if predictor.probe.shows_change(
        lambda rows: loaded.output(loaded.presented(rows, source_of(rows)))
    ):
        raise _needs_real_rows(predictor)
    return changed


def _needs_real_rows(predictor: Predictor) -> InputError:
    return InputError(
        "This calibration cannot be saved without its data. The file would need made-up rows by "
        f"which to know the model again, but {predictor.description} does not take them. Put its "
        "predictions in a column, and give conformalize the name of that column."
    )


def with_models(design: PredictionsDesign, given: dict[str, Any]) -> PredictionsDesign:
    """Return a design that was read from a file, with the models given to `load` in their places.

    `given` has the arguments model, quantiles and scale, with None for those that were left out.
    """
    quantiles = given["quantiles"] or [None, None]
    places = [("model", given["model"])]
    if design.scale_predictor is not None:
        places.append(("scale", given["scale"]))
    elif len(design.predictors) > 1:
        places += [("quantiles", each) for each in quantiles]
    for keyword, value in given.items():
        if value is not None and keyword not in dict(places):
            raise takes_no_model(keyword)
    predictors = []
    for predictor, (keyword, model) in zip(design.predictors, places, strict=True):
        if isinstance(predictor, AbsentModel):
            if model is None:
                raise predictor.needs(keyword)
            if predictor.predictions is None:
                warn(
                    f"predreg cannot check that the {keyword} given is the one that was "
                    f"calibrated, because {predictor.title} never predicted the same twice."
                )
            predictor = predictor.with_model(model, keyword)
        elif model is not None and not (isinstance(model, str) and ReadyColumn(model) == predictor):
            raise takes_no_model(keyword)
        predictors.append(predictor)
    return replace(design, predictors=predictors)


def takes_no_model(keyword: str) -> InputError:
    return InputError(
        f"The file holds all that it needs, and was not saved from a trained model in {keyword}. "
        f"Leave {keyword} out."
    )
