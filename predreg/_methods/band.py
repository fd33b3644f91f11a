"""The score of conformalised quantile regression, by Romano, Patterson and Candès (2019).

It is max(lower - y, y - upper), where the edges are two quantile fits, put in order if they cross.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from predreg._core.types import Array, Bounds, Index
from predreg._core.workers import Workers
from predreg._estimators.base import (
    ApproximationCheck,
    Estimator,
    Fit,
    HeldOut,
    HeldOutFits,
    PredictionDeltas,
)
from predreg._estimators.sample import Rows, Sample
from predreg._estimators.scale import KnownScale
from predreg._methods.held_out_predictions import FitWithHeldOut, HeldOutPredictions
from predreg._methods.holdouts import HoldOut
from predreg._methods.scores import Scores


@dataclass(frozen=True)
class BandScore:
    """`link` is the scale of the rows' offset, if the edges cannot add it there."""

    first: Estimator
    second: Estimator
    link: str = "identity"

    def measure(
        self, held: HeldOut, hold_out: HoldOut, sample: Sample, workers: Workers
    ) -> tuple[Scores, ApproximationCheck | None]:
        sample = replace(sample, rows=sample.rows.without_link(self.link))
        one, other = (hold_out.run(each, sample, workers) for each in (self.first, self.second))
        resid = np.maximum(one.resid, other.resid), np.minimum(one.resid, other.resid)
        checks = [fits.check for fits in (one, other) if fits.check is not None]
        worst = max(checks, key=lambda check: check.largest_error, default=None)
        quantile_fits = FitWithHeldOut(one.fit, one.fits), FitWithHeldOut(other.fit, other.fits)
        return Band(*quantile_fits, *resid, self.link), worst


@dataclass(frozen=True)
class Band:
    """`over_lower` and `over_upper` are y less each held-out edge; NaN if a row is not scored."""

    first: FitWithHeldOut
    second: FitWithHeldOut
    over_lower: Array
    over_upper: Array
    link: str

    @property
    def rows_at_once(self) -> int:
        return min(self.first.rows_at_once, self.second.rows_at_once)

    @property
    def standardised(self) -> Array:
        width = self.over_lower - self.over_upper
        width += 1e-3 * np.nanmean(width) + 1e-300
        return (self.over_lower + self.over_upper) / width

    def mend(self, lower: Array, upper: Array) -> None:
        """A negative score can close a narrow band altogether. Its middle then stays."""
        crossed = lower > upper
        lower[crossed] = upper[crossed] = (lower[crossed] + upper[crossed]) / 2

    def predictions(
        self, centre: FitWithHeldOut, rows: Rows
    ) -> tuple[HeldOutPredictions, HeldOutPredictions, Array]:
        pair = _Pair((self.first, self.second), rows.without_link(self.link))
        lower, upper = (_BandSide(pair, pick) for pick in (np.minimum, np.maximum))
        return lower.predictions(rows), upper.predictions(rows), centre.fit.predict(rows)

    def scores(self, scored: Index | slice, signed: bool) -> Bounds:
        if signed:
            return self.over_lower[scored], self.over_upper[scored]
        score = np.maximum(-self.over_lower[scored], self.over_upper[scored])
        return -score, score


class _Pair:
    """Both quantile fits at some rows, predicted once for the two edges."""

    def __init__(self, quantile_fits: tuple[FitWithHeldOut, FitWithHeldOut], rows: Rows) -> None:
        self._quantile_fits = quantile_fits
        self._rows = rows
        self.means = [fitted.fit.predict(rows) for fitted in quantile_fits]

    @cached_property
    def deltas(self) -> list[PredictionDeltas]:
        pairs = zip(self._quantile_fits, self.means, strict=True)
        return [fitted.fits.deltas(self._rows, mean) for fitted, mean in pairs if fitted.fits]


class _BandSide(Fit):
    """The lesser or the greater of a pair, as a fit and its held-out fits at the pair's rows."""

    def __init__(self, pair: _Pair, pick: np.ufunc) -> None:
        self._pair = pair
        self._pick = pick

    def predictions(self, rows: Rows) -> HeldOutPredictions:
        return HeldOutPredictions(FitWithHeldOut(self, cast(HeldOutFits, self)), KnownScale(), rows)

    def predict(self, rows: Rows) -> Array:
        return np.asarray(self._pick(*self._pair.means))

    def deltas(self, rows: Rows, mean: Array) -> PredictionDeltas:
        """The edge moves no further than the fit that moves most."""
        both = self._pair.deltas
        gaps = [own - mean for own in self._pair.means]
        furthest = sum(deltas.reach * deltas.size.max() for deltas in both)
        for own, others_gap in zip(both, gaps[::-1], strict=True):
            if (np.abs(others_gap) > furthest).all():  # No held-out fits cross at these rows.
                return own

        def values(j: Index, k: Index) -> Array:
            one, other = (deltas.values(j, k) for deltas in both)
            one += gaps[0][j, None]
            other += gaps[1][j, None]
            return np.asarray(self._pick(one, other, out=one))

        units = [float(deltas.size.mean()) or 1.0 for deltas in both]
        reach = np.maximum(both[0].reach * units[0], both[1].reach * units[1])
        return PredictionDeltas(
            values, reach, np.maximum(both[0].size / units[0], both[1].size / units[1])
        )
