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
    """All that is kept of the rows so far. Its size does not depend on their number.

    Attributes
    ----------
    origin : (p + 1,) array, subtracted from [x, y]: the first row, or 0 without an intercept
    factor, peaks, last : as in `ForgetfulFit`
    errors : the latest absolute errors, the oldest first
    levels, misses : (levels,) arrays, αₜ and the number of misses so far
    lines, half_widths : (horizon, p + 1) and (horizon, levels) arrays, what the next rows are
        predicted by. The last is the newest.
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
    alpha: Array
    rate: float
    window: int
    forget: float
    ridge: float
    horizon: int

    def empty(self, p: int) -> Memory:
        levels = self.alpha
        h = self.horizon
        fit = np.zeros(p + 1), np.zeros((p + 2, p + 2)), np.zeros(p), None
        pending = np.zeros((h, p + 1)), np.full((h, len(levels)), np.inf)
        return Memory(0, *fit, np.empty(0), levels, 0 * levels, *pending)

    def bound(self, steps: int) -> Array:
        """How far the share of misses can be from α after so many steps.

        Once αₜ has left [0, 1], at most horizon - 1 intervals that are out already can push it on.
        """
        reach = np.maximum(self.alpha, 1 - self.alpha) + self.horizon * self.rate
        return np.asarray(reach / (self.rate * max(steps, 1)))

    def predict(self, memory: Memory, X: Array, offset: Array) -> tuple[Array, Bounds]:
        """From all the rows so far, and so for a row `horizon` steps after the last."""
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
        """Judge each row by the interval that it was given, and then learn from it."""
        origin = memory.origin
        if not memory.nobs and len(y) and intercept:
            origin = np.append(X[0], y[0] - offset[0])
        rows = np.column_stack([np.full(len(y), 1.0 * intercept), X, y - offset])
        rows[:, 1:] -= origin
        last = 0 * memory.peaks if memory.last is None else memory.last
        fit = ForgetfulFit(memory.factor.copy(), memory.peaks, last, self.forget, self.ridge)
        # Until a row has been learned the forecast is 0, whatever the origin.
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
        for row, known, truth, next_line in zip(
            rows[:, :-1], offset.tolist(), y.tolist(), learned, strict=True
        ):
            line, half_widths = pending.popleft()
            means.append(mean := first + float(row.dot(line)) + known)
            reaches.append([_widened(half, abs(mean), abs(first)) for half in half_widths])
            for i, reach in enumerate(reaches[-1]):
                miss = not mean - reach <= truth <= mean + reach
                levels[i] += self.rate * (alphas[i] - miss)
                misses[i] += miss
            place = bisect.bisect_left(ordered, error := abs(truth - mean))
            p_values.append(1 - place / (len(ordered) + 1))
            ordered.insert(place, error)
            errors.append(error)
            if len(errors) > self.window:
                del ordered[bisect.bisect_left(ordered, errors.popleft())]
            pending.append((next_line, [_half_width(ordered, now) for now in levels]))
        lines, widths = map(np.array, zip(*pending, strict=True))
        kept = np.array(errors), np.array(levels), np.array(misses)
        memory = Memory(
            memory.nobs + len(y), origin, fit.factor, fit.peaks, fit.last, *kept, lines, widths
        )
        centre = np.array(means)[:, None]
        half = np.reshape(reaches, (len(y), len(alphas)))
        return memory, Steps(centre[:, 0], centre - half, centre + half, np.array(p_values))


def _lines(
    fit: ForgetfulFit, rows: Array, origin: Array, nobs: int, advance: Callable[[int], object]
) -> Iterator[Array]:
    """The fit's coefficients after each row, worked out a block at a time."""
    for block in blocks(len(rows), fit.factor.size):
        yield from fit.lines(rows[block], origin, nobs + block.start)
        advance(block.stop - block.start)


def _half_width(ordered: list[float], level: float) -> float:
    rank = math.ceil((1 - level) * (len(ordered) + 1) - 1e-9)
    return math.inf if rank > len(ordered) else ordered[rank - 1] if rank >= 1 else -math.inf


def _widened(half_width: Any, size: Any, level: float) -> Any:
    """A half-width with room for the rounding error of a forecast of this size."""
    return half_width * (1 + 1e-12) + 64 * EPS * (size + level)
