"""The IID-Gauss predictor, in closed form.

Take all n rows, including the trial row, which comes last. Let e be their residuals from equation
(5), r their least-squares residuals on all columns, h their leverages, and ν = n - rank. Given the
sufficient statistics, each row is equally likely to be the last, r is uniform on a sphere, and
e - r is fixed. So the p-value is

    p = (1/n) Σⱼ P(|eⱼ - rⱼ + ‖r‖·√(1 - hⱼ)·W| ≥ |eₙ|),    (W + 1)/2 ~ Beta((ν-1)/2, (ν-1)/2).

For ν = 1, W is ±1. For ν = 0, this is the IID p-value. Below, a "rotation" is a move of r to
another point of its sphere.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from predreg._core.blocks import blocks, row_norms
from predreg._core.lines import Lines
from predreg._core.regions import hulls
from predreg._core.types import Array, Bounds
from predreg._methods.residual_ranks import ResidualRanks
from predreg._online.anchor import Trials, sums_before
from predreg._online.sphere import Coordinate

# The p-value need not be monotone in y, so the points of `_SCAN` are searched for places where it
# crosses alpha. They are in units of a typical residual.
_ANGLES = np.tan(np.linspace(0, np.pi / 2, 50)[1:-1])
_OUTWARD = np.append(_ANGLES, _ANGLES[-1] * 4.0 ** np.arange(1, 11))
_SCAN = np.concatenate([-_OUTWARD[::-1], [0.0], _OUTWARD])
# A row with 1 - h below this is fitted exactly, and rotation does not move its residual.
_PINNED = 1e-11


@dataclass(frozen=True)
class IidGauss:
    """The IID-Gauss predictor for some trial rows.

    `score` holds the trials for the fit of equation (5), and `full` holds those for least squares
    on all columns. `tau` holds the draws for smoothing, and is 1 without it.
    """

    score: Trials
    full: Trials
    tau: Array

    def bounds(self, alpha: Array) -> Bounds:
        return hulls(self.regions(alpha), len(alpha))

    def regions(self, alpha: Array) -> list[list[Array]]:
        return [trial.regions(alpha) for trial in self._trials()]

    def p_values(self, y: Array) -> Array:
        return np.array([t.p_value(value) for t, value in zip(self._trials(), y, strict=True)])

    def _trials(self) -> Iterator["_Discrete | _Continuous"]:
        """Yield for each trial row an object that computes its p-values and regions."""
        score = self.score.lines()
        full = self.full.lines()
        leverage = row_norms(full.rows) ** 2
        if len(self.full.fresh_resid) and full.outside[0]:
            leverage[full.seen[0] :] = 1.0
        for block in blocks(len(self.tau), len(leverage)):
            (e, c), (r, k) = score.block(block), full.block(block)
            # Adding a trial row lowers the old rows' leverages by `drops`. `slack` is then 1 - h.
            drops = np.where(full.outside[block, None], 0.0, k**2 / full.gain[block, None])
            slack = 1 - leverage + drops
            if full.drift is not None:
                slack += sums_before(drops)
                leverage = 1 - slack[-1]
            for i, j in enumerate(range(block.start, block.stop)):
                n = full.seen[j]
                # Write every residual as a line in t, the trial's own residual in the `score` fit.
                # Its residual in the `full` fit is gap + ratio·t. The trial is the last row.
                ratio = 0.0 if full.outside[j] else score.gain[j] / full.gain[j]
                gap = 0.0 if full.outside[j] else (score.mean[j] - full.mean[j]) / full.gain[j]
                slopes = np.append(k[i, :n], -1.0)
                own_slack = 0.0 if full.outside[j] else 1 / full.gain[j]
                trial = _Continuous(
                    mean=score.mean[j],
                    gain=score.gain[j],
                    e=np.array([np.append(e[i, :n], 0.0), np.append(-c[i, :n], 1.0)]),
                    r=np.array([np.append(r[i, :n], 0.0) - slopes * gap, -slopes * ratio]),
                    slack=np.append(slack[i, :n], own_slack),
                    rss=(self.full.rss[j], full.gain[j]),
                    df=int(n + 1 - self.full.rank[j] - full.outside[j]),
                    tau=self.tau[j],
                    noise=score.noise[j],
                )
                yield trial if trial.df > 1 and not score.outside[j] else _Discrete(trial, score, j)


@dataclass(frozen=True)
class _Continuous:
    """The p-value of one trial row as a function of its residual t = (y - mean) / gain.

    Attributes
    ----------
    e, r : (2, n) arrays
        The intercepts and the slopes of the n residuals of each kind, as lines in t.
    slack : (n,) array
        1 - h for each row.
    rss : pair of floats
        The least-squares fit's residual sum of squares before the trial, and the trial's gain in
        that fit.
    df : int
        The degrees of freedom ν.
    tau, noise : float
        The weight of a tie, and the rounding error of a residual.
    """

    mean: float
    gain: float
    e: Array
    r: Array
    slack: Array
    rss: tuple[float, float]
    df: int
    tau: float
    noise: float

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array]:
        """e - r and √(1 - h) for the rows that a rotation moves, and e for the other rows."""
        free = self.slack > _PINNED
        return (self.e - self.r)[:, free], np.sqrt(self.slack[free]), self.e[:, ~free]

    def _length(self, t: Array | float) -> Array:
        """Return ‖r‖ at t. It is kept above 0, so that it can be a divisor."""
        old, gain = self.rss
        length = np.sqrt(old + gain * (self.r[0, -1] + self.r[1, -1] * t) ** 2)
        return np.asarray(np.maximum(length, 1e-150))

    @cached_property
    def _tail(self) -> Callable[[Array], Array]:
        return Coordinate(self.df).tail

    def _as_strange(self, lines: Array, t: Array) -> Array:
        """Count, at each t, the residuals in `lines` that are larger than the trial's in size.

        A tie counts as `tau`.
        """
        own = np.abs(t)[:, None]
        excess = np.abs(lines[0] + lines[1] * t[:, None]) - own
        tie = self.noise + 1e-9 * own
        return np.asarray(np.where(excess > tie, 1.0, self.tau * (excess >= -tie)).sum(axis=1))

    @cached_property
    def _perfect(self) -> float | None:
        """The t at which least squares fits every row, so that a rotation moves nothing.

        It is None if the old rows are not fitted exactly, and NaN if every t gives an exact fit.
        """
        if self.rss[0] > len(self.slack) * self.noise**2:
            return None
        return float(-self.r[0, -1] / self.r[1, -1]) if self.r[1, -1] else np.nan

    def _p(self, t: float) -> float:
        """Return the p-value at t."""
        if self._perfect is not None and not abs(t - self._perfect) * self.gain > self.noise:
            return float(self._as_strange(self.e, np.array([t]))[0]) / len(self.slack)
        fixed, root, pinned = self._parts
        centre = fixed[0] + fixed[1] * t
        radius = self._length(t) * root
        total = self._tail((abs(t) + np.array([-centre, centre])) / radius).sum()
        if pinned.size:
            total += self._as_strange(pinned, np.array([t]))[0]
        return float(min(total / len(self.slack), 1.0))

    def p_value(self, y: float) -> float:
        return self._p((y - self.mean) / self.gain)

    def _envelope(self, t: Array) -> Bounds:
        """Return a lower and an upper bound on the p-value at each t.

        Each bound takes one tail probability for each t, where the p-value takes two for every row.
        """
        fixed, root, _ = self._parts
        furthest = np.abs(fixed[0]).max() + np.abs(fixed[1]).max() * np.abs(t)
        if len(root) * len(t) <= 2**17:
            furthest = np.abs(fixed[0] + fixed[1] * t[:, None]).max(axis=1)
        length = self._length(t)
        pinned = self._as_strange(self._parts[2], t)
        low = 2 * self._tail((np.abs(t) + furthest) / (length * root.min()))
        high = 2 * self._tail(np.maximum(np.abs(t) - furthest, 0) / (length * root.max()))
        low, high = ((len(root) * bound + pinned) / len(self.slack) for bound in (low, high))
        return low, high

    def regions(self, alpha: Array) -> list[Array]:
        """Return the set of responses whose p-value exceeds alpha, for each value of alpha.

        The envelope decides most points of the scan, and the exact p-value decides the rest. A root
        search then finds each crossing between neighbouring points.
        """
        from scipy.optimize import brentq

        unit = np.sqrt(np.mean(self.e[0] ** 2)) + np.sqrt(self.rss[0] / len(self.slack))
        points = _SCAN * max(unit, self.noise, 1e-100)
        low, high = self._envelope(points)
        if self._perfect is not None:
            # Under the model, the response is sure to lie at the point of perfect fit. So the scan
            # must include that point.
            points = np.unique(np.append(points, np.nan_to_num(self._perfect)))
            low = np.zeros(len(points))
            high = np.ones(len(points))
        known: dict[float, float] = {}

        def excess(t: float, miscoverage: float) -> float:
            # The tail is nearly Gaussian, so √(-log p) is nearly linear in t. That speeds up the
            # root search.
            if t not in known:
                known[t] = self._p(t)
            found = np.sqrt(-np.log(miscoverage)) - np.sqrt(-np.log(max(known[t], 1e-300)))
            return float(found)

        result = []
        for miscoverage in alpha:
            inside = low > miscoverage
            for i in np.flatnonzero(~inside & (high > miscoverage)):
                inside[i] = excess(points[i], miscoverage) > 0
            crossings = [
                brentq(
                    excess, points[i], points[i + 1], (miscoverage,), 1e-11 * points[-1] / _SCAN[-1]
                )
                for i in np.flatnonzero(np.diff(inside))
            ]
            ends = [-np.inf] * int(inside[0]) + crossings + [np.inf] * int(inside[-1])
            result.append(self.mean + self.gain * np.reshape(ends, (-1, 2)))
        return result


class _Discrete:
    """A trial whose residual takes finitely many values, so that its p-value is a rank.

    This happens when ν ≤ 1, or when the trial lies outside the span of the old rows. The possible
    residuals are passed to `ResidualRanks` as if they were those of old rows.
    """

    def __init__(self, trial: _Continuous, score: Lines, j: int) -> None:
        lines = trial.e[:, :-1]
        if trial.df == 1:  # The rotation either keeps r or reverses it.
            lines = np.hstack([lines, trial.e - 2 * trial.r])
        one = slice(j, j + 1)
        self._ranks = ResidualRanks(
            Lines(
                rows=-lines[1][:, None],
                resid=lines[0],
                noise=score.noise[one],
                mean=score.mean[one],
                gain=score.gain[one],
                direction=np.ones((1, 1)),
                outside=score.outside[one],
                seen=np.array([lines.shape[1]]),
            ),
            np.array([trial.tau]),
        )

    def regions(self, alpha: Array) -> list[Array]:
        return self._ranks.regions(alpha)[0]

    def p_value(self, y: float) -> float:
        return float(self._ranks.p_values(np.array([y]))[0])
