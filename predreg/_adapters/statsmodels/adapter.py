"""The adapter for a statsmodels fit. from_model.py deals with refitting one."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from predreg._adapters import families
from predreg._adapters.base import Adapter, Inputs, Predicted
from predreg._adapters.statsmodels import fits
from predreg._core.types import Array
from predreg._estimators.losses import FamilyLoss
from predreg._tables import categories


def adapt(model: Any) -> Adapter:
    if not fits.is_fit(model):
        return Unfitted(model)
    fits.refuse_time_series(model.model)
    return Statsmodels(model, fits.frame_of(model.model))


class Unfitted(Adapter):
    def is_trained(self) -> bool:
        return False


@dataclass(frozen=True)
class Statsmodels(Adapter):
    """`model` is what statsmodels calls the results, and `frame` is its training data if known."""

    frame: pd.DataFrame | None

    @property
    def name(self) -> str:
        return type(self.model.model).__name__

    @property
    def description(self) -> str:
        sides = fits.formula_of(self.model.model)
        text = self.name + (f", {' ~ '.join(sides)}" if sides else "")
        return text + fits.FIXED_ONLY * fits.is_mixed(self.model.model)

    def is_trained(self) -> bool:
        return True

    def family(self) -> FamilyLoss | None:
        from statsmodels.discrete.discrete_model import NegativeBinomial

        model = self.model.model
        if isinstance(model, NegativeBinomial) and model.loglike_method == "nb2":
            alpha = float(np.asarray(self.model.params)[-1])
            if alpha > 0:
                return families.named("NegativeBinomial", alpha=alpha)
        return fits.family_of(model)

    def snapshot(self) -> Any:
        return self.model  # Fitting the model again makes new results, and leaves these alone.

    @cached_property
    def _offsets(self) -> list[tuple[Hashable, bool]]:
        return fits.offset_columns(self.model.model, self.frame)

    @cached_property
    def _smooths(self) -> list[Hashable]:
        return fits.smooth_columns(self.model.model, self.frame)

    @cached_property
    def _inflation(self) -> list[Hashable | float]:
        return fits.inflation_columns(self.model.model, self.frame)

    @cached_property
    def _factors(self) -> list[Hashable]:
        sides = fits.formula_of(self.model.model)
        return [] if sides is None or self.frame is None else fits.factors_in(sides[1], self.frame)

    def inputs(self, table: pd.DataFrame) -> Inputs:
        model = self.model.model
        frame = self.frame
        beside = [name for name, _ in self._offsets] + self._smooths
        beside += [name for name in self._inflation if not isinstance(name, float)]
        # A model that was fitted after sm.add_constant has a column "const", which rows may lack.
        filled: dict[Hashable, float] = {"const": 1.0}
        if (sides := fits.formula_of(model)) is None or frame is None:
            if isinstance(exog := model.data.orig_exog, pd.DataFrame):
                return Inputs(list(exog.columns), filled=filled)
            lacks_ones = self._ones is not None and table.shape[1] == self._width - 1
            return Inputs(width=self._width - lacks_ones)
        names = list(dict.fromkeys([*fits.columns_in(sides[1], frame), *beside]))
        # A level that only dropped rows had has no coefficient that means anything.
        labels = model.data.row_labels
        used = (
            frame
            if labels is None or len(labels) == len(frame)
            else frame[frame.index.isin(labels)]
        )
        return Inputs(
            names or ["const"],
            filled=filled,
            levels={name: categories.find_levels(used[name]) for name in self._factors},
            dtypes={
                name: frame[name].dtype for name in names if categories.is_declared(frame[name])
            },
        )

    @property
    def _width(self) -> int:
        exog = self.model.model.exog
        return len(self.model.params) if exog is None else int(exog.shape[1])

    @property
    def _ones(self) -> int | None:
        return fits.column_of_ones(self.model.model)

    def predict(self, X: Any) -> Any:
        if not isinstance(X, pd.DataFrame):
            if self._ones is not None and np.shape(X)[1:] == (self._width - 1,):
                X = np.insert(np.asarray(X, dtype=np.float64), self._ones, 1.0, axis=1)
            return self.model.predict(X)
        keywords: dict[str, Any] = {}
        for name, logged in self._offsets:
            values = X[name].to_numpy(np.float64)
            keywords["offset"] = keywords.get("offset", 0) + (np.log(values) if logged else values)
        if self._smooths:
            smoothed = keywords["exog_smooth"] = X[self._smooths].to_numpy(np.float64)
            fits.refuse_beyond_knots(self.model.model.smoother, smoothed, self._smooths, X.index)
        if self._inflation:
            keywords["exog_infl"] = np.column_stack(
                [np.full(len(X), c) if isinstance(c, float) else X[c] for c in self._inflation]
            )
        # patsy refuses a Categorical whose levels are not exactly those of training.
        frame = X if self.frame is None else self.frame
        plain = [name for name in X if name in frame and not categories.is_declared(frame[name])]
        X = X.astype({name: object for name in plain if categories.is_declared(X[name])})
        return np.asarray(self.model.predict(X.reset_index(drop=True).infer_objects(), **keywords))

    def fitted_values(self) -> Array:
        return np.asarray(self.model.predict())

    def was_trained_on(self, rows: Predicted) -> bool:
        """Compare the rows with the training rows, as pairs of a response and a prediction.

        There are three signs: the two sets hold the same values, most of their pairs are shared, or
        the rows that have the same labels have the same pairs.
        """
        model = self.model.model
        if model.endog is None:
            return False
        own = np.column_stack([model.endog, self.fitted_values()])
        given = np.column_stack([rows.y, rows.predictions])
        labels = model.data.row_labels
        if own.shape == given.shape and np.allclose(
            np.sort(own, 0), np.sort(given, 0), 1e-9, 1e-12
        ):
            return len(np.unique(given, axis=0)) > 5 or np.allclose(own, given)
        pairs = [
            set(map(tuple, np.round(each / rows.y.std(), 8).tolist())) for each in (own, given)
        ]
        # Pairs can repeat, as with counts and factors, and a large set of new rows then holds most
        # training pairs by chance. The overlap must then be more than half of the given rows.
        among = min(len(own), len(given)) if len(pairs[1]) > 0.9 * len(given) else len(given)
        if len(pairs[0]) > 0.9 * len(own) and len(pairs[0] & pairs[1]) > max(among / 2, 10):
            return True
        if labels is None or not labels.is_unique:
            return False
        place = labels.get_indexer(rows.index)
        shared = given[place >= 0]
        return len(np.unique(shared, axis=0)) >= 5 and np.allclose(own[place[place >= 0]], shared)
