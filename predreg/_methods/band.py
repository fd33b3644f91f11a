"""The score of conformalized quantile regression, by Romano, Patterson and Candès (2019).

Two quantile fits make a band. At each x, the lesser of the two is the lower prediction and the
greater is the upper prediction, so it does no harm if the fits cross. The score of a row is

    max(lower(x) - y, y - upper(x)),

which is negative if y is inside the band. Calibration can therefore narrow the band as well as
widen it.

`BandScore` and `Band` implement `Score` and `Scores`, whose methods are described in scores.py.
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
    """The rule that scores rows by a band of two quantile fits.

    Attributes
    ----------
    first, second : the estimators of the two quantiles, in either order
    link : the link of the mean's model, if that model has an offset that the quantile estimators
        cannot add on the link's scale. `Rows.without_link` then turns the offset into predictors.
        Otherwise it is "identity", which leaves the rows as they are.
    """

    first: Estimator
    second: Estimator
    link: str = "identity"

    def measure(
        self, held: HeldOut, hold_out: HoldOut, sample: Sample, workers: Workers
    ) -> tuple[Scores, ApproximationCheck | None]:
        """Fit both quantiles and score the rows. The fits of the mean, in `held`, are not used.

        If both quantiles have approximate held-out fits, the check with the larger error is kept.
        """
        sample = replace(sample, rows=sample.rows.without_link(self.link))
        one, other = (hold_out.run(each, sample, workers) for each in (self.first, self.second))
        # The lower prediction leaves the larger residual.
        over_lower = np.maximum(one.resid, other.resid)
        over_upper = np.minimum(one.resid, other.resid)
        checks = [fits.check for fits in (one, other) if fits.check is not None]
        worst = max(checks, key=lambda check: check.largest_error, default=None)
        quantile_fits = FitWithHeldOut(one.fit, one.fits), FitWithHeldOut(other.fit, other.fits)
        return Band(*quantile_fits, over_lower, over_upper, self.link), worst


@dataclass(frozen=True)
class Band:
    """Two quantile fits, and where each training row lies relative to their held-out versions.

    Attributes
    ----------
    first, second : the two quantile fits with their held-out fits, in either order
    over_lower, over_upper : (n,) arrays, y minus the held-out lower prediction and y minus the
        held-out upper prediction. They are NaN for a row that is not scored.
    link : as in `BandScore`
    """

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
        """Each response's signed distance from the middle of its band, in half-widths."""
        width = self.over_lower - self.over_upper
        # The band has no width where the two fits meet, so add 0.1% of the mean width to keep the
        # ratio moderate. The 1e-300 prevents a division by 0 if every width is 0.
        width += 1e-3 * np.nanmean(width) + 1e-300
        return (self.over_lower + self.over_upper) / width

    def mend(self, lower: Array, upper: Array) -> None:
        """Where two bounds cross, set both to their midpoint, in place.

        They cross when a negative score takes more off a narrow band than its whole width.
        """
        crossed = lower > upper
        lower[crossed] = upper[crossed] = (lower[crossed] + upper[crossed]) / 2

    def predictions(
        self, centre: FitWithHeldOut, rows: Rows
    ) -> tuple[HeldOutPredictions, HeldOutPredictions, Array]:
        """Return the two sides of the band at the new rows, and the prediction of the mean.

        `centre` is the fit of the mean. It plays no part in the band, and may lie outside it.
        """
        pair = _Pair((self.first, self.second), rows.without_link(self.link))
        lower, upper = (_BandSide(pair, pick) for pick in (np.minimum, np.maximum))
        return lower.predictions(rows), upper.predictions(rows), centre.fit.predict(rows)

    def sizes(self, scored: Index | slice) -> Array:
        return np.maximum(-self.over_lower[scored], self.over_upper[scored])

    def signed(self, scored: Index | slice) -> Bounds:
        return self.over_lower[scored], self.over_upper[scored]


class _Pair:
    """Both quantile fits at some new rows. The two sides of the band share these predictions.

    Attributes
    ----------
    quantiles : the prediction of each of the two fits to all training rows
    """

    def __init__(self, quantile_fits: tuple[FitWithHeldOut, FitWithHeldOut], rows: Rows) -> None:
        self._quantile_fits = quantile_fits
        self._rows = rows
        self.quantiles = [fitted.fit.predict(rows) for fitted in quantile_fits]

    @cached_property
    def deltas(self) -> list[PredictionDeltas]:
        """The prediction deltas of the two fits. The list is empty without held-out fits."""
        pairs = zip(self._quantile_fits, self.quantiles, strict=True)
        return [
            fitted.fits.deltas(self._rows, quantile) for fitted, quantile in pairs if fitted.fits
        ]


class _BandSide(Fit):
    """The lower or the upper prediction of a band, at the rows of a `_Pair`.

    `pick` is np.minimum for the lower prediction and np.maximum for the upper. The object serves
    both as a fit and as its held-out fits. It always answers for the rows of the pair, whichever
    rows it is given.
    """

    def __init__(self, pair: _Pair, pick: np.ufunc) -> None:
        self._pair = pair
        self._pick = pick

    def predictions(self, rows: Rows) -> HeldOutPredictions:
        # Of the methods of HeldOutFits, HeldOutPredictions calls only `deltas`.
        fitted = FitWithHeldOut(self, cast(HeldOutFits, self))
        return HeldOutPredictions(fitted, KnownScale(), rows)

    def predict(self, rows: Rows) -> Array:
        return np.asarray(self._pick(*self._pair.quantiles))

    def deltas(self, rows: Rows, mean: Array) -> PredictionDeltas:
        """Return how far each held-out fit moves this side of the band.

        `mean` is this side's prediction from the fits to all rows. Each quantile has a gap, which
        is its prediction minus `mean`. The side's delta is the `pick` of the two sums gap + delta.

        `PredictionDeltas` also needs a bound: |delta| ≤ reach[j] * size[k], for new row j and
        held-out fit k. The lesser or greater of two values moves no further than the one that moves
        most, so a bound that holds for both quantiles holds for the side.
        """
        both = self._pair.deltas
        gaps = [quantile - mean for quantile in self._pair.quantiles]
        # At each row, holding out a fold changes the distance between the two by at most this.
        largest_change = sum(deltas.reach * deltas.size.max() for deltas in both)
        for candidate, gap_of_other in zip(both, gaps[::-1], strict=True):
            # If the other quantile is further than that from the side at every row, the held-out
            # fits never cross, and the side has the deltas of this quantile alone.
            if (np.abs(gap_of_other) > largest_change).all():
                return candidate

        def values(j: Index, k: Index) -> Array:
            one, other = (deltas.values(j, k) for deltas in both)
            one += gaps[0][j, None]
            other += gaps[1][j, None]
            return np.asarray(self._pick(one, other, out=one))

        # Only the product of reach and size matters, and the two fits may split it differently.
        # Rescale both to a mean size of 1, or the maxima would give a needlessly loose bound.
        units = [float(deltas.size.mean()) or 1.0 for deltas in both]
        reach = np.maximum(both[0].reach * units[0], both[1].reach * units[1])
        size = np.maximum(both[0].size / units[0], both[1].size / units[1])
        return PredictionDeltas(values, reach, size)
