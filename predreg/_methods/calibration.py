"""From an estimator to calibrated residuals, and from those to bounds for any number of rows."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from predreg._core.blocks import blocks, members, repeated_rows
from predreg._core.ranks import Levels, Ranks
from predreg._core.types import Array, Bounds, Index
from predreg._core.workers import Workers
from predreg._estimators.base import ApproximationCheck, Estimator, Fit, HeldOutFits
from predreg._estimators.sample import Rows, Sample
from predreg._estimators.spread import Spread, SpreadRule, fit_spread, hold_out_spread
from predreg._methods.forecast import Forecast

Method: TypeAlias = Callable[[Forecast, Ranks], Bounds]


@dataclass(frozen=True)
class Calibration:
    """Fits, with the residuals that say how far to trust them.

    Attributes
    ----------
    fit, fits, spread : μ, the held-out fits μ₋ₖ if there are any, and s
    resid : (n,) array of the residuals that are scored; NaN for other rows
    scores : (n,) array, those residuals divided by their spreads
    fold : (n,) array, the held-out fit behind each score; -1 for rows that are not scored
    stratum : (n,) array of group numbers, or None. A new row is calibrated by its own group.
    """

    fit: Fit
    fits: HeldOutFits | None
    spread: Spread
    resid: Array
    scores: Array
    fold: Index
    stratum: Index | None
    check: ApproximationCheck | None = None

    @classmethod
    def by_folds(
        cls,
        estimator: Estimator,
        rule: SpreadRule,
        sample: Sample,
        fold: Index,
        stratum: Index | None,
        workers: Workers,
    ) -> "Calibration":
        held = estimator._hold_out(sample, fold, workers)
        spread, own = hold_out_spread(rule, sample, fold, held, workers)
        scores = held.resid / own
        return cls(held.fit, held.fits, spread, held.resid, scores, fold, stratum, held.check)

    @classmethod
    def by_one_fit(
        cls,
        estimator: Estimator,
        rule: SpreadRule,
        sample: Sample,
        fold: Index,
        stratum: Index | None,
    ) -> "Calibration":
        """Score fold 0 by a fit to the other rows; with no other rows, by a fit to itself."""
        training = sample.without(fold, 0) if fold.any() else sample
        fit = estimator._fit(training)
        spread = fit_spread(rule, training, fit)
        mean = fit.predict(sample.rows)
        resid = np.where(fold == 0, sample.y - mean, np.nan)
        return cls(fit, None, spread, resid, resid / spread.at(sample.rows, mean), fold, stratum)

    def counts(self) -> Index:
        """How many scores each group has."""
        if self.stratum is None:
            return np.array([np.count_nonzero(self.fold >= 0)])
        return np.bincount(self.stratum[self.fold >= 0], minlength=self.stratum.max() + 1)

    def forecasts(
        self, rows: Rows, stratum: Index | None, noise: float
    ) -> Iterator[tuple[Index | slice, Forecast]]:
        """The new rows in parts, each from one group and small enough for memory."""
        at_once = max(len(rows), 1) if self.fits is None else self.fits.rows_at_once
        if (learned := getattr(self.spread, "held_out", None)) is not None:
            at_once = min(at_once, learned.rows_at_once)
        for own, scored in self._groups(stratum):
            scores, fold = self.scores[scored], self.fold[scored]
            for block in blocks(len(rows if own is None else own), 1, at_once):
                part = block if own is None else own[block]
                fits = self.fit, self.fits, self.spread
                yield part, Forecast(*fits, rows.take(part), scores, fold, noise)

    def _groups(self, stratum: Index | None) -> Iterator[tuple[Index | None, Index | slice]]:
        """Pairs (new rows, scored training rows) of one group; None for all the new rows."""
        scored = np.flatnonzero(self.fold >= 0)
        if stratum is None or self.stratum is None:
            yield None, slice(None) if len(scored) == len(self.fold) else scored
            return
        count = int(self.stratum.max()) + 1
        pairs = zip(members(stratum, count), members(self.stratum[scored], count), strict=True)
        for new, old in pairs:
            yield new, scored[old]

    def bounds(
        self,
        method: Method,
        rows: Rows,
        stratum: Index | None,
        levels: Levels,
        conventions: str,
        noise: float,
        tau: Array | None = None,
    ) -> tuple[Array, Array, Array]:
        """(mean, lower, upper), the last two with a column for each level."""
        inverse: Index | slice = slice(None)
        # Tied residuals defeat pruning. They come from few distinct rows, so take each one once.
        if self.fits is not None and tau is None and isinstance(rows.X, np.ndarray):
            parts = [each for each in (rows.X, rows.offset, rows.spread) if each is not None]
            if repeats := repeated_rows(parts if stratum is None else [*parts, 1.0 * stratum]):
                first, inverse = repeats
                rows, stratum = rows.take(first), None if stratum is None else stratum[first]
        mean = np.empty(len(rows))
        lower, upper = np.empty((2, len(rows), len(levels.alpha)))
        for part, new in self.forecasts(rows, stratum, noise):
            ranks = Ranks.of(
                levels, len(new.scores), conventions, tau if tau is None else tau[part]
            )
            mean[part] = new.mean
            lower[part], upper[part] = method(new, ranks)
        return mean[inverse], lower[inverse], upper[inverse]
