"""A fitted batch method."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from predreg._core.errors import InputTypeError, warn
from predreg._core.messages import function
from predreg._core.rounding import fit_noise
from predreg._core.types import Array, Index, Mask
from predreg._design import cautions
from predreg._design.encoded import Design
from predreg._design.per_row import PerRowOptions
from predreg._design.rare_levels import RareLevels
from predreg._estimators.base import Fit
from predreg._estimators.containers import as_matrix
from predreg._estimators.losses import Loss, SquaredLoss
from predreg._estimators.sample import Rows, Sample
from predreg._methods import catalogue
from predreg._methods.calibration import Calibration
from predreg._methods.catalogue import Condition
from predreg._methods.engine import Engine


@dataclass(frozen=True)
class Fitted:
    """What was fitted, to which rows.

    Attributes
    ----------
    method : a key of the catalogue
    facts : lines for the summary
    index : the labels of the rows used, or None if they had none
    seed : for the τ of smoothing, or None for no smoothing
    term_size : the size of the terms that a prediction adds up
    conditions : the options in use, in the terms of the catalogue
    witnesses : some training rows, to compare new ones with; None in older files
    rare_levels : the rows that were left unscored for their levels; None if none was
    """

    method: str
    conventions: str
    loss: Loss
    facts: dict[str, str]
    index: pd.Index | None
    y: Array
    fitted: Array
    seed: int | None
    design: Design
    per_row_options: PerRowOptions
    engine: Engine
    term_size: float
    limits: tuple[float, float]
    unseen: str
    conditions: list[Condition]
    reference_sample: Array | None
    rare_levels: RareLevels | None

    def columns_in_use(self, named: list[str]) -> list[Hashable]:
        """Return the columns of new rows that matter, or none if the model may read any."""
        if not (inputs := self.design.input_columns):
            return []
        return [*inputs, *self.design.response_columns, *self.per_row_options.input_columns, *named]

    def beyond_reach(self, rows: Rows) -> Mask:
        """The new rows of which the fits say nothing, so that any response is possible. Warns."""
        unknown = self.unknown_to_fit(rows)
        return unknown | self.engine.outside_link(rows)

    def unknown_to_fit(self, rows: Rows) -> Mask:
        """The new rows with a level that only calibration rows have. Warns of them."""
        if self.rare_levels is None or rows.level_codes is None:
            return np.zeros(len(rows), dtype=bool)
        unknown = self.rare_levels.unknown_to_fit(rows.level_codes)
        if unknown.any():
            warn(
                f"{unknown.sum()} new row(s) have a level that only calibration rows have, so the "
                "fit has not seen it. Their predictions mean nothing, and their intervals are the "
                "whole range. Merge rare levels, or use "
                + function("JackknifePlus")
                + ", which fits all rows."
            )
        return unknown

    def warn_if_untransformed(self, rows: Rows, y: Array) -> None:
        """`y` has a response for each new row, which is to be on the modelled scale."""
        if self.design.transform is None or not np.isfinite(y).any():
            return
        # A value among the training responses is a fair question, even if it is in a far tail.
        if not self.y.min() <= np.median(y[np.isfinite(y)]) <= self.y.max():
            mean = self.engine.fit.predict(rows)
            cautions.warn_if_untransformed(self.design, y, mean, half_width=0.0)

    @property
    def residuals(self) -> Array:
        """Held-out residuals in units of their spreads; without any, the fit's own."""
        standardised = self.engine.standardised
        return self.y - self.fitted if standardised is None else standardised

    @property
    def range(self) -> tuple[float, float]:
        """Where the response can lie, by its limits and its family."""
        (low, high), (least, most) = self.limits, self.loss.limits
        return max(low, least), min(high, most)

    @cached_property
    def noise(self) -> float:
        """The rounding error of the fits."""
        linear = self.engine.fit.coefficients(False) is not None
        centred = not linear or (self.design.intercept and isinstance(self.loss, SquaredLoss))
        noise = fit_noise(self.y, self.fitted, centred=centred, mixing=linear, terms=self.term_size)
        return max(noise, self.engine.noise)


def guarantee_of(method: str, conditions: Collection[Condition], engine: Engine) -> str:
    """State the guarantee, with what the engine and its folds add to the `conditions`."""
    holding = {*conditions, *engine.conditions}
    loss = 0.0
    if isinstance(engine, Calibration) and catalogue.CATALOGUE[method].has_folds:
        fold = np.where(engine.is_scored, engine.fold, -1)
        loss, is_uneven = catalogue.fold_loss(fold, engine.stratum)
        if is_uneven:
            holding.add(Condition.UNEVEN_FOLDS)
    return catalogue.guarantee(method, holding, loss)


def reference_sample(
    sample: Sample, engine: Engine, cluster: Index | None, unscored: Mask
) -> Array:
    """A small random sample of the rows, drawn as the guarantee takes a new row to be drawn.

    That is one row of each `cluster`; or, with a shift, by rejection in proportion to the ratio.
    Rows that are no numbers are represented by their held-out predictions.
    """
    rows = sample.rows
    rng = np.random.default_rng(0)
    resid = engine.held_out_resid
    has_numbers = numbers_of(rows.take(slice(1)), engine.fit) is not None
    pool = np.arange(len(rows)) if cluster is None else one_of_each(cluster, rng)
    if rows.ratio is not None:
        pool = np.flatnonzero(rng.random(len(rows)) * rows.ratio.max() < rows.ratio)
    if not unscored[pool].all():
        pool = pool[~unscored[pool]]
    if not has_numbers and resid is not None:
        pool = pool[np.isfinite(resid[pool])]
    count = min(len(pool), int(np.clip(2**15 // (rows.X.shape[1] + 1), 100, 1000)))
    some = rng.choice(pool, count, replace=False)
    if (numbers := numbers_of(rows.take(some), engine.fit)) is not None:
        return numbers
    if resid is None:
        return engine.fit.predict(rows.take(some))[:, None]
    return np.asarray(sample.y[some] - resid[some])[:, None]


def one_of_each(label: Index, rng: np.random.Generator) -> Index:
    """A random row for each label."""
    order = rng.permutation(len(label))
    return order[np.unique(label[order], return_index=True)[1]]


def numbers_of(rows: Rows, fit: Fit) -> Array | None:
    """The rows as a matrix, with any offset last.

    A factor that has no columns gives its level and that one's effect.
    """
    offset = [] if rows.offset is None else [rows.offset]
    if rows.level is not None:
        effect = fit.predict(Rows(0 * rows.X, level=rows.level))
        return np.column_stack([rows.X, rows.level, effect, *offset])
    if isinstance(rows.X, np.ndarray):
        return rows.with_offset_as_column.X if rows.X.shape[1] else None
    try:
        return as_matrix(rows.X) if hasattr(rows.X, "iloc") else None
    except InputTypeError:
        return None
