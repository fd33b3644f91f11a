"""The Gauss and MVA (multivariate analysis) predictors.

Each compares a ratio with Student's t distribution. They need only the sufficient statistics of the
old rows, and not the rows themselves.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from predreg._core.regions import as_regions, joined
from predreg._core.types import Array, Bounds, Mask
from predreg._online.anchor import Trials


def _critical(df: Array, alpha: Array) -> Array:
    """Return the upper α/2 points of Student's t, as a (len(df), len(alpha)) array."""
    from scipy.special import beta, stdtr, stdtrit

    distinct, inverse = np.unique(np.maximum(df, 1), return_inverse=True)
    df = distinct[:, None]
    t = -stdtrit(df, alpha / 2)
    # Older versions of SciPy give 8 digits. One Newton step gives the rest.
    density = np.hypot(1, t / np.sqrt(df)) ** -(df + 1) / (np.sqrt(df) * beta(0.5, df / 2))
    step = (stdtr(df, -t) - alpha / 2) / np.maximum(density, 1e-300)
    return np.asarray(np.where(np.abs(step) < 1e-6 * t, t + step, t)[inverse])


def _two_sided(df: Array, error: Array, scale: Array, noise: Array) -> Array:
    """Return the two-sided p-value of t = error / scale. An error within `noise` counts as 0."""
    from scipy.special import stdtr

    ratio = np.where(np.abs(error) <= noise, 0.0, np.abs(error)) / np.maximum(scale, 1e-150)
    return np.asarray(2 * stdtr(np.maximum(df, 1), -ratio))


def _when_informative(known: Mask, tau: Array, alpha: Array, lower: Array, upper: Array) -> Bounds:
    """Return the bounds for the `known` trials, and the whole line or the empty set for the rest.

    Where the old rows say nothing about a trial, every response ties and has the p-value τ. The
    region is then the whole line if τ > α, and empty otherwise.
    """
    all_or_none = np.where(tau[:, None] > alpha, np.inf, -np.inf)
    known = known[:, None]
    return np.where(known, lower, -all_or_none), np.where(known, upper, all_or_none)


@dataclass(frozen=True)
class Gauss:
    """The classical prediction interval of equation (10): ŷ ± t·σ̂·√(1 + z'G⁻¹z).

    `tau` holds the draws for smoothing. `least_df` is the fewest residual degrees of freedom for
    which the formula is used.
    """

    trials: Trials
    tau: Array
    least_df: int = 1

    @property
    def _df(self) -> Array:
        return 1.0 * (self.trials.seen - self.trials.rank)

    @property
    def _known(self) -> Mask:
        """A mask of the trials for which the formula applies."""
        return (self._df >= self.least_df) & ~self.trials.outside

    @property
    def _scale(self) -> Array:
        """The standard error of each prediction error, σ̂·√(1 + z'G⁻¹z)."""
        return np.sqrt(self.trials.gain * self.trials.rss / np.maximum(self._df, 1))

    def bounds(self, alpha: Array) -> Bounds:
        mean = self.trials.mean[:, None]
        half = _critical(self._df, alpha) * self._scale[:, None]
        return _when_informative(self._known, self.tau, alpha, mean - half, mean + half)

    def regions(self, alpha: Array) -> list[list[Array]]:
        return as_regions(*self.bounds(alpha))

    def p_values(self, y: Array) -> Array:
        p = _two_sided(self._df, y - self.trials.mean, self._scale, self.trials.noise)
        return np.where(self._known, p, self.tau)


@dataclass(frozen=True)
class Mva:
    """Equation (13), which compares the trial's residual with the mean and variance of the others.

    As in `Lines`, the trial's residual is t and the n old residuals are eᵢ - cᵢt. Let q be the
    upper α/2 point of Student's distribution with n - 1 degrees of freedom. The region is then
    given by a quadratic inequality in t:

        ((1 + c̄)t - ē)² ≤ κ·Σ((eᵢ - ē) - (cᵢ - c̄)t)²,    κ = q²(n + 1) / (n(n - 1)).

    `tau` holds the draws for smoothing. `least_rows` is the fewest old rows for which the formula
    is used.
    """

    trials: Trials
    tau: Array
    least_rows: int = 2

    @property
    def _known(self) -> Mask:
        """A mask of the trials for which the formula applies."""
        return (self.trials.seen >= self.least_rows) & ~self.trials.outside

    @cached_property
    def _moments(self) -> tuple[Array, Array, Array, Array, Array]:
        """ē, c̄, and the centred sums of e², ec and c², over the rows before each trial."""
        trials = self.trials
        anchor = self.trials.anchor
        factor = anchor.history.factor
        # The triangular factor stands in for the anchor's rows. Its first row gives their means,
        # and its other rows give their centred sums of squares and products.
        factor = np.vstack([factor[0] / (factor[0, 0] or 1.0), factor[1:]])
        lines = trials.lines_over(factor @ anchor.whitening, factor @ anchor.residual, trials.seen)
        e, c = lines.block(slice(None))
        e_mean = e[:, 0]
        c_mean = c[:, 0]
        e = e[:, 1:]
        c = c[:, 1:]
        if fresh := len(trials.fresh_resid):
            # Each trial sees only the fresh rows before it. They are centred at the anchor's means
            # here, and the sums are corrected to the overall means below.
            before = np.tri(fresh, k=-1)
            e = np.array(e)
            c = np.array(c)
            e[:, -fresh:] = (e[:, -fresh:] - e_mean[:, None]) * before
            c[:, -fresh:] = (c[:, -fresh:] - c_mean[:, None]) * before
        n = np.maximum(trials.seen, 1)
        e_move, c_move = (v[:, len(factor) - 1 :].sum(axis=1) / n for v in (e, c))
        ee, ec, cc = (np.einsum("ij,ij->i", u, v) for u, v in ((e, e), (e, c), (c, c)))
        return (
            e_mean + e_move,
            c_mean + c_move,
            np.maximum(ee - n * e_move**2, 0.0),
            ec - n * e_move * c_move,
            np.maximum(cc - n * c_move**2, 0.0),
        )

    @property
    def _inflation(self) -> Array:
        """The factor (n + 1) / (n(n - 1)) in κ."""
        n = np.maximum(self.trials.seen, 2)
        return np.asarray((n + 1) / (n * (n - 1.0)))

    def _solved(self, alpha: Array) -> tuple[Array, Array, Mask]:
        """Return the two roots in y, and a mask of the regions that lie outside their roots."""
        e, c, ee, ec, cc = (each[:, None] for each in self._moments)
        kappa = _critical(self.trials.seen - 1.0, alpha) ** 2 * self._inflation[:, None]
        b = 1 + c
        A = b**2 - kappa * cc
        B = kappa * ec - b * e
        C = e**2 - kappa * ee
        # This is B² - AC, written without the terms that cancel.
        D = kappa * (b**2 * ee - 2 * b * e * ec + e**2 * cc) - kappa**2 * (ee * cc - ec**2)
        lower, upper, outward = solve_quadratic(A, B, C, D)
        mean = self.trials.mean[:, None]
        gain = self.trials.gain[:, None]
        ends = mean + gain * lower, mean + gain * upper
        lower, upper = _when_informative(self._known, self.tau, alpha, *ends)
        return lower, upper, outward & self._known[:, None]

    def bounds(self, alpha: Array) -> Bounds:
        lower, upper, outward = self._solved(alpha)
        return np.where(outward, -np.inf, lower), np.where(outward, np.inf, upper)

    def regions(self, alpha: Array) -> list[list[Array]]:
        def region(low: Array, high: Array, outward: bool) -> Array:
            if outward:
                return joined(np.array([-np.inf, high]), np.array([low, np.inf]))
            return np.array([[low, high]]) if low <= high else np.empty((0, 2))

        return [list(map(region, *row)) for row in zip(*self._solved(alpha), strict=True)]

    def p_values(self, y: Array) -> Array:
        e, c, ee, ec, cc = self._moments
        t = (y - self.trials.mean) / self.trials.gain
        scale = np.sqrt(np.maximum(ee - 2 * t * ec + t**2 * cc, 0.0) * self._inflation)
        p = _two_sided(self.trials.seen - 1.0, (1 + c) * t - e, scale, self.trials.noise)
        return np.where(self._known, p, self.tau)


def solve_quadratic(A: Array, B: Array, C: Array, D: Array) -> tuple[Array, Array, Mask]:
    """Solve At² + 2Bt + C ≤ 0 for t, given the discriminant D = B² - AC.

    Return (lower, upper, outward). The solution is [lower, upper], or where `outward` is true, the
    two rays beyond those points. Here A > 0 with D < 0 can only come from rounding error, because
    MVA's region always contains the t at which its squared left-hand side is 0.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        # This form of the roots never subtracts nearly equal numbers.
        q = -(B + np.copysign(np.sqrt(np.maximum(D, 0.0)), B))
        far = q / A
        near = np.where(D > 0, C / q, far)
    lower = np.minimum(near, far)
    upper = np.maximum(near, far)
    everywhere = ((A < 0) & (D <= 0)) | ((A == 0) & (B == 0) & (C <= 0))
    nowhere = (A == 0) & (B == 0) & (C > 0)
    lower = np.where(everywhere, -np.inf, np.where(nowhere, np.inf, lower))
    upper = np.where(everywhere, np.inf, np.where(nowhere, -np.inf, upper))
    return lower, upper, (A < 0) & (D > 0)
