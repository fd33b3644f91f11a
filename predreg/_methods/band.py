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
    Shifts,
)
from predreg._estimators.sample import Rows, Sample
from predreg._estimators.scale import KnownSpread
from predreg._methods.held_out_predictions import Curve, Forecast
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
        curves = Curve(one.fit, one.fits), Curve(other.fit, other.fits)
        return Band(*curves, *resid, self.link), worst


@dataclass(frozen=True)
class Band:
    """`over_lower` and `over_upper` are y less each held-out edge; NaN if a row is not scored."""

    first: Curve
    second: Curve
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

    def edges(self, centre: Curve, rows: Rows) -> tuple[Forecast, Forecast, Array]:
        pair = _Pair((self.first, self.second), rows.without_link(self.link))
        lower, upper = (_Edge(pair, pick) for pick in (np.minimum, np.maximum))
        return lower.forecast(rows), upper.forecast(rows), centre.fit.predict(rows)

    def margins(self, scored: Index | slice, signed: bool) -> Bounds:
        if signed:
            return self.over_lower[scored], self.over_upper[scored]
        score = np.maximum(-self.over_lower[scored], self.over_upper[scored])
        return -score, score


class _Pair:
    """Both quantile fits at some rows, predicted once for the two edges."""

    def __init__(self, curves: tuple[Curve, Curve], rows: Rows) -> None:
        self._curves, self._rows = curves, rows
        self.means = [curve.fit.predict(rows) for curve in curves]

    @cached_property
    def shifts(self) -> list[Shifts]:
        pairs = zip(self._curves, self.means, strict=True)
        return [curve.fits.shifts(self._rows, mean) for curve, mean in pairs if curve.fits]


class _Edge(Fit):
    """The lesser or the greater of a pair, as a fit and its held-out fits at the pair's rows."""

    def __init__(self, pair: _Pair, pick: np.ufunc) -> None:
        self._pair, self._pick = pair, pick

    def forecast(self, rows: Rows) -> Forecast:
        return Forecast(Curve(self, cast(HeldOutFits, self)), KnownSpread(), rows)

    def predict(self, rows: Rows) -> Array:
        return np.asarray(self._pick(*self._pair.means))

    def shifts(self, rows: Rows, mean: Array) -> Shifts:
        """The edge moves no further than the fit that moves most."""
        both, gaps = self._pair.shifts, [own - mean for own in self._pair.means]
        furthest = sum(shifts.reach * shifts.size.max() for shifts in both)
        for own, others_gap in zip(both, gaps[::-1], strict=True):
            if (np.abs(others_gap) > furthest).all():  # No held-out fits cross at these rows.
                return own

        def values(j: Index, k: Index) -> Array:
            one, other = (shifts.values(j, k) for shifts in both)
            one += gaps[0][j, None]
            other += gaps[1][j, None]
            return np.asarray(self._pick(one, other, out=one))

        units = [float(shifts.size.mean()) or 1.0 for shifts in both]
        reach = np.maximum(both[0].reach * units[0], both[1].reach * units[1])
        return Shifts(values, reach, np.maximum(both[0].size / units[0], both[1].size / units[1]))
