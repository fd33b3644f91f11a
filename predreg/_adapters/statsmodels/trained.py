"""The `Predictor` for a statsmodels fit that is trained already."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters.predictors import as_predictions
from predreg._adapters.statsmodels import fits
from predreg._core.errors import InputError
from predreg._core.types import Mask
from predreg._tables import categories, columns, frames
from predreg._tables.source import Source


@dataclass(frozen=True)
class StatsmodelsPredictor:
    """Predicts a user's rows with a statsmodels fit.

    Attributes
    ----------
    fitted : the statsmodels fit
    names : the columns that it needs
    offsets : the columns that add up to its offset, each with whether to take its logarithm
    smooths : the columns that a GAM smooths
    levels : the known categories of each categorical column
    """

    fitted: Any
    names: list[Hashable]
    offsets: list[tuple[Hashable, bool]]
    smooths: list[Hashable]
    levels: dict[Hashable, list[Any]]

    @property
    def description(self) -> str:
        sides = fits.formula_of(self.fitted.model)
        return type(self.fitted.model).__name__ + (f", {' ~ '.join(sides)}" if sides else "")

    @property
    def input_columns(self) -> list[Hashable]:
        return self.names

    def predict(self, rows: Any, source: Source) -> tuple[Any, Mask | bool]:
        if source.frame is None or not self.names:
            return self.fitted.predict(rows), False
        # A model fitted after sm.add_constant needs a column "const", which new rows may lack.
        frame = source.frame if "const" in source.frame else source.frame.assign(const=1.0)
        table = pd.concat([frames.column(frame, name, "The data") for name in self.names], axis=1)
        complete = table.notna().all(axis=1).to_numpy()
        table = table[complete].reset_index(drop=True)
        result = np.full(len(complete), np.nan)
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


def for_statsmodels(fitted: Any, frame: pd.DataFrame | None) -> StatsmodelsPredictor:
    """Return the predictor for a statsmodels fit, where `frame` is its training data if known."""
    model = fitted.model
    sides = fits.formula_of(fitted.model)
    if type(model).__module__.startswith("statsmodels.tsa"):
        raise InputError(
            "The rows of a time series are not exchangeable. Put the forecasts in a column, and "
            'use AdaptiveConformal with "y ~ 0 + offset(forecast)".'
        )
    offsets = fits.offset_columns(model, frame)
    smooths = fits.smooth_columns(model, frame)
    if frame is None or sides is None:
        names = list(getattr(model.data.orig_exog, "columns", []))
        return StatsmodelsPredictor(fitted, names, [], [], {})
    names = fits.columns_in(sides[1], frame)
    wrapped = fits.categories_in(sides[1])
    levels = {
        name: categories.find_levels(frame[name])
        for name in names
        if str(name) in wrapped or columns.kind_of(frame[name], "") in ("text", "category")
    }
    names = list(dict.fromkeys([*names, *(name for name, _ in offsets), *smooths]))
    return StatsmodelsPredictor(fitted, names or ["const"], offsets, smooths, levels)
