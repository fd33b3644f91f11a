"""Conformal prediction from the rank of a trial row's least-squares residual.

This is the IID predictor of Vovk, Nouretdinov and Gammerman (2009), and full conformal least
squares. A trial is a new row with a candidate response. In the notation of `Lines`, adding it to
the fit gives it the residual t, and gives old row i the residual eᵢ - cᵢt. Row i is at least as
strange as the trial, meaning that its residual is at least as large, on the set Sᵢ:

    Sᵢ = {t: |eᵢ - cᵢt| ≥ |t|},    and    p(t) = (1 + #{i: t ∈ Sᵢ}) / (n + 1).

The region {t: p(t) > α} is usually an interval between two order statistics. The trials for which
it may not be are called hard, and their regions come from a sweep through the sets of sweep.py.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from predreg._core.blocks import BLOCK, blocks, row_norms
from predreg._core.lines import Lines
from predreg._core.ranks import allowance, lower_rank_among_finite
from predreg._core.regions import as_regions, covered, hull, whole_line
from predreg._core.selection import order_statistic, smallest
from predreg._core.types import Array, Bounds, Index
from predreg._methods import r_counting
from predreg._methods.sweep import SAME_SLOPE, Sets, strange_rays, strange_sets


@dataclass(frozen=True)
class ResidualRanks:
    """Bounds, regions and p-values for the m trials in `lines`.

    Attributes
    ----------
    tau : (m,) array of draws for smoothing; all 1 without smoothing
    r_counting : whether to reproduce the rounding of R's package; see r_counting.py
    infinite : (m,) array that counts the further old rows that are stranger than the trial for
        every t; or None
    """

    lines: Lines
    tau: Array
    r_counting: bool = False
    infinite: Index | None = None

    @cached_property
    def _infinite(self) -> Index:
        return np.zeros_like(self.lines.seen) if self.infinite is None else self.infinite

    def bounds(self, alpha: Array) -> Bounds:
        """Return the hulls of the regions, with a row for each trial and a column for each α."""
        lines = self.lines
        lower, upper, hard = self._selected(alpha)
        for trial, sets in self._sets(hard):
            lower[trial], upper[trial] = np.transpose([self._hull(trial, sets, a) for a in alpha])
        mean = lines.mean[:, None]
        gain = lines.gain[:, None]
        return mean + gain * lower, mean + gain * upper

    def regions(self, alpha: Array) -> list[list[Array]]:
        """Return the regions, indexed by trial and then by value of alpha."""
        lower, upper, hard = self._selected(alpha)
        found = as_regions(lower, upper)
        for trial, sets in self._sets(hard):
            found[trial] = [self._region(trial, sets, a) for a in alpha]
        scales = zip(self.lines.mean, self.lines.gain, found, strict=True)
        return [[mean + gain * region for region in row] for mean, gain, row in scales]

    def signed_bounds(self, below: float, above: float) -> Bounds:
        """Return (m, 1) arrays of bounds from the rank of the signed residual.

        `below` is the miscoverage of the lower bound, and `above` that of the upper.
        """
        lines = self.lines
        ends = np.tile([-np.inf, np.inf], (len(lines.mean), 1))
        for trial in np.flatnonzero(~lines.outside).tolist():
            resid, slopes = (each[0] for each in lines.block(np.array([trial])))
            for side, (sign, alpha) in enumerate([(-1, below), (1, above)]):
                sets = strange_rays(sign * resid, slopes, lines.noise[trial])
                ends[trial, side] = sign * hull(self._region(trial, sets, alpha))[1]
        ends = lines.mean[:, None] + lines.gain[:, None] * ends
        return ends[:, :1], ends[:, 1:]

    @cached_property
    def _norms(self) -> Array:
        return row_norms(self.lines.rows)

    def _selected(self, alpha: Array) -> tuple[Array, Array, Index]:
        """Return lower and upper bounds on t, and the hard trials, for which those are not valid.

        While all |cᵢ| < 1, Sᵢ runs from -|eᵢ|/(1 - sᵢcᵢ) to |eᵢ|/(1 + sᵢcᵢ), with sᵢ the sign of
        eᵢ. All these intervals hold 0, so the region is the interval between two order statistics
        of their ends.
        """
        lines = self.lines
        n = len(self.lines.resid)
        need = lower_rank_among_finite(
            alpha, lines.seen[:, None], self._infinite[:, None], self.tau[:, None]
        )
        if self.r_counting:
            need = r_counting.needed(alpha, lines.seen, need)
        ranks = np.where(need <= lines.seen[:, None], np.minimum(n + 1 - need, n + 1), 0)
        # By Cauchy-Schwarz this bounds every |cᵢ|. Pruning pays only if the slopes are small and
        # there are many values.
        steepest = row_norms(lines.direction) * self._norms.max(initial=0.0)
        pruned = (steepest < 0.5) & ~lines.outside & (len(need) * n > BLOCK)
        ends = np.full((2, *need.shape), -np.inf)
        if pruned.any():
            ends = self._by_pruning(ranks * pruned[:, None], np.minimum(steepest, 0.5))

        hard = lines.outside.copy()
        others = np.flatnonzero(~pruned & ~lines.outside)
        for block in blocks(len(others), n):
            trials = others[block]
            resid, slopes = self._seen_block(trials, np.arange(n))
            hard[trials] = np.abs(slopes).max(axis=1, initial=0.0) >= 1 - 1e3 * SAME_SLOPE
            # A steep slope, or a large gain, magnifies the rounding error of a residual.
            magnified = (np.abs(slopes) > 0.995) | (lines.gain[trials, None] > 200)
            resid = resid + lines.noise[trials, None] * magnified
            for side, sign in zip(ends, (-1, 1), strict=True):
                with np.errstate(divide="ignore", invalid="ignore"):  # Only in hard trials.
                    side[trials] = smallest(resid / (1 + sign * slopes), ranks[trials])
        return -ends[0], ends[1], np.flatnonzero(hard)

    def _seen_block(self, trials: Index, old: Index) -> tuple[Array, Array]:
        """Return |eᵢ| and sᵢcᵢ for these trials and old rows, with sᵢ the sign of eᵢ.

        They are -inf and 0 for a row that the trial has not seen yet. `old` must be increasing. If
        all trials share their residuals, the first array may have only one row.
        """
        resid, slopes = self.lines.block(trials, old)
        if self.lines.drift is None:
            resid = resid[:1]
        slopes *= np.copysign(1.0, resid)
        resid = np.abs(resid)
        seen = self.lines.seen[trials, None]
        if (first := int(np.searchsorted(old, seen.min()))) < len(old):
            resid = resid if len(resid) == len(trials) else resid.repeat(len(trials), axis=0)
            unseen = old[first:] >= seen
            np.copyto(resid[:, first:], -np.inf, where=unseen)
            np.copyto(slopes[:, first:], 0.0, where=unseen)
        return resid, slopes

    def _by_pruning(self, ranks: Index, steepest: Array) -> Array:
        """Return order statistics of the distances from 0 to the lower and upper ends of the Sᵢ.

        Each distance is close to |eᵢ|, so most old rows can be ruled out unseen. `steepest` bounds
        |cᵢ| for each trial. The result has the shape (2, *ranks.shape).
        """
        lines = self.lines
        base = np.abs(self.lines.resid)
        reach = row_norms(lines.direction)
        size = self._norms * base
        if lines.drift is not None:
            # One product must bound the effects of both the slope and the drift. Any positive
            # `large` gives a valid bound, and only the speed depends on it.
            large = 3 * base.mean() or 1.0
            reach = reach * large + row_norms(lines.drift)
            size = np.maximum(self._norms, size / large)
        # A row that some trial has not seen can never be ruled out.
        size[lines.seen.min() :] = np.inf

        def far_ends(sign: int, rank: Index) -> Array:
            def values(trials: Index, old: Index) -> Array:
                resid, slopes = self._seen_block(trials, old)
                (np.add if sign > 0 else np.subtract)(1, slopes, out=slopes)
                return np.divide(resid, slopes, out=slopes)

            return order_statistic(values, rank, base, reach / (1 - steepest), size)

        return np.array([np.column_stack([far_ends(s, rank) for rank in ranks.T]) for s in (-1, 1)])

    def _sets(self, trials: Index) -> Iterator[tuple[int, Sets]]:
        """Yield each of these trials with its sets Sᵢ."""
        lines = self.lines
        for block in blocks(len(trials), len(lines.resid)):
            for trial, resid, slopes in zip(
                trials[block], *lines.block(trials[block]), strict=True
            ):
                resid = resid[: lines.seen[trial]]
                slopes = slopes[: lines.seen[trial]]
                if lines.outside[trial]:
                    # The trial is fitted exactly, so an old row is stranger for every response
                    # unless its residual is 0 too.
                    ties = int(np.count_nonzero(np.abs(resid) <= lines.noise[trial]))
                    everywhere = np.full(len(resid) - ties, np.inf)
                    yield trial, Sets(-everywhere, everywhere, ties)
                else:
                    yield trial, strange_sets(resid, slopes, lines.noise[trial])

    def _region(self, trial: int, sets: Sets, alpha: float) -> Array:
        """Return the values of t that lie in enough of the sets for p(t) to exceed α."""
        own_weight = self.tau[trial] * (1 + sets.ties)
        seen = self.lines.seen[trial]
        infinite = self._infinite[trial]
        need = int(lower_rank_among_finite(alpha, seen, infinite, own_weight))
        return covered(sets.starts, sets.ends, need) if need > 0 else whole_line()

    def _hull(self, trial: int, sets: Sets, alpha: float) -> tuple[float, float]:
        n = self.lines.seen[trial]
        if self.r_counting and allowance(alpha, n) % 1 == 0:
            return r_counting.swept_hull(sets, alpha, n)
        return hull(self._region(trial, sets, alpha))

    def p_values(self, y: Array) -> Array:
        """Return the p-value of each trial's response, by equation (7) of Vovk et al."""
        least, step = self.p_value_range(y)
        return least + self.tau * step

    def p_value_range(self, y: Array) -> tuple[Array, Array]:
        """Return the p-value for τ = 0, and what τ = 1 adds to it.

        Adding a trial moves the fit so little that only the old rows with |eᵢ| near |t| can change
        sides. With the rows sorted by |eᵢ|, those form a short slice. The rest are only counted.
        """
        lines = self.lines
        own = lines.own_residual(y)
        moves = lines.direction * own[:, None] + (0.0 if lines.drift is None else lines.drift)
        tie = lines.noise + SAME_SLOPE * 1e-3 * np.abs(own)
        low = np.abs(own) - tie
        high = np.abs(own) + tie
        # These count the old residuals that are larger than the trial's, without and with ties.
        above, at_least = np.zeros((2, len(y)), dtype=np.intp)

        def count(trials: Index, sizes: Array) -> None:
            above[trials] += (sizes > high[trials, None]).sum(axis=1, dtype=np.int32)
            at_least[trials] += (sizes >= low[trials, None]).sum(axis=1, dtype=np.int32)

        def sizes_after(trials: Index, rows: Array, resid: Array) -> Array:
            after: Array = moves[trials] @ rows.T
            after -= resid
            return np.abs(after, out=after)

        # Every trial sees the first n rows. The later rows are compared one by one.
        n = int(lines.seen.min(initial=len(lines.resid)))
        every = np.arange(len(y))
        seen = np.arange(n, len(lines.resid)) < lines.seen[:, None]
        count(every, np.where(seen, sizes_after(every, lines.rows[n:], lines.resid[n:]), -np.inf))

        order = np.argsort(np.abs(lines.resid[:n]))
        rows = lines.rows.take(order, axis=0)
        resid = lines.resid[order]
        sizes = np.abs(resid)
        slack = row_norms(moves) * self._norms[:n].max(initial=0.0)
        first = np.searchsorted(sizes, low - slack, side="left")
        last = np.searchsorted(sizes, high + slack, side="right")
        # Trials with residuals of similar size have similar slices, so they share one.
        by_size = np.argsort(low)
        together = int(np.clip(np.sqrt(2**14 * len(y) / (n + 1)), 1, 256))
        for block in blocks(len(y), 1, together):
            trials = by_size[block]
            start = first[trials].min()
            stop = last[trials].max()
            for part in blocks(stop - start, len(trials)):
                window = slice(start + part.start, start + part.stop)
                count(trials, sizes_after(trials, rows[window], resid[window]))
            above[trials] += n - stop
            at_least[trials] += n - stop
        total = lines.seen + self._infinite + 1
        return (above + self._infinite) / total, (1 + at_least - above) / total
