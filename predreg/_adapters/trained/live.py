"""What a model and a function have in common: they run code, so their output is checked."""

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, Self

import numpy as np
import pandas as pd

from predreg._adapters.trained import made_up
from predreg._adapters.trained.containers import source_of
from predreg._adapters.trained.predictors import Predictor
from predreg._adapters.trained.probes import Probe, attempt
from predreg._core.errors import InputError, listing, warn
from predreg._core.types import Array
from predreg._tables import categories, columns
from predreg._tables.source import Source


@dataclass(frozen=True, kw_only=True)
class LivePredictor(Predictor):
    """A predictor that calls the user's model or function.

    Attributes
    ----------
    probe : a few calibration rows with their predictions; None until the calibration
    seen : the levels that calibration had, for each factor whose training levels are not known
    """

    probe: Probe | None = None
    seen: dict[Hashable, list[Any]] = field(default_factory=dict)

    @property
    @abstractmethod
    def model(self) -> Any:
        """The model or the function."""

    @abstractmethod
    def presented(self, rows: Any, source: Source) -> Any:
        """Return the rows in the form in which the model is to get them."""

    @abstractmethod
    def output(self, presented: Any) -> Array:
        """Return the predictions for rows that are in that form already."""

    @property
    def settled_factors(self) -> set[Hashable]:
        """The columns in which it is known what an unseen level means to the model."""
        return set()

    def calibrated(self, rows: Any, source: Source) -> tuple[Self, Array]:
        """Return a copy that remembers the calibration rows, and its predictions for them."""
        presented = self.presented(rows, source)
        predictions = self.output(presented)
        if np.isnan(predictions).all():
            return self, predictions
        probe = Probe.of(self.output, presented, predictions, self.description)
        return replace(self, probe=probe, seen=self._levels_in(presented)), predictions

    def predict(self, rows: Any, source: Source) -> Array:
        presented = self.presented(rows, source)
        predictions = self.output(presented)
        self._warn_of_new_levels(source)
        return predictions

    def refuse_if_changed(self) -> None:
        if self.probe is not None and self.probe.shows_change(self.output):
            raise InputError(
                f"The output of {self.description} has changed since the calibration, so the "
                "intervals would be wrong. Restore the model and the variables that it uses, or "
                f"call conformalize again. {self.probe.difference(self.output)}"
            )

    def with_made_up_probe(self) -> Self:
        """Return a copy that has no calibration row, and only the levels that the model reads."""
        probe = self.probe
        assert probe is not None
        is_read = cache(self._reads_values_of)

        def levels_of(name: Hashable, shared: list[Any]) -> list[Any]:
            if name in self.levels:
                return self.levels[name]
            levels = self.seen.get(name, shared)
            return levels if levels and is_read(name) else []

        rows = made_up.rows_like(probe.rows, levels_of)
        seen = {name: levels for name, levels in self.seen.items() if is_read(name)}
        return replace(self, probe=probe.with_rows(self.output, rows), seen=seen)

    def _reads_values_of(self, name: Hashable) -> bool:
        """Return whether other values in this column make the model fail or predict otherwise.

        The column is not dropped, since a model may need it to be there and yet ignore its values.
        """
        probe = self.probe
        assert probe is not None
        table = source_of(probe.rows).frame
        if table is None or name in self.settled_factors:
            return True
        # Each level is tried as well as the placeholder, since the probe may lack a rare one.
        blank = made_up.placeholder_for(table[name])
        values = [*[blank] * len(table), *self.seen.get(name, [])]
        places = np.arange(len(values)) % len(table)
        trial = table.take(places).reset_index(drop=True)
        trial[name] = pd.Series(values, dtype=object if isinstance(blank, str) else None)
        rows = made_up.in_container_of(probe.rows, trial)
        if probe.predictions is None:
            return attempt(self.output, rows) is None
        expected = replace(probe, predictions=probe.predictions[places])
        return not expected.is_matched_by(self.output, rows)

    def _levels_in(self, table: Any) -> dict[Hashable, list[Any]]:
        """Return the levels of each factor. Text that seldom repeats is not taken as a factor."""
        if not isinstance(table, pd.DataFrame) or not table.columns.is_unique:
            return {}
        found = {}
        for name in [name for name in table.columns if name not in self.settled_factors]:
            try:
                is_factor = columns.kind_of(table[name], "") in ("text", "category")
                if is_factor and categories.count_levels(table[name]) <= len(table) / 2:
                    found[name] = categories.find_levels(table[name])
            except TypeError:  # Its cells are not labels; they may be lists.
                continue
        return found

    def _warn_of_new_levels(self, source: Source) -> None:
        if source.frame is None or not source.frame.columns.is_unique:
            return
        for name, levels in self.seen.items():
            if name not in source.frame.columns:
                continue
            values = source.frame[name]
            is_new = categories.Unseen().among(values, levels, "")
            if is_new.any() and self._responds_to(name, values[is_new].iloc[0]):
                warn(
                    f"Column {name!r} has {listing(values[is_new].unique().tolist(), 3)} in "
                    f"{is_new.sum()} row(s), which no calibration row had. predreg cannot tell "
                    f"whether {self.description} knows that level. If it does not, those "
                    "intervals may be far off. Check the spelling."
                )

    def _responds_to(self, name: Hashable, level: Any) -> bool:
        """Return whether the probe's predictions would change with this level in the column."""
        if self.probe is None or self.probe.predictions is None:
            return True
        rows = self.probe.rows.copy()
        rows[name] = np.array([level] * len(rows), dtype=object)
        return not self.probe.is_matched_by(
            lambda each: self.output(self.typed(source_of(each))), rows
        )

    @abstractmethod
    def typed(self, source: Source) -> pd.DataFrame:
        """Return the columns of a table that the model gets, in the types of calibration."""
