"""The engine of every batch method but full conformal.

`Calibration` joins an estimator, a hold-out, a score, calibration weights and a method. It takes
new rows in parts, so that memory stays bounded, and calibrates each part by the scores of its own
stratum.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from predreg._core.blocks import blocks, members, repeated_rows, sorted_by
from predreg._core.ranks import Ranks
from predreg._core.types import Array, Bounds, Index, Mask
from predreg._core.workers import Workers
from predreg._estimators.base import ApproximationCheck, Estimator, Fit
from predreg._estimators.domain import flag_held_out_means, flag_new_rows
from predreg._estimators.sample import Rows, Sample
from predreg._methods import cross_conformal
from predreg._methods.calibration_weights import CalibrationWeights
from predreg._methods.catalogue import Condition
from predreg._methods.engine import Request
from predreg._methods.held_out_predictions import (
    FitWithHeldOut,
    HeldOutPredictions,
    ScoredPredictions,
)
from predreg._methods.holdouts import HoldOut
from predreg._methods.jackknife import around_fit, jackknife_minmax, jackknife_plus
from predreg._methods.jumps import AroundFit, AroundHeldOutFits, Jumps
from predreg._methods.ranked_scores import NegatedScores, RankedScores
from predreg._methods.scores import Score, Scores

RowSelection = Index | slice


@dataclass(frozen=True)
class Method:
    """A rule that turns scores into bounds.

    Attributes
    ----------
    bounds : a function that returns the lower and upper bounds for one part of the new rows
    uses_held_out_fits : whether it needs the held-out fits at the new rows, and not only μ
    """

    bounds: Callable[[ScoredPredictions, Ranks], Bounds]
    uses_held_out_fits: bool = True


AROUND_FIT = Method(around_fit, uses_held_out_fits=False)
PLUS = Method(jackknife_plus)
MINMAX = Method(jackknife_minmax)
CROSS = Method(cross_conformal.cross_conformal)


@dataclass(frozen=True)
class Calibration:
    """The fits, with the scores that say how far to trust them. It implements `Engine`.

    Attributes
    ----------
    centre : the fit μ, and the held-out fits μ₋ₖ if there are any
    fold : (n,) array, the held-out fit behind each score; -1 for rows that are never held out
    stratum : (n,) array, the number of each training row's stratum; None if there are no strata
    held_out_resid : (n,) array, y minus the held-out prediction, and NaN for a row without a score;
        None if the rows are scored by a fit that saw them
    check : how far off the held-out fits are; None if they are exact
    """

    method: Method
    centre: FitWithHeldOut
    scores: Scores
    calibration_weights: CalibrationWeights
    fold: Index
    stratum: Index | None
    held_out_resid: Array | None
    check: ApproximationCheck | None

    @classmethod
    def of(
        cls,
        method: Method,
        estimator: Estimator,
        hold_out: HoldOut,
        score: Score,
        calibration_weights: CalibrationWeights,
        sample: Sample,
        stratum: Index | None,
        workers: Workers,
    ) -> "Calibration":
        """Fit the estimator as the hold-out prescribes, and score the training rows."""
        held = hold_out.run(estimator, sample, workers)
        flag_held_out_means(estimator._loss, sample.y, held.resid)
        scores, check = score.measure(held, hold_out, sample, workers)
        centre = FitWithHeldOut(held.fit, held.fits)
        resid = held.resid if hold_out.is_honest else None
        return cls(
            method, centre, scores, calibration_weights, hold_out.fold, stratum, resid, check
        )

    @property
    def fit(self) -> Fit:
        return self.centre.fit

    @property
    def noise(self) -> float:
        return 0.0

    @property
    def conditions(self) -> set[Condition]:
        return set() if self.check is None else {Condition.APPROXIMATE}

    @property
    def standardised(self) -> Array | None:
        return None if self.held_out_resid is None else self.scores.standardised

    @property
    def is_scored(self) -> Mask:
        """A mask of the training rows that have a score."""
        return self.fold >= 0 if self.held_out_resid is None else ~np.isnan(self.held_out_resid)

    def outside_link(self, rows: Rows) -> Mask:
        fits = self.centre.fits if self.method.uses_held_out_fits else None
        return flag_new_rows(rows, self.fit, fits)

    def bounds(self, rows: Rows, request: Request) -> tuple[Array, Array, Array]:
        inverse: RowSelection = slice(None)
        copies = None
        # Tied residuals defeat pruning. They arise when the data have few distinct rows, so the
        # bounds are computed once for each distinct new row.
        may_repeat = self.method.uses_held_out_fits and isinstance(rows.X, np.ndarray)
        if may_repeat and (repeats := repeated_rows(list(rows.parts.values()))):
            rows = rows.take(repeats[0])
            inverse = repeats[1]
            copies = np.bincount(inverse)
        mean = np.empty(len(rows))
        lower, upper = np.empty((2, len(rows), len(request.miscoverage.alpha)))
        for part, centre, predictions, ranks in self._ranked(rows, request, copies):
            mean[part] = centre
            lower[part], upper[part] = self.method.bounds(predictions, ranks)
        self.scores.mend(lower, upper)
        return mean[inverse], lower[inverse], upper[inverse]

    def regions(self, rows: Rows, request: Request) -> list[list[Array]]:
        regions: dict[int, list[Array]] = {}
        for part, _, predictions, ranks in self._ranked(rows, request):
            positions = np.arange(len(rows))[part].tolist()
            regions.update(zip(positions, cross_conformal.regions(predictions, ranks), strict=True))
        return [regions[row] for row in range(len(rows))]

    def p_values(self, rows: Rows, y: Array, noise: float) -> Array:
        result = np.empty(len(rows))
        tau = np.ones(len(rows)) if rows.tau is None else rows.tau
        for _, part, new, _, predictions in self._parts(rows, False, noise):
            result[part] = cross_conformal.p_values(
                predictions, y[part], tau[part], new.infinite_count
            )
        return result

    def jumps(self, rows: Rows) -> Iterator[tuple[RowSelection, Jumps]]:
        kind: Callable[[HeldOutPredictions, RankedScores], Jumps] = AroundFit
        if self.method.uses_held_out_fits:
            kind = partial(AroundHeldOutFits, changes={})
        for _, part, _, _, predictions in self._parts(rows, True, 0.0):
            yield part, kind(predictions.upper, predictions.upper_scores)

    def _ranked(
        self, rows: Rows, request: Request, copies: Index | None = None
    ) -> Iterator[tuple[RowSelection, Array, ScoredPredictions, Ranks]]:
        """Yield (positions, μ, scored predictions, ranks) for each part of the new rows.

        After the last part, warn once if any bounds are infinite for lack of scores. `copies` says
        how many of the user's rows each row stands for, so that the warning can count them.
        """
        signed = request.miscoverage.tails is not None
        short = {}
        count = 0
        for stratum, part, new, mean, predictions in self._parts(rows, signed, request.noise):
            ranks = self.calibration_weights.ranks(predictions.upper_scores, new, request)
            if ranks.is_unbounded is not None:
                short[stratum] = predictions.upper_scores
                count += int(np.sum(ranks.is_unbounded * (1 if copies is None else copies[part])))
            yield part, mean, predictions, ranks
        if short:
            self.calibration_weights.warn_unbounded(short, count, request)

    @cached_property
    def _scored(self) -> list[RowSelection]:
        """For each stratum, the positions of the training rows that have scores."""
        is_scored = self.is_scored
        if self.stratum is None:
            return [slice(None) if is_scored.all() else np.flatnonzero(is_scored)]
        return list(members(np.where(is_scored, self.stratum, -1), self.stratum.max() + 1))

    @cached_property
    def _known_ranked_scores(self) -> dict[tuple[int, bool], tuple[RankedScores, RankedScores]]:
        return {}

    def _ranked_scores(self, stratum: int, signed: bool) -> tuple[RankedScores, RankedScores]:
        """Return a stratum's scores for the lower and the upper bound, kept from call to call."""
        if (stratum, signed) not in self._known_ranked_scores:
            scored = self._scored[stratum]
            fold = self.fold[scored]
            weight = self.calibration_weights.of(scored)
            if signed:
                below, above = (RankedScores(s, fold, weight) for s in self.scores.signed(scored))
            else:
                above = RankedScores(self.scores.sizes(scored), fold, weight)
                below = NegatedScores(above)
            self._known_ranked_scores[stratum, signed] = below, above
        return self._known_ranked_scores[stratum, signed]

    def _parts(
        self, rows: Rows, signed: bool, noise: float
    ) -> Iterator[tuple[int, RowSelection, Rows, Array, ScoredPredictions]]:
        """Split the new rows into parts that fit in memory and lie within one stratum.

        Yield (stratum, positions, rows, μ, scored predictions) for each part. Without strata, the
        stratum is 0. `signed` asks for the signed scores that `tails` needs.
        """
        at_once = min(self.centre.rows_at_once, self.scores.rows_at_once)
        order = None if rows.stratum is None else sorted_by(rows.stratum, len(self._scored))
        for block in blocks(len(rows), 1, at_once):
            which = block if order is None else order[block]
            new = rows.take(which)
            lower, upper, mean = self.scores.predictions(self.centre, new)
            if new.stratum is None or isinstance(which, slice):
                predictions = ScoredPredictions(
                    lower, upper, *self._ranked_scores(0, signed), noise
                )
                yield 0, which, new, mean, predictions
                continue
            # The block is sorted by stratum, so each stratum is one run of it.
            starts = np.flatnonzero(np.diff(new.stratum, prepend=-1)).tolist()
            for run in map(slice, starts, [*starts[1:], len(new)]):
                stratum = int(new.stratum[run.start])
                sides = lower.part(run), upper.part(run)
                predictions = ScoredPredictions(
                    *sides, *self._ranked_scores(stratum, signed), noise
                )
                yield stratum, which[run], new.take(run), mean[run], predictions
