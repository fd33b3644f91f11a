"""Adaptive conformal inference, by Gibbs and Candès (2021).

The half-width at step t is the ⌈(1 - αₜ)(k + 1)⌉-th smallest of the k latest absolute errors, and
αₜ₊₁ = αₜ + rate·(α - missₜ). αₜ is never clipped: below 0 the interval is the whole line and above
1 it is empty, which is what bounds the share of misses on any sequence.
"""

import bisect
import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from predreg._core.blocks import blocks
from predreg._core.types import EPS, Array, Bounds
from predreg._online.forgetful import ForgetfulFit
from predreg._online.rule import Steps


@dataclass(frozen=True)
class Memory:
    """All that is kept of the rows so far. Its size does not grow beyond the window of errors.

    Attributes
    ----------
    nobs : int
        The number of rows so far.
    origin : (p + 1,) array
        The point that is subtracted from [x, y]. It is the first row, or 0 without an intercept.
    factor, peaks, last : arrays
        The state of the `ForgetfulFit`.
    errors : array
        The latest absolute errors, with the oldest first.
    levels, misses : arrays with an entry for each value of alpha
        The current αₜ, and the number of misses so far.
    lines, half_widths : arrays with `horizon` rows
        The coefficients of [1, x], and the half-widths for each value of alpha, that will be used
        for each of the next rows. The last row of each array is the newest.
    """

    nobs: int
    origin: Array
    factor: Array
    peaks: Array
    last: Array | None
    errors: Array
    levels: Array
    misses: Array
    lines: Array
    half_widths: Array


@dataclass(frozen=True)
class AdaptiveRule:
    """The settings of `AdaptiveConformal`, and the steps that update a `Memory`.

    `skips_blind_errors` leaves out the errors of forecasts that were made from no rows. It is false
    only for a stream that an earlier release saved, which goes on by its own rule.
    """

    alpha: Array
    rate: float
    window: int
    forget: float
    ridge: float
    horizon: int
    skips_blind_errors: bool = False

    def blind_steps(self, p: int, intercept: bool) -> int:
        """Return how many of the first steps have errors that set no width.

        Their forecasts are 0 for want of rows. A model without coefficients needs no rows.
        """
        return self.horizon if self.skips_blind_errors and (p or intercept) else 0

    def empty(self, p: int) -> Memory:
        """Return the memory before any rows, for p columns. Its intervals are the whole line."""
        return Memory(
            nobs=0,
            origin=np.zeros(p + 1),
            factor=np.zeros((p + 2, p + 2)),
            peaks=np.zeros(p),
            last=None,
            errors=np.empty(0),
            levels=self.alpha,
            misses=np.zeros_like(self.alpha),
            lines=np.zeros((self.horizon, p + 1)),
            half_widths=np.full((self.horizon, len(self.alpha)), np.inf),
        )

    def bound(self, steps: int) -> Array:
        """Return how far the share of misses can be from α after this many steps.

        Once αₜ has left [0, 1], only intervals that were issued earlier can push it further. There
        are at most horizon - 1 of those.
        """
        reach = np.maximum(self.alpha, 1 - self.alpha) + self.horizon * self.rate
        return np.asarray(reach / (self.rate * max(steps, 1)))

    def predict(self, memory: Memory, X: Array, offset: Array) -> tuple[Array, Bounds]:
        """Return predictions and bounds from all the rows so far.

        They apply to a row that comes `horizon` steps after the last one.
        """
        line = memory.lines[-1]
        origin = memory.origin
        mean = origin[-1] + line[0] + (X - origin[:-1]) @ line[1:] + offset
        reach = _widened(memory.half_widths[-1], np.abs(mean)[:, None], abs(origin[-1]))
        return mean, (mean[:, None] - reach, mean[:, None] + reach)

    def run(
        self,
        memory: Memory,
        X: Array,
        y: Array,
        offset: Array,
        intercept: bool,
        advance: Callable[[int], object] = int,
    ) -> tuple[Memory, Steps]:
        """Check each row against the interval that was issued for it, and then learn from it.

        Return the new memory and the results of each step. `advance` is called with the number of
        rows in each finished block, to move a progress bar.
        """
        origin = memory.origin
        if not memory.nobs and len(y) and intercept:
            origin = np.append(X[0], y[0] - offset[0])
        rows = np.column_stack([np.full(len(y), 1.0 * intercept), X, y - offset])
        rows[:, 1:] -= origin
        last = 0 * memory.peaks if memory.last is None else memory.last
        fit = ForgetfulFit(memory.factor.copy(), memory.peaks, last, self.forget, self.ridge)
        # Until a row has been learned the prediction is 0, so the pending intercepts must make up
        # for a change of origin.
        waiting = memory.lines + 0.0
        waiting[:, 0] += memory.origin[-1] - origin[-1]
        pending = deque(zip(waiting, memory.half_widths.tolist(), strict=True))
        errors = deque(memory.errors.tolist())
        ordered = sorted(memory.errors.tolist())
        levels = memory.levels.tolist()
        misses = memory.misses.tolist()
        alphas = self.alpha.tolist()
        first = float(origin[-1])
        means = []
        p_values = []
        reaches = []
        learned = _lines(fit, rows, origin[:-1], memory.nobs - intercept, advance)
        still_blind = self.blind_steps(X.shape[1], intercept) - memory.nobs
        for step, (row, known, truth, next_line) in enumerate(
            zip(rows[:, :-1], offset.tolist(), y.tolist(), learned, strict=True)
        ):
            line, half_widths = pending.popleft()
            mean = first + float(row.dot(line)) + known
            means.append(mean)
            reaches.append([_widened(half, abs(mean), abs(first)) for half in half_widths])
            for i, reach in enumerate(reaches[-1]):
                miss = not mean - reach <= truth <= mean + reach
                levels[i] += self.rate * (alphas[i] - miss)
                misses[i] += miss
            error = abs(truth - mean)
            place = bisect.bisect_left(ordered, error)
            p_values.append(1 - place / (len(ordered) + 1))
            if step >= still_blind:
                ordered.insert(place, error)
                errors.append(error)
            if len(errors) > self.window:
                del ordered[bisect.bisect_left(ordered, errors.popleft())]
            pending.append((next_line, [_half_width(ordered, now) for now in levels]))
        lines, widths = map(np.array, zip(*pending, strict=True))
        memory = Memory(
            nobs=memory.nobs + len(y),
            origin=origin,
            factor=fit.factor,
            peaks=fit.peaks,
            last=fit.last,
            errors=np.array(errors),
            levels=np.array(levels),
            misses=np.array(misses),
            lines=lines,
            half_widths=widths,
        )
        centre = np.array(means)[:, None]
        half = np.reshape(reaches, (len(y), len(alphas)))
        return memory, Steps(centre[:, 0], centre - half, centre + half, np.array(p_values))


def _lines(
    fit: ForgetfulFit, rows: Array, origin: Array, nobs: int, advance: Callable[[int], object]
) -> Iterator[Array]:
    """Yield the fit's coefficients after each row. They are computed a block at a time."""
    for block in blocks(len(rows), fit.factor.size):
        yield from fit.lines(rows[block], origin, nobs + block.start)
        advance(block.stop - block.start)


def _half_width(ordered: list[float], alpha_t: float) -> float:
    """Return the ⌈(1 - αₜ)(k + 1)⌉-th smallest of the k sorted errors, or ±inf beyond the ends."""
    # The 1e-9 keeps rounding error from pushing a whole number up to the next rank.
    rank = math.ceil((1 - alpha_t) * (len(ordered) + 1) - 1e-9)
    return math.inf if rank > len(ordered) else ordered[rank - 1] if rank >= 1 else -math.inf


def _widened(half_width: Any, size: Any, origin_size: float) -> Any:
    """Return a half-width with room for rounding error.

    `size` is the absolute prediction, and `origin_size` is the absolute response at the origin.
    """
    return half_width * (1 + 1e-12) + 64 * EPS * (size + origin_size)
