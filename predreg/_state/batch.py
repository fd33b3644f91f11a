"""The state of a fitted batch method, which results read and files store."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from predreg._core import coarse
from predreg._core.errors import InputTypeError, warn
from predreg._core.messages import function
from predreg._core.rounding import fit_noise
from predreg._core.types import Array, Index, Mask
from predreg._design import cautions
from predreg._design.column_bins import ColumnBins, ColumnSample, sample_of_table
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

# More distinct values of y than this are observed responses, and not thresholds.
_MOST_THRESHOLDS = 5

# The root mean square and the mean absolute value of the held-out residuals, and their number.
HeldOutError = tuple[float, float, int]


@dataclass(frozen=True)
class Fitted:
    """All that is known about a batch method once it has been fitted.

    Attributes
    ----------
    method : a key of the catalogue
    conventions : "paper" or "r"
    facts : the lines of the summary, by their labels
    index : the labels of the rows used, or None if they had none
    y, fitted : (n,) arrays, the responses and the fit's predictions of them, on the modelled scale
    seed : the seed for the τ of smoothing, or None for no smoothing
    design : how new rows are turned into arrays
    per_row_options : how options such as `by` and `scale` are read for new rows
    term_size : the size of the terms that a prediction adds up, which bears on rounding error
    limits : the least and greatest response that the user allows
    unseen : what a new row with an unseen level gets: "raise" for an error, or "nan"
    conditions : the options in use, in the terms of the catalogue
    reference_sample : some training rows, to compare new ones with; None in older files
    column_sample : the columns of some scored rows, for `diagnose`; None if they are not known
    rare_levels : the rows that were left unscored because their levels are rare; None if none was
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
    column_sample: ColumnSample | ColumnBins | None
    rare_levels: RareLevels | None

    def columns_in_use(self, named: list[str]) -> list[Hashable]:
        """Return the columns of new rows that matter, or none if the model may read any.

        `named` lists further columns that the caller's options refer to.
        """
        if not (inputs := self.design.input_columns):
            return []
        return [*inputs, *self.design.response_columns, *self.per_row_options.input_columns, *named]

    @property
    def options_use_prediction(self) -> bool:
        readers = self.per_row_options.readers.values()
        return any(getattr(reader, "uses_prediction", False) for reader in readers)

    def with_columns(self, table: pd.DataFrame) -> "Fitted":
        """Return the fit with these columns of its training rows, for `diagnose` to look at.

        A fit that was stored without a sample of its columns keeps the answers that it gave then.
        """
        if self.column_sample is None:
            return self
        sample = sample_of_table(table, self.y, ~np.isnan(self.residuals))
        return replace(self, column_sample=sample)

    def beyond_reach(self, rows: Rows) -> Mask:
        """Mark, and warn of, the new rows about which the fits say nothing.

        Any response is possible for such a row.
        """
        unknown = self.unknown_to_fit(rows)
        return unknown | self.engine.outside_link(rows)

    def unknown_to_fit(self, rows: Rows) -> Mask:
        """Mark, and warn of, the new rows with a level that only calibration rows have."""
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
        """Warn if `y` seems to be on the original scale, when it should be on the modelled one.

        `y` has a response for each new row.
        """
        if self.design.transform is None or not np.isfinite(y).any():
            return
        # A few values in the range of the training responses may be thresholds, which are fair to
        # ask about even far from the prediction. Many values are taken to be observed responses.
        values = y[np.isfinite(y)]
        low, high = self.response_range
        is_in_range = low <= np.median(values) <= high
        if not is_in_range or len(np.unique(values[:1000])) > _MOST_THRESHOLDS:
            mean = self.engine.fit.predict(rows)
            cautions.warn_if_untransformed(self.design, y, mean, half_width=0.0)

    @property
    def nobs(self) -> int:
        return len(self.y)

    @property
    def response_range(self) -> tuple[float, float]:
        """A range that holds the training responses."""
        return float(self.y.min()), float(self.y.max())

    @cached_property
    def typical_response(self) -> float:
        """A round number in the midst of the training responses."""
        return float(coarse.typical(self.y))

    @property
    def held_out_resid(self) -> Array:
        """Each row's residual from the fit that left it out, or NaN if it has no finite one."""
        resid = self.engine.held_out_resid
        resid = np.full_like(self.y, np.nan) if resid is None else resid
        return np.where(np.isinf(resid), np.nan, resid)

    @property
    def held_out_error(self) -> HeldOutError | None:
        resid = self.held_out_resid
        if not len(resid := resid[~np.isnan(resid)]):
            return None
        return float(np.sqrt(np.mean(resid**2))), float(np.abs(resid).mean()), len(resid)

    @property
    def scored_count(self) -> int:
        """The number of rows that have one of the `residuals`."""
        return int(np.count_nonzero(~np.isnan(self.residuals)))

    @property
    def residuals(self) -> Array:
        """The held-out residuals divided by their scales; without any, the in-sample residuals."""
        standardised = self.engine.standardised
        return self.y - self.fitted if standardised is None else standardised

    @property
    def range(self) -> tuple[float, float]:
        """The least and greatest response that both `limits` and the family allow."""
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
    """Return a small random sample of the training rows, for `diagnose` to compare new rows with.

    The rows are drawn in the way that the guarantee assumes a new row to be drawn. With clusters,
    that is one row from each. Under covariate shift, it is by rejection sampling in proportion to
    the likelihood ratio. The `unscored` rows are left out, unless there are no others.

    Rows that `numbers_of` cannot turn into a matrix are represented by their predictions, which are
    the held-out ones if there are any.
    """
    rows = sample.rows
    rng = np.random.default_rng(0)
    resid = engine.held_out_resid
    has_numbers = numbers_of(rows.take(slice(1)), engine.fit) is not None
    # The sample is saved with the model, so aim at 2¹⁵ numbers, within 100 to 1,000 rows.
    count = int(np.clip(2**15 // (rows.X.shape[1] + 1), 100, 1000))
    if cluster is None and rows.ratio is None and has_numbers and not unscored.any():
        some = rng.choice(len(rows), min(count, len(rows)), replace=False)
    else:
        pool = np.arange(len(rows)) if cluster is None else one_of_each(cluster, rng)
        if rows.ratio is not None:
            pool = np.flatnonzero(rng.random(len(rows)) * rows.ratio.max() < rows.ratio)
        if not unscored[pool].all():
            pool = pool[~unscored[pool]]
        if not has_numbers and resid is not None:
            pool = pool[np.isfinite(resid[pool])]
        some = rng.choice(pool, min(count, len(pool)), replace=False)
    if (numbers := numbers_of(rows.take(some), engine.fit)) is not None:
        return numbers
    if resid is None:
        return engine.fit.predict(rows.take(some))[:, None]
    return np.asarray(sample.y[some] - resid[some])[:, None]


def one_of_each(label: Index, rng: np.random.Generator) -> Index:
    """Return the position of one random row for each distinct label."""
    order = rng.permutation(len(label))
    return order[np.unique(label[order], return_index=True)[1]]


def numbers_of(rows: Rows, fit: Fit) -> Array | None:
    """Return the rows as a dense matrix with any offset last, or None if they have no such form.

    An absorbed factor has no columns in X, so it adds two: the code of the row's level, and the
    effect of that level in the fit.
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
